//! A BBU's registers, as read from it or copied into its black box.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::Register;
use pmc_core::model::notation::{Target, Value, entries};
use pmc_core::model::text::timestamp;
use serde_json::json;

use crate::frontends::control::Client;
use crate::host::terminal::table;
use crate::service::registers::Failure;

/// In Unix time. A wall clock that reads earlier has never been set.
pub(super) const YEAR_2000: u32 = 946_684_800;

/// The words of each register that the BBU serves.
#[derive(Default)]
pub(super) struct RegisterValues(BTreeMap<Register, Vec<u16>>);

impl RegisterValues {
    /// Adds the registers among consecutive words that start at the address `first`.
    pub(super) fn add(&mut self, first: u16, words: &[u16]) {
        for (target, words) in entries(first, words) {
            if let Some(register) = target.register {
                self.0.insert(register, words.into());
            }
        }
    }

    pub(super) fn read(client: &Client, slot: Slot, spans: &[Span]) -> Result<Self> {
        let mut values = Self::default();
        let mut wanted = spans.to_vec();
        while let Some(span) = wanted.pop() {
            match client.read(slot, span)? {
                Ok(reading) => values.add(span.first, &reading.values),
                // A unit with holes in its map refuses the whole span, so it is read entry by entry.
                Err(Failure::Exception(_)) => {
                    for register in Register::ALL {
                        let entry = register.span();
                        if entry != span && span.overlaps(entry) {
                            wanted.push(entry);
                        }
                    }
                }
                Err(failure) => bail!("slot {slot}: {failure}"),
            }
        }
        Ok(values)
    }

    pub(super) fn word(&self, register: Register) -> Option<u16> {
        self.0.get(&register)?.first().copied()
    }

    pub(super) fn value(&self, register: Register) -> Option<Value> {
        Some(Target::from(register).decode(self.0.get(&register)?))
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

    fn values(&self) -> impl Iterator<Item = (Register, Value)> {
        self.0.keys().filter_map(|&register| Some((register, self.value(register)?)))
    }

    pub(super) fn to_json(&self) -> serde_json::Value {
        self.values().map(|(register, value)| (register.name(), json!(value))).collect()
    }

    /// The address, name and value of each register in `span`.
    pub(super) fn table(&self, span: Span) -> String {
        let mut rows = Vec::new();
        for (register, value) in self.values() {
            if !span.overlaps(register.span()) {
                continue;
            }
            let time = match register {
                Register::WallClock | Register::SohTimestamp => self.time(register),
                _ => None,
            };
            let address = format!("  {:>3}", register.address());
            rows.push(vec![address, register.name().into(), time.unwrap_or(value.to_string())]);
        }
        table("lll", &rows)
    }
}
