//! Serial lines, CAN, GPIO and I2C: each on the kernel's devices, or on the simulator's stand-ins, as configured.

pub mod can;
pub(crate) mod direct_line;
pub(crate) mod gpio;
pub(crate) mod i2c;
mod ioctl;
pub(crate) mod serial;
pub(crate) mod smbus;
pub mod virtual_lines;
