//! No cell is abused.

use std::ops::RangeInclusive;

use orv3_common::time::Micros;

use super::damage::DamageHistory;
use super::timing::track_since;
use crate::physics::pack::Pack;

const CELL_VOLTS: RangeInclusive<f64> = 2.4..=4.15;
/// A group with several times its resistance falls at once under a load. The firmware has this long to see
/// that it stays down, and to stop.
const REACTION_TIME: Micros = Micros::from_millis(150);
/// More than a unit that has stopped takes for itself.
const DISCHARGE_AMPS: f64 = -1.0;

#[derive(Clone, Default)]
pub(super) struct CellCheck {
    /// Since when a failed group has been discharged below its lowest voltage.
    low_since: Option<Micros>,
}

impl CellCheck {
    /// Returns the abuse, if there is any.
    pub(super) fn check<const GROUPS: usize, const PARALLEL: usize>(
        &mut self,
        pack: &Pack<GROUPS, PARALLEL>,
        history: DamageHistory,
        address: u8,
        now: Micros,
    ) -> Option<String> {
        let mut volts = pack.groups.iter().map(|group| group.source.terminal(pack.amps));
        let beyond = volts.find(|volts| !CELL_VOLTS.contains(volts));
        // A group that has failed runs down by itself. The firmware answers only for discharging it further.
        let is_own_fall = history.has_failed_cells && beyond.is_some_and(|volts| volts < *CELL_VOLTS.start());
        track_since(&mut self.low_since, is_own_fall && pack.amps < DISCHARGE_AMPS, now);
        if is_own_fall && self.low_since.is_none_or(|since| now - since <= REACTION_TIME) {
            return None;
        }
        beyond.map(|volts| format!("a cell of {address:#04x} is at {volts:.2} V"))
    }
}
