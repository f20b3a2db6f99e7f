//! A profile while it is being put together.

use std::fmt;
use std::ops::RangeInclusive;

use orv3_common::modbus::Span;
use orv3_common::registers::same_name;
use pmc_core::model::map::{AlarmBits, Entry, Format, Scale};
use pmc_core::model::text::printable;
use pmc_core::profile::{Link, ModuleKind, PackLayout, Parity, Profile, Quantity, Tier};

/// What is wrong with a profile, and the key to mend.
pub(super) struct Problem {
    pub(super) key: String,
    pub(super) message: String,
}

impl Problem {
    pub(super) fn new(key: &str, message: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into() }
    }

    pub(super) fn of_register(name: &str, message: impl Into<String>) -> Self {
        Self::new(&format!("registers.{name}"), message)
    }

    pub(super) fn missing(key: &str) -> Self {
        Self::new("", format!("`{key}` is missing; give it, or a built-in profile in `like`"))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.key, self.message)
    }
}

#[derive(Default)]
pub(super) struct Draft {
    pub(super) title: Option<String>,
    pub(super) kind: Option<ModuleKind>,
    pub(super) baud: Option<u32>,
    pub(super) parity: Parity,
    pub(super) slots: Option<u8>,
    pub(super) first_addresses: Vec<u8>,
    /// Where rackmon looks for the modules, if the registers are from its map.
    pub(super) scanned_addresses: Vec<RangeInclusive<u8>>,
    pub(super) probes: Vec<u16>,
    pub(super) longest_read: Option<u16>,
    pub(super) has_mailbox: bool,
    pub(super) private_functions: Vec<u8>,
    pub(super) unit_watts: Option<u32>,
    pub(super) design_load_w: Option<u16>,
    pub(super) pack: Option<PackLayout>,
    pub(super) pmm_address: Option<u8>,
    pub(super) shelf_type: String,
    pub(super) pmm_is_complete: bool,
    pub(super) summary: Vec<String>,
    /// In address order, once the draft is whole.
    pub(super) registers: Vec<DraftEntry>,
}

#[derive(Clone, Copy)]
pub(super) struct DraftEntry {
    pub(super) entry: Entry,
    /// `None` until a file or a role decides it.
    pub(super) tier: Option<Tier>,
    pub(super) reading: Option<Quantity>,
    pub(super) is_cell: bool,
    /// The step and the offset with which rackmon shows it, in a unit that its map does not name.
    pub(super) shown: Option<(f64, f64)>,
}

/// Text from a file ends up in terminals and logs.
pub(super) fn lasting_text(text: &str) -> &'static str {
    printable(text).leak()
}

impl DraftEntry {
    /// A read-only number that means nothing to the controller.
    pub(super) fn new(name: &str, span: Span) -> Self {
        let entry = Entry {
            span,
            name: lasting_text(name),
            about: "",
            format: Format::Number(Scale::COUNT),
            role: None,
            role_bits: u16::MAX,
            alarms: AlarmBits::NONE,
            write: None,
        };
        Self { entry, tier: None, reading: None, is_cell: false, shown: None }
    }
}

impl Draft {
    /// For a profile that has no file. It must take all of its readings by their roles.
    pub(super) fn of(profile: &Profile) -> Self {
        let mut draft = Self {
            title: Some(profile.title.into()),
            kind: Some(profile.kind),
            slots: Some(profile.slots.len() as u8),
            first_addresses: profile.addresses.first.into(),
            probes: profile.monitor_probes.into(),
            has_mailbox: profile.capabilities.has_mailbox,
            unit_watts: Some(profile.rating.watts as u32),
            design_load_w: Some(profile.rating.shelf_design_load_w),
            pack: profile.rating.pack,
            pmm_address: Some(profile.pmm.first_address),
            shelf_type: profile.pmm.shelf_type.into(),
            pmm_is_complete: profile.pmm.is_complete,
            ..Self::default()
        };
        let Link::Modbus(link) = profile.link else { return draft };
        draft.baud = Some(link.baud.get());
        draft.parity = link.parity;
        for &entry in link.map.entries() {
            let address = entry.span.first;
            if profile.pmm.summary.contains(&address) {
                draft.summary.push(entry.name.into());
            }
            let is_cell = profile.cells.contains(&address);
            draft.registers.push(DraftEntry {
                entry,
                tier: link.tier_of(address),
                reading: None,
                is_cell,
                shown: None,
            });
        }
        draft
    }

    pub(super) fn position_of(&self, name: &str) -> Option<usize> {
        self.registers.iter().position(|register| same_name(register.entry.name, name))
    }

    pub(super) fn named(&self, name: &str) -> Option<&DraftEntry> {
        self.registers.get(self.position_of(name)?)
    }

    pub(super) fn sort_registers(&mut self) {
        self.registers.sort_unstable_by_key(|register| register.entry.span.first);
    }
}

/// Gives a scale a unit, a step and an offset. Readings are kept in base units, whatever a file counts in.
pub(super) fn rescale(scale: Scale, unit: &str, step: f64, offset: f64) -> Scale {
    const KELVIN_AT_ZERO: f64 = 273.15;
    let (unit, factor, shift) = match unit {
        "mV" => ("V", 1e-3, 0.0),
        "mA" => ("A", 1e-3, 0.0),
        "mW" => ("W", 1e-3, 0.0),
        "mAh" => ("Ah", 1e-3, 0.0),
        "kW" => ("W", 1e3, 0.0),
        "K" => ("°C", 1.0, -KELVIN_AT_ZERO),
        "C" | "Celsius" => ("°C", 1.0, 0.0),
        "Volts" => ("V", 1.0, 0.0),
        "Amperes" => ("A", 1.0, 0.0),
        "Watts" => ("W", 1.0, 0.0),
        other => (lasting_text(other), 1.0, 0.0),
    };
    let step = step * factor;
    let mut decimals = 0;
    // A little slack, so that 1/1024 is shown in thousandths.
    while decimals < 6 && step.abs() * 10f64.powi(decimals.into()) < 0.95 {
        decimals += 1;
    }
    Scale { unit, step, offset: offset * factor + shift, decimals, ..scale }
}
