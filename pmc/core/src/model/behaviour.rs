//! How one unit acts on the BBU line, as far as the gate has learnt or been told.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Behaviour {
    /// The rate at which the gate speaks to it.
    pub baud: u32,
    /// It took a faster rate, but the line did not carry it.
    pub fast_baud_failed: bool,
    /// From the end of a request to the start of its reply: as a rule, and the extremes of the last 5 to 10 minutes.
    pub usual_turnaround_ms: u64,
    pub shortest_turnaround_ms: u64,
    pub longest_turnaround_ms: u64,
    /// The silence that it needs before a request.
    pub pause_ms: u64,
    /// `None` unless it has refused a read for its length.
    pub longest_read: Option<u16>,
    /// `None` until it has been asked for a register that it lacks.
    pub refusal: Option<RefusalStyle>,
    /// The entries of the map that it does not serve, each by its first address.
    pub missing: Vec<u16>,
}

/// What a unit does when it is asked for a register that it lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RefusalStyle {
    Exception(u8),
    Silence,
    /// It gives this value.
    Filler(u16),
}

impl Behaviour {
    pub const fn filler(&self) -> Option<u16> {
        match self.refusal {
            Some(RefusalStyle::Filler(value)) => Some(value),
            _ => None,
        }
    }
}
