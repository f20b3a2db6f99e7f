//! Follows one group's level and wear from its voltage: an extended Kalman filter.
//!
//! A discharge tells the three kinds of wear apart by their timing. The series resistance shows at
//! once, polarisation within a minute, and lost capacity as a fall that goes on, and stays after a rest.

use orv3_common::pack::{Group, PackProfile, Term, Wear};

/// The filter's four states, as places in a `Vector`.
const LEVEL: usize = 0;
const DRAIN: usize = 1;
const SERIES: usize = 2;
const POLARISATION: usize = 3;
type Vector = [f32; 4];

/// A reading's error: this, and a share of the fall under load, which the model does not have exactly.
const NOISE_VOLTS: f32 = 0.0015;
const NOISE_SHARE: f32 = 0.005;
/// Readings closer than this share their errors, and together count as one.
const INDEPENDENT_SECONDS: f32 = 2.0;
/// A profile's own error is in the course of the polarisation, and lasts this long. Were it taken for noise,
/// the filter would twist the resistance that it saw at the start to explain it.
const PROFILE_ERROR_SECONDS: f32 = 60.0;
/// The polarisation is about a third of the fall, which that error is a share of.
const FALL_PER_POLARISATION: f32 = 3.0;
/// The process noise: the variance that the level gains in a second. Between discharges it is large enough
/// for the level to follow the voltage within a minute.
const LEVEL_NOISE_LEARNING: f32 = 1e-10;
const LEVEL_NOISE_OTHERWISE: f32 = 1e-8;
/// What a pack may have changed by since its last discharge: in the proportions of
/// ordinary wear, and each part alone.
const USUAL_WEAR: Vector = [0.0, 0.04, 0.12, 0.06];
const USUAL_SCATTER: Vector = [0.001, 0.025, 0.05, 0.05];
/// A reading this many deviations off shows a larger change than that, such as a failed cell.
const OUTLIER_DEVIATIONS: f32 = 4.0;
const OUTLIER_WIDENING: f32 = 5.0;
/// Above this deviation, a discharge has shown a change but not yet its size.
const UNSURE: f32 = 0.08;
/// A wear that is that unsure is taken to be worse by this share.
pub(super) const UNSURE_MARGIN: f32 = 0.2;
/// The slope of the curve is taken across twice this.
const SLOPE_SPAN: f32 = 0.01;
const WEAR_RANGE: (f32, f32) = (0.3, 12.0);
const HIGHEST_LEVEL: f32 = 1.5;

/// What a group carries while its voltage is read.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub(super) amps: f32,
    pub(super) celsius: f32,
    /// The time since the last reading.
    pub(super) seconds: f32,
}

#[derive(Debug)]
pub(super) struct Estimator {
    pub(super) group: Group,
    covariance: [Vector; 4],
    /// Whether readings correct the wear too, and not the level alone.
    is_learning: bool,
    saw_outlier: bool,
}

impl Estimator {
    pub(super) const fn new() -> Self {
        Self {
            group: Group::rested(0.0, Wear::NEW),
            covariance: [[0.0; 4]; 4],
            is_learning: false,
            saw_outlier: false,
        }
    }

    /// Starts from one reading. Polarisation that it knows nothing of makes the level
    /// read low after a discharge.
    pub(super) fn start(&mut self, profile: &PackProfile, volts: f32, load: &Load) {
        let ohms = profile.series_ohms(1.0, load.celsius) * self.group.wear.series;
        self.group = Group::rested(profile.level(volts + load.amps * ohms), self.group.wear);
        self.stop_learning();
    }

    pub(super) fn begin_learning(&mut self, is_unsure_of_drain: bool) {
        self.stop_learning();
        self.is_learning = true;
        self.widen(1.0);
        if is_unsure_of_drain {
            self.covariance[DRAIN][DRAIN] += UNSURE_MARGIN * UNSURE_MARGIN;
        }
    }

    pub(super) const fn stop_learning(&mut self) {
        self.covariance = [[0.0; 4]; 4];
        self.is_learning = false;
        self.saw_outlier = false;
    }

    pub(super) fn is_unsure_of_drain(&self) -> bool {
        self.covariance[DRAIN][DRAIN] > UNSURE * UNSURE
    }

    /// Raises the drain to `most`, which a test has shown to be its upper bound, and takes it as certain.
    pub(super) const fn settle_drain(&mut self, most: f32) {
        self.group.wear.drain = self.group.wear.drain.max(most);
        self.covariance[DRAIN][DRAIN] = 0.0;
    }

    /// The wear, with a margin on the polarisation while the filter is unsure of it.
    pub(super) fn cautious_wear(&self) -> Wear {
        let mut wear = self.group.wear;
        if self.saw_outlier && self.covariance[POLARISATION][POLARISATION] > UNSURE * UNSURE {
            wear.polarisation *= 1.0 + UNSURE_MARGIN;
        }
        wear
    }

    /// Adds the uncertainty of `times` the usual change between two discharges.
    fn widen(&mut self, times: f32) {
        for (index, row) in self.covariance.iter_mut().enumerate() {
            for (entry, wear) in row.iter_mut().zip(USUAL_WEAR) {
                *entry += times * times * USUAL_WEAR[index] * wear;
            }
            row[index] += times * times * USUAL_SCATTER[index] * USUAL_SCATTER[index];
        }
    }

    /// The filter's prediction: takes the load's mean current out of the group.
    pub(super) fn carry(&mut self, profile: &PackProfile, load: &Load) {
        self.group.carry(profile, load.amps, load.seconds, load.celsius);
        // The level now also depends on the drain, and shares its uncertainty.
        let taken = profile.share_taken(load.amps, load.seconds);
        let drain_row = self.covariance[DRAIN];
        for (entry, of_drain) in self.covariance[LEVEL].iter_mut().zip(drain_row) {
            *entry -= taken * of_drain;
        }
        for row in &mut self.covariance {
            row[LEVEL] -= taken * row[DRAIN];
        }
        let wander = if self.is_learning { LEVEL_NOISE_LEARNING } else { LEVEL_NOISE_OTHERWISE };
        self.covariance[LEVEL][LEVEL] += wander * load.seconds;
    }

    /// The filter's correction, from a reading under a steady current.
    pub(super) fn correct(&mut self, profile: &PackProfile, volts: f32, load: &Load) {
        let group = self.group;
        let expected = group.volts(profile, load.amps, load.celsius);
        let error = volts - expected;
        let rise = profile.volts(group.level + SLOPE_SPAN) - profile.volts(group.level - SLOPE_SPAN);
        let mut sensitivity = [0.0; 4];
        sensitivity[LEVEL] = rise / (2.0 * SLOPE_SPAN);
        sensitivity[SERIES] = -load.amps * profile.series_ohms(group.level, load.celsius);
        sensitivity[POLARISATION] = -group.new_polarisation();
        let noise_volts = NOISE_VOLTS + NOISE_SHARE * (profile.volts(group.level) - expected).abs();
        let noise_variance = noise_volts * noise_volts;
        let profile_volts = FALL_PER_POLARISATION * profile.get(Term::Error) * group.polarisation();
        let profile_variance = profile_volts * profile_volts;

        let (_, state_variance) = self.project(&sensitivity);
        let is_outlier = error * error
            > OUTLIER_DEVIATIONS * OUTLIER_DEVIATIONS * (state_variance + noise_variance + profile_variance);
        if is_outlier {
            if !self.is_learning {
                self.group.level = profile.level(profile.volts(group.level) + error);
                return;
            }
            // At rest no reading could bring the series resistance back.
            if !self.saw_outlier && load.amps > 0.0 {
                self.saw_outlier = true;
                self.widen(OUTLIER_WIDENING);
            }
        }
        let (cross_covariance, state_variance) = self.project(&sensitivity);
        let variance = state_variance.max(0.0)
            + noise_variance * (INDEPENDENT_SECONDS / load.seconds).max(1.0)
            + profile_variance * PROFILE_ERROR_SECONDS / load.seconds;
        for (row, own) in self.covariance.iter_mut().zip(cross_covariance) {
            for (entry, other) in row.iter_mut().zip(cross_covariance) {
                *entry -= own * other / variance;
            }
        }
        let correct = |value: &mut f32, index: usize, (least, most): (f32, f32)| {
            *value = (*value + cross_covariance[index] * error / variance).max(least).min(most);
        };
        correct(&mut self.group.level, LEVEL, (profile.lowest_level(), HIGHEST_LEVEL));
        correct(&mut self.group.wear.drain, DRAIN, WEAR_RANGE);
        correct(&mut self.group.wear.series, SERIES, WEAR_RANGE);
        correct(&mut self.group.wear.polarisation, POLARISATION, WEAR_RANGE);
    }

    /// The covariance of each state with the expected voltage, and that voltage's own variance.
    fn project(&self, sensitivity: &Vector) -> (Vector, f32) {
        let mut cross_covariance = [0.0; 4];
        for (entry, row) in cross_covariance.iter_mut().zip(&self.covariance) {
            *entry = dot(row, sensitivity);
        }
        (cross_covariance, dot(&cross_covariance, sensitivity))
    }
}

fn dot(left: &Vector, right: &Vector) -> f32 {
    let mut sum = 0.0;
    for (a, b) in left.iter().zip(right) {
        sum += a * b;
    }
    sum
}
