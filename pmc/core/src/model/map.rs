//! A module's register map: where each value is, how it is encoded, and what it means to the controller.

use std::fmt;
use std::ops::RangeInclusive;

use orv3_common::modbus::Span;
use orv3_common::registers::flags::BbuMode;
use orv3_common::registers::{Encoding, Register, same_name};

const ROLES: usize = Register::ALL.len();

pub struct RegisterMap {
    /// In address order, with no overlap.
    entries: &'static [Entry],
    /// For each ORV3 register, the index of the entry that has its role.
    by_role: [Option<u16>; ROLES],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub span: Span,
    pub name: &'static str,
    pub about: &'static str,
    pub format: Format,
    /// The ORV3 register that holds the same thing. The controller's logic finds a value by that.
    pub role: Option<Register>,
    /// Of flags, those that mean what they do in that register.
    pub role_bits: u16,
    pub alarms: AlarmBits,
    /// `None` if it is read-only.
    pub write: Option<Writable>,
}

/// What the flags of an entry say of the module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlarmBits {
    /// Listed among its faults.
    pub faults: u16,
    /// It is out of service.
    pub failures: u16,
    /// Its AC input is gone.
    pub no_mains: u16,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Writable {
    /// The raw values that our firmware takes. Empty if they are not known.
    pub accepted: &'static [RangeInclusive<u32>],
    /// The least and the greatest raw value that the gate passes on.
    pub limits: Option<(u32, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Text,
    Flags(&'static [(u8, &'static str)]),
    Number(Scale),
    Choice(&'static [(u16, &'static str)]),
    /// See [`Encoding::ChargeOverride`].
    ChargeOverride,
    /// Words with no known meaning.
    Raw,
}

/// The step from a raw number to engineering units: `raw * step + offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub unit: &'static str,
    pub step: f64,
    pub offset: f64,
    /// The decimal places worth showing.
    pub decimals: u8,
    pub signed: bool,
    pub little_endian: bool,
    /// A raw value that is no quantity, and the word for it.
    pub special: Option<(u32, &'static str)>,
}

impl AlarmBits {
    pub const NONE: Self = Self { faults: 0, failures: 0, no_mains: 0 };

    pub const fn all(self) -> u16 {
        self.faults | self.failures | self.no_mains
    }
}

impl Scale {
    pub const COUNT: Self = Self {
        unit: "",
        step: 1.0,
        offset: 0.0,
        decimals: 0,
        signed: false,
        little_endian: false,
        special: None,
    };
}

impl RegisterMap {
    /// `entries` must be in address order, and no two may overlap or have the same role.
    pub const fn new(entries: &'static [Entry]) -> Self {
        let mut by_role = [None; ROLES];
        let mut index = 0;
        while index < entries.len() {
            if let Some(role) = entries[index].role {
                by_role[role as usize] = Some(index as u16);
            }
            index += 1;
        }
        Self { entries, by_role }
    }

    pub const fn entries(&self) -> &'static [Entry] {
        self.entries
    }

    /// The entry that covers `address`, at its start or inside it.
    pub fn at(&self, address: u16) -> Option<&'static Entry> {
        let after = self.entries.partition_point(|entry| entry.span.first <= address);
        self.entries[..after].last().filter(|entry| entry.span.contains(address))
    }

    /// Case does not matter, and `-` stands for `_`.
    pub fn named(&self, name: &str) -> Option<&'static Entry> {
        self.entries.iter().find(|entry| same_name(entry.name, name))
    }

    /// The entry that holds what this ORV3 register does.
    pub fn with_role(&self, role: Register) -> Option<&'static Entry> {
        self.entries.get(usize::from(self.by_role[role as usize]?))
    }

    pub fn span_of(&self, role: Register) -> Option<Span> {
        Some(self.with_role(role)?.span)
    }

    /// Whether `span` touches the entry that has this role.
    pub fn touches(&self, span: Span, role: Register) -> bool {
        self.span_of(role).is_some_and(|entry| entry.overlaps(span))
    }

    /// Whether its words need no translation.
    pub(super) fn is_orv3(&self) -> bool {
        std::ptr::eq(self, &raw const ORV3_MAP)
    }
}

impl fmt::Debug for RegisterMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a map of {} entries", self.entries.len())
    }
}

/// The table that also drives our firmware.
pub static ORV3_MAP: RegisterMap = RegisterMap::new(&ORV3_ENTRIES);

static ORV3_ENTRIES: [Entry; ROLES] = {
    let mut entries = [orv3_entry(Register::ALL[0]); ROLES];
    let mut index = 0;
    while index < ROLES {
        entries[index] = orv3_entry(Register::ALL[index]);
        index += 1;
    }
    entries
};

impl Entry {
    pub fn of_orv3(register: Register) -> &'static Self {
        &ORV3_ENTRIES[register as usize]
    }
}

const fn orv3_entry(register: Register) -> Entry {
    let faults = match register {
        Register::BbuStatus
        | Register::PermanentFailures
        | Register::BoostStatus
        | Register::ChargerStatus
        | Register::TemperatureStatus => u16::MAX,
        Register::BbuMode => BbuMode::CANBUS_COMMUNICATION_FAILURE.bits(),
        _ => 0,
    };
    let write = match register.setting() {
        Some(setting) => {
            let limits = match setting.confirmed {
                Some(range) => Some((*range.start(), *range.end())),
                None => None,
            };
            Some(Writable { accepted: setting.accepted, limits })
        }
        None => None,
    };
    Entry {
        span: register.span(),
        name: register.name(),
        about: register.about(),
        format: orv3_format(register.encoding()),
        role: Some(register),
        role_bits: u16::MAX,
        alarms: AlarmBits { faults, ..AlarmBits::NONE },
        write,
    }
}

const fn orv3_format(encoding: Encoding) -> Format {
    match encoding {
        Encoding::Text => Format::Text,
        Encoding::Flags(names) => Format::Flags(names),
        Encoding::Choice(choices) => Format::Choice(choices),
        Encoding::ChargeOverride => Format::ChargeOverride,
        Encoding::Number(quantity) => Format::Number(Scale {
            unit: quantity.unit,
            step: 1.0 / 10u32.pow(quantity.decimals as u32) as f64,
            offset: quantity.offset,
            decimals: quantity.decimals,
            signed: quantity.signed,
            little_endian: false,
            special: quantity.special,
        }),
        _ => Format::Raw,
    }
}
