//! The V3 unit: a 3 kW BBU with its own converter, on Modbus and CAN.
//!
//! Start at `unit/step.rs`. Each step takes the inputs of `io` through these stages:
//!
//! | Stage | Decides |
//! |---|---|
//! | `sensing` | which measurements can be believed |
//! | `protection` | which faults are active |
//! | `soh` | whether a state-of-health test is due, and how it goes on |
//! | `mode` | whether the discharger runs, and why |
//! | `power` | the converter's set points, and the fan's speed |
//! | `leds` | what the front panel shows |
//!
//! Between steps, `modbus` reads the unit and writes its `settings`, and `peers` hears
//! the other units on CAN.

pub(crate) mod io;
pub(crate) mod leds;
pub(crate) mod modbus;
pub(crate) mod mode;
mod peers;
mod power;
mod protection;
mod ratings;
mod sensing;
mod settings;
mod soh;
pub(crate) mod unit;
