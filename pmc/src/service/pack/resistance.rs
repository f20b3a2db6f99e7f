//! Fits a profile's resistances, by running the measured currents through the firmware's own model.

use orv3_common::pack::{Group, PackProfile, Term, Wear};

use super::curve::Curve;
use super::least_squares::minimise;
use super::readings::{Reading, Run};

/// A run that rests within this of the curve's top began full. Near there, a voltage says little about the charge.
const NEARLY_FULL_VOLTS: f32 = 0.03;
/// Readings count from here down, since a BBU charges no higher, and down to this voltage.
const HIGHEST_LEVEL: f64 = 1.05;
const LOWEST_VOLTS: f64 = 2.6;
/// Beyond this, an error counts less than its square, so that a glitch or the steep end cannot rule the fit.
const OUTLIER_VOLTS: f64 = 0.02;
/// A term that is e times its usual value costs as much as this error in every reading.
const PRIOR_VOLTS: f64 = 0.0003;
/// A long step is simulated in parts, for the sake of the fastest lag.
const PART_SECONDS: f64 = 2.5;
const MOST_PARTS: f64 = 6.0;
/// A longer run is thinned, except after a change of its current.
const MOST_READINGS: usize = 1500;

/// A reading, and what the model makes of it.
#[derive(Clone, Copy)]
pub(super) struct Prediction {
    pub(super) reading: Reading,
    pub(super) level: f64,
    pub(super) volts: f64,
    /// The model's fall below the resting voltage.
    pub(super) fall: f64,
}

impl Prediction {
    /// Whether the reading is in the range that the fit is judged on.
    pub(super) fn counts(&self) -> bool {
        (0.0..=HIGHEST_LEVEL).contains(&self.level)
            && self.reading.volts >= LOWEST_VOLTS
            && self.reading.amps >= 0.0
    }

    pub(super) fn error(&self) -> f64 {
        self.volts - self.reading.volts
    }
}

/// Runs the measured currents through the model, and gives its voltage for each reading.
pub(super) fn predict(run: &Run, profile: &PackProfile, curve: &Curve) -> Vec<Prediction> {
    let first = run.readings[0];
    let top = profile.volts(curve.first_level as f32);
    let is_part_full = first.amps == 0.0 && (first.volts as f32) < top - NEARLY_FULL_VOLTS;
    let start = if is_part_full { profile.level(first.volts as f32).into() } else { curve.first_level };
    let mut group = Group::rested(start as f32, Wear::NEW);
    let mut predictions = Vec::with_capacity(run.readings.len());
    for &reading in &run.readings {
        let amps = reading.amps as f32;
        let celsius = reading.celsius as f32;
        let parts = (reading.seconds / PART_SECONDS).ceil().clamp(1.0, MOST_PARTS);
        for _ in 0..parts as usize {
            group.carry(profile, amps, (reading.seconds / parts) as f32, celsius);
        }
        let level = start - reading.amp_hours_out / curve.amp_hours;
        group.level = level as f32;
        let volts = f64::from(group.volts(profile, amps, celsius));
        let fall = f64::from(profile.volts(group.level)) - volts;
        predictions.push(Prediction { reading, level, volts, fall });
    }
    predictions
}

/// Joins readings of a steady current: none just after a change, and more as the current goes on.
pub(super) fn thinned(run: &Run) -> Run {
    let stride = run.readings.len().div_ceil(MOST_READINGS);
    let mut readings: Vec<Reading> = Vec::new();
    let is_steady =
        |a: &Reading, b: &Reading| (a.amps - b.amps).abs() <= 0.05 * a.amps.abs().max(b.amps.abs());
    for stretch in run.readings.chunk_by(is_steady) {
        let mut done = 0;
        while done < stretch.len() {
            let count = (done / 2).clamp(1, stride);
            let joined = &stretch[done..stretch.len().min(done + count)];
            let seconds = joined.iter().map(|reading| reading.seconds).sum();
            readings.push(Reading { seconds, ..joined[joined.len() - 1] });
            done += joined.len();
        }
    }
    Run { label: run.label.clone(), readings }
}

/// Replaces the `free` ones of `terms`, which hold their usual values, by those that fit best.
pub(super) fn fit_terms(terms: &mut [f32], free: &[Term], runs: &[Run], curve: &Curve) {
    // Every term is positive, so their logarithms are fitted.
    let usual: Vec<f64> = free.iter().map(|&term| f64::from(terms[term as usize]).ln()).collect();
    let terms_with = |logarithms: &[f64]| {
        let mut trial = terms.to_vec();
        for (&term, logarithm) in free.iter().zip(logarithms) {
            let (least, most) = term.range();
            trial[term as usize] = (logarithm.exp() as f32).clamp(least, most);
        }
        trial
    };
    let residuals_of = |logarithms: &[f64]| {
        let profile = PackProfile::new("", &terms_with(logarithms), &curve.points);
        let mut residuals = Vec::new();
        for run in runs {
            let predictions = predict(run, &profile, curve);
            // Otherwise one densely logged run would outvote all the others.
            let weight = (100.0 / predictions.len() as f64).sqrt().min(1.0);
            for prediction in predictions.iter().filter(|prediction| prediction.counts()) {
                let error = prediction.error();
                residuals.push(weight * error / (1.0 + (error / OUTLIER_VOLTS).abs()).sqrt());
            }
        }
        let prior = PRIOR_VOLTS * (residuals.len().min(100 * runs.len()) as f64).sqrt();
        for (logarithm, usual) in logarithms.iter().zip(&usual) {
            residuals.push(prior * (logarithm - usual));
        }
        residuals
    };
    let fitted = terms_with(&minimise(usual.clone(), residuals_of));
    terms.copy_from_slice(&fitted);
}
