//! `pmc read`, `pmc write` and `pmc registers`.

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use orv3_common::address::Slot;
use orv3_common::modbus::{MAX_READ, Span};
use orv3_common::registers::{Register, join_words};
use pmc_core::model::map::{self, Format, RegisterMap};
use pmc_core::model::notation::{Target, Value, entries};
use pmc_core::model::text::parse_integer;
use pmc_core::profile::Profile;
use pmc_core::shelf::Hazard;
use serde::Serialize;

use super::slots::{Slots, chosen_slots, parse_slots};
use super::warning::Consent;
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json, table};
use crate::service::registers::Failure;

#[derive(Args)]
pub(super) struct Read {
    /// Names or addresses, such as Battery_Voltage, 128 or 0x80
    #[arg(required = true, value_name = "REGISTER")]
    targets: Vec<String>,
    /// The slots, 0 to 5, such as 2, 1,4 or 0-3; by default every BBU that is present
    #[arg(long, value_parser = parse_slots)]
    slot: Option<Slots>,
    /// Read this many registers from each address
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=i64::from(MAX_READ)))]
    count: Option<u16>,
    /// Show the words as they are on the wire
    #[arg(long)]
    raw: bool,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("where").required(true).args(["slot", "all"]))]
pub(super) struct Write {
    /// A name or an address
    #[arg(value_name = "REGISTER")]
    target: String,
    /// Such as 90, 2min, 1.5A or forced-detach
    #[arg(allow_hyphen_values = true)]
    value: String,
    /// The value's unit, if a space parts them
    #[arg(hide = true)]
    unit: Option<String>,
    /// The slots, 0 to 5, such as 2, 1,4 or 0-3
    #[arg(long, value_parser = parse_slots)]
    slot: Option<Slots>,
    /// Write to every BBU that is present, one after another
    #[arg(long)]
    all: bool,
    /// The value is the number as it goes on the wire
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    consent: Consent,
}

/// One value of one BBU.
#[derive(Serialize)]
struct Row {
    slot: u8,
    register: u16,
    name: Option<&'static str>,
    value: Value,
    unit: Option<&'static str>,
    raw: Vec<u16>,
    age_ms: u64,
}

impl Row {
    fn new(slot: Slot, target: Target, words: &[u16], age_ms: u64) -> Self {
        let value = target.decode(words);
        let unit = match value {
            Value::Number { unit, .. } if !unit.is_empty() => Some(unit),
            _ => None,
        };
        let name = target.entry.map(|entry| entry.name);
        Self { slot: slot.get(), register: target.span.first, name, value, unit, raw: words.into(), age_ms }
    }

    fn cells(&self, raw: bool) -> Vec<String> {
        let value = if raw {
            let words: Vec<String> = self.raw.iter().map(|word| format!("{word:#06x}")).collect();
            words.join(" ")
        } else {
            self.value.to_string()
        };
        vec![format!("slot {}", self.slot), self.register.to_string(), self.name.unwrap_or("-").into(), value]
    }
}

/// What succeeded and what did not. One failure does not hide the other slots' results.
#[derive(Default)]
struct Outcome {
    rows: Vec<Row>,
    failures: Vec<String>,
}

impl Outcome {
    fn finish(self, json: bool, raw: bool) -> Result<()> {
        if json {
            say_json(&self.rows)?;
        } else if !self.rows.is_empty() {
            let rows: Vec<_> = self.rows.iter().map(|row| row.cells(raw)).collect();
            say(table("lrll", &rows))?;
        }
        ensure!(self.failures.is_empty(), "{}", self.failures.join("; "));
        Ok(())
    }
}

impl Read {
    pub(super) fn run(self, client: &Client, profile: &Profile, json: bool) -> Result<()> {
        let map = profile.map();
        let mut targets = Vec::new();
        for text in &self.targets {
            targets.push(Target::parse(map, text)?);
        }
        let mut outcome = Outcome::default();
        for slot in chosen_slots(client, self.slot.as_ref())? {
            for target in &targets {
                let span = Span::new(target.span.first, self.count.unwrap_or(target.span.count));
                match client.read(slot, span)? {
                    Ok(reading) => {
                        for (target, words) in entries(map, span.first, &reading.values) {
                            outcome.rows.push(Row::new(slot, target, words, reading.age_ms));
                        }
                    }
                    Err(failure) => {
                        outcome.failures.push(format!("slot {slot}, {target}: {}", failure.of(profile.kind)))
                    }
                }
            }
        }
        outcome.finish(json, self.raw)
    }
}

impl Write {
    pub(super) fn run(self, client: &Client, profile: &Profile, json: bool) -> Result<()> {
        let map = profile.map();
        let target = Target::parse(map, &self.target)?;
        let value = &match &self.unit {
            Some(unit) => format!("{} {unit}", self.value),
            None => self.value.clone(),
        };
        let words = if self.raw {
            let Some(raw) = parse_integer(value) else {
                bail!("a raw value is a whole number, not `{value}`")
            };
            target.words(raw).with_context(|| format!("{value} does not fit in {target}"))?
        } else {
            target.encode(value)?
        };
        let slots = chosen_slots(client, self.slot.as_ref())?;
        let hazard = target.entry.and_then(|entry| Hazard::of_write(entry, &words));
        self.consent.obtain(client, hazard, &slots, json)?;
        let mut outcome = Outcome::default();
        for slot in slots {
            let result = match client.write(slot, target.span.first, &words)? {
                Ok(()) => read_back(client, slot, target, &words)?,
                Err(failure) => Err(explain(&failure, target, &words, profile)),
            };
            match result {
                Ok(row) => outcome.rows.push(row),
                Err(why) => outcome.failures.push(format!("slot {slot}, {target}: {why}")),
            }
        }
        outcome.finish(json, self.raw)
    }
}

/// The inner error says what the unit holds instead.
fn read_back(client: &Client, slot: Slot, target: Target, words: &[u16]) -> Result<Result<Row, String>> {
    let written = Row::new(slot, target, words, 0);
    if !keeps_its_value(target) {
        return Ok(Ok(written));
    }
    Ok(match client.read(slot, target.span)? {
        Ok(reading) if reading.values == words => Ok(written),
        Ok(reading) => {
            Err(format!("it took {}, but reads back {}", written.value, target.decode(&reading.values)))
        }
        // Another vendor's setting may be write-only.
        Err(Failure::Exception(_)) => Ok(written),
        Err(failure) => Err(format!("it took {}, but cannot be read back: {failure}", written.value)),
    })
}

/// A clock runs on, and a flag that gives an order clears itself. Of a bare address nothing is known.
fn keeps_its_value(target: Target) -> bool {
    target.entry.is_some_and(|entry| match entry.format {
        Format::Flags(_) => entry.role == Some(Register::LedOverride),
        _ => entry.role != Some(Register::WallClock),
    })
}

/// The gate passes what any vendor takes, which may be more than the unit does. Both refusals name one range.
fn explain(failure: &Failure, target: Target, words: &[u16], profile: &Profile) -> String {
    let limits = target.entry.and_then(|entry| entry.write?.limits);
    let raw = join_words(words.iter().copied());
    let is_out_of_range = limits.is_some_and(|(least, most)| !(least..=most).contains(&raw));
    let why = failure.of(profile.kind);
    match failure {
        Failure::Refused(_) if is_out_of_range => {
            format!("refused: out of range, expecting {}", target.accepted())
        }
        Failure::Exception(3) if target.entry.is_some() => format!("{why}, expecting {}", target.accepted()),
        Failure::NoReply => format!("{why}, so it may not have been written"),
        _ => why,
    }
}

/// One entry of the map.
#[derive(Serialize)]
struct Entry {
    register: u16,
    count: u16,
    name: &'static str,
    unit: Option<&'static str>,
    accepts: Option<String>,
    about: &'static str,
}

impl Entry {
    fn new(entry: &'static map::Entry) -> Self {
        let unit = match entry.format {
            Format::Number(scale) if !scale.unit.is_empty() => Some(scale.unit),
            Format::ChargeOverride => Some("A"),
            _ => None,
        };
        let accepts = if entry.write.is_some() { Some(Target::from(entry).accepted()) } else { None };
        Self {
            register: entry.span.first,
            count: entry.span.count,
            name: entry.name,
            unit,
            accepts,
            about: entry.about,
        }
    }

    fn cells(&self) -> Vec<String> {
        let about = match &self.accepts {
            Some(values) => format!("{} Takes {values}.", self.about).trim_start().into(),
            None => self.about.into(),
        };
        vec![self.register.to_string(), self.name.into(), self.unit.unwrap_or_default().into(), about]
    }
}

pub(super) fn list(map: &RegisterMap, json: bool) -> Result<()> {
    let entries: Vec<Entry> = map.entries().iter().map(Entry::new).collect();
    if json {
        return say_json(&entries);
    }
    let rows: Vec<_> = entries.iter().map(Entry::cells).collect();
    say(table("rlll", &rows))
}
