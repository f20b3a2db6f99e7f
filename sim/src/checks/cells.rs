//! No cell is abused.

use std::ops::RangeInclusive;

use orv3_common::time::Micros;

use super::damage::DamageHistory;
use crate::physics::pack::Pack;

const CELL_VOLTS: RangeInclusive<f64> = 2.4..=4.15;
/// A group with several times its resistance falls at once under a load, and the firmware must first see that it stays down.
const REACTION_TIME: Micros = Micros::from_millis(150);
/// More than a unit that has stopped takes for itself.
const DISCHARGE_AMPS: f64 = -1.0;

#[derive(Clone, Default)]
pub(super) struct CellCheck {
    low_since: Option<Micros>,
}

impl CellCheck {
    pub(super) fn check<const GROUPS: usize, const PARALLEL: usize>(
        &mut self,
        pack: &Pack<GROUPS, PARALLEL>,
        history: DamageHistory,
        address: u8,
        now: Micros,
    ) -> Option<String> {
        let mut volts = pack.groups.iter().map(|group| group.source.terminal(pack.amps));
        let beyond = volts.find(|volts| !CELL_VOLTS.contains(volts));
        // A group that has failed runs down by itself. The firmware answers only for what it takes from it.
        let is_own_fall = history.has_failed_cells && beyond.is_some_and(|volts| volts < *CELL_VOLTS.start());
        self.low_since = (is_own_fall && pack.amps < DISCHARGE_AMPS).then(|| self.low_since.unwrap_or(now));
        if is_own_fall && self.low_since.is_none_or(|since| now - since <= REACTION_TIME) {
            return None;
        }
        beyond.map(|volts| format!("a cell of {address:#04x} is at {volts:.2} V"))
    }
}
