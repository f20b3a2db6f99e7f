//! The resting curve: from many measured points to the few of a profile.

use anyhow::{Result, ensure};
use orv3_common::pack::PackProfile;

use super::measurements::RestingPoints;

/// Dense points are averaged in this many bins, which takes out the cycler's noise.
const BINS: f64 = 300.0;
/// Twice the profile's resolution, so that points stay apart once they are rounded.
const LEAST_STEP: f64 = 2e-4;
/// An SOH test works between these voltages, so there the curve must be known well.
const TESTED_VOLTS: (f64, f64) = (3.5, 4.0);
/// Elsewhere an error counts for this share when the points are chosen.
const UNTESTED_WEIGHT: f64 = 0.2;
/// The widest gap between points, and the scatter about the curve: to be warned of, and too much.
const GAP_VOLTS: (f64, f64) = (0.05, 0.13);
const SCATTER_VOLTS: (f64, f64) = (0.003, 0.010);
/// With less rise than this between 45 and 65 %, where an SOH test ends, it can tell nothing.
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

/// Pools neighbours until both numbers rise from each point to the next. They must be sorted by the first.
pub fn make_rising(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    // The mean of each pool, and how many points it holds.
    let mut pools: Vec<(f64, f64, f64)> = Vec::new();
    for &(mut x, mut y) in points {
        let mut count = 1.0;
        while let Some((other_x, other_y, others)) =
            pools.pop_if(|last| x - last.0 < LEAST_STEP || y - last.1 < LEAST_STEP)
        {
            x = (x * count + other_x * others) / (count + others);
            y = (y * count + other_y * others) / (count + others);
            count += others;
        }
        pools.push((x, y, count));
    }
    pools.into_iter().map(|(x, y, _)| (x, y)).collect()
}

fn between(low: (f64, f64), high: (f64, f64), x: f64) -> f64 {
    low.1 + (high.1 - low.1) * (x - low.0) / (high.0 - low.0)
}

fn interpolate(points: &[(f64, f64)], x: f64) -> f64 {
    let above = points.partition_point(|point| point.0 <= x).clamp(1, points.len() - 1);
    between(points[above - 1], points[above], x)
}

fn averaged(sorted: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let width = (sorted[sorted.len() - 1].0 - sorted[0].0) / BINS;
    let mean = |bin: &[(f64, f64)]| {
        let count = bin.len() as f64;
        (bin.iter().map(|it| it.0).sum::<f64>() / count, bin.iter().map(|it| it.1).sum::<f64>() / count)
    };
    // The steep ends are left as they are, since a mean would cut them short.
    let share_a_bin = |a: &(f64, f64), b: &(f64, f64)| {
        (a.0 / width).floor() == (b.0 / width).floor() && (a.1 - b.1).abs() < 0.03
    };
    sorted.chunk_by(share_a_bin).map(mean).collect()
}

/// Starts from the ends and the two anchors, and keeps adding the point that is furthest off.
fn choose_points(dense: &[(f64, f64)], anchors: [(f64, f64); 2]) -> Vec<(f64, f64)> {
    let mut chosen = anchors.to_vec();
    let add = |chosen: &mut Vec<(f64, f64)>, point: (f64, f64)| {
        let is_apart = |other: &(f64, f64)| {
            (other.0 - point.0).abs() >= LEAST_STEP && (other.1 - point.1).abs() >= LEAST_STEP
        };
        if chosen.iter().all(is_apart) {
            chosen.insert(chosen.partition_point(|other| other.0 < point.0), point);
        }
    };
    add(&mut chosen, dense[0]);
    add(&mut chosen, dense[dense.len() - 1]);
    let mut left = dense.to_vec();
    while chosen.len() < PackProfile::MOST_POINTS && !left.is_empty() {
        let error = |&(level, volts): &(f64, f64)| {
            let is_tested = (TESTED_VOLTS.0..=TESTED_VOLTS.1 + 0.03).contains(&volts);
            (interpolate(&chosen, level) - volts).abs() * if is_tested { 1.0 } else { UNTESTED_WEIGHT }
        };
        let worst = (0..left.len()).max_by(|&a, &b| error(&left[a]).total_cmp(&error(&left[b]))).unwrap_or(0);
        add(&mut chosen, left.swap_remove(worst));
    }
    chosen
}

impl Curve {
    pub(super) fn new(resting: &RestingPoints) -> Result<Self> {
        let label = &resting.label;
        let (empty_volts, full_volts) = PackProfile::EMPTY_AND_FULL_VOLTS;
        let anchor_volts = [empty_volts, full_volts].map(|volts| (f64::from(volts) * 10.0).round() / 10.0);
        let mut by_charge: Vec<(f64, f64)> =
            resting.points.iter().map(|&(out, volts)| (-out, volts)).collect();
        by_charge.sort_by(|a, b| a.0.total_cmp(&b.0));
        ensure!(by_charge.len() >= 4, "{label} gives only {} points of the resting curve", by_charge.len());
        let rising = make_rising(&averaged(&by_charge));
        let lowest = rising[0].1;
        let highest = rising[rising.len() - 1].1;
        ensure!(
            lowest <= anchor_volts[0] && highest >= anchor_volts[1],
            "the resting curve of {label} goes from {lowest:.2} V to {highest:.2} V, but a BBU uses its cells from \
             3.2 V to 4.0 V"
        );

        let by_voltage: Vec<(f64, f64)> = rising.iter().map(|&(charge, volts)| (volts, charge)).collect();
        let [empty, full] = anchor_volts.map(|volts| interpolate(&by_voltage, volts));
        let to_level = |&(charge, volts): &(f64, f64)| ((charge - empty) / (full - empty), volts);
        let dense: Vec<(f64, f64)> =
            rising.iter().map(to_level).filter(|point| point.0.abs() < 3.0).collect();
        let chosen = choose_points(&dense, [(0.0, anchor_volts[0]), (1.0, anchor_volts[1])]);
        let mut curve = Self {
            amp_hours: full - empty,
            first_level: to_level(&(0.0, 0.0)).0,
            points: chosen.iter().map(|&(level, volts)| (level as f32, volts as f32)).collect(),
            measured: by_charge.iter().map(to_level).collect(),
            scatter_volts: 0.0,
            warnings: Vec::new(),
        };
        curve.judge(&chosen, &dense, label)?;
        Ok(curve)
    }

    fn judge(&mut self, chosen: &[(f64, f64)], dense: &[(f64, f64)], label: &str) -> Result<()> {
        let used = self.measured.iter().filter(|point| (0.05..=1.0).contains(&point.0));
        let errors: Vec<f64> = used.map(|&(level, volts)| interpolate(chosen, level) - volts).collect();
        self.scatter_volts = super::fit::root_mean_square(&errors);
        let scatter = format!(
            "the resting voltages of {label} scatter by {:.0} mV about any rising curve",
            1e3 * self.scatter_volts
        );
        ensure!(
            self.scatter_volts <= SCATTER_VOLTS.1,
            "{scatter}; a curve must come from one discharge of one cell"
        );
        if self.scatter_volts > SCATTER_VOLTS.0 {
            self.warnings.push(format!("{scatter}, so SOH may be off by more than 2 points"));
        }

        if interpolate(chosen, 0.65) - interpolate(chosen, 0.45) < FLAT_VOLTS {
            self.warnings.push("the curve is too flat for an SOH test to measure the capacity".into());
            return Ok(());
        }
        let tested = dense.windows(2).filter(|pair| pair[1].1 > TESTED_VOLTS.0 && pair[0].1 < TESTED_VOLTS.1);
        let gap = tested.map(|pair| pair[1].1 - pair[0].1).fold(0.0, f64::max);
        let gaps = format!("the resting voltages of {label} are up to {:.0} mV apart", 1e3 * gap);
        ensure!(gap <= GAP_VOLTS.1, "{gaps}; add a discharge at a tenth of the capacity an hour, or slower");
        if gap > GAP_VOLTS.0 {
            self.warnings
                .push(format!("{gaps}, so SOH may be off by more than 2 points; add a slow discharge"));
        }
        Ok(())
    }
}
