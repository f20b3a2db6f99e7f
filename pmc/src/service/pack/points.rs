//! Arithmetic on curves that are given as points `(x, y)`.

/// Twice the profile's resolution, so that points stay apart once they are rounded.
pub(super) const LEAST_STEP: f64 = 2e-4;

/// The mean of some neighbouring points.
struct Pool {
    x: f64,
    y: f64,
    count: f64,
}

/// Pools neighbours until both numbers rise from each point to the next. They must be sorted by the first.
pub(super) fn make_rising(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let mut pools: Vec<Pool> = Vec::new();
    for &(mut x, mut y) in points {
        let mut count = 1.0;
        while let Some(last) = pools.pop_if(|last| x - last.x < LEAST_STEP || y - last.y < LEAST_STEP) {
            x = (x * count + last.x * last.count) / (count + last.count);
            y = (y * count + last.y * last.count) / (count + last.count);
            count += last.count;
        }
        pools.push(Pool { x, y, count });
    }
    pools.into_iter().map(|pool| (pool.x, pool.y)).collect()
}

/// Linear between the points, and beyond the ends along the nearest segment.
pub(super) fn interpolate(points: &[(f64, f64)], x: f64) -> f64 {
    let above = points.partition_point(|&(point_x, _)| point_x <= x).clamp(1, points.len() - 1);
    let (low_x, low_y) = points[above - 1];
    let (high_x, high_y) = points[above];
    low_y + (high_y - low_y) * (x - low_x) / (high_x - low_x)
}

pub(super) fn root_mean_square(values: &[f64]) -> f64 {
    let sum_of_squares: f64 = values.iter().map(|value| value * value).sum();
    (sum_of_squares / values.len().max(1) as f64).sqrt()
}
