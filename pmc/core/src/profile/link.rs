//! How the controller reaches a kind of module, and what it reads there.

use std::ops::RangeInclusive;

use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::Baud;
use orv3_common::time::Micros;
use serde::Deserialize;

use crate::model::map::{Format, RegisterMap};

#[derive(Clone, Copy, Debug)]
pub enum Link {
    /// The modules share one RS-485 line, and the gate is its master.
    Modbus(&'static ModbusLink),
    /// Each module is a Smart Battery on a bus of its own.
    Smbus(&'static SmbusLink),
}

#[derive(Debug)]
pub struct ModbusLink {
    /// The defaults of both lines.
    pub baud: Baud,
    pub parity: Parity,
    /// Every module that rack monitors can find serves any leading part of this.
    pub probe: Span,
    /// The reads that keep the mirror fresh.
    pub poll_blocks: &'static [Span],
    /// The rest of the gaps in the map. Only units that run our firmware are asked for them.
    pub gap_blocks: &'static [Span],
    /// The reads that the policy and the shelf still need with the mirror off.
    pub status_blocks: &'static [Span],
    /// The registers that are mirrored, and how fast each goes stale.
    pub tiers: &'static [(Span, Tier)],
    pub map: &'static RegisterMap,
    /// Below this, an address with no entry is a gap. Beyond it, only the module knows what its vendor has added.
    pub map_end: u16,
    /// The vendor's own functions, which replace a module's firmware. They are passed on, even to a silent module.
    pub private_functions: &'static [u8],
    /// The registers that a verdict rests on, in address order.
    pub checks: &'static [Check],
    /// No working module has only zeros or only ones in one of these.
    pub never_blank: &'static [Register],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Parity {
    #[default]
    Even,
    Odd,
    None,
}

/// How to tell a doubtful value of a register, or of a run of like ones.
#[derive(Clone, Debug)]
pub struct Check {
    pub span: Span,
    /// Any other value cannot be true.
    pub plausible: RangeInclusive<u16>,
    pub change: Change,
}

/// The change that is believed only once a second read shows it.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// Of any of these flags.
    Flags(u16),
    /// The same, and a first reading with one of them set.
    Faults(u16),
    /// By more than this.
    Step(u16),
}

impl Change {
    pub(crate) const fn separates(self, one: u16, other: u16) -> bool {
        match self {
            Self::Flags(mask) | Self::Faults(mask) => (one ^ other) & mask != 0,
            Self::Step(largest) => one.abs_diff(other) > largest,
        }
    }
}

/// How fast a register goes stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tier {
    Live,
    Slow,
    Identity,
    /// A gap in the map. Our firmware reads 0 there, but another's may keep anything in it.
    #[serde(skip)]
    Gap,
}

#[derive(Debug)]
pub struct SmbusLink {
    pub poll_period: Micros,
    /// A battery that has not been read for this long is absent.
    pub lifetime: Micros,
    /// The commands whose word is that of an ORV3 register, unchanged.
    pub words: &'static [(u8, Register)],
    /// The same for blocks of text.
    pub texts: &'static [(u8, Register)],
    /// The battery has no register for its time limit, since its power module ends the backup.
    pub backup_seconds: u16,
}

impl ModbusLink {
    /// `None` for a register that is never mirrored.
    pub fn tier_of(&self, address: u16) -> Option<Tier> {
        Some(self.place_of(address)?.1)
    }

    /// A register's place among the mirrored ones, which are counted in the order of `tiers`.
    pub(crate) fn place_of(&self, address: u16) -> Option<(usize, Tier)> {
        let mut before = 0;
        for &(block, tier) in self.tiers {
            if block.contains(address) {
                return Some((before + usize::from(address - block.first), tier));
            }
            before += usize::from(block.count);
        }
        None
    }

    pub(crate) fn is_private(&self, request: &Pdu) -> bool {
        self.private_functions.contains(&request.function())
    }

    /// Whether any entry in `span` can be written.
    pub fn has_setting_in(&self, span: Span) -> bool {
        self.map.entries().iter().any(|entry| entry.write.is_some() && entry.span.overlaps(span))
    }

    pub fn blocks_in(&self, wanted: Tier) -> impl Iterator<Item = Span> {
        self.tiers.iter().filter(move |(_, tier)| *tier == wanted).map(|(block, _)| *block)
    }

    pub fn check_of(&self, address: u16) -> Option<&Check> {
        let after = self.checks.partition_point(|check| check.span.first <= address);
        self.checks[..after].last().filter(|check| check.span.contains(address))
    }

    /// Whether two values of a register differ by more than a measurement's drift.
    pub(crate) fn separates(&self, address: u16, one: u16, other: u16) -> bool {
        self.check_of(address).map_or(one != other, |check| check.change.separates(one, other))
    }

    /// Whether a working module could have this value there. `filler` is what it gives for a register that it lacks.
    pub fn is_plausible(&self, address: u16, value: u16, filler: Option<u16>) -> bool {
        // These two fillers are also the true values of some registers, so each register is judged by itself.
        if Some(value) == filler && ![0, u16::MAX].contains(&value) {
            return false;
        }
        if let Some(check) = self.check_of(address) {
            return check.plausible.contains(&value);
        }
        // All ones is the usual filler. It is no text, and no unit has every flag at once.
        let format = || self.map.at(address).map(|entry| entry.format);
        value != u16::MAX || !matches!(format(), Some(Format::Text | Format::Flags(_)))
    }

    /// The longest start of `span` that has at most `limit` registers, and reads no entry in halves if it need not.
    pub(crate) fn first_part(&self, span: Span, limit: u16) -> Span {
        if span.count <= limit {
            return span;
        }
        let cut = span.first + limit;
        let entry_start = self.map.at(cut).map_or(cut, |entry| entry.span.first);
        let end = if entry_start > span.first { entry_start } else { cut };
        Span::new(span.first, end - span.first)
    }
}
