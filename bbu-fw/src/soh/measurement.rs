//! Capacity from one partial discharge: the charge that came out, over the fall
//! in level that the resting voltage shows before and after.

use orv3_common::time::Micros;
use orv3_common::units::{DeciCelsius, MilliampHours, Millivolts};

use super::RESERVE;
use crate::gauge::Gauge;
use crate::ocv::{self, FULL, Level};
use crate::readings::{Cells, Readings};

/// Stop about here: further down the curve is flat, and a millivolt is worth more than the extra depth.
const DEEP_ENOUGH: Millivolts = Millivolts(3660);
/// Above this, 90 s at full power could reach the cells' limit.
const WARM: DeciCelsius = DeciCelsius::from_degrees(55);
/// Kept on top of the reserve, for what the estimates may be off by.
const MARGIN: Micros = Micros::from_secs(10);
/// The step in voltage is taken this long into the discharge, as the cells' resistance.
const STEP_TIME: Micros = Micros::from_millis(500);
/// Until the level has fallen this far, it says too little about the capacity.
const TELLING_FALL: Level = FULL / 5;
const LEAST_FALL: Level = FULL / 20;

#[derive(Debug)]
pub(crate) struct Measurement {
    resting_voltage: Millivolts,
    delivered_before: MilliampHours,
    /// The fall in voltage for each ampere, in µV.
    resistance: Option<i32>,
}

impl Measurement {
    pub(crate) const fn begin<const N: usize>(cells: &Cells<N>, gauge: &Gauge) -> Self {
        Self { resting_voltage: cells.mean, delivered_before: gauge.delivered(), resistance: None }
    }

    /// Whether the discharge must end.
    pub(super) fn is_deep_enough(&mut self, readings: &Readings, gauge: &Gauge, running: Micros) -> bool {
        let Some(cells) = readings.cells.filter(|cells| cells.current.0 <= -1000 && running >= STEP_TIME)
        else {
            return false;
        };
        let amperes = -cells.current.0 / 1000;
        let resistance =
            *self.resistance.get_or_insert((self.resting_voltage - cells.mean).0 * 1000 / amperes);
        // Slow polarisation is left in, so this errs low, on the reserve's side.
        let unloaded = cells.mean + Millivolts(resistance * amperes / 1000);
        // The gauge goes by the last test's capacity, and the pack may have aged badly since.
        let by_this_test =
            self.estimate(unloaded, gauge, TELLING_FALL).map(|full| full.0 * ocv::level(unloaded) / FULL);
        unloaded <= DEEP_ENOUGH
            || !gauge.can_back_up(RESERVE + MARGIN)
            || by_this_test.is_some_and(|left| left < gauge.design.backup_charge(RESERVE + MARGIN).0)
            || readings.hottest_cell().is_some_and(|hottest| hottest >= WARM)
    }

    /// The result, from the rested cells. `None` if the discharge was too shallow to tell.
    pub(crate) fn capacity<const N: usize>(&self, rested: &Cells<N>, gauge: &Gauge) -> Option<MilliampHours> {
        self.estimate(rested.mean, gauge, LEAST_FALL)
            .map(|capacity| capacity.clamp(MilliampHours(100), gauge.design.capacity))
    }

    fn estimate(&self, voltage: Millivolts, gauge: &Gauge, least_fall: Level) -> Option<MilliampHours> {
        let fall = ocv::level(self.resting_voltage) - ocv::level(voltage);
        let delivered =
            (gauge.delivered() - self.delivered_before).min(gauge.design.capacity + gauge.design.capacity);
        (fall >= least_fall).then(|| MilliampHours(delivered.0 * FULL / fall))
    }
}
