//! The keys of `[bbu_bus]` that are about its units: their faster rate, and what the gate need not learn of them.

use std::fmt;

use orv3_common::address::Slot;
use orv3_common::rtu::Baud;
use orv3_common::time::Micros;
use pmc_core::gate::{FastBaud, UnitSettings};
use pmc_core::model::behaviour::RefusalStyle;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Unexpected, Visitor};

use crate::host::files::toml_file::Within;

const FAST_BAUD_VALUES: &str = "\"auto\", \"off\", 38400, 57600 or 115200";

#[derive(Clone, Copy, Debug)]
pub(super) struct FastBaudKey(pub(super) FastBaud);

impl<'de> Deserialize<'de> for FastBaudKey {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FastBaudVisitor).map(Self)
    }
}

struct FastBaudVisitor;

impl Visitor<'_> for FastBaudVisitor {
    type Value = FastBaud;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(FAST_BAUD_VALUES)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<FastBaud, E> {
        match text {
            "auto" => Ok(FastBaud::Auto),
            "off" => Ok(FastBaud::Off),
            _ => match text.parse() {
                Ok(rate) => self.visit_i64(rate),
                Err(_) => Err(E::custom(format!("must be {FAST_BAUD_VALUES}, not \"{text}\""))),
            },
        }
    }

    fn visit_i64<E: Error>(self, rate: i64) -> Result<FastBaud, E> {
        let baud = Baud::SELECTABLE.into_iter().find(|baud| i64::from(baud.get()) == rate);
        baud.map(FastBaud::All).ok_or_else(|| E::custom(format!("must be {FAST_BAUD_VALUES}, not {rate}")))
    }
}

/// One `[[bbu_bus.units]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub(super) struct Units {
    pub(super) slots: Option<Vec<Within<0, 5>>>,
    turnaround_ms: Option<Within<0, 5000>>,
    pause_ms: Option<Within<0, 500>>,
    longest_read: Option<Within<2, 125>>,
    refusal: Option<RefusalKey>,
}

/// It has its own visitor, because serde's messages about an enum do not say what to write.
#[derive(Clone, Copy, Debug)]
struct RefusalKey(RefusalStyle);

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum RefusalTable {
    Exception(Within<1, 0xFF>),
    Filler(Within<0, 0xFFFF>),
}

impl<'de> Deserialize<'de> for RefusalKey {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RefusalVisitor).map(Self)
    }
}

struct RefusalVisitor;

impl<'de> Visitor<'de> for RefusalVisitor {
    type Value = RefusalStyle;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"silence\", { exception = CODE } or { filler = VALUE }")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<RefusalStyle, E> {
        match text {
            "silence" => Ok(RefusalStyle::Silence),
            _ => Err(E::invalid_value(Unexpected::Str(text), &self)),
        }
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<RefusalStyle, M::Error> {
        let style = match RefusalTable::deserialize(MapAccessDeserializer::new(&mut map))? {
            RefusalTable::Exception(code) => RefusalStyle::Exception(code.0 as u8),
            RefusalTable::Filler(value) => RefusalStyle::Filler(value.0 as u16),
        };
        match map.next_key::<String>()? {
            Some(_) => Err(M::Error::invalid_value(Unexpected::Other("a second key"), &self)),
            None => Ok(style),
        }
    }
}

/// Where two sections give one key for a slot, the later holds.
pub(super) fn settings_of(slot: Slot, sections: &[Units]) -> UnitSettings {
    let millis = |value: u32| Micros::from_millis(value.into());
    let mut settings = UnitSettings::default();
    for section in sections {
        if section.slots.as_ref().is_some_and(|slots| !slots.contains(&Within(slot.get().into()))) {
            continue;
        }
        settings = UnitSettings {
            turnaround: section.turnaround_ms.map(|value| millis(value.0)).or(settings.turnaround),
            pause: section.pause_ms.map(|value| millis(value.0)).or(settings.pause),
            longest_read: section.longest_read.map(|count| count.0 as u16).or(settings.longest_read),
            refusal: section.refusal.map(|key| key.0).or(settings.refusal),
        };
    }
    settings
}
