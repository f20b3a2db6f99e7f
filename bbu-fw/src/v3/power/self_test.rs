//! Runs the discharger for a moment each day, so that a dead one is not first found by an outage.
//!
//! At 48 V under the PSUs' 51 V it carries nothing, and the bus never notices.

use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use crate::v3::ratings::NORMAL_VOLTAGE;
use crate::v3::sensing::readings::Readings;

const PERIOD: Micros = Micros::from_hours(24);
/// The wait for a test after waking, after faults have been cleared, and after any other
/// work of the converter's.
const FIRST_DELAY: Micros = Micros::from_secs(2);
/// A test lasts longer than the protection against a dead output takes to trip.
const LENGTH: Micros = Micros::from_millis(150);
/// The set point's tolerance (table 2), and the sensor's.
const TOLERANCE: Millivolts = Millivolts(250);
const PSUS_HOLD_BUS: Millivolts = Millivolts(49_500);

#[derive(Debug, Default)]
pub(crate) struct SelfTest {
    due: Instant,
    ends: Option<Instant>,
    has_just_failed: bool,
}

impl SelfTest {
    pub(crate) fn run_soon(&mut self, now: Instant) {
        self.due = now + FIRST_DELAY;
    }

    pub(crate) const fn is_running(&self) -> bool {
        self.ends.is_some()
    }

    pub(crate) const fn has_just_failed(&self) -> bool {
        self.has_just_failed
    }

    /// Returns whether the discharger is to run. A test that is interrupted is begun again.
    pub(crate) fn step(&mut self, is_idle: bool, readings: &Readings, tick: &mut Tick) -> bool {
        self.has_just_failed = false;
        if !is_idle || readings.bus < PSUS_HOLD_BUS {
            self.ends = None;
            self.due = self.due.max(tick.now() + FIRST_DELAY);
            return false;
        }
        if !tick.reached(self.due) {
            self.ends = None;
            return false;
        }
        let ends = *self.ends.get_or_insert(tick.now() + LENGTH);
        if !tick.reached(ends) {
            return true;
        }
        let error = readings.power.output_voltage - NORMAL_VOLTAGE;
        self.has_just_failed = !(-TOLERANCE..=TOLERANCE).contains(&error);
        self.ends = None;
        self.due = tick.now() + PERIOD;
        tick.wake_at(tick.now());
        false
    }
}
