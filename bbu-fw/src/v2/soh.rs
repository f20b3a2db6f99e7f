//! The battery test (6.7, 10). The battery only asks. Whatever discharge comes next is
//! the test, even an outage.

use orv3_common::pack::report::Outcome;
use orv3_common::registers::flags::SohFailure;
use orv3_common::sbs::Condition;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::Milliamps;

use super::Battery;
use super::charging::RECHARGE_AT;
use crate::battery::pack::BackupRequirement;
use crate::battery::soh_measurement::{COLDEST_CELSIUS, Measurement, record_result};
use crate::battery::words::flags;

const INTERVAL: Micros = Micros::from_hours(90 * 24);
const ESTIMATION_TIME: Micros = Micros::from_mins(15);
/// 2400 W for 90 s, in µJ. The limit is 300 kJ.
const DEPTH: u64 = 216_000_000_000;
/// The voltage before a test counts only if the cells had rested this long.
const LEAST_REST: Micros = Micros::from_secs(30);
/// The pack must still give a whole backup after a test, since an outage may follow one. The test may
/// take 300 kJ, at 48 V from four cells in parallel.
pub(super) const REQUIREMENT: BackupRequirement = BackupRequirement {
    from: RECHARGE_AT,
    spent_amp_hours: 300e3 / 48.0 / 3600.0 / 4.0,
    seconds: 90.0,
    least_health: None,
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum TestPhase {
    #[default]
    Waiting,
    Requested,
    /// With the energy so far, in µJ.
    Discharging(u64),
    /// The SoH Estimation time, with the moment of the last current.
    Estimating(Instant),
}

impl TestPhase {
    pub(super) const fn is_requested(&self) -> bool {
        matches!(self, Self::Requested | Self::Discharging(..))
    }

    pub(super) const fn is_under_way(&self) -> bool {
        matches!(self, Self::Discharging(..) | Self::Estimating(..))
    }
}

impl Battery {
    pub(super) fn step_test(&mut self, elapsed: Micros, tick: &mut Tick) {
        let now = tick.now();
        let discharging = self.is_discharging();
        let due = now + (self.life.soh.due - self.life.service_time);
        let may_test = !self.faults.has_latched() && !self.life.end_of_life;
        self.test = match self.test {
            // Sleep ends only a request. A test that has begun goes on, since the cells rest all the same.
            TestPhase::Waiting | TestPhase::Requested if !may_test || !self.is_awake() => TestPhase::Waiting,
            TestPhase::Waiting if !discharging && tick.reached(due) => self.note_start(),
            TestPhase::Waiting => TestPhase::Waiting,
            TestPhase::Requested if discharging => TestPhase::Discharging(0),
            // A load may take a moment to rise.
            TestPhase::Requested if self.cells.is_some_and(|cells| cells.current < Milliamps(0)) => {
                TestPhase::Requested
            }
            TestPhase::Requested => self.note_start(),
            TestPhase::Discharging(_) if self.stops_discharge() => {
                self.measurement = None;
                TestPhase::Estimating(now)
            }
            TestPhase::Discharging(energy) => self.follow_discharge(energy, elapsed, now),
            TestPhase::Estimating(_) if discharging => TestPhase::Estimating(now),
            TestPhase::Estimating(since) if tick.reached(since + ESTIMATION_TIME) => {
                self.conclude();
                TestPhase::Waiting
            }
            estimating @ TestPhase::Estimating(_) => estimating,
        };
    }

    /// Keeps what a measurement would start from, if the cells are at rest.
    fn note_start(&mut self) -> TestPhase {
        self.measurement = match &self.cells {
            Some(cells) if self.gauge.rested() >= LEAST_REST => {
                Some(Measurement::begin(cells, &self.gauge, &self.pack))
            }
            _ => None,
        };
        TestPhase::Requested
    }

    fn follow_discharge(&mut self, energy: u64, elapsed: Micros, now: Instant) -> TestPhase {
        let Some(cells) = &self.cells else { return TestPhase::Estimating(now) };
        if let Some(measurement) = &mut self.measurement
            && self.pack.has_just_updated()
        {
            measurement.follow(cells, &self.gauge, &self.pack);
        }
        let power = cells.pack * cells.current;
        let energy = energy + u64::from(power.0.unsigned_abs()) * elapsed.0;
        if self.is_discharging() && energy < DEPTH {
            TestPhase::Discharging(energy)
        } else {
            TestPhase::Estimating(now)
        }
    }

    /// With a result or without, the next test is in 90 days.
    fn conclude(&mut self) {
        let result = match (&self.measurement, &self.cells) {
            _ if self.pack.celsius() < COLDEST_CELSIUS => Err(Outcome::TooCold.into()),
            (Some(measurement), Some(cells)) => measurement.conclude(cells, &self.gauge, &self.pack),
            _ => Err(Outcome::NotRelaxed.into()),
        };
        self.pack.conclude_test(result);
        let record = &mut self.life.soh;
        record.due = self.life.service_time + INTERVAL;
        record.failure = SohFailure::OTHERS;
        if let Ok(health) = result {
            record_result(record, health, &mut self.gauge, self.life.service_time);
            // This end of life is never taken back, so only a test with a result may declare it.
            self.pack.rate(&REQUIREMENT);
            self.life.end_of_life |= self.pack.is_rated_under(REQUIREMENT.seconds);
        }
    }

    pub(super) fn test_condition(&self) -> Condition {
        let record = &self.life.soh;
        let enabled = !self.life.end_of_life;
        flags([
            (Condition::TEST_ENABLED, enabled),
            (Condition::TEST_TIMER_RUNNING, enabled && matches!(self.test, TestPhase::Waiting)),
            (Condition::TEST_DUE, self.test.is_requested()),
            (
                Condition::TEST_PERMITTED,
                matches!(self.test, TestPhase::Requested) && self.measurement.is_some(),
            ),
            (Condition::TEST_DISCHARGING, matches!(self.test, TestPhase::Discharging(..))),
            (Condition::TEST_RESTING, matches!(self.test, TestPhase::Estimating(..))),
            (Condition::TEST_SUSPENDED, !record.failure.is_empty()),
            (Condition::TEST_SUCCEEDED, record.count > 0 && record.failure.is_empty()),
        ])
    }
}
