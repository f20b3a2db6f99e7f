//! What a BBU, its shelf controller and the simulator must agree on.
//!
//! Nothing here allocates, reads a clock or touches a device.

#![no_std]
#![forbid(unsafe_code)]

pub mod address;
pub mod can;
pub mod image;
pub mod modbus;
#[doc(hidden)]
pub mod pack;
pub mod registers;
pub mod rtu;
pub mod sbs;
pub mod time;
pub mod units;
