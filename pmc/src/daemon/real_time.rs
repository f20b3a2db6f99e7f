//! Gives the gate's thread real-time priority, for as long as it is mostly asleep.
//!
//! An ordinary thread that wakes on a busy core waits for its turn, however high its weight, and one reply takes
//! many wake-ups. But a pty or a device server can deliver bytes without end, and a real-time thread that read them
//! would leave no time for the siren.

use orv3_common::time::{Instant, Micros};

use crate::host::clock::{now, thread_time};
use crate::host::process::{REAL_TIME_PRIORITY, set_real_time};

/// A thread that has run for more than half of one period is an ordinary thread in the next.
const PERIOD: Micros = Micros::from_millis(100);

pub(super) struct RealTime {
    is_on: bool,
    period_start: Instant,
    used_at_start: Micros,
}

impl RealTime {
    /// For this thread. `None` if the system does not allow it.
    pub(super) fn request() -> Option<Self> {
        if let Err(error) = set_real_time(true) {
            tracing::info!(
                "the gate runs without real-time priority, so a busy system may delay replies: {error}; \
                 it needs LimitRTPRIO={REAL_TIME_PRIORITY} or CAP_SYS_NICE"
            );
            return None;
        }
        tracing::info!("the gate runs at real-time priority {REAL_TIME_PRIORITY}");
        Some(Self { is_on: true, period_start: now(), used_at_start: thread_time() })
    }

    /// The thread calls this at each turn of its loop.
    pub(super) fn review(&mut self, now: Instant) {
        let elapsed = now - self.period_start;
        if elapsed < PERIOD {
            return;
        }
        let used = thread_time();
        let is_mostly_asleep = (used - self.used_at_start) * 2 <= elapsed;
        if is_mostly_asleep != self.is_on && set_real_time(is_mostly_asleep).is_ok() {
            self.is_on = is_mostly_asleep;
        }
        self.period_start = now;
        self.used_at_start = used;
    }
}
