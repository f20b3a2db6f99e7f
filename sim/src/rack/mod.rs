//! The racks: units in shelves, all that joins them, and the passing of time.
//!
//! `v3` and `v2` each step their units and carry out commands, and `any_rack` is what the programs ask of
//! either. A shelf of either kind may have a `controller` in simulated time. A V3 shelf also has `wires` that can
//! fail, and its controller talks to the rack monitor on the `rack_line`. `refusal` says which commands a unit
//! cannot take, and `spares` builds the units that replace others.

mod any_rack;
mod controller;
mod rack_line;
mod refusal;
mod spares;
mod v2;
mod v3;
mod wires;

use orv3_common::time::Micros;

pub(crate) use any_rack::AnyRack;
pub use controller::Controller;
pub(crate) use rack_line::Sender;
pub use v2::V2Rack;
pub use v3::Rack;
pub(crate) use v3::{NO_PSU_SHELVES, have_same_status};

/// A rack runs this long before time zero: enough for every unit to wake, and then to hear the others.
const WARM_UP: Micros = Micros::from_secs(5);
