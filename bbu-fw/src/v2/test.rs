//! The battery test (6.7, 10). The battery only asks. Whatever discharge comes next is the test, even an outage.

use orv3_common::registers::flags::SohFailure;
use orv3_common::sbs::Condition;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::{MilliampHours, Milliamps};

use super::Battery;
use super::charging::RECHARGE_AT;
use crate::design::V2;
use crate::ocv::{self, FULL};
use crate::soh::Measurement;
use crate::words::flags;

const INTERVAL: Micros = Micros::from_hours(90 * 24);
const ESTIMATION_TIME: Micros = Micros::from_mins(15);
/// 2400 W for 90 s, in µJ. The limit is 300 kJ.
const DEPTH: u64 = 216_000_000_000;
/// The voltage before a test counts only if the cells had rested this long.
const LEAST_REST: Micros = Micros::from_secs(30);
/// The pack must still give a whole backup after a test, since an outage may follow one.
const NEEDED: MilliampHours =
    MilliampHours(V2.backup_charge(Micros::from_secs(90)).0 + 300_000_000 / 48 / 3600);

#[derive(Debug, Default)]
pub(super) enum Test {
    #[default]
    Waiting,
    /// With what a measurement would start from, if the cells are at rest.
    Requested(Option<Measurement>),
    /// And the microjoules so far.
    Discharging(Option<Measurement>, u64),
    /// Since the last current.
    Estimating(Option<Measurement>, Instant),
}

impl Test {
    pub(super) const fn is_requested(&self) -> bool {
        matches!(self, Self::Requested(_) | Self::Discharging(..))
    }

    pub(super) const fn is_under_way(&self) -> bool {
        matches!(self, Self::Discharging(..) | Self::Estimating(..))
    }
}

impl Battery {
    pub(super) fn step_test(&mut self, elapsed: Micros, tick: &mut Tick) {
        let (now, discharging) = (tick.now(), self.is_discharging());
        let may_test = !self.faults.has_latched() && !self.life.end_of_life;
        let at_rest = self
            .cells
            .filter(|_| self.gauge.rested() >= LEAST_REST)
            .map(|cells| Measurement::begin(&cells, &self.gauge));
        self.test = match core::mem::take(&mut self.test) {
            // The cells rest all the same while it sleeps.
            Test::Waiting | Test::Requested(_) if !may_test || !self.is_awake() => Test::Waiting,
            Test::Waiting
                if !discharging && tick.reached(now + (self.life.soh.due - self.life.service_time)) =>
            {
                Test::Requested(at_rest)
            }
            Test::Waiting => Test::Waiting,
            Test::Requested(start) if discharging => Test::Discharging(start, 0),
            // A load may take a moment to rise.
            Test::Requested(start) if self.cells.is_some_and(|cells| cells.current < Milliamps(0)) => {
                Test::Requested(start)
            }
            Test::Requested(_) => Test::Requested(at_rest),
            Test::Discharging(..) if self.stops_discharge() => Test::Estimating(None, now),
            Test::Discharging(start, energy) => {
                let watts = self.cells.map_or(0, |cells| (cells.pack * cells.current).0.unsigned_abs());
                match energy + u64::from(watts) * elapsed.0 {
                    energy if discharging && energy < DEPTH => Test::Discharging(start, energy),
                    energy => Test::Estimating(start.filter(|_| energy >= DEPTH / 2), now),
                }
            }
            Test::Estimating(start, _) if discharging => Test::Estimating(start, now),
            Test::Estimating(start, since) if tick.reached(since + ESTIMATION_TIME) => {
                self.conclude(
                    start.zip(self.cells).and_then(|(start, rested)| start.capacity(&rested, &self.gauge)),
                );
                Test::Waiting
            }
            estimating @ Test::Estimating(..) => estimating,
        };
    }

    /// With a result or without, the next test is in 90 days.
    fn conclude(&mut self, capacity: Option<MilliampHours>) {
        let record = &mut self.life.soh;
        record.due = self.life.service_time + INTERVAL;
        record.failure = if capacity.is_some() { SohFailure::empty() } else { SohFailure::OTHERS };
        if let Some(capacity) = capacity {
            self.gauge.set_capacity(capacity);
            (record.capacity, record.count, record.last) =
                (capacity, record.count.saturating_add(1), Some(self.life.service_time));
            self.life.end_of_life |= capacity.0 * ocv::level(RECHARGE_AT) / FULL < NEEDED.0;
        }
    }

    pub(super) fn test_condition(&self) -> Condition {
        let (record, enabled) = (&self.life.soh, !self.life.end_of_life);
        flags([
            (Condition::TEST_ENABLED, enabled),
            (Condition::TEST_TIMER_RUNNING, enabled && matches!(self.test, Test::Waiting)),
            (Condition::TEST_DUE, self.test.is_requested()),
            (Condition::TEST_PERMITTED, matches!(self.test, Test::Requested(Some(_)))),
            (Condition::TEST_DISCHARGING, matches!(self.test, Test::Discharging(..))),
            (Condition::TEST_RESTING, matches!(self.test, Test::Estimating(..))),
            (Condition::TEST_SUSPENDED, !record.failure.is_empty()),
            (Condition::TEST_SUCCEEDED, record.count > 0 && record.failure.is_empty()),
        ])
    }
}
