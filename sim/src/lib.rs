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

#![forbid(unsafe_code)]

mod cells;
mod checks;
mod command;
mod defects;
mod eeprom;
mod firmware;
mod module;
mod physics;
mod rack;
mod state;
mod supply;
mod timeline;
mod v2;
mod world;

#[doc(hidden)]
pub mod chips;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod flash;
mod live;
mod matrix;
mod parallel;
mod play;
mod progress;
mod torture;

pub use cells::Cells;
pub use command::{Command, CommandError};
pub use eeprom::Eeprom;
pub use firmware::Budgets;
#[doc(hidden)]
pub use firmware::{platform, signing_key};
pub use physics::tolerance::Parts;
#[doc(hidden)]
pub use rack::Controller;
pub use rack::{Rack, Setup};
pub use state::{BbuState, RackState, ShelfState};
pub use timeline::{Change, Event};
pub use v2::V2Rack;
