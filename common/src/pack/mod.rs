//! What a BBU knows of its cells, and the backup time that follows from it. `docs/packs.md` describes both.
//!
//! The firmware, the controller's estimate and the command that fits a profile all use this one model.
//! Its quantities are those of one cell, in SI units and ampere-hours, and a current is positive when it
//! discharges. A level is a share of the capacity: 0 at rest at 3.2 V, and 1 at 4.0 V.

mod built_in;
mod forecast;
mod group;
mod profile;
pub mod report;

pub use forecast::{CutOff, Forecast, Limit, PackState};
pub use group::{Group, Wear};
pub use profile::{PackProfile, ProfileError, Term};
