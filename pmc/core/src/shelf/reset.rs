//! The pulse on a BBU's RESET line. Only one of 1 to 2 s resets it (ORV3 4.12).

use orv3_common::time::{Instant, Micros, Tick};

const PULSE: Micros = Micros::from_millis(1500);
/// An outage calls a reset off: by ending the pulse while it is still too short, or else by making it too long.
const TOO_SHORT: Micros = Micros::from_millis(900);
const TOO_LONG: Micros = Micros::from_millis(2500);

/// When the pulse began, and its length.
#[derive(Clone, Copy, Default)]
pub(super) struct ResetPulse(Option<(Instant, Micros)>);

impl ResetPulse {
    pub(super) fn start(&mut self, now: Instant) {
        self.0.get_or_insert((now, PULSE));
    }

    pub(super) fn is_high(&mut self, outage: bool, tick: &mut Tick) -> bool {
        if let (Some((began, length)), true) = (&mut self.0, outage) {
            *length = if tick.now() - *began < TOO_SHORT { Micros::ZERO } else { TOO_LONG };
        }
        self.0.take_if(|(began, length)| tick.reached(*began + *length));
        self.0.is_some()
    }
}
