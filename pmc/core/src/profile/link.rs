//! How the controller reaches a kind of module, and what it reads there.

use orv3_common::modbus::Span;
use orv3_common::registers::Register;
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
    /// The reads that the policy and the shelf still need with the mirror off.
    pub status_blocks: &'static [Span],
    /// The registers that are mirrored, and how fast each goes stale.
    pub tiers: &'static [(Span, Tier)],
    /// The register table, in address order.
    pub registers: &'static [Register],
}

/// How fast a register goes stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Live,
    Slow,
    Identity,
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

    /// The entry of the table that covers `address`.
    pub(crate) fn register_at(&self, address: u16) -> Option<Register> {
        let after = self.registers.partition_point(|register| register.address() <= address);
        self.registers[..after].last().copied().filter(|register| register.span().contains(address))
    }
}
