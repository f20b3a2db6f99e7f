//! The backup time that the unit promises: a forecast with every uncertainty at its worst.

use orv3_common::can::Trouble;
use orv3_common::pack::{Forecast, Group, Limit, PackState, Term, Wear};
use orv3_common::time::Micros;
use orv3_common::units::{DeciCelsius, Milliamps};

use super::estimator::{Estimator, UNSURE_MARGIN};
use super::record::{self, StoredWear};
use super::{MEAN, Pack, WEAKEST, seconds};
use crate::battery::cells::CellTemperatures;

/// The errors of the sensors and of the estimate, once a discharge has been learnt from.
pub(super) const MEASURED: Wear = Wear { drain: 1.02, series: 1.02, polarisation: 1.02 };
/// A further margin until a discharge has been learnt from, since cells may be anywhere
/// in their maker's tolerance.
const UNMEASURED: Wear = Wear { drain: 1.01, series: 1.06, polarisation: 1.06 };
/// A further margin while the cells do not fit the profile.
const MISFIT: Wear = Wear { drain: 1.25, series: 1.0, polarisation: 1.25 };
/// The capacity that a pack may lose unseen in a day: 5 % a year, which is the specification's life at 35 °C.
const FADE_PER_DAY: f32 = 0.05 / 365.0;
/// Above this temperature, each kelvin adds `FADE_PER_KELVIN` to that rate.
const FADE_CELSIUS: f32 = 32.0;
const FADE_PER_KELVIN: f32 = 0.1;
/// A cell's reading may be this far off.
const SENSOR_VOLTS: f32 = 0.004;
/// The thermistors may all be this far off, the same way. That error cancels at the temperature at which the
/// resistance was learnt.
const SENSOR_KELVIN: f32 = 2.0;
const SENSOR_ERROR_PER_KELVIN: f32 = 0.1;
/// A hotter reading is a fault of its own, and may be the sensor's.
const HOTTEST_INLET: DeciCelsius = DeciCelsius::from_degrees(55);
/// Below the coldest that the profile was measured at, each kelvin counts as this much more.
const UNMEASURED_COLD: f32 = 0.5;
/// Taken off every forecast, for its age and for the lag of the thermistors.
const MARGIN_SECONDS: f32 = 1.0;
/// A pack that has fallen short needs this much more to count as ready again.
const HYSTERESIS: f32 = 5.0;
const COLD_HYSTERESIS: DeciCelsius = DeciCelsius(3);
/// A forced discharge leaves this much backup (4.3.3).
pub(crate) const SHAVE_RESERVE_SECONDS: f32 = 120.0;
/// The Smart Battery's times end at 65534 minutes.
const NO_HORIZON: f32 = 4e6;

/// Why a pack could not give a backup of this length. `fell_short` is the last answer, for hysteresis.
pub(crate) fn shortfall(
    backup: Option<Forecast>,
    time: Micros,
    fell_short: bool,
    temperatures: &CellTemperatures,
) -> Option<Trouble> {
    let cold_margin = if fell_short { COLD_HYSTERESIS } else { DeciCelsius(0) };
    if temperatures.is_too_cold(cold_margin) {
        return Some(Trouble::Cold);
    }
    let backup = backup?;
    let margin = if fell_short { HYSTERESIS } else { 0.0 };
    if backup.seconds >= seconds(time) + margin {
        return None;
    }
    Some(if backup.limit == Some(Limit::Heat) { Trouble::Hot } else { Trouble::LowCharge })
}

impl Pack {
    /// For how long the pack can promise `load`, a share of full power, up to about `horizon` seconds. `None`
    /// if the cells cannot be read.
    fn promise(&self, load: f32, horizon: f32) -> Option<Forecast> {
        if !self.is_known {
            return None;
        }
        Some(self.forecast(self.cautious_state(), load, horizon))
    }

    /// Whether the pack would give `load` for this long, by the best estimate and with no margin on its wear.
    pub(crate) fn probably_lasts(&self, load: f32, time: f32) -> bool {
        self.forecast(self.state(), load, time).seconds >= time
    }

    /// Whether the pack cannot promise `load` for this long. A pack that cannot be read
    /// is the fault table's concern.
    pub(crate) fn falls_short(&self, load: f32, time: f32) -> bool {
        self.promise(load, time).is_some_and(|forecast| forecast.seconds < time)
    }

    /// What the pack promises at full power, as far as any decision needs to know.
    pub(crate) fn backup(&self, time: Micros) -> Option<Forecast> {
        self.promise(1.0, (seconds(time) + HYSTERESIS).max(SHAVE_RESERVE_SECONDS))
    }

    /// In seconds, at the power that `current` gives now. `None` unless it is a discharge.
    pub(crate) fn time_to_cut_off(&self, current: Milliamps) -> Option<u32> {
        if current.0 >= 0 {
            return None;
        }
        let amps = self.cell_amps(current);
        let volts = self.mean().volts(&self.profile, amps, self.celsius).max(self.design.cut_off.mean_volts);
        let load = amps * volts / self.full_cell_watts();
        Some(self.promise(load, NO_HORIZON)?.seconds as u32)
    }

    pub(super) fn promised_seconds(&self, load: f32) -> Option<f32> {
        Some(self.promise(load, NO_HORIZON)?.seconds)
    }

    const fn full_cell_watts(&self) -> f32 {
        self.design.full_watts / (self.design.groups * self.design.parallel)
    }

    pub(super) fn forecast(&self, state: PackState, load: f32, horizon: f32) -> Forecast {
        let watts = load.max(0.001) * self.full_cell_watts();
        let forecast = state.forecast(&self.profile, &self.design.cut_off, watts, horizon + MARGIN_SECONDS);
        Forecast { seconds: (forecast.seconds - MARGIN_SECONDS).max(0.0), ..forecast }
    }

    /// The best estimate of the pack, with no margins.
    fn state(&self) -> PackState {
        // The cells take an hour to follow a change of the air, but a discharge is cooled
        // by the air as it is now.
        let mut air_celsius = self.resting_celsius;
        if let Some(inlet) = self.inlet {
            air_celsius = air_celsius.max(inlet.min(HOTTEST_INLET).0 as f32 / 10.0 - SENSOR_KELVIN);
        }
        PackState {
            mean: self.estimators[MEAN].group,
            weakest: self.estimators[WEAKEST].group,
            celsius: self.celsius,
            hottest_above: self.hottest_celsius - self.celsius,
            air_celsius,
            cooling: self.cooling(self.inlet.is_some()),
        }
    }

    pub(super) const fn cooling(&self, fan_works: bool) -> f32 {
        if fan_works { self.profile.get(Term::Cooling) } else { 0.0 }
    }

    /// The margin for the errors of a measured wear.
    pub(super) fn measurement_margin(&self) -> Wear {
        // A profile's error is mostly in its polarisation, since a discharge shows the rest more directly.
        let error = self.profile.get(Term::Error);
        MEASURED.times(Wear {
            drain: 1.0 + error / 2.0,
            series: 1.0 + error / 2.0,
            polarisation: 1.0 + error,
        })
    }

    /// The pack with every margin applied, and as cold as it may really be.
    fn cautious_state(&self) -> PackState {
        let mut state = self.state();
        state.mean = self.cautious_group(&self.estimators[MEAN]);
        state.weakest = self.cautious_group(&self.estimators[WEAKEST]);

        let learnt_celsius = match &self.learning {
            Some(learning) => learning.celsius,
            None => self.record.learnt_celsius.into(),
        };
        let mut chill = SENSOR_KELVIN;
        if self.is_measured() {
            chill = chill.min((self.celsius - learnt_celsius).abs() * SENSOR_ERROR_PER_KELVIN);
        }
        chill += UNMEASURED_COLD * (self.profile.get(Term::Coldest) - self.celsius).max(0.0);
        state.celsius -= chill;
        state.air_celsius -= chill;
        state.hottest_above += chill;
        state
    }

    fn is_measured(&self) -> bool {
        self.record.learnt[MEAN] != StoredWear::default() || self.has_just_measured()
    }

    /// One group, with the wear that it may have gained unseen and the margins on that.
    fn cautious_group(&self, estimator: &Estimator) -> Group {
        let mut group = estimator.group;
        let fade_per_day =
            FADE_PER_DAY * (1.0 + FADE_PER_KELVIN * (self.resting_celsius - FADE_CELSIUS).max(0.0));
        let fade_since = |day: u16| fade_per_day * f32::from(self.day.saturating_sub(day));
        // No outage shows the capacity as well as a test does, so an outage may only lower the estimate.
        let tested = Wear { drain: 1.0 / self.health.unwrap_or(1.0), ..Wear::NEW };
        let least_drain = tested.faded(fade_since(self.record.result_day)).drain;
        let unseen_fade = if self.has_just_measured() { 0.0 } else { fade_since(self.record.learnt_day) };
        let mut wear = estimator.cautious_wear().faded(unseen_fade);
        wear.drain = wear.drain.max(least_drain);

        wear = wear.times(self.measurement_margin());
        if !self.is_measured() {
            wear = wear.times(UNMEASURED);
        }
        if self.record.has(record::MISFIT | record::WAS_MISFIT) {
            wear = wear.times(MISFIT);
        } else if self.is_unsure_of_drain() {
            wear.drain *= 1.0 + UNSURE_MARGIN;
        }
        // The polarisation that is there already has been measured, and must not grow with the margin.
        for lag in &mut group.lags {
            *lag *= group.wear.polarisation / wear.polarisation;
        }
        group.wear = wear;
        group.level = self.profile.level(self.profile.volts(group.level) - SENSOR_VOLTS);
        group
    }
}
