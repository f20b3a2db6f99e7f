//! The blocks in which a PMM repeats the main readings of each module.

use orv3_common::address::Slot;
use orv3_common::modbus::Span;

use super::builder::{Scale, Table};
use super::entry::{Content, KELVIN_AT_ZERO};
use crate::model::map::{self, Format};
use crate::profile::Profile;
use crate::shelf::view::ShelfView;

/// Each slot's summary is a block of registers, one stride after the last slot's.
const FIRST_SUMMARY: u16 = 0x101;
const SUMMARY_STRIDE: u16 = 0x10;
/// One word for each slot.
const FIRST_KNOWN_READINGS: u16 = 488;

impl Table {
    /// Every shelf has six blocks, since monitors read that many of a shelf with three slots too.
    pub(super) fn summaries(&mut self, profile: &Profile) {
        let repeated: Vec<_> =
            profile.pmm.summary.iter().filter_map(|&address| profile.map().at(address)).collect();
        for slot in Slot::ALL {
            let first = FIRST_SUMMARY + SUMMARY_STRIDE * u16::from(slot.get());
            for (address, entry) in (first..).zip(&repeated) {
                self.repeat_entry(address, slot, entry);
            }
            self.known_readings(slot, repeated.clone());
        }
    }

    /// Adds the flags that tell a monitor which numbers of a summary are readings.
    fn known_readings(&mut self, slot: Slot, repeated: Vec<&'static map::Entry>) {
        let mut names = Vec::new();
        for (bit, entry) in (0..).zip(&repeated) {
            names.push((bit, entry.name.into()));
        }
        let value = move |view: &ShelfView| {
            let unit = view.slot(slot);
            let mut bits = 0;
            for (bit, entry) in repeated.iter().enumerate() {
                bits |= u16::from(unit.number_at(entry.span.first).is_some()) << bit;
            }
            bits
        };
        let address = FIRST_KNOWN_READINGS + u16::from(slot.get());
        let name = format!("Module{}_Known_Readings", slot.get() + 1);
        let about = "Which words of its summary are known.";
        self.add(address, 1, &name, about, Content::Flags(names, Box::new(value)));
    }

    /// Adds an entry that has the same word as one of a module's.
    fn repeat_entry(&mut self, address: u16, slot: Slot, entry: &'static map::Entry) {
        let Format::Number(map::Scale { unit, step, offset, signed, .. }) = entry.format else { return };
        let unit = if offset == -KELVIN_AT_ZERO { "K" } else { unit };
        let name = format!("Module{}_{}", slot.get() + 1, entry.name);
        self.number(Span::new(address, 1), &name, Scale { unit, step, signed }, entry.about, move |view| {
            Some(view.slot(slot).number_at(entry.span.first)? - offset)
        });
    }
}
