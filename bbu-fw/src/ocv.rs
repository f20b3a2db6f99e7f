//! The cell's open-circuit voltage against its charge, as the pack's maker characterises it.

use orv3_common::units::Millivolts;

/// A share of the full capacity, in hundredths of a percent.
pub(crate) type Level = i32;

/// At 4.0 V per cell, where charging ends (4.4.4).
pub(crate) const FULL: Level = 10_000;

/// It goes on past full, since a charge ends a little above 4.0 V.
const CURVE: [(i32, Level); 16] = [
    (3200, 0),
    (3354, 233),
    (3429, 465),
    (3494, 1163),
    (3575, 2326),
    (3605, 2907),
    (3637, 3837),
    (3662, 5000),
    (3679, 5465),
    (3728, 6395),
    (3768, 6977),
    (3854, 8140),
    (3909, 8953),
    (3957, 9535),
    (4000, 10_000),
    (4091, 10_930),
];

/// The charge of a cell that rests at `voltage`.
pub(crate) fn level(voltage: Millivolts) -> Level {
    let above = CURVE.partition_point(|point| point.0 <= voltage.0).clamp(1, CURVE.len() - 1);
    let ((low_mv, low), (high_mv, high)) = (CURVE[above - 1], CURVE[above]);
    low + (high - low) * (voltage.0.clamp(low_mv, high_mv) - low_mv) / (high_mv - low_mv)
}

/// The mean resting voltage on the way from `level` down to empty.
pub(crate) fn mean_voltage_below(level: Level) -> Millivolts {
    let mut area = 0;
    for pair in CURVE.windows(2) {
        let (low_mv, low) = pair[0];
        let (high_mv, high) = pair[1];
        if level <= low {
            break;
        }
        let width = level.min(high) - low;
        area += width * (low_mv + (high_mv - low_mv) * width / (high - low) / 2);
    }
    Millivolts(if level > 0 { area / level } else { CURVE[0].0 })
}
