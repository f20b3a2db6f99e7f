//! rackmon's register maps, read as they are.
//!
//! Such a map gives places, formats and names, but no units, and does not say what a register means or whether it can
//! be written. Each entry takes those from the draft's entry of the same name.

use std::ops::RangeInclusive;

use orv3_common::modbus::{MAX_READ, Span};
use orv3_common::registers::Register;
use pmc_core::model::map::{Entry, Format, Scale, Writable};
use pmc_core::profile::Parity;
use serde_json::Value;

use super::draft::{Draft, DraftEntry, lasting_text, rescale};
use crate::host::files::toml_file::{FileError, TomlFile};

pub(super) struct RackmonMap {
    pub(super) name: String,
    baud: Option<u32>,
    parity: Parity,
    addresses: Vec<RangeInclusive<u8>>,
    probes: Vec<u16>,
    longest_read: Option<u16>,
    clock: Option<u16>,
    /// The first register of each write that rackmon makes by itself.
    written: Vec<u16>,
    registers: Vec<DraftEntry>,
}

/// `None` if the key is left out.
fn whole_number(object: &Value, key: &str, range: RangeInclusive<u32>) -> Result<Option<u32>, String> {
    let Some(value) = object.get(key) else { return Ok(None) };
    match value.as_u64().and_then(|number| u32::try_from(number).ok()) {
        Some(number) if range.contains(&number) => Ok(Some(number)),
        _ => Err(format!("`{key}` must be from {} to {}, not {value}", range.start(), range.end())),
    }
}

fn address(object: &Value, key: &str) -> Result<Option<u16>, String> {
    Ok(whole_number(object, key, 0..=0xFFFF)?.map(|number| number as u16))
}

fn list<'a>(object: &'a Value, key: &str) -> Result<&'a [Value], String> {
    match object.get(key) {
        None => Ok(&[]),
        Some(Value::Array(items)) => Ok(items),
        Some(_) => Err(format!("`{key}` must be a list")),
    }
}

impl RackmonMap {
    pub(super) fn parse(file: &TomlFile) -> Result<Self, FileError> {
        let json: Value = serde_json::from_str(file.text())
            .map_err(|error| file.error_in_whole(format!("it is no JSON: {error}")))?;
        Self::from_json(&json).map_err(|message| file.error_in_whole(message))
    }

    fn from_json(json: &Value) -> Result<Self, String> {
        let mut map = Self {
            name: json["name"].as_str().ok_or("it is no rackmon map: `name` is missing")?.into(),
            baud: whole_number(json, "baudrate", 1200..=1_000_000)?.or(whole_number(
                json,
                "default_baudrate",
                1200..=1_000_000,
            )?),
            parity: match json.get("parity").map(Value::as_str) {
                None | Some(Some("EVEN")) => Parity::Even,
                Some(Some("ODD")) => Parity::Odd,
                Some(Some("NONE")) => Parity::None,
                Some(_) => return Err("`parity` must be EVEN, ODD or NONE".into()),
            },
            addresses: address_ranges(json)?,
            probes: address(json, "probe_register")?.into_iter().collect(),
            longest_read: whole_number(json, "max_span_length", 1..=u32::MAX)?
                .map(|count| count.min(MAX_READ.into()) as u16),
            clock: address(&json["time_sync"], "address")?,
            written: Vec::new(),
            registers: Vec::new(),
        };
        for probe in list(json, "probe")? {
            map.probes.extend(address(probe, "register")?);
        }
        for handler in list(json, "special_handlers")? {
            let register = address(handler, "reg")?;
            if handler["info"]["shell"] == "date +%s" {
                map.clock = map.clock.or(register);
            }
            map.written.extend(register);
        }
        map.written.extend(map.clock);
        for (index, register) in list(json, "registers")?.iter().enumerate() {
            let name = register["name"].as_str().unwrap_or("?");
            map.registers.push(
                parse_entry(register).map_err(|problem| format!("registers[{index}], {name}: {problem}"))?,
            );
        }
        if map.registers.is_empty() {
            return Err("it is no rackmon map: it has no `registers`".into());
        }
        Ok(map)
    }

    /// Gives the draft this map's line and registers, each with the facts that the draft had of it.
    pub(super) fn replace_registers(self, draft: &mut Draft) {
        let known = Draft { registers: std::mem::take(&mut draft.registers), ..Draft::default() };
        for mut register in self.registers {
            // Two entries of a map may share a name.
            if draft.named(register.entry.name).is_some() {
                register.entry.name =
                    lasting_text(&format!("{}_{}", register.entry.name, register.entry.span.first));
            }
            if let Some(known) = known.named(register.entry.name) {
                register = with_facts(register, known);
            }
            let entry = &mut register.entry;
            if self.written.contains(&entry.span.first) {
                entry.write.get_or_insert(Writable { accepted: &[], limits: None });
            }
            if self.clock == Some(entry.span.first) && entry.role.is_none() {
                entry.role = Some(Register::WallClock);
                entry.format = Entry::of_orv3(Register::WallClock).format;
            }
            draft.registers.push(register);
        }
        draft.sort_registers();
        draft.title.get_or_insert(self.name);
        draft.baud = self.baud.or(draft.baud);
        draft.parity = self.parity;
        draft.scanned_addresses = self.addresses;
        draft.longest_read = self.longest_read;
        if !self.probes.is_empty() {
            draft.probes = self.probes;
        }
    }
}

/// Older maps have one range, and newer ones a list of them.
fn address_ranges(json: &Value) -> Result<Vec<RangeInclusive<u8>>, String> {
    let range = |ends: &Value| {
        let end = |index: usize| u8::try_from(ends.get(index)?.as_u64()?).ok();
        Some(end(0)?..=end(1)?)
    };
    if let Some(only) = range(&json["address_range"]) {
        return Ok(vec![only]);
    }
    let ranges: Option<Vec<_>> = list(json, "address_range")?.iter().map(range).collect();
    ranges.ok_or("`address_range` must hold pairs of addresses".into())
}

fn parse_entry(json: &Value) -> Result<DraftEntry, String> {
    // Some of rackmon's names end in a space.
    let name = json["name"].as_str().ok_or("`name` is missing")?.trim();
    let first = address(json, "begin")?.ok_or("`begin` is missing")?;
    let count = whole_number(json, "length", 1..=MAX_READ.into())?.ok_or("`length` is missing")? as u16;
    let mut register = DraftEntry::new(name, Span::new(first, count));
    let plain = Scale { signed: json["sign"] == true, little_endian: json["endian"] == "L", ..Scale::COUNT };
    let unit = json["unit"].as_str().unwrap_or_default();
    register.entry.format = match json.get("format").map_or(Some("RAW"), Value::as_str) {
        Some("STRING") => Format::Text,
        Some("RAW" | "HEX") => Format::Raw,
        Some("INTEGER" | "LONG" | "FLOAT" | "FLAGS") if count > 2 => Format::Raw,
        Some("FLAGS") => Format::Flags(parse_flags(json)?),
        Some("INTEGER" | "LONG") => Format::Number(rescale(plain, unit, 1.0, 0.0)),
        Some("FLOAT") => {
            let fraction_bits = whole_number(json, "precision", 0..=31)?.unwrap_or(0);
            let number = |key: &str, default| json.get(key).map_or(Some(default), Value::as_f64);
            let (Some(scale), Some(shift)) =
                (number("scale", 1.0).filter(|scale| scale.is_normal()), number("shift", 0.0))
            else {
                return Err("`scale` and `shift` must be numbers, and `scale` not 0".into());
            };
            let step = scale / f64::from(1u32 << fraction_bits);
            register.shown = Some((step, shift));
            Format::Number(rescale(plain, unit, step, shift))
        }
        _ => return Err(format!("{} is no format of rackmon's", json["format"])),
    };
    Ok(register)
}

fn parse_flags(json: &Value) -> Result<&'static [(u8, &'static str)], String> {
    let mut names = Vec::new();
    for flag in list(json, "flags")? {
        let (Some(bit @ 0..32), Some(name)) = (flag[0].as_u64(), flag[1].as_str()) else {
            return Err(format!("a flag is a bit's number and a name, not {flag}"));
        };
        names.push((bit as u8, lasting_text(name.trim())));
    }
    Ok(names.leak())
}

/// The map's entry, with what `known` says beyond its place, its format and the names of its bits.
fn with_facts(from_map: DraftEntry, known: &DraftEntry) -> DraftEntry {
    let mut register = DraftEntry { shown: from_map.shown, ..*known };
    register.entry.span = from_map.entry.span;
    register.entry.name = from_map.entry.name;
    register.entry.format = match (from_map.entry.format, known.entry.format) {
        (Format::Number(shown), Format::Number(scale)) if is_same_scale(from_map.shown, scale) => {
            Format::Number(Scale { little_endian: shown.little_endian, ..scale })
        }
        (Format::Number(shown), Format::Number(scale)) => {
            Format::Number(Scale { special: scale.special, ..shown })
        }
        (Format::Number(_), words @ (Format::Choice(_) | Format::ChargeOverride)) => words,
        (format, _) => format,
    };
    if let (Format::Flags(names), Format::Flags(known_names)) = (from_map.entry.format, known.entry.format) {
        follow_moved_flags(&mut register.entry, names, known_names);
    }
    register
}

/// A flag that the map has at another bit takes its meaning along. A role cannot, since that goes by the ORV3 bits.
fn follow_moved_flags(entry: &mut Entry, names: &[(u8, &str)], known_names: &[(u8, &str)]) {
    let mask_of = |bit: u8| 1u16.checked_shl(bit.into()).unwrap_or(0);
    let mut moves = Vec::new();
    for &(from, name) in known_names {
        if let Some(&(to, _)) = names.iter().find(|&&(_, other)| other == name)
            && !names.contains(&(from, name))
        {
            moves.push((mask_of(from), mask_of(to)));
        }
    }
    let alarms = &mut entry.alarms;
    for mask in [&mut alarms.faults, &mut alarms.failures, &mut alarms.no_mains] {
        let before = *mask;
        for &(from, to) in &moves {
            *mask &= !(from | to);
        }
        for &(from, to) in &moves {
            if before & from != 0 {
                *mask |= to;
            }
        }
    }
    if moves.iter().any(|&(from, to)| (from | to) & entry.role_bits != 0) {
        entry.role = None;
    }
}

/// rackmon's maps leave thousandths as an integer, but never a binary fraction. They show a float in the unit, or in
/// thousandths of it.
fn is_same_scale(shown: Option<(f64, f64)>, known: Scale) -> bool {
    let steps_per_unit = 1.0 / known.step;
    let is_binary_fraction =
        steps_per_unit > 1.0 && steps_per_unit.fract() == 0.0 && (steps_per_unit as u32).is_power_of_two();
    let Some((step, offset)) = shown else { return !is_binary_fraction };
    let is_close = |one: f64, other: f64| (one - other).abs() <= 1e-6 * other.abs();
    [1.0, 1000.0]
        .into_iter()
        .any(|factor| is_close(step, known.step * factor) && is_close(offset, known.offset * factor))
}
