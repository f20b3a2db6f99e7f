//! One simulated battery unit: the real firmware, on hardware that can be made to fail.
//!
//! `v3` and `v2` each join a firmware to a pack, sensors and pins. `firmware` runs the V3 firmware, in this
//! process, or as an image in QEMU or on an emulated `stm32`, where it meets the board's `chips`.
//! Either unit starts from a `memory` of one `eeprom`
//! and one `flash`, which `production` has filled. `quirks` makes a V3 unit behave on Modbus as other vendors' do.
//! `hpr` gives it the HPR map, through a `server` of the simulator's own. `line` is what its RS-485 line sees.

#[doc(hidden)]
pub mod chips;
pub(crate) mod eeprom;
pub(crate) mod firmware;
#[doc(hidden)]
pub mod flash;
mod hpr;
pub(crate) mod line;
pub(crate) mod memory;
mod production;
pub(crate) mod quirks;
pub(crate) mod server;
pub(crate) mod stm32;
pub(crate) mod v2;
pub(crate) mod v3;
