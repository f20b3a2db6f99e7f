//! Gives a charge current that is too small for the DAC as pulses of a larger one.
//!
//! The logic does not know of this: it asks for a steady current, and is shown the mean.

use orv3_common::time::Micros;
use orv3_common::units::Milliamps;

use crate::Converter;
use crate::timer::lag;

/// A buffered DAC cannot be relied on under 0.2 V, which is 485 mA.
const PULSE: Milliamps = Milliamps(500);
/// A pulse begins once the pack is owed this much, in mA·µs. Pulses and pauses then last at least 0.2 s.
const OWED_FOR_A_PULSE: i64 = 100_000_000;
/// This leaves a ripple of 25 mA.
const MEAN_LAG: Micros = Micros::from_secs(4);
/// No pulse explains a reading beyond this, so the protections see it at once.
const LARGEST_SMOOTHED: u32 = 1000;
/// The mean is held in nA, so that no pass is too short to move it.
const NANO_PER_MILLI: i64 = 1_000_000;

#[derive(Default)]
pub(super) struct ChargePulses {
    /// The mean current to give. `None` unless it takes pulses.
    wanted: Option<Milliamps>,
    is_on: bool,
    /// In mA·µs. A pulse that a slow pass has stretched leaves it negative, and the next pause makes up for that.
    owed: i64,
    mean: i64,
}

impl ChargePulses {
    /// The pack's current as the logic is to see it.
    pub(super) fn smooth(&mut self, reading: Milliamps, elapsed: Micros) -> Milliamps {
        if self.wanted.is_none() || reading.0.unsigned_abs() > LARGEST_SMOOTHED {
            return reading;
        }
        self.mean = lag(self.mean, i64::from(reading.0) * NANO_PER_MILLI, elapsed, MEAN_LAG);
        Milliamps((self.mean / NANO_PER_MILLI) as i32)
    }

    /// What the converter is to do now, to carry out `order` on average.
    pub(super) fn step(&mut self, order: Converter, elapsed: Micros) -> Converter {
        if let Some(wanted) = self.wanted {
            let given = if self.is_on { PULSE } else { Milliamps(0) };
            self.owed += i64::from((wanted - given).0) * elapsed.0 as i64;
        }
        match order {
            Converter::Charge { current, voltage } if current < PULSE => {
                self.wanted = Some(current);
                self.is_on = self.owed > if self.is_on { 0 } else { OWED_FOR_A_PULSE };
                if self.is_on { Converter::Charge { current: PULSE, voltage } } else { Converter::Off }
            }
            _ => {
                *self = Self::default();
                order
            }
        }
    }
}
