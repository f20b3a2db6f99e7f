//! Passive balancing: groups that rest above the lowest are bled down to it (4.2.4).

use orv3_common::time::Micros;
use orv3_common::units::Millivolts;

use crate::battery::cells::Cells;
use crate::battery::gauge::Gauge;

/// Well inside the ±1 % (40 mV) that is required, and well outside the sensors' error.
const START_ABOVE: Millivolts = Millivolts(20);
const STOP_WITHIN: Millivolts = Millivolts(6);
/// Lower down the curve is too flat for voltage to tell charge, and the charge is needed.
const LOWEST_CELL: Millivolts = Millivolts(3700);
/// Under or just after load, a group's voltage shows its resistance rather than its charge.
const SETTLE_TIME: Micros = Micros::from_mins(5);

/// A group this far from the mean is failing, or is read wrongly. Bleeding or charging
/// could then ruin the others.
pub(crate) const BEYOND_BALANCING: Millivolts = Millivolts(120);

/// The cells, if they have rested long enough to be compared.
pub(crate) fn settled<'a, const N: usize>(
    cells: Option<&'a Cells<N>>,
    gauge: &Gauge,
) -> Option<&'a Cells<N>> {
    if gauge.rested() >= SETTLE_TIME { cells } else { None }
}

/// The groups to bleed, one bit each, given those that were being bled.
pub(crate) fn bleed<const N: usize>(cells: Option<&Cells<N>>, gauge: &Gauge, bleeding: u16) -> u16 {
    let Some(cells) = settled(cells, gauge) else { return 0 };
    if cells.lowest < LOWEST_CELL || deviation(cells) >= Some(BEYOND_BALANCING) {
        return 0;
    }
    let mut to_bleed = 0;
    for (group, &voltage) in cells.each.iter().enumerate() {
        let bit = 1 << group;
        let margin = if bleeding & bit != 0 { STOP_WITHIN } else { START_ABOVE };
        if voltage - cells.lowest > margin {
            to_bleed |= bit;
        }
    }
    to_bleed
}

/// How far the furthest group is from the mean, if the pack is charged enough for that to tell.
pub(crate) fn deviation<const N: usize>(cells: &Cells<N>) -> Option<Millivolts> {
    if cells.highest < LOWEST_CELL {
        return None;
    }
    Some(furthest_from_mean(cells))
}

/// How far the furthest group is from the mean, in thousandths of the mean and at any charge.
pub(crate) fn imbalance<const N: usize>(cells: &Cells<N>) -> i32 {
    furthest_from_mean(cells).0 * 1000 / cells.mean.0
}

/// The [`imbalance`], if the pack is charged enough to be balanced.
pub(crate) fn imbalance_when_charged<const N: usize>(cells: &Cells<N>) -> Option<i32> {
    deviation(cells).map(|deviation| deviation.0 * 1000 / cells.mean.0)
}

fn furthest_from_mean<const N: usize>(cells: &Cells<N>) -> Millivolts {
    let above = cells.highest - cells.mean;
    let below = cells.mean - cells.lowest;
    above.max(below)
}
