//! Notices a group of cells that loses its charge at rest (4.4.4).
//!
//! The balancer can hide a small leak, since it takes the other groups down with it.

use orv3_common::time::{Instant, Micros};
use orv3_common::units::Millivolts;

use crate::battery::cells::Cells;
use crate::battery::gauge::{Gauge, REST_TIME};
use crate::battery::pack::{Pack, volts};

/// A sound pack loses under 3 % in this time. One that loses twice that needs charging
/// more often than every 10 days.
const WINDOW: Micros = Micros::from_hours(5 * 24);
/// The fall in level, within one window, that counts as a leak.
const LOSS: f32 = 0.06;
/// Where the curve is flat, a smaller fall could be the sensor's.
const LEAST_FALL: Millivolts = Millivolts(30);

#[derive(Debug, Default)]
pub(crate) struct LeakWatch {
    /// The lowest group at the start of the window.
    start: Option<(Millivolts, Instant)>,
}

impl LeakWatch {
    /// Returns whether the pack leaks.
    pub(crate) fn step<const N: usize>(
        &mut self,
        cells: Option<&Cells<N>>,
        gauge: &Gauge,
        pack: &Pack,
        now: Instant,
    ) -> bool {
        let Some(cells) = cells else { return false };
        let window_has_ended = self.start.is_some_and(|(_, since)| now - since > WINDOW);
        if gauge.rested() < REST_TIME || window_has_ended {
            self.start = None;
            return false;
        }
        let (before, _) = *self.start.get_or_insert((cells.lowest, now));
        let level = |voltage| pack.profile.level(volts(voltage));
        before - cells.lowest >= LEAST_FALL && level(before) - level(cells.lowest) >= LOSS
    }
}
