//! An Open Rack V3 rack in software.
//!
//! The simulator models physics and wires only. Every decision in it is made by
//! the firmware and the controller that ship.
//!
//! ```
//! use orv3_common::time::Micros;
//! use shelf_sim::{Rack, Setup};
//!
//! let mut rack = Rack::new(&Setup::default());
//! rack.apply(&"ac off".parse()?)?;
//! rack.advance(Micros::from_secs(46));
//! assert!(rack.state().min_bus_v > 46.0 && rack.state().shelves[0].pls);
//! # Ok::<(), shelf_sim::CommandError>(())
//! ```
//!
//! # The source
//!
//! Each folder uses only those above it in this table.
//!
//! | Folder | Holds |
//! |---|---|
//! | `physics/` | Cells, converters, sensors, PSUs, the busbar, the mains, and the ways in which parts fail |
//! | `command/` | The commands that act on a rack, such as `ac off`, and their parser |
//! | `setup/` | What a rack is built from |
//! | `bbu/` | One V3 or V2 unit: the real firmware, with its memories, on that physics |
//! | `psu/` | One PSU, with its register map |
//! | `observe/` | The rack's true state, and the timeline of its events |
//! | `rack/` | Units in shelves, their wires and controllers, and the passing of time |
//! | `checks/` | What must always hold, and the catalogue of faults under which it must |
//! | `programs/` | The command line: `up`, `ctl`, `down`, `run`, `torture` and `matrix` |

#![forbid(unsafe_code)]

mod bbu;
mod checks;
mod command;
mod observe;
mod physics;
mod programs;
mod psu;
mod rack;
mod setup;

pub use bbu::eeprom::Eeprom;
#[doc(hidden)]
pub use bbu::firmware::Stm32Board;
#[doc(hidden)]
pub use bbu::memory::{platform, signing_key};
#[doc(hidden)]
pub use bbu::stm32::Stm32;
pub use bbu::stm32::{Budgets, Stm32Budgets};
#[doc(hidden)]
pub use bbu::v2::V2Stm32Board;
#[doc(hidden)]
pub use bbu::{chips, flash};
pub use command::{Command, CommandError};
pub use observe::state::{BbuState, PsuShelfState, PsuState, RackState, ShelfState};
pub use observe::timeline::{Change, Event};
pub use physics::tolerance::Parts;
#[doc(hidden)]
pub use programs::cli;
#[doc(hidden)]
pub use rack::Controller;
pub use rack::{Rack, V2Rack};
#[doc(hidden)]
pub use setup::Generation;
pub use setup::{Cells, Setup};
