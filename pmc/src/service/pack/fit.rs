//! Makes a profile from measurements, and says what they are not good enough for.

use anyhow::{Context, Result, bail, ensure};
use orv3_common::pack::{PackProfile, Term};

use super::curve::Curve;
use super::measurements::Measurements;
use super::points::root_mean_square;
use super::readings::{LEAST_REST_SECONDS, RestingPoints, Run, SLOW_SECONDS};
use super::resistance::{Prediction, fit_terms, predict, thinned};

/// In capacities an hour: a smaller current shows too little of the resistance.
const LEAST_RATE: f64 = 0.8;
/// Polarisation goes on building up for minutes.
const SUSTAINED_SECONDS: f64 = 60.0;
/// The temperature terms are fitted only to runs that begin this far apart.
const LEAST_SPAN_KELVIN: f64 = 12.0;
/// A BBU works down to 0 °C.
const COLD_ENOUGH_CELSIUS: f64 = 12.0;
/// A larger error under load gives a warning, or is refused.
const WARNING_LOAD_ERROR_VOLTS: f64 = 0.025;
const MOST_LOAD_ERROR_VOLTS: f64 = 0.06;
/// An unmeasured cell is given this multiple of the built-in cell's resistance, which is that of a 20 A cell.
const UNMEASURED_RESISTANCE: f32 = 1.5;
/// The profile's least error share if the resistance is unmeasured, or only short pulses have shown the
/// polarisation.
const UNMEASURED_ERROR: f64 = 0.1;
const RESISTANCES: [Term; 4] = [Term::SeriesOhms, Term::FastOhms, Term::MediumOhms, Term::SlowOhms];
const SHAPES: [Term; 7] = [
    Term::FastSeconds,
    Term::MediumSeconds,
    Term::SlowSeconds,
    Term::SeriesEmptyRise,
    Term::SeriesEmptyWidth,
    Term::PolarisationEmptyRise,
    Term::PolarisationEmptyWidth,
];
const TEMPERATURE_TERMS: [Term; 6] = [
    Term::SeriesColdShare,
    Term::SeriesColdKelvin,
    Term::SeriesEmptyKelvin,
    Term::PolarisationColdShare,
    Term::PolarisationColdKelvin,
    Term::PolarisationEmptyKelvin,
];

/// What no cycler measures.
pub struct FitOptions {
    pub name: String,
    pub heat_capacity: f32,
    pub cooling: f32,
}

pub struct Fit {
    pub profile: PackProfile,
    /// What was assumed, and what the data is not good enough for.
    pub warnings: Vec<String>,
    /// Where the curve is from.
    pub curve_source: String,
    pub curve_error_volts: f64,
    /// `None` without a run under load.
    pub load_error_volts: Option<f64>,
    /// Levels and volts.
    pub(super) resting: Vec<(f64, f64)>,
    pub(super) runs: Vec<FittedRun>,
}

/// A run under load, and what the fitted model makes of each reading.
pub(super) struct FittedRun {
    pub(super) label: String,
    pub(super) predictions: Vec<Prediction>,
}

/// Where the resting curve comes from.
struct CurveSource<'a> {
    resting: RestingPoints,
    /// The slow discharge that the points are of, if they were not measured at rest.
    slow_run: Option<&'a Run>,
}

/// The fit's error under load.
#[derive(Clone, Copy)]
struct LoadError {
    volts: f64,
    /// As a share of the fall below the resting voltage.
    share: f64,
}

/// An error means that the data is not good enough for any profile.
pub fn fit(measurements: &Measurements, options: &FitOptions) -> Result<Fit> {
    let mut terms: Vec<f32> = Term::ALL.iter().map(|&term| PackProfile::BUILT_IN.get(term)).collect();
    for term in RESISTANCES {
        terms[term as usize] *= UNMEASURED_RESISTANCE;
    }
    let CurveSource { mut resting, slow_run } = find_curve_source(measurements)?;
    let mut curve = Curve::new(&resting)?;
    let is_loaded =
        |run: &&Run| run.readings.iter().any(|reading| reading.amps >= LEAST_RATE * curve.amp_hours);
    let runs: Vec<Run> = measurements.runs.iter().filter(is_loaded).map(thinned).collect();
    let coverage = Coverage::of(&runs, curve.amp_hours);

    // A slow discharge still loses some voltage to the resistance, which in turn is fitted on the curve.
    for is_last_round in [false, true] {
        terms[Term::Capacity as usize] = curve.amp_hours as f32;
        if let Some(run) = slow_run {
            let predictions = predict(run, &PackProfile::new("", &terms, &curve.points), &curve);
            resting.points.clear();
            for Prediction { reading, fall, .. } in predictions {
                resting.points.push((reading.amp_hours_out, reading.volts + fall));
            }
            curve = Curve::new(&resting)?;
            terms[Term::Capacity as usize] = curve.amp_hours as f32;
        }
        if !runs.is_empty() && (is_last_round || slow_run.is_some()) {
            fit_terms(&mut terms, &coverage.free_terms(), &runs, &curve);
        }
    }

    let profile = PackProfile::new("", &terms, &curve.points);
    let mut fitted_runs = Vec::new();
    for run in &runs {
        fitted_runs.push(FittedRun { label: run.label.clone(), predictions: predict(run, &profile, &curve) });
    }
    let mut warnings = [measurements.notes.clone(), curve.warnings].concat();
    let load_error = check_load_error(&fitted_runs, &mut warnings)?;
    let mut error_share = load_error.map_or(0.0, |error| error.share);
    if !coverage.is_sustained || load_error.is_none() {
        error_share = error_share.max(UNMEASURED_ERROR);
    }
    coverage.warn(load_error.is_some(), &mut warnings);

    terms[Term::Coldest as usize] = coverage.coldest.clamp(0.0, 25.0) as f32;
    terms[Term::Error as usize] = error_share as f32;
    terms[Term::HeatCapacity as usize] = options.heat_capacity;
    terms[Term::Cooling as usize] = options.cooling;
    let profile = PackProfile::new(&options.name, &terms, &curve.points);
    profile
        .check()
        .with_context(|| format!("a cell of {:.2} Ah with this curve gives no profile", curve.amp_hours))?;
    Ok(Fit {
        profile,
        warnings,
        curve_source: resting.label,
        curve_error_volts: curve.scatter_volts,
        load_error_volts: load_error.map(|error| error.volts),
        resting: curve.measured,
        runs: fitted_runs,
    })
}

/// The best source of the curve: a table of it, a slow discharge, or long rests. Of several, the one
/// nearest to 25 °C.
fn find_curve_source(measurements: &Measurements) -> Result<CurveSource<'_>> {
    if let [first, second, ..] = &measurements.curves[..] {
        bail!("{} and {} both hold a resting curve; give one", first.label, second.label);
    }
    if let Some(curve) = measurements.curves.first() {
        return Ok(CurveSource { resting: curve.clone(), slow_run: None });
    }
    let mut candidates = Vec::new();
    for run in &measurements.runs {
        candidates.push(curve_source_of(run));
    }
    for resting in &measurements.rests {
        candidates.push(CurveSource { resting: resting.clone(), slow_run: None });
    }
    candidates.retain(|source| source.resting.points.len() >= 4);
    // A source that would be refused is chosen last, and then gives the reason.
    let rank = |source: &CurveSource<'_>| {
        let is_refused = Curve::new(&source.resting).is_err();
        let steps_from_25_celsius = (source.resting.celsius - 25.0).abs() as u32 / 3;
        (is_refused, source.slow_run.is_none(), steps_from_25_celsius)
    };
    candidates.into_iter().min_by_key(rank).context(
        "nothing shows the resting curve. That takes a discharge of at least 8 hours, steps with rests of 20 minutes, \
         or a table of it",
    )
}

fn curve_source_of(run: &Run) -> CurveSource<'_> {
    let loaded = || run.readings.iter().filter(|reading| reading.amps > 0.0);
    let is_slow = loaded().map(|reading| reading.seconds).sum::<f64>() >= SLOW_SECONDS;
    let points = if is_slow {
        loaded().map(|reading| (reading.amp_hours_out, reading.volts)).collect()
    } else {
        rests_of(run)
    };
    let resting = RestingPoints { label: run.label.clone(), points, celsius: run.readings[0].celsius };
    CurveSource { resting, slow_run: is_slow.then_some(run) }
}

/// The charge taken out and the voltage, at the end of the first rest and of each long one.
fn rests_of(run: &Run) -> Vec<(f64, f64)> {
    let mut points = Vec::new();
    for (index, stretch) in run.readings.chunk_by(|a, b| (a.amps == 0.0) == (b.amps == 0.0)).enumerate() {
        let last = stretch[stretch.len() - 1];
        let seconds: f64 = stretch.iter().map(|reading| reading.seconds).sum();
        if last.amps == 0.0 && (index == 0 || seconds >= LEAST_REST_SECONDS) {
            points.push((last.amp_hours_out, last.volts));
        }
    }
    points
}

/// `None` if no reading under load counts.
fn check_load_error(runs: &[FittedRun], warnings: &mut Vec<String>) -> Result<Option<LoadError>> {
    let mut errors = Vec::new();
    let mut falls = Vec::new();
    let mut worst_error = 0.0;
    let mut worst_label = "";
    for FittedRun { label, predictions } in runs {
        let first = errors.len();
        for prediction in predictions {
            if prediction.counts() && prediction.reading.amps > 0.0 {
                errors.push(prediction.error());
                falls.push(prediction.fall);
            }
        }
        let error = root_mean_square(&errors[first..]);
        if error > worst_error && predictions.len() > 2 {
            worst_error = error;
            worst_label = label;
        }
    }
    if errors.is_empty() {
        return Ok(None);
    }
    let error = root_mean_square(&errors);
    let mut finding = format!("under load the fit is off by {:.0} mV RMS", 1e3 * error);
    if worst_error > error {
        finding += &format!(", and by {:.0} mV in {worst_label}", 1e3 * worst_error);
    }
    ensure!(
        error <= MOST_LOAD_ERROR_VOLTS,
        "{finding}; the runs may be of different cells, or not begin full"
    );
    if error > WARNING_LOAD_ERROR_VOLTS {
        warnings.push(format!("{finding}, so backup times will be cautious"));
    }
    Ok(Some(LoadError { volts: error, share: error / root_mean_square(&falls) }))
}

/// What the runs under load can show.
struct Coverage {
    coldest: f64,
    warmest: f64,
    is_sustained: bool,
}

impl Coverage {
    fn of(runs: &[Run], amp_hours: f64) -> Self {
        let starts = || runs.iter().map(|run| run.readings[0].celsius);
        let is_loaded = |amps: f64| amps >= LEAST_RATE * amp_hours;
        let mut is_sustained = false;
        for run in runs {
            for load in run.readings.split(|reading| !is_loaded(reading.amps)) {
                is_sustained |= load.iter().map(|reading| reading.seconds).sum::<f64>() >= SUSTAINED_SECONDS;
            }
        }
        Self {
            coldest: starts().fold(f64::MAX, f64::min),
            warmest: starts().fold(f64::MIN, f64::max),
            is_sustained,
        }
    }

    fn spans_temperatures(&self) -> bool {
        self.warmest - self.coldest >= LEAST_SPAN_KELVIN
    }

    fn free_terms(&self) -> Vec<Term> {
        let mut terms = vec![Term::SeriesOhms, Term::FastOhms];
        if self.is_sustained {
            terms.extend([Term::MediumOhms, Term::SlowOhms]);
            terms.extend(SHAPES);
        }
        if self.spans_temperatures() {
            terms.extend(TEMPERATURE_TERMS);
        }
        terms
    }

    fn warn(&self, has_load: bool, warnings: &mut Vec<String>) {
        if !has_load {
            warnings.push(
                "no run has a load of one capacity an hour or more, so the resistance is assumed; backup times \
                 cannot be trusted until a BBU has measured its own"
                    .into(),
            );
            return;
        }
        if !self.is_sustained {
            warnings.push(
                "no load lasts a minute, so the slow polarisation is assumed; add a whole discharge at a \
                 backup's current"
                    .into(),
            );
        }
        if !self.spans_temperatures() {
            warnings.push(
                "the runs are at one temperature, so the temperature terms are assumed; add one at 0 °C"
                    .into(),
            );
        } else if self.coldest > COLD_ENOUGH_CELSIUS {
            warnings.push(format!(
                "no run is colder than {:.0} °C, so backup times below that will be cautious",
                self.coldest
            ));
        }
    }
}
