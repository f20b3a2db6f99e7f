//! The ORV3 BBU's Modbus registers.
//!
//! One table drives the firmware's server, the gate's policy, the command line
//! and the register reference.

#[doc(hidden)]
pub mod black_box;
mod encoding;
pub mod flags;
#[doc(hidden)]
pub mod lease;
pub mod mailbox;
mod table;

use core::ops::RangeInclusive;

pub use encoding::{Encoding, Quantity};
pub use table::Register;

use crate::modbus::Span;

/// The map ends here. Below it, an address with no entry reads 0.
pub const MAP_END: u16 = 320;

/// Who and what the unit is. Fixed until the unit or its firmware is replaced.
pub const IDENTITY: Span = Span::new(0, 81);
/// Status and measurements.
pub const LIVE: Span = Span::new(104, 65);
/// What the pack's own controller reports.
pub const PACK: Span = Span::new(179, 45);
/// Settings and commands.
pub const SETTINGS: Span = Span::new(288, 26);

/// In a measurement: the sensor is silent or implausible.
pub const UNKNOWN: u16 = 0xFFFF;
/// The same in a signed measurement.
pub const UNKNOWN_SIGNED: u16 = 0x8000;

/// In `Variable_Charge_Override_Current`: the BBU chooses its own current.
pub const NO_CHARGE_OVERRIDE: u16 = 0xFFFF;

/// Who says that a register is encoded as the table has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The specification, or the rack monitors that read real units.
    Confirmed,
    /// No public source, so we chose. Another vendor's BBU may differ.
    Ours,
}

/// Whether a setting outlives a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistence {
    /// It belongs in non-volatile memory.
    Stored,
    /// It returns to its default.
    Volatile,
}

/// What may be written to a writable register.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    /// The value before any write.
    pub default: u32,
    /// The values that our firmware takes.
    pub accepted: &'static [RangeInclusive<u32>],
    /// The limits that hold for every vendor, where a public source gives them.
    pub confirmed: Option<RangeInclusive<u32>>,
    /// Whether it outlives a reset.
    pub persistence: Persistence,
}

impl Setting {
    const fn volatile(default: u32, accepted: &'static [RangeInclusive<u32>]) -> Self {
        Self { default, accepted, confirmed: None, persistence: Persistence::Volatile }
    }

    const fn stored(default: u32, accepted: &'static [RangeInclusive<u32>]) -> Self {
        Self { persistence: Persistence::Stored, ..Self::volatile(default, accepted) }
    }

    const fn confirmed(self, range: RangeInclusive<u32>) -> Self {
        Self { confirmed: Some(range), ..self }
    }

    /// Whether our firmware takes `value`.
    pub fn accepts(&self, value: u32) -> bool {
        self.accepted.iter().any(|range| range.contains(&value))
    }
}

impl Register {
    /// The entry that covers `address`, at its start or inside it.
    pub fn at(address: u16) -> Option<Self> {
        let after = Self::ALL.partition_point(|register| register.address() <= address);
        let register = *Self::ALL[..after].last()?;
        if register.span().contains(address) { Some(register) } else { None }
    }

    /// The entry with this name. Case does not matter, and `-` stands for `_`.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|register| same_name(register.name(), name))
    }

    /// Its first address.
    pub const fn address(self) -> u16 {
        self.span().first
    }
}

/// Whether two names are equal but for case and `-` in place of `_`.
pub fn same_name(a: &str, b: &str) -> bool {
    let fold = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
    a.bytes().map(fold).eq(b.bytes().map(fold))
}

/// One or two words as a number, high word first.
pub fn join_words(words: impl IntoIterator<Item = u16>) -> u32 {
    words.into_iter().fold(0, |value, word| value << 16 | u32::from(word))
}
