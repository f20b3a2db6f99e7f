//! The pulse on a BBU's RESET line.
//!
//! A BBU resets only on a pulse of 1 to 2 s (ORV3 4.12). If an outage begins, the PMC ends the pulse early or holds
//! it past 2 s.

use orv3_common::time::{Instant, Micros, Tick};

const PULSE: Micros = Micros::from_millis(1500);
/// A pulse that ends before this resets nothing.
const TOO_SHORT: Micros = Micros::from_millis(900);
/// Nor does a pulse that lasts this long.
const TOO_LONG: Micros = Micros::from_millis(2500);

#[derive(Clone, Copy, Default)]
pub(super) struct ResetPulse {
    /// `None` while the line is low.
    began: Option<Instant>,
    length: Micros,
}

impl ResetPulse {
    pub(super) fn start(&mut self, now: Instant) {
        if self.began.is_none() {
            self.began = Some(now);
            self.length = PULSE;
        }
    }

    pub(super) fn is_high(&mut self, outage: bool, tick: &mut Tick) -> bool {
        let Some(began) = self.began else { return false };
        if outage {
            self.length = if tick.now() - began < TOO_SHORT { Micros::ZERO } else { TOO_LONG };
        }
        if tick.reached(began + self.length) {
            self.began = None;
        }
        self.began.is_some()
    }
}
