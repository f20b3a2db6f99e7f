//! The logic of an Open Rack V3 battery backup unit (ORV3 48V BBU, rev 1.4).
//!
//! [`Bbu`] does no I/O and reads no clock. Its shell, a board or the simulator:
//!
//! - calls [`Bbu::step`] with its measurements, and applies the [`Outputs`];
//! - passes CAN frames through [`Bbu::receive_can`] and [`Bbu::transmit_can`];
//! - runs a [`ModbusPort`] on its UART;
//! - lends the EEPROM to [`Bbu::service_memory`], and the flash to [`Bbu::service_flash`].
//!
//! [`board::Firmware`] is that shell for any board with the reference design's chips.
//!
//! [`v2`] is the older battery, which shares the gauge, the protections, the memory and the update.
//!
//! Numbers such as "4.5" in comments are sections of the specification.

#![no_std]
#![forbid(unsafe_code)]

pub mod board;
pub mod drivers;
#[cfg(feature = "link")]
#[doc(hidden)]
pub mod link;
pub mod v2;

mod balancer;
mod bbu;
mod charger;
mod cross_check;
mod design;
mod discharger;
mod fan;
mod faults;
mod gauge;
mod identity;
mod io;
mod leak;
mod leds;
mod level_change;
mod logbook;
mod memory;
mod mode;
mod offsets;
mod pack;
mod peers;
mod readiness;
mod readings;
mod self_test;
mod server;
mod settings;
mod soh;
mod timer;
mod update;
mod words;

pub use bbu::{Bbu, State};
pub use faults::Fault;
pub use identity::{Identity, Options, PackIdentity, Policy};
pub use io::{
    BoardTemperatures, CELL_GROUPS, Converter, Inputs, Outputs, PACK_SENSORS, PackReadings, Pins,
    PowerReadings, Pulls, Takeover,
};
pub use leds::{Led, Leds};
pub use memory::{MEMORY_SIZE, provision, provision_pack};
pub use server::ModbusPort;
pub use update::{Installed, Platform, choose_firmware};
