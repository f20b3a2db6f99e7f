//! What a profile holds.

use orv3_common::address::{RackAddress, Slot};

use super::link::Link;
use super::quantity::{Feed, Limits, Quantity};
use crate::model::readings::Readings;

/// One kind of module, and the shelf that holds it.
#[derive(Debug)]
pub struct Profile {
    /// As the page names the shelf.
    pub title: &'static str,
    pub slots: &'static [Slot],
    /// Where rack monitors find the modules.
    pub addresses: Addresses,
    /// Where the controller's own front ends find them, in the ORV3 map.
    pub local_addresses: Addresses,
    pub link: Link,
    /// The quantities that a module measures. Any other is unknown, and has no sensor.
    pub feeds: &'static [Feed],
    pub cell_limits: Limits,
    /// Fault flags of the ORV3 map that this kind of module has another name for.
    pub fault_names: &'static [(&'static str, &'static str)],
    pub rating: Rating,
    pub capabilities: Capabilities,
}

/// A module's Modbus address is `first + per_shelf * rack address + slot`.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    pub first: u8,
    pub per_shelf: u8,
}

/// How a module is built, and what it can carry.
#[derive(Debug)]
pub struct Rating {
    pub watts: f64,
    /// The rated power, and 2 % for the tolerance of the measurement.
    pub most_watts: u32,
    /// The default of `shelf.design_load_w`.
    pub shelf_design_load_w: u16,
    /// Cell groups in series.
    pub groups: f64,
    /// Cells in each group.
    pub parallel: f64,
    pub has_fan: bool,
}

#[derive(Debug)]
pub struct Capabilities {
    /// It can be told to discharge, detach, test itself, reset or light its locator.
    pub takes_commands: bool,
    /// It has a wall clock that the controller can set.
    pub has_clock: bool,
    /// It has a discharger of its own, which reports its status in register 154.
    pub has_converter: bool,
}

impl Addresses {
    pub const fn of(self, rack: RackAddress, slot: Slot) -> u8 {
        self.first + self.per_shelf * rack.get() + slot.get()
    }

    /// The slot of this shelf that has `address`, whether or not the profile fills it.
    pub fn slot_at(self, rack: RackAddress, address: u8) -> Option<Slot> {
        let number = address.checked_sub(self.first + self.per_shelf * rack.get())?;
        if number < self.per_shelf { Slot::new(number) } else { None }
    }
}

impl Profile {
    pub fn feed(&self, quantity: Quantity) -> Option<&Feed> {
        self.feeds.iter().find(|feed| feed.quantity == quantity)
    }

    pub(crate) fn measure(&self, quantity: Quantity, readings: &Readings) -> Option<f64> {
        self.feed(quantity)?.formula.apply(readings)
    }

    /// The names of a module's faults, sorted. `None` if its status is not known.
    pub(crate) fn faults(&self, readings: &Readings) -> Option<Vec<String>> {
        let mut faults = readings.fault_flags()?;
        for fault in &mut faults {
            if let Some((_, own_name)) = self.fault_names.iter().find(|(name, _)| name == fault) {
                *fault = (*own_name).into();
            }
        }
        faults.sort();
        faults.dedup();
        Some(faults)
    }
}
