//! The resting curve: from many measured points to the few of a profile.

use anyhow::{Result, ensure};
use orv3_common::pack::PackProfile;

use super::points::{LEAST_STEP, interpolate, make_rising, root_mean_square};
use super::readings::RestingPoints;

/// Dense points are averaged in this many bins, which takes out the cycler's noise.
const BINS: f64 = 300.0;
/// An SOH test works between these voltages, so there the curve must be known well.
const LOWEST_TESTED_VOLTS: f64 = 3.5;
const HIGHEST_TESTED_VOLTS: f64 = 4.0;
/// Elsewhere an error counts for this share when the points are chosen.
const UNTESTED_WEIGHT: f64 = 0.2;
/// A wider gap between measured points gives a warning, or is refused.
const WARNING_GAP_VOLTS: f64 = 0.05;
const MOST_GAP_VOLTS: f64 = 0.13;
/// More scatter about the curve gives a warning, or is refused.
const WARNING_SCATTER_VOLTS: f64 = 0.003;
const MOST_SCATTER_VOLTS: f64 = 0.010;
/// An SOH test ends between 45 and 65 %. If the curve rises less than this there, the test can tell nothing.
const FLAT_VOLTS: f64 = 0.035;

pub(super) struct Curve {
    /// Between 3.2 V and 4.0 V.
    pub(super) amp_hours: f64,
    /// The level at which the measurement began.
    pub(super) first_level: f64,
    /// Levels and volts.
    pub(super) points: Vec<(f32, f32)>,
    pub(super) measured: Vec<(f64, f64)>,
    pub(super) scatter_volts: f64,
    pub(super) warnings: Vec<String>,
}

/// One point for each bin of charges and volts, which must be sorted by charge.
fn averaged(sorted: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let (least_charge, _) = sorted[0];
    let (most_charge, _) = sorted[sorted.len() - 1];
    let width = (most_charge - least_charge) / BINS;
    // The steep ends are left as they are, since a mean would cut them short.
    let share_a_bin = |&(charge, volts): &(f64, f64), &(next_charge, next_volts): &(f64, f64)| {
        (charge / width).floor() == (next_charge / width).floor() && (volts - next_volts).abs() < 0.03
    };
    let mut means = Vec::new();
    for bin in sorted.chunk_by(share_a_bin) {
        let count = bin.len() as f64;
        let charge: f64 = bin.iter().map(|(charge, _)| charge).sum();
        let volts: f64 = bin.iter().map(|(_, volts)| volts).sum();
        means.push((charge / count, volts / count));
    }
    means
}

/// Inserts a point in its order, unless it is too close to one that is there.
fn insert_if_apart(chosen: &mut Vec<(f64, f64)>, (level, volts): (f64, f64)) {
    let is_apart = |&(other_level, other_volts): &(f64, f64)| {
        (other_level - level).abs() >= LEAST_STEP && (other_volts - volts).abs() >= LEAST_STEP
    };
    if chosen.iter().all(is_apart) {
        let index = chosen.partition_point(|&(other_level, _)| other_level < level);
        chosen.insert(index, (level, volts));
    }
}

fn weighted_error(chosen: &[(f64, f64)], (level, volts): (f64, f64)) -> f64 {
    let is_tested = (LOWEST_TESTED_VOLTS..=HIGHEST_TESTED_VOLTS + 0.03).contains(&volts);
    let weight = if is_tested { 1.0 } else { UNTESTED_WEIGHT };
    (interpolate(chosen, level) - volts).abs() * weight
}

/// Starts from the ends and the two anchors, and keeps adding the point that is furthest off.
fn choose_points(dense: &[(f64, f64)], anchors: [(f64, f64); 2]) -> Vec<(f64, f64)> {
    let mut chosen = anchors.to_vec();
    insert_if_apart(&mut chosen, dense[0]);
    insert_if_apart(&mut chosen, dense[dense.len() - 1]);
    let mut left = dense.to_vec();
    while chosen.len() < PackProfile::MOST_POINTS && !left.is_empty() {
        let error = |index: usize| weighted_error(&chosen, left[index]);
        let worst = (0..left.len()).max_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or(0);
        insert_if_apart(&mut chosen, left.swap_remove(worst));
    }
    chosen
}

impl Curve {
    pub(super) fn new(resting: &RestingPoints) -> Result<Self> {
        let label = &resting.label;
        let (empty_volts, full_volts) = PackProfile::EMPTY_AND_FULL_VOLTS;
        // Rounding takes off the digits that widening an `f32` adds.
        let anchor_volts = [empty_volts, full_volts].map(|volts| (f64::from(volts) * 10.0).round() / 10.0);
        let mut by_charge: Vec<(f64, f64)> =
            resting.points.iter().map(|&(out, volts)| (-out, volts)).collect();
        by_charge.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        ensure!(by_charge.len() >= 4, "{label} gives only {} points of the resting curve", by_charge.len());
        let rising = make_rising(&averaged(&by_charge));
        let (_, lowest) = rising[0];
        let (_, highest) = rising[rising.len() - 1];
        ensure!(
            lowest <= anchor_volts[0] && highest >= anchor_volts[1],
            "the resting curve of {label} goes from {lowest:.2} V to {highest:.2} V, but a BBU uses its cells from \
             3.2 V to 4.0 V"
        );

        let by_voltage: Vec<(f64, f64)> = rising.iter().map(|&(charge, volts)| (volts, charge)).collect();
        let [empty, full] = anchor_volts.map(|volts| interpolate(&by_voltage, volts));
        let to_level = |&(charge, volts): &(f64, f64)| ((charge - empty) / (full - empty), volts);
        let dense: Vec<(f64, f64)> =
            rising.iter().map(to_level).filter(|(level, _)| level.abs() < 3.0).collect();
        let chosen = choose_points(&dense, [(0.0, anchor_volts[0]), (1.0, anchor_volts[1])]);
        let (first_level, _) = to_level(&(0.0, 0.0));
        let mut curve = Self {
            amp_hours: full - empty,
            first_level,
            points: chosen.iter().map(|&(level, volts)| (level as f32, volts as f32)).collect(),
            measured: by_charge.iter().map(to_level).collect(),
            scatter_volts: 0.0,
            warnings: Vec::new(),
        };
        curve.check_quality(&chosen, &dense, label)?;
        Ok(curve)
    }

    fn check_quality(&mut self, chosen: &[(f64, f64)], dense: &[(f64, f64)], label: &str) -> Result<()> {
        let used = self.measured.iter().filter(|(level, _)| (0.05..=1.0).contains(level));
        let errors: Vec<f64> = used.map(|&(level, volts)| interpolate(chosen, level) - volts).collect();
        self.scatter_volts = root_mean_square(&errors);
        let scatter = format!(
            "the resting voltages of {label} scatter by {:.0} mV about any rising curve",
            1e3 * self.scatter_volts
        );
        ensure!(
            self.scatter_volts <= MOST_SCATTER_VOLTS,
            "{scatter}; a curve must come from one discharge of one cell"
        );
        if self.scatter_volts > WARNING_SCATTER_VOLTS {
            self.warnings.push(format!("{scatter}, so SOH may be off by more than 2 points"));
        }

        if interpolate(chosen, 0.65) - interpolate(chosen, 0.45) < FLAT_VOLTS {
            self.warnings.push("the curve is too flat for an SOH test to measure the capacity".into());
            return Ok(());
        }
        let mut gap: f64 = 0.0;
        for pair in dense.windows(2) {
            let (_, lower) = pair[0];
            let (_, upper) = pair[1];
            if upper > LOWEST_TESTED_VOLTS && lower < HIGHEST_TESTED_VOLTS {
                gap = gap.max(upper - lower);
            }
        }
        let gaps = format!("the resting voltages of {label} are up to {:.0} mV apart", 1e3 * gap);
        ensure!(
            gap <= MOST_GAP_VOLTS,
            "{gaps}; add a discharge at a tenth of the capacity an hour, or slower"
        );
        if gap > WARNING_GAP_VOLTS {
            self.warnings
                .push(format!("{gaps}, so SOH may be off by more than 2 points; add a slow discharge"));
        }
        Ok(())
    }
}
