//! Follows the bus through a run: its lowest voltage, and whether it is down.

use orv3_common::time::Micros;

use crate::bbu::v2::BUS_VOLTS;
use crate::physics::busbar::BROWN_OUT_VOLTS;
use crate::setup::ShelfType;

/// Well above the brown-out, so that a bus that hovers there is down only once.
const RESTORED_VOLTS: f64 = 46.0;

pub(super) struct BusWatch {
    down_below: f64,
    up_from: f64,
    is_up: bool,
    pub(super) first_down: Option<Micros>,
    pub(super) lowest_volts: f64,
    pub(super) lowest_at: Micros,
}

impl BusWatch {
    pub(super) const fn new(shelf_type: ShelfType, volts: f64) -> Self {
        let (down_below, up_from) = match shelf_type {
            ShelfType::V2 => (BUS_VOLTS, BUS_VOLTS),
            ShelfType::V3 => (BROWN_OUT_VOLTS, RESTORED_VOLTS),
        };
        Self {
            down_below,
            up_from,
            is_up: true,
            first_down: None,
            lowest_volts: volts,
            lowest_at: Micros::ZERO,
        }
    }

    /// Returns whether the bus is up, if that has changed.
    pub(super) fn note(&mut self, volts: f64, now: Micros) -> Option<bool> {
        if volts < self.lowest_volts {
            self.lowest_volts = volts;
            self.lowest_at = now;
        }
        let is_up = volts >= if self.is_up { self.down_below } else { self.up_from };
        if is_up == self.is_up {
            return None;
        }
        self.is_up = is_up;
        self.first_down.get_or_insert(now);
        Some(is_up)
    }
}
