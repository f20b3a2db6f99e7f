//! Small timers that work at any step size.

use orv3_common::time::{Instant, Micros, Tick};

/// An output that stays on for a set time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pulse(Instant);

impl Pulse {
    pub(crate) fn start(&mut self, length: Micros, now: Instant) {
        self.0 = now + length;
    }

    pub(crate) fn is_on(self, tick: &mut Tick) -> bool {
        !tick.reached(self.0)
    }
}

/// Tells when a signal becomes true.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Edge(bool);

impl Edge {
    pub(crate) const fn rose(&mut self, level: bool) -> bool {
        let was_high = self.0;
        self.0 = level;
        level && !was_high
    }
}

/// Comes round at a fixed period, the first time at once.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Periodic(Instant);

impl Periodic {
    pub(crate) fn is_due(&mut self, period: Micros, tick: &mut Tick) -> bool {
        let due = tick.reached(self.0);
        if due {
            self.0 = tick.now() + period;
            tick.wake_at(self.0);
        }
        due
    }
}

/// Counts events that follow each other closely.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RepeatCounter {
    count: u8,
    last: Instant,
}

impl RepeatCounter {
    /// Returns how many there have now been, each within `gap` of the one before.
    pub(crate) fn note(&mut self, gap: Micros, now: Instant) -> u8 {
        self.count = if now - self.last < gap { self.count.saturating_add(1) } else { 1 };
        self.last = now;
        self.count
    }
}

/// Moves `value` towards `target` as a first-order lag would in `elapsed`.
#[cfg_attr(target_os = "none", inline(never))]
pub(crate) fn lag(value: i64, target: i64, elapsed: Micros, time_constant: Micros) -> i64 {
    // Capped, so that the product cannot overflow however long the step.
    let elapsed = elapsed.min(time_constant * 64).0 as i64;
    let change = (target - value).saturating_mul(elapsed) / (elapsed + time_constant.0 as i64);
    value + change
}

/// The least and the most of a reading over one to two windows, to compare with another unit's on CAN.
#[derive(Debug, Default)]
pub(crate) struct RecentRange {
    /// The present window, and the one before it.
    spans: Option<[(i32, i32); 2]>,
    opened: Instant,
}

impl RecentRange {
    /// Longer than the time between two status frames.
    const WINDOW: Micros = Micros::from_millis(300);

    /// Takes a reading, and returns the least and the most.
    pub(crate) fn note(&mut self, value: i32, now: Instant) -> (i32, i32) {
        let [present, past] = self.spans.get_or_insert([(value, value); 2]);
        if now - self.opened >= Self::WINDOW {
            *past = core::mem::replace(present, (value, value));
            self.opened = now;
        }
        *present = (present.0.min(value), present.1.max(value));
        (present.0.min(past.0), present.1.max(past.1))
    }
}
