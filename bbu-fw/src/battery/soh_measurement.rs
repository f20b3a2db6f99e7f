//! Capacity from one partial discharge: the charge that came out, over the fall in level that the
//! resting voltage shows before and after. It also works out how far that can be trusted.

use orv3_common::pack::report::Outcome;
use orv3_common::pack::{PackProfile, Term, Wear};
use orv3_common::registers::flags::SohFailure;
use orv3_common::time::Micros;
use orv3_common::units::{MilliampHours, Millivolts};

use crate::battery::cells::Cells;
use crate::battery::gauge::Gauge;
use crate::battery::pack::{Pack, volts};
use crate::battery::soh_record::{Health, NoResult, ROUGH_ERROR, SohRecord};

/// Cells that are colder relax too slowly, and leave too little above the reserve.
pub(crate) const COLDEST_CELSIUS: f32 = 5.0;
/// The error of the current sensor's gain.
const GAIN_ERROR: f32 = 0.01;
/// The offset that all the cells' readings may share.
const OFFSET_VOLTS: f32 = 0.004;
/// The error of one resting voltage: the noise, and the curve between its points.
const READING_VOLTS: f32 = 0.0006;
/// This share of the polarisation that the model takes out of a resting voltage may be wrong, besides the
/// profile's own error.
const POLARISATION_ERROR: f32 = 0.1;
/// The depths that a test may aim at, in percent of the level.
const DEPTHS: core::ops::RangeInclusive<u8> = 28..=56;
/// A group counts alone once it has lost this much more than the mean, which its sensor
/// and its cells' spread cannot explain.
const WEAK_GROUP: f32 = 1.04;

/// A curve that rises by less than this in 5 % of the level tells nothing.
const FLAT_VOLTS: f32 = 0.008;

/// The curve is checked each time that the level has fallen by this much.
const SAMPLE_SPACING: f32 = 0.04;
const LEAST_SAMPLES: usize = 3;
const MOST_SAMPLES: usize = 14;
/// The cells do not fit if a sample is off by this, and by a share of its fall under load.
const MISFIT_VOLTS: f32 = 0.002;
const MISFIT_SHARE: f32 = 0.004;
/// Cold cells warm themselves, and their resistance falls so fast that a thermistor's error bends the curve.
const COLD_CELSIUS: f32 = 22.0;
const MISFIT_COLD_SHARE: f32 = 0.008;
/// No cell is this much better than new ones of its kind.
const MOST_HEALTH: f32 = 1.10;
/// No cell has more than this multiple of the resistance that goes with its health.
const MOST_RESISTANCE: f32 = 1.8;
/// No cell's resistance, as a multiple of a new cell's, is under this plus the share of
/// capacity that it has lost.
const LEAST_RESISTANCE: f32 = 0.6;
/// Most of a profile's own error is in the size of its resistances, which the comparison leaves free.
const MISFIT_PER_ERROR: f32 = 0.75;
const MOST_MISFIT_SHARE: f32 = 0.042;

/// A moment of the discharge.
#[derive(Clone, Copy, Debug)]
struct Sample {
    /// As a share of the design capacity.
    taken: f32,
    volts: f32,
    /// The falls under load that a new cell would have.
    series_volts: f32,
    polarisation_volts: f32,
}

#[derive(Debug)]
pub(crate) struct Measurement<const N: usize> {
    start: [Millivolts; N],
    start_volts: f32,
    start_polarisation: f32,
    start_celsius: f32,
    delivered_before: MilliampHours,
    /// The fall in level at which the result would be best.
    depth: f32,
    samples: heapless::Vec<Sample, MOST_SAMPLES>,
}

impl<const N: usize> Measurement<N> {
    pub(crate) fn begin(cells: &Cells<N>, gauge: &Gauge, pack: &Pack) -> Self {
        let start_polarisation = pack.mean().polarisation();
        let start_volts = cells.mean_volts() + start_polarisation;
        // Where the curve flattens, the sensors' offset costs more than further depth gains.
        let mut depth = 0.0;
        let mut least_error = f32::MAX;
        for percent in DEPTHS {
            let fall = f32::from(percent) / 100.0;
            let end_volts = pack.profile.volts(pack.profile.level(start_volts) - fall);
            let error = squared_curve_error(&pack.profile, start_volts, end_volts, READING_VOLTS / 2.0);
            if error < least_error {
                least_error = error;
                depth = fall;
            }
        }
        Self {
            start: cells.each,
            start_volts,
            start_polarisation,
            start_celsius: pack.celsius(),
            delivered_before: gauge.delivered(),
            depth,
            samples: heapless::Vec::new(),
        }
    }

    /// The charge delivered since the start, as a share of the design capacity.
    fn taken(&self, gauge: &Gauge) -> f32 {
        (gauge.delivered() - self.delivered_before).0 as f32 / gauge.design_capacity().0 as f32
    }

    /// Samples the discharge. Call it when the pack's model has just been updated. Returns whether the
    /// discharge is deep enough.
    pub(crate) fn follow(&mut self, cells: &Cells<N>, gauge: &Gauge, pack: &Pack) -> bool {
        let taken = self.taken(gauge);
        let group = pack.mean();
        let fall = taken * group.wear.drain;
        // The first sample waits for the fast polarisation.
        if fall >= SAMPLE_SPACING * (self.samples.len() as f32 + 0.5) && pack.is_steady() {
            let ohms = pack.profile.series_ohms(group.level, pack.celsius());
            let sample = Sample {
                taken,
                volts: cells.mean_volts(),
                series_volts: pack.cell_amps(cells.current) * ohms,
                polarisation_volts: group.new_polarisation(),
            };
            self.samples.push(sample).ok();
        }
        fall >= self.depth
    }

    /// The result from the rested cells, or why there is none.
    pub(crate) fn conclude(&self, cells: &Cells<N>, gauge: &Gauge, pack: &Pack) -> Result<Health, NoResult> {
        let profile = &pack.profile;
        let end_polarisation = pack.mean().polarisation();
        let end_volts = cells.mean_volts() + end_polarisation;
        let fall = profile.level(self.start_volts) - profile.level(end_volts);
        let taken = self.taken(gauge);
        let health = taken / fall;
        let mut deepest = fall;
        for (&before, &after) in self.start.iter().zip(&cells.each) {
            let start = profile.level(volts(before) + self.start_polarisation);
            deepest = deepest.max(start - profile.level(volts(after) + end_polarisation));
        }
        let has_weak_group = deepest > WEAK_GROUP * fall;
        let found = Health { mean: health, pack: if has_weak_group { taken / deepest } else { health } };

        let curve_error =
            |reading_volts: f32| squared_curve_error(profile, self.start_volts, end_volts, reading_volts);
        let is_within_limit = |of_curve: f32| {
            // A flat curve can make the health look small, and with it the error.
            let scale = health.max(1.0 / pack.mean().wear.drain).min(1.0);
            let limit = pack.design.largest_soh_error;
            fall > 0.0 && scale * scale * (GAIN_ERROR * GAIN_ERROR + of_curve) <= limit * limit
        };

        let is_flat = profile.volts(profile.level(end_volts) + 0.05) - end_volts < FLAT_VOLTS;
        if !is_flat && self.misfits(pack, health) {
            return Err(Outcome::Misfit.into());
        }
        let of_curve = curve_error(READING_VOLTS);
        if !is_within_limit(of_curve) {
            let is_deep = taken * pack.mean().wear.drain >= 0.9 * self.depth;
            let outcome = if is_flat || is_deep { Outcome::FlatCurve } else { Outcome::TooShallow };
            let is_roughly_right = fall > 0.0 && of_curve <= ROUGH_ERROR * ROUGH_ERROR;
            return Err(NoResult { outcome, rough: is_roughly_right.then_some(found) });
        }
        let polarisation = self.start_polarisation.abs() + end_polarisation.abs();
        let unrelaxed = (POLARISATION_ERROR + profile.get(Term::Error)) * polarisation;
        if !is_within_limit(curve_error(READING_VOLTS + unrelaxed / 2.0)) {
            return Err(Outcome::NotRelaxed.into());
        }

        Ok(found)
    }

    /// Whether the cells do not fit the profile. Any curve explains two resting voltages, given some
    /// capacity, but only the right curve also explains the samples between them.
    fn misfits(&self, pack: &Pack, health: f32) -> bool {
        if self.samples.len() < LEAST_SAMPLES {
            return false;
        }
        let profile = &pack.profile;
        let start_level = profile.level(self.start_volts);
        let fall = |sample: &Sample| profile.volts(start_level - sample.taken / health) - sample.volts;

        // The multiples of the profile's two resistances that explain the falls best, by least squares.
        let mut series_squares = 0.0;
        let mut products = 0.0;
        let mut polarisation_squares = 0.0;
        let mut by_series = 0.0;
        let mut by_polarisation = 0.0;
        for sample in &self.samples {
            series_squares += sample.series_volts * sample.series_volts;
            products += sample.series_volts * sample.polarisation_volts;
            polarisation_squares += sample.polarisation_volts * sample.polarisation_volts;
            by_series += sample.series_volts * fall(sample);
            by_polarisation += sample.polarisation_volts * fall(sample);
        }
        let determinant = series_squares * polarisation_squares - products * products;
        let series = (by_series * polarisation_squares - by_polarisation * products) / determinant;
        let polarisation = (by_polarisation * series_squares - by_series * products) / determinant;

        // Every sample must lie near that fit.
        let of_profile = MISFIT_PER_ERROR * profile.get(Term::Error);
        let of_cold = if self.start_celsius < COLD_CELSIUS { MISFIT_COLD_SHARE } else { 0.0 };
        let tolerated_share = (MISFIT_SHARE + of_profile.max(of_cold)).min(MOST_MISFIT_SHARE);
        for sample in &self.samples {
            let expected = series * sample.series_volts + polarisation * sample.polarisation_volts;
            if (fall(sample) - expected).abs() > MISFIT_VOLTS + tolerated_share * expected {
                return true;
            }
        }
        // The capacity and the resistance must also be those of a real cell.
        let fade = (1.0 - health).max(0.0);
        let ohms = profile.pulse_ohms(pack.mean().wear);
        let is_too_high = ohms > MOST_RESISTANCE * profile.pulse_ohms(Wear::NEW.faded(fade));
        let is_too_low = ohms < (LEAST_RESISTANCE + fade) * profile.pulse_ohms(Wear::NEW);
        // In cells that fitted before, an odd resistance is their own.
        health > MOST_HEALTH || ((is_too_high || is_too_low) && !pack.has_fitted())
    }
}

/// Enters a test's result in the record, and gives the gauge the new capacity.
pub(crate) fn record_result(record: &mut SohRecord, health: Health, gauge: &mut Gauge, service_time: Micros) {
    record.capacity = MilliampHours((health.pack * gauge.design_capacity().0 as f32 + 0.5) as i32);
    record.count = record.count.saturating_add(1);
    record.last = Some(service_time);
    record.failure = SohFailure::empty();
    gauge.set_capacity(record.capacity);
}

/// The square of the share by which the fall in level between two resting voltages may be off.
fn squared_curve_error(profile: &PackProfile, start_volts: f32, end_volts: f32, reading_volts: f32) -> f32 {
    let level_per_volt = |volts: f32| {
        (profile.level(volts + OFFSET_VOLTS) - profile.level(volts - OFFSET_VOLTS)) / (2.0 * OFFSET_VOLTS)
    };
    let at_start = level_per_volt(start_volts);
    let at_end = level_per_volt(end_volts);
    let fall = profile.level(start_volts) - profile.level(end_volts);
    // An offset moves both ends, so it cancels as far as their slopes are alike.
    let of_offset = OFFSET_VOLTS * (at_end - at_start) / fall;
    let of_readings = reading_volts * (at_end + at_start) / fall;
    of_offset * of_offset + of_readings * of_readings
}
