//! A module's words as its own map has them, and their translation into the ORV3 map.

use orv3_common::registers::Register;
use orv3_common::registers::flags::PermanentFailures;

use super::Readings;
use crate::model::map::{AlarmBits, Entry, Format};
use crate::model::notation::{Target, decode_flags};

impl Readings {
    /// Takes a word at its address in the module's own map.
    pub fn insert(&mut self, address: u16, value: u16) {
        if self.map.is_orv3() {
            return self.set(address, value);
        }
        match self.own.binary_search_by_key(&address, |&(known, _)| known) {
            Ok(index) => self.own[index].1 = value,
            Err(index) => self.own.insert(index, (address, value)),
        }
    }

    fn set(&mut self, orv3_address: u16, value: u16) {
        if let Some(word) = self.words.get_mut(usize::from(orv3_address)) {
            *word = Some(value);
        }
    }

    pub(crate) fn own_word(&self, address: u16) -> Option<u16> {
        if self.map.is_orv3() {
            return self.at(address);
        }
        let index = self.own.binary_search_by_key(&address, |&(known, _)| known).ok()?;
        Some(self.own[index].1)
    }

    fn own_words(&self, entry: &Entry) -> Option<Vec<u16>> {
        entry.span.addresses().map(|address| self.own_word(address)).collect()
    }

    /// The value of the entry at this address of the module's own map.
    pub(crate) fn own_number(&self, address: u16) -> Option<f64> {
        let entry = self.map.at(address)?;
        let target = Target::from(entry);
        // Most are one word, and need no allocation.
        match entry.span.count {
            1 => target.decode(&[self.own_word(address)?]).number(),
            _ => target.decode(&self.own_words(entry)?).number(),
        }
    }

    /// Each word that can hold a fault, and its value if that is known.
    pub(crate) fn fault_words(&self) -> impl Iterator<Item = (&'static Entry, Option<u16>)> {
        let with_faults = self.map.entries().iter().filter(|entry| entry.alarms.faults != 0);
        with_faults.map(|entry| (entry, self.own_word(entry.span.first)))
    }

    pub(super) fn own_faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for (entry, word) in self.fault_words() {
            if let (Format::Flags(names), Some(word)) = (entry.format, word) {
                faults.extend(decode_flags((word & entry.alarms.faults).into(), names));
            }
        }
        faults
    }

    /// Fills in each ORV3 register whose role an entry of the module's own map has.
    pub(super) fn translate(&mut self) {
        if self.map.is_orv3() {
            return;
        }
        for entry in self.map.entries() {
            let Some(role) = entry.role else { continue };
            let Some(words) = self.in_orv3_format(entry, role) else { continue };
            for (address, word) in role.span().addresses().zip(words) {
                self.set(address, word);
            }
        }
        self.has_mains = self.is_any_set(|alarms| alarms.no_mains).map(|is_lost| !is_lost);
        if self.is_any_set(|alarms| alarms.failures) == Some(true) {
            let known = self.word(Register::PermanentFailures).unwrap_or_default();
            let failures = known | PermanentFailures::OTHER_PERMANENT_FAULTS.bits();
            self.set(Register::PermanentFailures.address(), failures);
        }
    }

    fn in_orv3_format(&self, entry: &'static Entry, role: Register) -> Option<Vec<u16>> {
        let mut words = self.own_words(entry)?;
        let orv3 = Entry::of_orv3(role);
        match entry.format {
            Format::Text => words.resize(orv3.span.count.into(), 0),
            Format::Flags(_) => words[0] &= entry.role_bits,
            format if format == orv3.format && entry.span.count == orv3.span.count => {}
            _ => return Target::from(orv3).nearest(Target::from(entry).decode(&words).number()?),
        }
        Some(words)
    }

    /// `None` if the map has no such flag, or if one that is not known may be set.
    fn is_any_set(&self, mask_of: fn(AlarmBits) -> u16) -> Option<bool> {
        let mut has_flag = false;
        let mut are_all_known = true;
        for entry in self.map.entries() {
            let mask = mask_of(entry.alarms);
            if mask == 0 {
                continue;
            }
            has_flag = true;
            match self.own_word(entry.span.first) {
                Some(word) if word & mask != 0 => return Some(true),
                Some(_) => {}
                None => are_all_known = false,
            }
        }
        (has_flag && are_all_known).then_some(false)
    }
}
