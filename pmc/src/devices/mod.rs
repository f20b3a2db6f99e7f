//! CAN, GPIO and I2C: each on the kernel's devices, or on the simulator's stand-ins, as configured.

#![forbid(unsafe_code)]

pub mod can;
pub(crate) mod gpio;
pub(crate) mod i2c;
pub(crate) mod smbus;
pub mod virtual_lines;
