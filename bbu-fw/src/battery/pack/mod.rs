//! The unit's model of its own pack: the profile, and what each discharge shows on top of it.
//!
//! Two groups stand for all: the mean, and the one with the lowest voltage. `estimator` follows each of
//! them, `learning` decides what is kept, `promise` turns them into the backup time, and `end_of_life`
//! into the end of life. `docs/packs.md` describes the whole.

mod end_of_life;
mod estimator;
mod learning;
mod promise;
mod record;

use orv3_common::pack::{Group, PackProfile, Term};
use orv3_common::time::Micros;
use orv3_common::units::{DeciCelsius, MilliampHours, Milliamps, Millivolts};

pub(crate) use end_of_life::BackupRequirement;
use estimator::{Estimator, Load};
use learning::LearningRun;
pub(crate) use promise::{SHAVE_RESERVE_SECONDS, shortfall};
pub(crate) use record::PackRecord;
use record::{MISFIT, OTHER_PROFILE, StoredWear, WAS_MISFIT};

use crate::battery::cells::{CellTemperatures, Cells};
use crate::battery::design::Design;
use crate::battery::soh_record::SohRecord;

/// The model is updated this often, since it takes too long to run in every step.
const UPDATE_SECONDS: f32 = 0.25;
/// Voltage and current are not read at the same instant, so only readings of a steady current count.
const STEADY_SECONDS: f32 = 0.1;
/// A current is steady while it stays within this. Like the next two, it is the current of one cell.
const STEADY_AMPS: f32 = 0.3;
const IDLE_AMPS: f32 = 0.1;
/// The least discharge that is learnt from. A smaller current shows too little of the resistance.
const LEARNING_AMPS: f32 = 1.5;
/// A reading or two may be lost without losing the level.
const LONGEST_UNREAD_SECONDS: f32 = 0.5;
/// The temperature that is assumed until a sensor gives one. A missing sensor is a fault of its own.
const UNKNOWN_CELSIUS: f32 = 10.0;
/// The places of the two groups in each pair of estimators or wears.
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
    pub(crate) temperatures: &'a CellTemperatures,
    /// The air that the fan blows over the cells. `None` without a sound fan.
    pub(crate) inlet: Option<DeciCelsius>,
    /// No sensor is in doubt, so what the readings show may be learnt.
    pub(crate) are_trusted: bool,
    pub(crate) service_time: Micros,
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
    /// The model has seen the cells without a load, and so knows where a discharge begins.
    has_been_idle: bool,
    learning: Option<LearningRun>,
    /// The time and the charge since the model's last update.
    pending_seconds: f32,
    pending_coulombs: f32,
    steady_amps: f32,
    steady_seconds: f32,
    unread_seconds: f32,
    /// The middle of the sensors' readings, which one bad sensor cannot move.
    celsius: f32,
    hottest_celsius: f32,
    /// The temperature of the cells before they warmed themselves.
    resting_celsius: f32,
    inlet: Option<DeciCelsius>,
    /// Days of service time.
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
    /// A new pack with the built-in profile. [`Pack::adopt`] must follow.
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
            learning: None,
            pending_seconds: 0.0,
            pending_coulombs: 0.0,
            steady_amps: 0.0,
            steady_seconds: 0.0,
            unread_seconds: 0.0,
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
        self.health = if soh.count > 0 { Some(capacity.0 as f32 / design.0 as f32) } else { None };
        self.is_known = false;
        self.rated = None;
        self.end_learning();
        capacity
    }

    /// Returns the full capacity. What was measured with another curve still counts for the backup time, but
    /// no longer for the end of life.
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
        let amp_hours = self.profile.get(Term::Capacity) * self.design.parallel;
        let tens = (amp_hours * 100.0 + 0.5) as i32;
        MilliampHours(tens * 10)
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
    pub(crate) fn has_just_updated(&self) -> bool {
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
            self.unread_seconds += elapsed;
            if self.unread_seconds >= LONGEST_UNREAD_SECONDS {
                self.is_known = false;
            }
            return;
        };
        let amps = self.cell_amps(cells.current);
        self.unread_seconds = 0.0;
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
            self.step_learning(&load, inputs.are_trusted);
        } else {
            self.end_learning();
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

    fn note_temperatures(&mut self, sensors: &CellTemperatures) {
        let mut sum = 0;
        let mut count = 0;
        let mut coldest = i32::MAX;
        let mut hottest = i32::MIN;
        for sensor in sensors.known() {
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
        let is_resting = self.learning.is_none() && self.steady_amps < LEARNING_AMPS;
        if !self.is_known || self.celsius < self.resting_celsius || is_resting {
            self.resting_celsius = self.celsius;
        }
    }
}
