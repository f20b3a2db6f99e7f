//! Charge Enable, and the switch in the charge line (6.2).

use orv3_common::sbs::CELL_GROUPS;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts};

use crate::battery::cells::{Cells, NEARLY_FULL};
use crate::timer::Pulse;

pub(super) const RECHARGE_AT: Millivolts = Millivolts(3900);
const FULL_AT: Millivolts = Millivolts(4000);
/// What the battery asks of its power module's charger.
pub(super) const CHARGE_CURRENT: Milliamps = Milliamps(5000);
pub(super) const CHARGE_VOLTAGE: Millivolts = Millivolts(52_500);
/// A charge counts as flowing from this current on.
const FLOWING: Milliamps = Milliamps(400);
/// A charger that gives no more than this, for this long, has failed (E16).
const NO_CURRENT: Milliamps = Milliamps(200);
const NO_CURRENT_TIME: Micros = Micros::from_mins(5);
/// The charger is off before the switch opens.
const SWITCH_DELAY: Micros = Micros::from_secs(1);

/// E16: the power module has failed.
pub(super) struct NoCurrent;

#[derive(Debug, Default)]
pub(super) struct Charging {
    /// A charge is pending from 3.9 V until the cells are full, through any pause.
    is_pending: bool,
    is_enabled: bool,
    pub(super) ended_full: bool,
    switch: Pulse,
    flowing_since: Option<Instant>,
    no_current: Held,
}

impl Charging {
    /// `cells` is `None` while it may not charge.
    pub(super) fn step(
        &mut self,
        cells: Option<Cells<CELL_GROUPS>>,
        tick: &mut Tick,
    ) -> Result<(), NoCurrent> {
        if let Some(cells) = cells {
            let has_tapered = self.is_enabled && cells.highest >= NEARLY_FULL && cells.current < FLOWING;
            let is_full = cells.highest >= FULL_AT || cells.pack >= CHARGE_VOLTAGE || has_tapered;
            // A charge that would end at once is not begun.
            let is_low = cells.lowest <= RECHARGE_AT && cells.highest < NEARLY_FULL;
            self.is_pending = !is_full && (self.is_pending || is_low);
            self.ended_full = !self.is_pending && (self.ended_full || is_full);
        }
        // `Some` while Charge Enable is to be asserted.
        let current = match cells {
            Some(cells) if self.is_pending => Some(cells.current),
            _ => None,
        };
        let gets_nothing = current.is_some_and(|current| current <= NO_CURRENT);
        let charger_has_failed = self.no_current.after(NO_CURRENT_TIME, gets_nothing, tick);
        if current.is_some_and(|current| current >= FLOWING) {
            self.flowing_since.get_or_insert(tick.now());
        } else {
            self.flowing_since = None;
        }
        let was_enabled = self.is_enabled;
        self.is_enabled = current.is_some();
        if was_enabled && !self.is_enabled {
            self.switch.start(SWITCH_DELAY, tick.now());
        }
        if charger_has_failed { Err(NoCurrent) } else { Ok(()) }
    }

    pub(super) const fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    pub(super) fn switch_is_closed(&self, tick: &mut Tick) -> bool {
        self.is_enabled || self.switch.is_on(tick)
    }

    pub(super) fn flowed_for(&self, now: Instant) -> Micros {
        self.flowing_since.map_or(Micros::ZERO, |since| now - since)
    }
}
