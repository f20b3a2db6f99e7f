//! The unit's model of its own pack: the profile, and what each discharge shows on top of it.
//!
//! Two groups stand for all: the mean, and the one with the lowest voltage. `promise` turns them into
//! the backup time, and `life` into the end of life. `docs/packs.md` describes all three.

mod estimator;
mod life;
mod promise;
mod record;

use orv3_common::pack::report::Outcome;
use orv3_common::pack::{Group, PackProfile, Term, Wear};
use orv3_common::time::Micros;
use orv3_common::units::{DeciCelsius, MilliampHours, Milliamps, Millivolts};

use estimator::{Estimator, Load};
pub(crate) use life::Duty;
pub(crate) use promise::{SHAVE_RESERVE_SECONDS, shortfall};
pub(crate) use record::PackRecord;
use record::{MISFIT, OTHER_PROFILE, StoredWear, UNSURE_DRAIN, WAS_MISFIT};

use crate::design::Design;
use crate::io::PACK_SENSORS;
use crate::readings::Cells;
use crate::soh::{Health, NoResult, ROUGH_ERROR, SohRecord};

/// The model takes too long for every step.
const UPDATE_SECONDS: f32 = 0.25;
/// Voltage and current are not read at the same instant, so only readings of a steady current count.
const STEADY_SECONDS: f32 = 0.1;
/// These currents are of one cell.
const STEADY_AMPS: f32 = 0.3;
const IDLE_AMPS: f32 = 0.1;
/// A smaller one shows too little of the resistance.
const LEARNING_AMPS: f32 = 1.5;
/// The rest after a discharge is learnt from too, for this long.
const LEARNING_REST_SECONDS: f32 = 2100.0;
/// A discharge has shown the resistance after this long, and is stored this soon after its end.
const TELLING_SECONDS: f32 = 10.0;
const STORING_SECONDS: f32 = 2.0;
/// A reading or two may be lost without losing the level.
const LONGEST_BLIND_SECONDS: f32 = 0.5;
/// Assumed while no sensor gives one. That is a fault of its own.
const UNKNOWN_CELSIUS: f32 = 10.0;
const MEAN: usize = 0;
const WEAKEST: usize = 1;

/// Where the profile in use is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ProfileSource {
    BuiltIn,
    Memory,
    /// The built-in one stands in for one that cannot be read.
    Damaged,
}

/// One step's readings.
pub(crate) struct PackInputs<'a, const N: usize> {
    pub(crate) cells: Option<&'a Cells<N>>,
    pub(crate) temperatures: &'a [Option<DeciCelsius>; PACK_SENSORS],
    /// The air that the fan blows over the cells. `None` without a sound fan.
    pub(crate) inlet: Option<DeciCelsius>,
    /// No sensor is in doubt, so what the readings show may be learnt.
    pub(crate) are_trusted: bool,
    pub(crate) service_time: Micros,
}

/// A discharge that is being learnt from, and the rest after it.
#[derive(Clone, Copy, Debug)]
struct Lesson {
    loaded_seconds: f32,
    rested_seconds: f32,
    celsius: f32,
    is_stored: bool,
}

#[derive(Debug)]
pub(crate) struct Pack {
    pub(crate) design: &'static Design,
    pub(crate) profile: PackProfile,
    pub(crate) source: ProfileSource,
    pub(crate) record: PackRecord,
    /// The full capacity by the last SOH result, as a share of the design capacity.
    health: Option<f32>,
    estimators: [Estimator; 2],
    /// `false` until the cells have been read, and while they cannot be.
    is_known: bool,
    /// It has seen the cells without a load, and so knows where a discharge begins.
    has_been_idle: bool,
    lesson: Option<Lesson>,
    /// What the model has not been told yet.
    pending_seconds: f32,
    pending_coulombs: f32,
    steady_amps: f32,
    steady_seconds: f32,
    blind_seconds: f32,
    /// The middle of the sensors' readings, which one bad sensor cannot move.
    celsius: f32,
    hottest_celsius: f32,
    /// That of the cells before they warmed themselves.
    resting_celsius: f32,
    inlet: Option<DeciCelsius>,
    day: u16,
    /// The last result of [`Pack::rate`], and the threshold that it was for.
    rated: Option<(Millivolts, f32)>,
}

/// Saturates at 71 minutes, by when every lag has ended.
pub(crate) fn seconds(time: Micros) -> f32 {
    time.0.min(u32::MAX.into()) as u32 as f32 * 1e-6
}

pub(crate) fn volts(voltage: Millivolts) -> f32 {
    voltage.0 as f32 * 1e-3
}

impl Pack {
    /// With the built-in profile. [`Pack::adopt`] must follow.
    pub(crate) fn new(design: &'static Design) -> Self {
        Self {
            design,
            profile: PackProfile::BUILT_IN,
            source: ProfileSource::BuiltIn,
            record: PackRecord::default(),
            health: None,
            estimators: [Estimator::new(), Estimator::new()],
            is_known: false,
            has_been_idle: false,
            lesson: None,
            pending_seconds: 0.0,
            pending_coulombs: 0.0,
            steady_amps: 0.0,
            steady_seconds: 0.0,
            blind_seconds: 0.0,
            celsius: UNKNOWN_CELSIUS,
            hottest_celsius: UNKNOWN_CELSIUS,
            resting_celsius: UNKNOWN_CELSIUS,
            inlet: None,
            day: 0,
            rated: None,
        }
    }

    /// Takes on what is known of the pack, once the profile is in place. Returns the full capacity.
    pub(crate) fn adopt(&mut self, record: PackRecord, soh: &SohRecord) -> MilliampHours {
        let design = self.design_capacity();
        let capacity = match soh.count {
            0 => design,
            // A figure from a wrong curve must not make the pack look better than new.
            _ if record.has(OTHER_PROFILE) => soh.capacity.min(design),
            _ => soh.capacity,
        };
        self.record = record;
        self.health = (soh.count > 0).then(|| capacity.0 as f32 / design.0 as f32);
        self.is_known = false;
        self.rated = None;
        self.forget_lesson();
        capacity
    }

    /// What was measured with another curve still counts for the backup time, but no longer for the end of life.
    pub(crate) fn replace_profile(&mut self, profile: &PackProfile, soh: &SohRecord) -> MilliampHours {
        let mut record = self.record;
        if !profile.has_curve_of(&self.profile) || self.does_not_fit() {
            record = PackRecord { learnt: record.learnt, ..PackRecord::default() };
            record.set(OTHER_PROFILE, soh.count > 0);
            record.set(WAS_MISFIT, self.record.has(MISFIT | WAS_MISFIT));
        }
        self.profile.clone_from(profile);
        self.source = ProfileSource::Memory;
        self.adopt(record, soh)
    }

    /// To the nearest 10 mAh, as a V2 battery gives it.
    pub(crate) fn design_capacity(&self) -> MilliampHours {
        MilliampHours((self.profile.get(Term::Capacity) * self.design.parallel * 100.0 + 0.5) as i32 * 10)
    }

    pub(crate) const fn does_not_fit(&self) -> bool {
        self.record.has(MISFIT)
    }

    /// Whether a test has found that the cells fit this profile's curve.
    pub(crate) fn has_fitted(&self) -> bool {
        self.record.first != StoredWear::default()
    }

    pub(crate) const fn has_been_tested(&self) -> bool {
        self.health.is_some() || self.record.outcome != 0
    }

    pub(crate) const fn celsius(&self) -> f32 {
        self.celsius
    }

    /// Whether the latest voltage belongs to the latest current.
    pub(crate) fn is_steady(&self) -> bool {
        self.steady_seconds >= STEADY_SECONDS
    }

    /// Whether the model took in the latest readings, which it does only a few times a second.
    pub(crate) fn has_just_moved(&self) -> bool {
        self.is_known && self.pending_seconds == 0.0
    }

    pub(crate) const fn mean(&self) -> &Group {
        &self.estimators[MEAN].group
    }

    /// What one cell gives of a pack current.
    pub(crate) fn cell_amps(&self, current: Milliamps) -> f32 {
        current.0 as f32 * -1e-3 / self.design.parallel
    }

    /// The level of a group that reads `voltage` now, with what its current does to it taken out.
    pub(crate) fn level_at(&self, voltage: Millivolts, current: Milliamps) -> f32 {
        let group = &self.estimators[WEAKEST].group;
        let fall =
            self.cell_amps(current) * group.series_ohms(&self.profile, self.celsius) + group.polarisation();
        self.profile.level(volts(voltage) + fall)
    }

    #[inline(never)]
    pub(crate) fn step<const N: usize>(&mut self, inputs: &PackInputs<'_, N>, elapsed: Micros) {
        let elapsed = seconds(elapsed);
        let Some(cells) = inputs.cells else {
            self.blind_seconds += elapsed;
            self.is_known &= self.blind_seconds < LONGEST_BLIND_SECONDS;
            return;
        };
        let amps = self.cell_amps(cells.current);
        self.blind_seconds = 0.0;
        self.pending_seconds += elapsed;
        self.pending_coulombs += amps * elapsed;
        self.steady_seconds += elapsed;
        if (amps - self.steady_amps).abs() > STEADY_AMPS {
            self.steady_amps = amps;
            self.steady_seconds = 0.0;
        }
        if self.is_known && self.pending_seconds < UPDATE_SECONDS {
            return;
        }

        self.day = (inputs.service_time.as_secs() as u32 / 86_400) as u16;
        self.note_temperatures(inputs.temperatures);
        self.inlet = inputs.inlet;
        let readings = [cells.mean_volts(), volts(cells.lowest)];
        let load = Load { amps, celsius: self.celsius, seconds: self.pending_seconds };
        if self.is_known {
            self.follow_lesson(&load, inputs.are_trusted);
        } else {
            self.forget_lesson();
            self.has_been_idle = false;
        }
        let is_steady = self.is_steady();
        let mean_load = Load { amps: self.pending_coulombs / self.pending_seconds, ..load };
        for (estimator, reading) in self.estimators.iter_mut().zip(readings) {
            if !self.is_known {
                estimator.start(&self.profile, reading, &load);
                continue;
            }
            estimator.carry(&self.profile, &mean_load);
            if is_steady {
                estimator.correct(&self.profile, reading, &load);
            }
        }
        self.has_been_idle |= amps < IDLE_AMPS;
        self.is_known = true;
        self.pending_seconds = 0.0;
        self.pending_coulombs = 0.0;
    }

    fn note_temperatures(&mut self, sensors: &[Option<DeciCelsius>; PACK_SENSORS]) {
        let mut sum = 0;
        let mut count = 0;
        let mut coldest = i32::MAX;
        let mut hottest = i32::MIN;
        for sensor in sensors.iter().flatten() {
            sum += sensor.0;
            count += 1;
            coldest = coldest.min(sensor.0);
            hottest = hottest.max(sensor.0);
        }
        if count > 2 {
            sum -= coldest + hottest;
            count -= 2;
        }
        if count > 0 {
            self.celsius = sum as f32 / (10 * count) as f32;
            self.hottest_celsius = hottest as f32 / 10.0;
        }
        if !self.is_known
            || self.celsius < self.resting_celsius
            || (self.lesson.is_none() && self.steady_amps < LEARNING_AMPS)
        {
            self.resting_celsius = self.celsius;
        }
    }

    fn follow_lesson(&mut self, load: &Load, is_trusted: bool) {
        let is_loaded = load.amps >= LEARNING_AMPS;
        let Some(lesson) = &mut self.lesson else {
            if is_loaded && is_trusted && self.has_been_idle {
                self.begin_lesson();
            }
            return;
        };
        if !is_trusted {
            return self.forget_lesson();
        }
        if is_loaded {
            lesson.loaded_seconds += load.seconds;
            lesson.rested_seconds = 0.0;
            lesson.is_stored = false;
            return;
        }
        lesson.rested_seconds += load.seconds;
        // A charge would bring in the cells' hysteresis, which the model does not have.
        let is_over = load.amps < -IDLE_AMPS / 10.0 || lesson.rested_seconds >= LEARNING_REST_SECONDS;
        if is_over || (!lesson.is_stored && lesson.rested_seconds >= STORING_SECONDS) {
            self.store_lesson();
        }
        if is_over {
            self.forget_lesson();
        }
    }

    fn begin_lesson(&mut self) {
        self.lesson = Some(Lesson {
            loaded_seconds: 0.0,
            rested_seconds: 0.0,
            celsius: self.celsius,
            is_stored: false,
        });
        for estimator in &mut self.estimators {
            estimator.begin_learning(self.record.has(UNSURE_DRAIN));
        }
    }

    fn store_lesson(&mut self) {
        let is_unsure = self.is_unsure_of_drain();
        let Some(lesson) = &mut self.lesson else { return };
        lesson.is_stored = true;
        // A brief one is not worth a page, unless it has shown a large change.
        if lesson.loaded_seconds < if is_unsure { STORING_SECONDS } else { TELLING_SECONDS } {
            return;
        }
        for (stored, estimator) in self.record.learnt.iter_mut().zip(&self.estimators) {
            *stored = StoredWear::new(estimator.cautious_wear(), &self.profile);
        }
        self.record.learnt_celsius = lesson.celsius as u16;
        self.record.learnt_day = self.day;
        self.record.set(UNSURE_DRAIN, is_unsure);
    }

    /// Goes back to the wear that is stored.
    fn forget_lesson(&mut self) {
        self.lesson = None;
        let presumed = self.presumed_wear();
        for (estimator, stored) in self.estimators.iter_mut().zip(self.record.learnt) {
            estimator.stop_learning();
            estimator.group.wear = stored.wear(&self.profile).unwrap_or(presumed);
        }
    }

    /// That of a pack whose resistance has never been measured.
    fn presumed_wear(&self) -> Wear {
        Wear::NEW.faded((1.0 - self.health.unwrap_or(1.0)).max(0.0))
    }

    fn has_just_measured(&self) -> bool {
        self.lesson.is_some_and(|lesson| lesson.loaded_seconds >= TELLING_SECONDS)
    }

    fn is_unsure_of_drain(&self) -> bool {
        match self.lesson {
            Some(_) => self.estimators.iter().any(Estimator::is_unsure_of_drain),
            None => self.record.has(UNSURE_DRAIN),
        }
    }

    /// Takes a capacity that is too rough for a result, at its worst.
    fn note_rough_health(&mut self, health: Health) {
        // The promise adds its usual margin, which is a part of that error.
        let margin = (1.0 + ROUGH_ERROR) / promise::MEASURED.drain;
        for (estimator, found) in self.estimators.iter_mut().zip([health.mean, health.pack]) {
            estimator.settle_drain(margin / found);
        }
    }

    /// Takes the end of an SOH test that nothing interrupted.
    pub(crate) fn conclude_test(&mut self, result: Result<Health, NoResult>) {
        let outcome = result.err().map_or(Outcome::Measured, |none| none.outcome);
        self.record.outcome = outcome as u16;
        if outcome == Outcome::TooCold {
            return;
        }
        if let Err(NoResult { rough: Some(health), .. }) = result {
            self.note_rough_health(health);
        }
        self.store_lesson();
        if let Ok(Health { mean, pack }) = result {
            for (index, measured) in [(MEAN, mean), (WEAKEST, pack)] {
                let wear = Wear { drain: 1.0 / measured, ..self.estimators[index].group.wear };
                self.record.learnt[index] = StoredWear::new(wear, &self.profile);
            }
            if !self.has_fitted() {
                self.record.first = self.record.learnt[MEAN];
                self.record.first_day = self.day;
            }
            self.health = Some(pack);
            self.record.result_day = self.day;
            self.record.set(MISFIT | WAS_MISFIT | UNSURE_DRAIN | OTHER_PROFILE, false);
        }
        if outcome == Outcome::Misfit {
            self.record.set(MISFIT, true);
        } else {
            self.record.tested = self.record.learnt;
        }
        self.rated = None;
        self.forget_lesson();
    }
}
