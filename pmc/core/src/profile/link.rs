//! How the controller reaches a kind of module, and what it reads there.

use std::ops::RangeInclusive;

use orv3_common::modbus::Span;
use orv3_common::registers::{Encoding, Register};
use orv3_common::rtu::Baud;
use orv3_common::time::Micros;

#[derive(Clone, Copy, Debug)]
pub enum Link {
    /// The modules share one RS-485 line, and the gate is its master.
    Modbus(&'static ModbusLink),
    /// Each module is a Smart Battery on a bus of its own.
    Smbus(&'static SmbusLink),
}

#[derive(Debug)]
pub struct ModbusLink {
    /// The default of `bbu_bus.baud`.
    pub baud: Baud,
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
    /// The register table, in address order.
    pub registers: &'static [Register],
    /// The registers that a verdict rests on, in address order.
    pub checks: &'static [Check],
    /// No working module has only zeros or only ones in one of these.
    pub never_blank: &'static [Register],
}

/// How to tell a doubtful value of a register, or of a run of like ones.
#[derive(Debug)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Live,
    Slow,
    Identity,
    /// A gap in the map. Our firmware reads 0 there, but another's may keep anything in it.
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
    pub(crate) fn tier_of(&self, address: u16) -> Option<Tier> {
        let (_, tier) = self.tiers.iter().find(|(block, _)| block.contains(address))?;
        Some(*tier)
    }

    pub(crate) fn blocks_in(&self, wanted: Tier) -> impl Iterator<Item = Span> {
        self.tiers.iter().filter(move |(_, tier)| *tier == wanted).map(|(block, _)| *block)
    }

    pub(crate) fn check_of(&self, address: u16) -> Option<&Check> {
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
        let encoding = || self.register_at(address).map(Register::encoding);
        value != u16::MAX || !matches!(encoding(), Some(Encoding::Text | Encoding::Flags(_)))
    }

    /// The longest start of `span` that has at most `limit` registers, and reads no entry in halves if it need not.
    pub(crate) fn first_part(&self, span: Span, limit: u16) -> Span {
        if span.count <= limit {
            return span;
        }
        let cut = span.first + limit;
        let entry_start = self.register_at(cut).map_or(cut, Register::address);
        let end = if entry_start > span.first { entry_start } else { cut };
        Span::new(span.first, end - span.first)
    }

    /// The entry of the table that covers `address`.
    pub(crate) fn register_at(&self, address: u16) -> Option<Register> {
        let after = self.registers.partition_point(|register| register.address() <= address);
        self.registers[..after].last().copied().filter(|register| register.span().contains(address))
    }
}
