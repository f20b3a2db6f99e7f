//! Makes the changes of a profile's file to a draft.

use orv3_common::address::RackAddress;
use orv3_common::modbus::Span;
use orv3_common::registers::{Register, UNKNOWN, UNKNOWN_SIGNED};
use pmc_core::model::map::{Entry, Format, Scale, Writable};
use pmc_core::model::text::suggestion;
use pmc_core::profile::{Link, ORV3};

use super::draft::{Draft, DraftEntry, Problem, lasting_text, rescale};
use super::keys::{FormatName, ProfileFile, RegisterKeys, Word};

const ANY_VALUE: Writable = Writable { accepted: &[], limits: None };

pub(super) fn apply(keys: ProfileFile, draft: &mut Draft) -> Result<(), Problem> {
    if let Some(addresses) = &keys.first_addresses {
        if addresses.len() != RackAddress::COUNT {
            return Err(Problem::new("first_addresses", "it takes eight, one for each rack address"));
        }
        draft.first_addresses = addresses.iter().map(|address| address.0 as u8).collect();
    }
    if let Some(probes) = &keys.probes {
        draft.probes = probes.iter().map(word).collect();
    }
    if let Some(functions) = &keys.private_functions {
        draft.private_functions = functions.iter().map(|function| function.0 as u8).collect();
    }
    if let Some(watts) = keys.unit_watts {
        draft.unit_watts = Some(watts.0);
        // A module of another power has another pack, and is for another load.
        draft.pack = None;
        draft.design_load_w = None;
    }
    draft.title = keys.title.or(draft.title.take());
    draft.kind = keys.kind.or(draft.kind);
    draft.baud = keys.baud.map(|baud| baud.0).or(draft.baud);
    draft.parity = keys.parity.unwrap_or(draft.parity);
    draft.slots = keys.slots.map(|count| count.0 as u8).or(draft.slots);
    draft.has_mailbox = keys.mailbox.unwrap_or(draft.has_mailbox);
    draft.design_load_w = keys.design_load_w.as_ref().map(word).or(draft.design_load_w);
    draft.pmm_address = keys.pmm.first_address.map(|address| address.0 as u8).or(draft.pmm_address);
    draft.pmm_is_complete = keys.pmm.complete.unwrap_or(draft.pmm_is_complete);
    if let Some(text) = keys.pmm.shelf_type {
        draft.shelf_type = text;
    }
    if let Some(names) = keys.pmm.summary {
        draft.summary = names;
    }

    for name in &keys.without {
        let index =
            draft.position_of(name).ok_or_else(|| Problem::new("without", no_such_register(draft, name)))?;
        draft.registers.remove(index);
    }
    for (name, keys) in &keys.registers {
        change_register(draft, name, keys).map_err(|message| Problem::of_register(name, message))?;
    }
    draft.sort_registers();
    Ok(())
}

const fn word(value: &Word) -> u16 {
    value.0 as u16
}

pub(super) fn no_such_register(draft: &Draft, name: &str) -> String {
    match suggestion(name, draft.registers.iter().map(|register| register.entry.name)) {
        Some(near) => format!("no register is named {name}; did you mean {near}?"),
        None => format!("no register is named {name}"),
    }
}

fn change_register(draft: &mut Draft, name: &str, keys: &RegisterKeys) -> Result<(), String> {
    let known = draft.position_of(name);
    let mut register = match (known, keys.at) {
        (Some(index), _) => draft.registers[index],
        (None, Some(_)) => DraftEntry::new(name, Span::new(0, 1)),
        (None, None) => {
            return Err(format!("a new register needs `at`, and {}", no_such_register(draft, name)));
        }
    };
    if let Some(role) = &keys.means {
        give_role(&mut register, role, known.is_none(), keys)?;
    }
    let entry = &mut register.entry;
    entry.span.first = keys.at.as_ref().map_or(entry.span.first, word);
    entry.span.count = keys.length.map_or(entry.span.count, |length| length.0 as u16);
    entry.about = keys.about.as_deref().map_or(entry.about, lasting_text);
    entry.role_bits = keys.same_bits.as_ref().map_or(entry.role_bits, word);
    entry.alarms.faults = keys.faults.as_ref().map_or(entry.alarms.faults, word);
    entry.alarms.failures = keys.failures.as_ref().map_or(entry.alarms.failures, word);
    entry.alarms.no_mains = keys.no_mains.as_ref().map_or(entry.alarms.no_mains, word);
    entry.write = write_policy(entry.write, keys)?;
    register.tier = keys.refresh.or(register.tier);
    register.reading = keys.reading.or(register.reading);
    register.is_cell = keys.cell.unwrap_or(register.is_cell);
    register.entry.format = format(&register, keys)?;
    match known {
        Some(index) => draft.registers[index] = register,
        None => draft.registers.push(register),
    }
    Ok(())
}

/// What the file does not say of a new register, or a map of a plain number, is as in the ORV3 map.
fn give_role(register: &mut DraftEntry, name: &str, is_new: bool, keys: &RegisterKeys) -> Result<(), String> {
    if name.is_empty() {
        register.entry.role = None;
        return Ok(());
    }
    let Some(role) = Register::named(name) else {
        let near = suggestion(name, Register::ALL.iter().map(|register| register.name()));
        let help = near.map(|near| format!("; did you mean {near}?")).unwrap_or_default();
        return Err(format!("`means` takes a register of the orv3-bbu profile, and {name} is none{help}"));
    };
    let orv3 = Entry::of_orv3(role);
    let entry = &mut register.entry;
    entry.role = Some(role);
    if is_new {
        entry.span.count = orv3.span.count;
        entry.about = orv3.about;
    }
    let is_plain = entry.format == Format::Number(Scale::COUNT) && register.shown.is_none();
    if is_plain && keys.bits.is_none() {
        entry.format = orv3.format;
    }
    if let Link::Modbus(link) = ORV3.link {
        register.tier = register.tier.or(link.tier_of(role.address()));
    }
    register.is_cell |= ORV3.cells.contains(&role.address());
    Ok(())
}

fn write_policy(known: Option<Writable>, keys: &RegisterKeys) -> Result<Option<Writable>, String> {
    match (keys.writable, keys.range.as_deref()) {
        (Some(false), Some(_)) => Err("`range` is for a register that can be written".into()),
        (_, Some([least, most])) if least.0 <= most.0 => {
            Ok(Some(Writable { limits: Some((least.0, most.0)), ..ANY_VALUE }))
        }
        (_, Some(_)) => Err("`range` takes the least and the greatest raw value, such as [0, 240]".into()),
        (Some(true), None) => Ok(known.or(Some(ANY_VALUE))),
        (Some(false), None) => Ok(None),
        (None, None) => Ok(known),
    }
}

fn format(register: &DraftEntry, keys: &RegisterKeys) -> Result<Format, String> {
    let is_scaled =
        keys.unit.is_some() || keys.scale.is_some() || keys.fraction_bits.is_some() || keys.offset.is_some();
    let format = match (keys.format, register.entry.format) {
        (Some(FormatName::Number), known @ Format::Number(_))
        | (Some(FormatName::Flags), known @ Format::Flags(_)) => known,
        (Some(FormatName::Number), _) => Format::Number(Scale::COUNT),
        (Some(FormatName::Flags), _) => Format::Flags(&[]),
        (Some(FormatName::Text), _) => Format::Text,
        (Some(FormatName::Raw), _) => Format::Raw,
        (None, Format::Number(Scale::COUNT)) if keys.bits.is_some() && !is_scaled => Format::Flags(&[]),
        (None, known) => known,
    };
    match format {
        Format::Flags(_) | Format::Text | Format::Raw | Format::Choice(_) | Format::ChargeOverride
            if is_scaled || keys.signed.is_some() =>
        {
            Err("a unit, a scale and a sign are for a number; add format = \"number\" if it is one".into())
        }
        Format::Flags(names) => Ok(Format::Flags(with_bits(names, keys)?)),
        _ if keys.bits.is_some() => Err("`bits` is for flags".into()),
        Format::Number(scale) => Ok(Format::Number(number(scale, register, keys)?)),
        other => Ok(other),
    }
}

fn with_bits(
    known: &[(u8, &'static str)],
    keys: &RegisterKeys,
) -> Result<&'static [(u8, &'static str)], String> {
    let mut names = known.to_vec();
    for (number, name) in keys.bits.iter().flatten() {
        let Some(bit) = number.parse().ok().filter(|&bit: &u8| bit < 32) else {
            return Err(format!("`bits` is keyed by a bit's number, and `{number}` is none"));
        };
        names.retain(|&(other, _)| other != bit);
        if !name.is_empty() {
            let place = names.iter().position(|&(other, _)| other > bit).unwrap_or(names.len());
            names.insert(place, (bit, lasting_text(name)));
        }
    }
    Ok(names.leak())
}

fn number(known: Scale, register: &DraftEntry, keys: &RegisterKeys) -> Result<Scale, String> {
    // A new unit is that of the raw number, or of the number as rackmon shows it.
    let (mut step, offset) = match keys.unit {
        Some(_) => register.shown.unwrap_or((1.0, 0.0)),
        None => (known.step, known.offset),
    };
    if keys.scale.is_some() || keys.fraction_bits.is_some() {
        if keys.unit.is_none() && !known.unit.is_empty() && (known.step, known.offset) != (1.0, 0.0) {
            return Err("it has a scale already, so give the `unit` that the new one is in".into());
        }
        step = keys.scale.unwrap_or(1.0) / f64::from(1u32 << keys.fraction_bits.map_or(0, |bits| bits.0));
    }
    let offset = keys.offset.unwrap_or(offset);
    if !step.is_normal() || !offset.is_finite() {
        return Err("`scale` and `offset` must be finite, and `scale` not 0".into());
    }
    let mut scale = rescale(known, keys.unit.as_deref().unwrap_or(known.unit), step, offset);
    scale.signed = keys.signed.unwrap_or(scale.signed);
    let is_measured = register.reading.is_some()
        || register.is_cell
        || scale.special.is_some_and(|(_, word)| word == "unknown");
    if is_measured && register.entry.span.count == 1 {
        let unknown = if scale.signed { UNKNOWN_SIGNED } else { UNKNOWN };
        scale.special = Some((unknown.into(), "unknown"));
    }
    Ok(scale)
}
