//! What a unit's polls depend on, beyond the unit itself.

use orv3_common::time::{Instant, Micros};

use super::bus::LineHealth;

#[derive(Clone, Copy)]
pub(super) struct Situation {
    pub(super) now: Instant,
    pub(super) line: LineHealth,
    /// Whether the unit that was found last was at the faster rate, as its neighbours then probably are.
    pub(super) found_faster: Option<bool>,
    /// The longest that any unit has lately taken to answer. One that is yet to be found may be as slow.
    pub(super) longest_turnaround: Micros,
    /// Some unit's update needs the line.
    pub(super) gives_way: bool,
    /// Register 123 has paused the polls.
    pub(super) is_paused: bool,
}
