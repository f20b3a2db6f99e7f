//! The forms that measurements take, whichever kind of file they came from.

/// A discharge that takes this long shows the resting curve.
pub(super) const SLOW_SECONDS: f64 = 7.5 * 3600.0;
/// A resting voltage counts after this long.
pub(super) const LEAST_REST_SECONDS: f64 = 1200.0;

/// One row of a test.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Since the reading before. The current flowed for that long.
    pub seconds: f64,
    /// Positive when discharging, and 0 at rest.
    pub amps: f64,
    /// Since the start of the run.
    pub amp_hours_out: f64,
    pub volts: f64,
    pub celsius: f64,
}

/// A discharge, with any pulses and rests, that began on a rested cell.
#[derive(Clone, Debug)]
pub struct Run {
    pub label: String,
    pub readings: Vec<Reading>,
}

/// Resting voltages against the charge taken out, in any order.
#[derive(Clone, Debug)]
pub(super) struct RestingPoints {
    pub(super) label: String,
    /// Ampere-hours and volts.
    pub(super) points: Vec<(f64, f64)>,
    pub(super) celsius: f64,
}

/// Turns charges that count what is left, or count down from zero, into what has been taken out.
pub(super) fn orient_by_voltage(points: &mut [(f64, f64)]) {
    let by_voltage = |(_, a): &&(f64, f64), (_, b): &&(f64, f64)| a.total_cmp(b);
    let Some(&(when_emptiest, _)) = points.iter().min_by(by_voltage) else { return };
    let Some(&(when_fullest, _)) = points.iter().max_by(by_voltage) else { return };
    if when_fullest > when_emptiest {
        for (charge, _) in points {
            *charge = when_fullest.max(0.0) - *charge;
        }
    }
}
