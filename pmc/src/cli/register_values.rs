//! A BBU's registers, as read from it or copied into its black box.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::Register;
use pmc_core::model::map::{Entry, RegisterMap};
use pmc_core::model::notation::{Target, Value, entries};
use pmc_core::model::text::timestamp;
use serde_json::json;

use crate::frontends::control::Client;
use crate::host::terminal::table;
use crate::service::registers::Failure;

/// In Unix time. A wall clock that reads earlier has never been set.
pub(super) const YEAR_2000: u32 = 946_684_800;

/// The words of each entry that the module serves.
pub(super) struct RegisterValues {
    map: &'static RegisterMap,
    /// By the entry's first address.
    words: BTreeMap<u16, Vec<u16>>,
}

impl RegisterValues {
    pub(super) const fn new(map: &'static RegisterMap) -> Self {
        Self { map, words: BTreeMap::new() }
    }

    /// Adds the entries among consecutive words that start at the address `first`.
    pub(super) fn add(&mut self, first: u16, words: &[u16]) {
        for (target, words) in entries(self.map, first, words) {
            if target.entry.is_some() {
                self.words.insert(target.span.first, words.into());
            }
        }
    }

    pub(super) fn read(
        client: &Client,
        map: &'static RegisterMap,
        slot: Slot,
        spans: &[Span],
    ) -> Result<Self> {
        let mut values = Self::new(map);
        let mut wanted = spans.to_vec();
        while let Some(span) = wanted.pop() {
            match client.read(slot, span)? {
                Ok(reading) => values.add(span.first, &reading.values),
                // A unit with holes in its map refuses the whole span, so it is read entry by entry.
                Err(Failure::Exception(_)) => {
                    for entry in map.entries() {
                        if entry.span != span && span.overlaps(entry.span) {
                            wanted.push(entry.span);
                        }
                    }
                }
                Err(failure) => bail!("slot {slot}: {failure}"),
            }
        }
        Ok(values)
    }

    /// The first word of the entry with this role.
    pub(super) fn word(&self, role: Register) -> Option<u16> {
        let entry = self.map.with_role(role)?;
        Some(self.words.get(&entry.span.first)?.first()? & entry.role_bits)
    }

    pub(super) fn value(&self, role: Register) -> Option<Value> {
        self.value_of(self.map.with_role(role)?)
    }

    pub(super) fn value_of(&self, entry: &'static Entry) -> Option<Value> {
        Some(Target::from(entry).decode(self.words.get(&entry.span.first)?))
    }

    /// The value for people, or `?` if the BBU does not serve the register.
    pub(super) fn text(&self, register: Register) -> String {
        self.value(register).map_or("?".into(), |value| value.to_string())
    }

    /// A register that holds a Unix time, if it has been set.
    pub(super) fn time(&self, register: Register) -> Option<String> {
        let seconds = self.value(register)?.number()?;
        if seconds >= f64::from(YEAR_2000) {
            Some(timestamp(seconds as u64 * 1000).replace(".000", ""))
        } else {
            None
        }
    }

    fn values(&self) -> impl Iterator<Item = (&'static Entry, Value)> {
        self.map.entries().iter().filter_map(|entry| Some((entry, self.value_of(entry)?)))
    }

    pub(super) fn to_json(&self) -> serde_json::Value {
        self.values().map(|(entry, value)| (entry.name, json!(value))).collect()
    }

    /// The address, name and value of each entry in `spans`.
    pub(super) fn table(&self, spans: &[Span]) -> String {
        let mut rows = Vec::new();
        for (entry, value) in self.values() {
            if !spans.iter().any(|span| span.overlaps(entry.span)) {
                continue;
            }
            let time = match entry.role {
                Some(role @ (Register::WallClock | Register::SohTimestamp)) => self.time(role),
                _ => None,
            };
            let address = format!("  {:>3}", entry.span.first);
            rows.push(vec![address, entry.name.into(), time.unwrap_or(value.to_string())]);
        }
        table("lll", &rows)
    }
}
