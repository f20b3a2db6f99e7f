//! Levenberg and Marquardt's method, for a few parameters. The crates for it bring a whole algebra library.

const MOST_ROUNDS: usize = 40;
/// The profile rounds its terms, so the slope is taken across a step that is wider than that.
const SLOPE_STEP: f64 = 0.03;
/// The search ends when a round gains less than this share.
const LEAST_GAIN: f64 = 1e-3;
const MOST_DAMPING: f64 = 1e6;

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// The parameters near `start` that make the sum of the squared residuals least.
pub(super) fn minimise(start: Vec<f64>, residuals_of: impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
    let mut best = start;
    let mut residuals = residuals_of(&best);
    let mut damping = 1e-2;
    for _ in 0..MOST_ROUNDS {
        let slopes: Vec<Vec<f64>> = (0..best.len()).map(|index| slope(&best, index, &residuals_of)).collect();
        let cost = dot(&residuals, &residuals);
        let normal: Vec<Vec<f64>> =
            slopes.iter().map(|row| slopes.iter().map(|other| dot(row, other)).collect()).collect();
        let gradient: Vec<f64> = slopes.iter().map(|row| dot(row, &residuals)).collect();
        loop {
            let step = solve(&normal, &gradient, damping);
            let trial: Vec<f64> = best.iter().zip(step).map(|(value, step)| value - step).collect();
            let trial_residuals = residuals_of(&trial);
            if dot(&trial_residuals, &trial_residuals) < cost {
                best = trial;
                residuals = trial_residuals;
                damping /= 5.0;
                break;
            }
            damping *= 8.0;
            if damping > MOST_DAMPING {
                return best;
            }
        }
        if dot(&residuals, &residuals) > cost * (1.0 - LEAST_GAIN) {
            break;
        }
    }
    best
}

fn slope(at: &[f64], index: usize, residuals_of: &impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
    let [below, above] = [-SLOPE_STEP, SLOPE_STEP].map(|step| {
        let mut moved = at.to_vec();
        moved[index] += step;
        residuals_of(&moved)
    });
    above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * SLOPE_STEP)).collect()
}

/// By Gauss and Jordan. The damped matrix is positive definite, so no row need be swapped.
fn solve(normal: &[Vec<f64>], gradient: &[f64], damping: f64) -> Vec<f64> {
    let mut rows = normal.to_vec();
    for (index, row) in rows.iter_mut().enumerate() {
        row[index] = row[index] * (1.0 + damping) + 1e-12;
        row.push(gradient[index]);
    }
    for pivot in 0..rows.len() {
        let pivot_row: Vec<f64> = rows[pivot].iter().map(|value| value / rows[pivot][pivot]).collect();
        for row in &mut rows {
            let factor = row[pivot];
            for (value, of_pivot) in row.iter_mut().zip(&pivot_row) {
                *value -= factor * of_pivot;
            }
        }
        rows[pivot] = pivot_row;
    }
    rows.iter().map(|row| row[gradient.len()]).collect()
}
