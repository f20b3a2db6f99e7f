//! A unit's clock, which goes on counting between two reads of it.

use orv3_common::time::{Instant, Micros};

/// Two reads this far apart show whether the clock counts.
const PROOF: Micros = Micros::from_secs(2);
/// Each read is up to a second behind, and is itself a little old.
const TOLERANCE_S: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Motion {
    Unknown,
    Counting,
    Stopped,
}

#[derive(Clone, Copy)]
pub(super) struct Clock {
    seconds: u32,
    /// Of the reads that agree, the one that came soonest after a tick.
    taken: Instant,
    pub(super) motion: Motion,
}

impl Clock {
    /// The clock after a read of it.
    pub(super) fn after(known: Option<Self>, seconds: u32, taken: Instant) -> Self {
        let Some(known) = known else { return Self { seconds, taken, motion: Motion::Unknown } };
        let expected = known.counted(taken);
        let is_proof = taken - known.taken >= PROOF;
        let motion = match known.motion {
            _ if is_proof && seconds == known.seconds => Motion::Stopped,
            _ if is_proof && seconds.abs_diff(expected) <= TOLERANCE_S => Motion::Counting,
            Motion::Stopped if seconds != known.seconds => Motion::Unknown,
            motion => motion,
        };
        if seconds == expected { Self { motion, ..known } } else { Self { seconds, taken, motion } }
    }

    /// What it shows, if it is known to count.
    pub(super) fn now(self, now: Instant) -> Option<u32> {
        (self.motion == Motion::Counting).then(|| self.counted(now))
    }

    fn counted(self, now: Instant) -> u32 {
        self.seconds.wrapping_add((now - self.taken).as_secs() as u32)
    }
}
