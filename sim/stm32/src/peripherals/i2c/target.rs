//! The I2C as a target with one 7-bit address, which stretches the clock and can control each byte's acknowledgement.

use super::{ADDR, BUSY, Data, NACKF, STOPF, TXIS};
use crate::peripherals::{Access, field, flag, only, require};

const OA1: u32 = 0x3FF;
const OA1EN: u32 = 1 << 15;
const NACK: u32 = 1 << 15;
const NBYTES: u32 = 0xFF << 16;
const RELOAD: u32 = 1 << 24;
const TCR: u32 = 1 << 7;
const DIR: u32 = 1 << 16;
const ADDCODE_AT: u32 = 17;

#[derive(Debug, Default)]
pub(super) struct Target {
    oar1: u32,
    cr2: u32,
    is_on: bool,
    /// SBC.
    controls_bytes: bool,
    /// From a match of the address until the stop.
    is_addressed: bool,
    transmits: bool,
    /// What is left of NBYTES.
    bytes_left: u32,
    /// TXIS.
    wants_byte: bool,
    /// TCR.
    awaits_reload: bool,
}

impl Target {
    /// Whether the firmware has given it an address, and so uses the peripheral as a target.
    pub(super) const fn is_in_use(&self) -> bool {
        self.oar1 != 0
    }

    pub(super) const fn listens(&self) -> bool {
        self.is_on && self.oar1 & OA1EN != 0
    }

    pub(super) const fn is_addressed(&self) -> bool {
        self.is_addressed
    }

    pub(super) const fn read_oar1(&self) -> u32 {
        self.oar1
    }

    pub(super) const fn read_cr2(&self) -> u32 {
        self.cr2
    }

    pub(super) const fn status(&self) -> u32 {
        flag(self.wants_byte, TXIS)
            | flag(self.awaits_reload, TCR)
            | flag(self.is_addressed, BUSY | field(self.oar1, 1, 7) << ADDCODE_AT)
            | flag(self.transmits, DIR)
    }

    /// Takes PE and SBC. Without PE it lets go of both wires, and keeps only its configuration.
    pub(super) fn configure(&mut self, is_on: bool, controls_bytes: bool, data: &Data) -> Access {
        if !is_on {
            *self = Self { oar1: self.oar1, cr2: self.cr2 & !NACK, ..Self::default() };
        }
        let may_change = !self.is_addressed || data.latched & ADDR != 0;
        let has_changed = controls_bytes != self.controls_bytes;
        self.is_on = is_on;
        self.controls_bytes = controls_bytes;
        require(may_change || !has_changed, "SBC changes within a transfer, and ADDR is clear")
    }

    pub(super) fn write_oar1(&mut self, value: u32) -> Access {
        let before = std::mem::replace(&mut self.oar1, value);
        only(value, OA1 | OA1EN)?;
        let keeps_address = (before ^ value) & OA1 == 0;
        require(keeps_address || before & value & OA1EN == 0, "OA1 changes while it is enabled")
    }

    pub(super) fn write_cr2(&mut self, value: u32, data: &Data) -> Access {
        let may_change_reload = !self.is_addressed || data.latched & ADDR != 0 || self.awaits_reload;
        let changes_reload = (self.cr2 ^ value) & RELOAD != 0;
        // Writing 0 does not clear NACK.
        self.cr2 = value | self.cr2 & NACK;
        self.bytes_left = field(value, 16, 8);
        if self.bytes_left > 0 {
            self.awaits_reload = false;
        }
        only(value, NACK | NBYTES | RELOAD)?;
        require(may_change_reload || !changes_reload, "RELOAD changes while ADDR and TCR are clear")
    }

    /// For when the firmware clears ADDR.
    pub(super) fn check_byte_control(&self) -> Access {
        if !self.controls_bytes {
            return require(self.cr2 & RELOAD == 0, "RELOAD without SBC is not modelled");
        }
        require(!self.transmits, "transmitting with SBC is not modelled")?;
        require(self.cr2 & RELOAD != 0 && self.bytes_left > 0, "SBC needs RELOAD, and NBYTES set at ADDR")
    }

    pub(super) const fn note_txdr_written(&mut self) {
        self.wants_byte = false;
    }

    /// At the address's eighth bit. Returns whether it will acknowledge.
    pub(super) fn match_address(&mut self, address: u8) -> bool {
        let matches = self.listens() && field(self.oar1, 1, 7) == u32::from(address);
        self.is_addressed |= matches;
        matches
    }

    /// ADDR is set only after the acknowledgement, which is the latest that the manual allows.
    pub(super) const fn announce_address(&mut self, host_reads: bool, data: &mut Data) {
        if self.is_addressed {
            data.latched |= ADDR;
            self.transmits = host_reads;
            self.cr2 &= !NACK;
            self.bytes_left = 0;
        }
    }

    pub(super) const fn holds_after_address(&self, data: &Data) -> bool {
        self.is_addressed && data.latched & ADDR != 0
    }

    /// Takes a byte from the shift register. Returns `false` while RXDR is full.
    pub(super) const fn receive(&mut self, byte: u8, data: &mut Data) -> bool {
        if !self.is_addressed {
            return true;
        }
        if data.received.is_some() {
            return false;
        }
        data.received = Some(byte);
        if self.controls_bytes {
            self.bytes_left = self.bytes_left.saturating_sub(1);
            self.awaits_reload = self.bytes_left == 0;
        }
        true
    }

    /// Whether it acknowledges that byte. `None` while the firmware is yet to decide.
    pub(super) const fn answer(&mut self) -> Option<bool> {
        if self.awaits_reload {
            return None;
        }
        let acknowledges = self.is_addressed && self.cr2 & NACK == 0;
        self.cr2 &= !NACK;
        Some(acknowledges)
    }

    /// Moves TXDR to the shift register, and so asks for a byte that the host may never read. `None` while it is empty.
    pub(super) const fn transmit(&mut self, data: &mut Data) -> Option<u8> {
        self.wants_byte = true;
        data.to_send.take()
    }

    pub(super) const fn note_nack(&self, data: &mut Data) {
        data.latched |= flag(self.is_addressed, NACKF);
    }

    pub(super) const fn note_stop(&mut self, data: &mut Data) {
        data.latched |= flag(self.is_addressed, STOPF);
        self.is_addressed = false;
        self.cr2 &= !NACK;
    }
}
