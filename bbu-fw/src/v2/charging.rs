//! Charge Enable, and the switch in the charge line (6.2).

use orv3_common::sbs::CELL_GROUPS;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts};

use crate::battery::cells::{Cells, NEARLY_FULL};
use crate::timer::Pulse;

pub(super) const RECHARGE_AT: Millivolts = Millivolts(3900);
const FULL_AT: Millivolts = Millivolts(4000);
pub(super) const CHARGER: (Milliamps, Millivolts) = (Milliamps(5000), Millivolts(52_500));
const FLOWING: Milliamps = Milliamps(400);
const NOTHING: Milliamps = Milliamps(200);
const NOTHING_TIME: Micros = Micros::from_mins(5);
/// The charger is off before the switch opens.
const SWITCH_DELAY: Micros = Micros::from_secs(1);

/// E16: the power module has failed.
pub(super) struct NoCurrent;

#[derive(Debug, Default)]
pub(super) struct Charging {
    /// From 3.9 V until the cells are full, through any pause.
    is_owed: bool,
    is_enabled: bool,
    pub(super) ended_full: bool,
    switch: Pulse,
    flowing_since: Option<Instant>,
    starved: Held,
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
            let is_full = cells.highest >= FULL_AT || cells.pack >= CHARGER.1 || has_tapered;
            // A charge that would end at once is not begun.
            let is_low = cells.lowest <= RECHARGE_AT && cells.highest < NEARLY_FULL;
            self.is_owed = !is_full && (self.is_owed || is_low);
            self.ended_full = !self.is_owed && (self.ended_full || is_full);
        }
        let current = cells.filter(|_| self.is_owed).map(|cells| cells.current);
        let is_starved = self.starved.after(NOTHING_TIME, current.is_some_and(|it| it <= NOTHING), tick);
        self.flowing_since =
            current.filter(|&it| it >= FLOWING).map(|_| self.flowing_since.unwrap_or(tick.now()));
        if core::mem::replace(&mut self.is_enabled, current.is_some()) && !self.is_enabled {
            self.switch.start(SWITCH_DELAY, tick.now());
        }
        if is_starved { Err(NoCurrent) } else { Ok(()) }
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
