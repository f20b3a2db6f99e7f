//! The controller's two LEDs.

use orv3_common::time::{Micros, Tick};

const HALF_BLINK: Micros = Micros::from_millis(500);

/// The values are those of each LED's two bits in register 92.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Led {
    Off = 0,
    On = 1,
    Blink = 2,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Leds {
    pub(crate) blue: Led,
    pub(crate) amber: Led,
}

impl Leds {
    pub(super) const fn showing(outage: bool, redundancy_lost: bool, alarm: bool) -> Self {
        let amber = if redundancy_lost {
            Led::On
        } else if alarm {
            Led::Blink
        } else {
            Led::Off
        };
        Self { blue: if outage { Led::Blink } else { Led::On }, amber }
    }
}

impl Led {
    pub(super) fn is_lit(self, tick: &mut Tick) -> bool {
        if self != Self::Blink {
            return self == Self::On;
        }
        let now = tick.now();
        let since_last_toggle = Micros(now.0 % HALF_BLINK.0);
        tick.wake_at(now + HALF_BLINK - since_last_toggle);
        (now.0 / HALF_BLINK.0).is_multiple_of(2)
    }
}
