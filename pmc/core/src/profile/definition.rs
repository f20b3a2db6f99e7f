//! What a profile holds.

use orv3_common::address::{RackAddress, Slot};
use serde::{Deserialize, Serialize};

use super::link::Link;
use super::quantity::{Feed, Limits, Quantity};
use crate::model::map::{ORV3_MAP, RegisterMap};
use crate::model::readings::Readings;

/// One kind of module, and the shelf that holds it.
#[derive(Debug)]
pub struct Profile {
    /// As `shelf.profile` names it.
    pub name: &'static str,
    /// As the page names the shelf.
    pub title: &'static str,
    pub kind: ModuleKind,
    /// From slot 0 on.
    pub slots: &'static [Slot],
    /// Where rack monitors find the modules.
    pub addresses: Addresses,
    /// Where the controller's own front ends find them, in [`Profile::map`].
    pub local_addresses: Addresses,
    /// The registers that rack monitors read alone, and with less patience, to find a module.
    pub monitor_probes: &'static [u16],
    pub pmm: Pmm,
    pub link: Link,
    /// The quantities that a module measures. Any other is unknown, and has no sensor.
    pub feeds: &'static [Feed],
    /// The address of each cell group's voltage.
    pub cells: &'static [u16],
    pub cell_limits: Limits,
    /// Fault flags of the ORV3 map that this kind of module has another name for.
    pub fault_names: &'static [(&'static str, &'static str)],
    pub rating: Rating,
    pub capabilities: Capabilities,
}

/// What a module does for the rack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ModuleKind {
    /// It carries the rack through an outage.
    Battery,
    /// It evens out pulses of load, and so discharges with AC on too.
    Capacitor,
    /// It feeds the rack from the mains.
    Supply,
}

/// A module's Modbus address is its shelf's first, plus its slot.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    /// By rack address.
    pub first: [u8; RackAddress::COUNT],
    /// How many addresses from there on are the shelf's.
    pub per_shelf: u8,
}

/// How the controller shows itself to rack monitors, in the place of a power monitor module.
#[derive(Clone, Copy, Debug)]
pub struct Pmm {
    /// At rack address 0. Each further shelf has the next.
    pub first_address: u8,
    /// The text of `Shelf_Type`.
    pub shelf_type: &'static str,
    /// Monitors read it with a real PMM's map. So every entry of that is served, and register 123 pauses the polls.
    pub is_complete: bool,
    /// The addresses of the module's numbers that each slot's summary repeats.
    pub summary: &'static [u16],
}

/// How a module is built, and what it can carry.
#[derive(Clone, Copy, Debug)]
pub struct Rating {
    pub watts: f64,
    /// The default of `shelf.design_load_w`.
    pub shelf_design_load_w: u16,
    /// `None` if it is not public.
    pub pack: Option<PackLayout>,
    pub has_fan: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct PackLayout {
    /// Cell groups in series.
    pub groups: f64,
    /// Cells in each group.
    pub parallel: f64,
}

#[derive(Debug)]
pub struct Capabilities {
    /// It can be reset, and told whatever its map has a setting for.
    pub takes_commands: bool,
    /// It has a wall clock that the controller can set.
    pub has_clock: bool,
    /// It has a discharger of its own, which reports its status in register 154.
    pub has_converter: bool,
    /// Its firmware is replaced through the mailbox at 0x300.
    pub has_mailbox: bool,
}

impl ModuleKind {
    pub const fn noun(self) -> &'static str {
        match self {
            Self::Battery => "BBU",
            Self::Capacitor => "CBU",
            Self::Supply => "PSU",
        }
    }
}

impl Rating {
    /// The rated power, and 2 % for the tolerance of the measurement.
    pub(crate) const fn most_watts(&self) -> u32 {
        self.watts as u32 * 102 / 100
    }
}

impl Addresses {
    /// Shelves that follow one another with no gap.
    pub(super) const fn in_a_row(first: u8, per_shelf: u8) -> Self {
        let mut addresses = Self { first: [first; RackAddress::COUNT], per_shelf };
        let mut rack = 0;
        while rack < RackAddress::COUNT {
            addresses.first[rack] += per_shelf * rack as u8;
            rack += 1;
        }
        addresses
    }

    pub const fn of(self, rack: RackAddress, slot: Slot) -> u8 {
        self.first[rack.get() as usize].saturating_add(slot.get())
    }

    /// The slot of this shelf that has `address`, whether or not the profile fills it.
    pub fn slot_at(self, rack: RackAddress, address: u8) -> Option<Slot> {
        let number = address.checked_sub(self.first[usize::from(rack.get())])?;
        if number < self.per_shelf { Slot::new(number) } else { None }
    }
}

impl Profile {
    /// The registers that the controller's own front ends read and write.
    pub const fn map(&self) -> &'static RegisterMap {
        match self.link {
            Link::Modbus(link) => link.map,
            Link::Smbus(_) => &ORV3_MAP,
        }
    }

    pub const fn controller_address(&self, rack: RackAddress) -> u8 {
        self.pmm.first_address + rack.get()
    }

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
