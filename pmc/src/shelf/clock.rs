//! Keeps one BBU's wall clock set, unless somebody else does.

use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros};

use super::evidence::Witnessed;

/// Register 302 is mirrored for up to 20 s, so a right clock can read that far behind.
const TOLERANCE_S: u32 = 30;
const RETRY: Micros = Micros::from_mins(1);
/// Rack monitors write hourly.
const DEFERENCE: Micros = Micros::from_hours(2);

#[derive(Clone, Copy, Default)]
pub(super) struct ClockKeeper {
    next_write: Instant,
    /// What somebody else wrote, and when.
    foreign: Option<(u32, Instant)>,
}

impl ClockKeeper {
    pub(super) const fn written_by_another(&mut self, time: u32, now: Instant) {
        self.foreign = Some((time, now));
    }

    /// The unit has no such register.
    pub(super) const fn give_up(&mut self) {
        self.next_write = Instant::NEVER;
    }

    pub(super) fn is_due(&mut self, unit: &Witnessed<'_>, unix_time: u32, now: Instant) -> bool {
        let Some(shown) = unit.modbus.raw(Register::WallClock) else { return false };
        // A clock that has gone backwards was reset since.
        let deferring = self.foreign.is_some_and(|(written, at)| now - at < DEFERENCE && shown >= written);
        let due = !deferring
            && !unit.link.updating
            && now >= self.next_write
            && shown.abs_diff(unix_time) > TOLERANCE_S;
        if due {
            self.next_write = now + RETRY;
        }
        due
    }
}
