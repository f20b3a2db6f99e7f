//! Timers for faults that come and go, which would restart a plain timer for ever.

use orv3_common::time::{Held, Instant, Micros, Tick};

/// Longer than the slowest source takes to catch up.
pub(super) const DISAGREEMENT_TIME: Micros = Micros::from_secs(5);
/// A fault that has stayed away for this long is over.
const CLEAR_TIME: Micros = Micros::from_secs(10);
/// Sources may disagree for a moment as something starts, and again as it ends.
const TOLERATED_ONSETS: u32 = 2;
const CHATTER_WINDOW: Micros = Micros::from_secs(5);

/// Tells when a fault has lasted, or has kept coming back.
#[derive(Clone, Copy, Default)]
pub(super) struct Recurring {
    unbroken: Held,
    was_present: bool,
    onsets: u32,
    first_seen: Instant,
    last_seen: Instant,
    is_raised: bool,
}

impl Recurring {
    pub(super) fn after(&mut self, length: Micros, is_present: bool, tick: &mut Tick) -> bool {
        self.is_raised |= self.unbroken.after(length, is_present, tick);
        if is_present {
            if self.onsets == 0 {
                self.first_seen = tick.now();
            }
            if !self.was_present {
                self.onsets = self.onsets.saturating_add(1);
            }
            self.last_seen = tick.now();
            if self.onsets > TOLERATED_ONSETS && tick.reached(self.first_seen + length) {
                self.is_raised = true;
            }
        } else if self.onsets > 0 && tick.reached(self.last_seen + CLEAR_TIME) {
            *self = Self::default();
        }
        self.was_present = is_present;
        self.is_raised
    }

    pub(super) const fn is_raised(&self) -> bool {
        self.is_raised
    }
}

/// Tells when a line is asserted more often than its purpose explains.
#[derive(Clone, Copy, Default)]
pub(super) struct Chatter {
    was_asserted: bool,
    window_ends: Instant,
    pulses: u32,
    noisy_until: Instant,
}

impl Chatter {
    /// `most_pulses` are allowed in 5 s.
    pub(super) fn exceeds(&mut self, most_pulses: u32, is_asserted: bool, now: Instant) -> bool {
        if is_asserted && !self.was_asserted {
            if now >= self.window_ends {
                self.window_ends = now + CHATTER_WINDOW;
                self.pulses = 0;
            }
            self.pulses += 1;
            if self.pulses > most_pulses {
                self.noisy_until = now + CLEAR_TIME;
            }
        }
        self.was_asserted = is_asserted;
        now < self.noisy_until
    }
}
