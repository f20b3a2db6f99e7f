//! Whether the pack would last: for a whole backup, or for the warning that the rack is owed.
//!
//! The gauge counts charge against the capacity of the last SOH test, and knows
//! nothing of the cold or of a group that has failed since. So the voltage under
//! load is a second witness, and the lower of the two is believed.

use orv3_common::can::Trouble;
use orv3_common::time::Micros;
use orv3_common::units::{DeciCelsius, Microohms, MilliampHours, Milliamps, Millivolts, Watts};

use crate::design::Design;
use crate::gauge::{Gauge, REST_TIME};
use crate::io::PACK_SENSORS;
use crate::ocv::{self, FULL, Level};
use crate::readings::{Cells, is_too_cold};
use crate::timer::lag;

/// A discharge ends here.
const EMPTY_CELL: Millivolts = Millivolts(2600);
/// The resistance is the fall in voltage between these two times into a discharge of at least this current.
const STEP_WINDOW: core::ops::Range<Micros> = Micros::from_millis(200)..Micros::from_secs(2);
const STEP_CURRENT: Milliamps = Milliamps(20_000);
const IDLE_CURRENT: Milliamps = Milliamps(2000);
/// Polarisation adds half as much again, with this time constant.
const POLARISATION_LAG: Micros = Micros::from_secs(20);
/// The voltage overrules the gauge only by more than its own error.
const VOLTAGE_ERROR: Millivolts = Millivolts(15);
/// A smaller fall says too little about the capacity.
const TELLING_FALL: Level = FULL * 15 / 100;
/// Kept in hand for the errors of the estimate: a twentieth of the time, and this.
const MARGIN: Micros = Micros::from_secs(2);
/// A pack that has fallen short needs this much more to count as ready again.
const HYSTERESIS: Micros = Micros::from_secs(5);
const COLD_HYSTERESIS: DeciCelsius = DeciCelsius(3);

#[derive(Debug)]
pub(crate) struct Reserve {
    design: &'static Design,
    /// Of the weakest group, without its polarisation.
    resistance: Microohms,
    /// The weakest group and the current, just before the present discharge.
    before_load: Option<(Millivolts, Milliamps)>,
    loaded_for: Micros,
    /// The current that the polarisation has caught up with, in µA.
    slow_current: i64,
    /// The weakest group, with the effect of its current taken out.
    open_circuit: Option<Millivolts>,
    /// The level and the gauge's count when the pack was last rested or charged.
    start: Option<(Level, MilliampHours)>,
    /// What a discharge has shown, and the gauge's capacity at the time. A new SOH result supersedes it.
    capacity_seen: Option<(MilliampHours, MilliampHours)>,
}

impl Reserve {
    pub(crate) const fn new(design: &'static Design) -> Self {
        Self {
            design,
            resistance: Microohms(design.group_resistance.0 * 2 / 3),
            before_load: None,
            loaded_for: Micros::ZERO,
            slow_current: 0,
            open_circuit: None,
            start: None,
            capacity_seen: None,
        }
    }

    pub(crate) fn step<const N: usize>(&mut self, cells: Option<&Cells<N>>, gauge: &Gauge, elapsed: Micros) {
        let Some(cells) = cells else {
            self.open_circuit = None;
            return;
        };
        self.measure_resistance(cells.weakest(), cells.current, elapsed);
        self.slow_current =
            lag(self.slow_current, i64::from(cells.current.0) * 1000, elapsed, POLARISATION_LAG);
        let effective_current = cells.current + Milliamps((self.slow_current / 2000) as i32);
        let open_circuit = cells.weakest() - effective_current * self.resistance;
        self.open_circuit = Some(open_circuit);

        if self.start.is_none() || cells.current > Milliamps(0) || gauge.rested() >= REST_TIME {
            self.start = Some((ocv::level(open_circuit).min(FULL), gauge.delivered()));
        } else if let Some((level, delivered)) = self.start
            && cells.current <= -STEP_CURRENT
        {
            let fall = level - ocv::level(open_circuit + VOLTAGE_ERROR);
            let taken = (gauge.delivered() - delivered).min(self.design.capacity);
            if fall >= TELLING_FALL {
                self.capacity_seen = Some((MilliampHours(taken.0 * FULL / fall), gauge.capacity()));
            }
        }
    }

    fn measure_resistance(&mut self, voltage: Millivolts, current: Milliamps, elapsed: Micros) {
        if current > -IDLE_CURRENT {
            self.before_load = Some((voltage, current));
            self.loaded_for = Micros::ZERO;
            return;
        }
        self.loaded_for += elapsed;
        if STEP_WINDOW.contains(&self.loaded_for)
            && current <= -STEP_CURRENT
            && let Some((voltage_before, current_before)) = self.before_load.take()
        {
            let step =
                i64::from((voltage_before - voltage).0) * 1_000_000 / i64::from((current_before - current).0);
            let least = self.design.group_resistance.0 / 4;
            self.resistance = Microohms((step as i32).max(least));
        }
    }

    /// Why the pack could not give full power for `time`. `fell_short` is the last answer, for hysteresis.
    pub(crate) fn shortfall_of_backup(
        &self,
        time: Micros,
        fell_short: bool,
        temperatures: &[Option<DeciCelsius>; PACK_SENSORS],
        gauge: &Gauge,
    ) -> Option<Trouble> {
        if is_too_cold(temperatures, if fell_short { COLD_HYSTERESIS } else { DeciCelsius(0) }) {
            return Some(Trouble::Cold);
        }
        let time = if fell_short { time + HYSTERESIS } else { time };
        self.shortfall(self.design.full_power, time, temperatures, gauge)
    }

    /// Why the pack could not give `power` for `time`. A pack that cannot be read is the fault table's concern.
    pub(crate) fn shortfall(
        &self,
        power: Watts,
        time: Micros,
        temperatures: &[Option<DeciCelsius>; PACK_SENSORS],
        gauge: &Gauge,
    ) -> Option<Trouble> {
        let level = ocv::level(self.open_circuit? + VOLTAGE_ERROR).min(FULL);
        let capacity = match self.capacity_seen {
            Some((seen, tested)) if tested == gauge.capacity() => seen.min(tested),
            _ => gauge.capacity(),
        };
        let charge = gauge.remaining()?.min(MilliampHours(capacity.0 * level / FULL));

        // At constant power the current grows as the voltage falls, and at the end it empties the pack early.
        let resistance = Microohms(self.resistance.0 * 3 / 2);
        let current_at = |cell: Millivolts| {
            let pack = i64::from(cell.max(EMPTY_CELL).0 * self.design.groups);
            Milliamps((i64::from(power.0) * 1_000_000 / pack) as i32)
        };
        let stranded = ocv::level(EMPTY_CELL + current_at(EMPTY_CELL) * resistance);
        let usable = charge - MilliampHours(capacity.0 * stranded / FULL);
        let resting = ocv::mean_voltage_below(level);
        let first_guess = current_at(resting - current_at(resting) * resistance);
        let current = current_at(resting - first_guess * resistance);

        let millis = (time + time / 20 + MARGIN).as_millis() as i64;
        if i64::from(usable.0) * 3_600_000 < i64::from(current.0) * millis {
            return Some(Trouble::LowCharge);
        }
        let heat = (current * resistance) * current;
        let warming =
            DeciCelsius((i64::from(heat.0) * millis / 100 / i64::from(self.design.heat_capacity)) as i32);
        let hottest = temperatures.iter().flatten().max()?;
        (*hottest + warming >= self.design.too_hot).then_some(Trouble::Hot)
    }
}
