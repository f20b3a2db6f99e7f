//! Learns the offsets of the two readings that sharing depends on, while both are known to be zero.
//!
//! At a quarter load 4.7 allows 0.8 A, and the offsets of two units could take half of that.

use orv3_common::units::{Milliamps, Millivolts};

use crate::v3::io::PowerReadings;

/// Twice the sensors' tolerance. Anything more is a real signal, or a fault that must stay visible.
const LARGEST_CURRENT: Milliamps = Milliamps(200);
const LARGEST_SHARE: Millivolts = Millivolts(20);
/// The noise is averaged over about this many samples.
const SAMPLES: i32 = 8;

#[derive(Debug, Default)]
struct Offset {
    /// A running average, times `SAMPLES`.
    sum: i32,
}

impl Offset {
    fn learn(&mut self, reading: i32, largest: i32) {
        if (-largest..=largest).contains(&reading) {
            self.sum += reading - self.sum / SAMPLES;
        }
    }

    const fn remove_from(&self, reading: i32) -> i32 {
        reading.saturating_sub(self.sum / SAMPLES)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Offsets {
    output_current: Offset,
    share_bus: Offset,
}

impl Offsets {
    /// `all_are_idle` is whether no unit's discharger ran while the readings were taken.
    pub(crate) fn correct(&mut self, power: &mut PowerReadings, all_are_idle: bool) {
        if all_are_idle {
            self.output_current.learn(power.output_current.0, LARGEST_CURRENT.0);
            self.share_bus.learn(power.share_bus.0, LARGEST_SHARE.0);
        }
        power.output_current = Milliamps(self.output_current.remove_from(power.output_current.0));
        power.share_bus = Millivolts(self.share_bus.remove_from(power.share_bus.0));
    }
}
