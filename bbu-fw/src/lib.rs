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
//! [`v2`] is the older battery.
//!
//! # The source
//!
//! Each folder uses only those below it.
//!
//! | Folder | Holds |
//! |---|---|
//! | `v2/` | the V2 battery and its main loop |
//! | `board/` | the V3 board's main loop, and the interrupt that takes over the bus |
//! | `drivers/` | the chips |
//! | `v3/` | the V3 unit: sensing, fault table, modes, power path and Modbus server |
//! | `update/` | the firmware update and the bootloader |
//! | `memory/` | the EEPROM: identity, settings, counters and logs |
//! | `protection/` | the list of faults, and the code that applies a fault table |
//! | `battery/` | the pack: readings, gauge, balancing, model and SOH measurement |
//!
//! The last four serve both generations.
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

mod battery;
mod identity;
mod memory;
mod options;
mod protection;
mod state;
mod timer;
mod update;
mod v3;

pub use battery::cells::{CELL_GROUPS, PACK_SENSORS, PackReadings};
pub use identity::{Identity, PackIdentity};
pub use memory::{MEMORY_SIZE, provision, provision_pack};
pub use options::{Options, Policy};
pub use protection::Fault;
pub use state::State;
pub use update::{Installed, Platform, choose_firmware};
pub use v3::io::{BoardTemperatures, Converter, Inputs, Outputs, Pins, PowerReadings, Pulls, Takeover};
pub use v3::leds::{Led, Leds};
pub use v3::modbus::ModbusPort;
pub use v3::unit::Bbu;
