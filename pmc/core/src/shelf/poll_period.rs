//! How often a measurement is renewed.

use orv3_common::address::Slot;
use orv3_common::time::Micros;

use super::view::ShelfView;
use crate::profile::{Formula, Link, Quantity, Tier};

impl ShelfView {
    /// While no update needs the line. `None` for an empty slot. A quantity with no feed counts as a live one.
    pub fn poll_period(&self, slot: Slot, quantity: Option<Quantity>) -> Option<Micros> {
        let report = self.slot(slot).link;
        if !report.present {
            return None;
        }
        let link = match self.profile.link {
            Link::Smbus(link) => return Some(link.poll_period),
            Link::Modbus(link) => link,
        };
        let address = match quantity.and_then(|quantity| self.profile.feed(quantity)).map(|feed| feed.formula)
        {
            Some(Formula::Own(address, _) | Formula::WhileSupplying(address)) => Some(address),
            Some(formula) => formula
                .roles()
                .first()
                .and_then(|&role| link.map.with_role(role))
                .map(|entry| entry.span.first),
            None => None,
        };
        let is_slow = address.is_some_and(|address| link.tier_of(address) == Some(Tier::Slow));
        let period = if is_slow { report.slow_period } else { report.live_period };
        // A slow line cannot keep to the period.
        Some(period.max(self.gate_snapshot.round))
    }
}
