//! Checks that raise an alarm, so that no fault of the wiring or the settings stays hidden.

mod noisy_line;
mod set_point;
mod slow_line;
mod sources;
mod time_limit;
mod wiring;

pub(super) use noisy_line::NoisyLineCheck;
pub(super) use set_point::SetPointCheck;
pub(super) use slow_line::SlowLineCheck;
pub(super) use sources::SourcesCheck;
pub(super) use time_limit::TimeLimitCheck;
pub(super) use wiring::{RedundancyWireCheck, SyncCheck, add_unit_alarms};
