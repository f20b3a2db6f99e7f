//! The I2C as the bus's controller, with 7-bit addresses and at most 255 bytes in each direction.

use super::{ARLO, BERR, BUSY, Data, I2cDevices, I2cPort, I2cWires, NACKF, STOPF, TC, TXIS};
use crate::Time;
use crate::peripherals::{Access, field, flag, only, require};

const SADD: u32 = 0x3FF;
const RD_WRN: u32 = 1 << 10;
const START: u32 = 1 << 13;
const STOP: u32 = 1 << 14;
const NBYTES: u32 = 0xFF << 16;
const AUTOEND: u32 = 1 << 25;
/// With its acknowledgement.
const BYTE_BITS: u32 = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Idle,
    Address,
    Byte,
    /// SCL is held low until TXDR is written, or RXDR read.
    Stretched,
    /// All bytes are done, and the firmware is to ask for a stop or a restart.
    Complete,
    Stop,
}

#[derive(Debug)]
pub(super) struct Controller {
    port: I2cPort,
    cr2: u32,
    phase: Phase,
    ends: Time,
    bit_time: Time,
    address: u8,
    reads: bool,
    length: usize,
    /// What has been sent, or all that is to be read.
    bytes: Vec<u8>,
    done: usize,
    /// A byte that waits for RXDR to be free.
    shifted_in: Option<u8>,
}

impl Controller {
    pub(super) const fn new(port: I2cPort) -> Self {
        Self {
            port,
            cr2: 0,
            phase: Phase::Idle,
            ends: Time::NEVER,
            bit_time: Time::ZERO,
            address: 0,
            reads: false,
            length: 0,
            bytes: Vec::new(),
            done: 0,
            shifted_in: None,
        }
    }

    /// A chip that is in the middle of sending is left holding SDA.
    pub(super) fn abandon(&mut self, wires: &mut I2cWires) {
        if self.reads && matches!(self.phase, Phase::Byte | Phase::Stretched) {
            wires.hold_data();
        }
        *self = Self::new(self.port);
    }

    pub(super) fn writes_to(&self) -> Option<(u8, usize)> {
        (!self.reads && self.phase != Phase::Idle).then_some((self.address, self.length))
    }

    pub(super) const fn next_event(&self) -> Time {
        self.ends
    }

    pub(super) const fn read_cr2(&self) -> u32 {
        self.cr2
    }

    pub(super) fn status(&self, data: &Data) -> u32 {
        let is_sending = !self.reads && matches!(self.phase, Phase::Byte | Phase::Stretched);
        let wants_byte = is_sending && data.to_send.is_none() && self.bytes.len() < self.length;
        flag(wants_byte, TXIS)
            | flag(self.phase == Phase::Complete, TC)
            | flag(self.phase != Phase::Idle, BUSY)
    }

    /// Returns whether a transfer has begun.
    pub(super) fn write_cr2(&mut self, value: u32, bit_time: Time, now: Time) -> Access<bool> {
        only(value, SADD | RD_WRN | START | STOP | NBYTES | AUTOEND)?;
        self.cr2 = value;
        if value & STOP != 0 {
            match self.phase {
                Phase::Idle => self.cr2 &= !STOP,
                Phase::Complete | Phase::Stretched => self.enter(Phase::Stop, 1, now),
                Phase::Address | Phase::Byte | Phase::Stop => {}
            }
        }
        if value & START == 0 {
            return Ok(false);
        }
        require(
            matches!(self.phase, Phase::Idle | Phase::Complete),
            "a start is asked for within a transfer",
        )?;
        self.bit_time = bit_time;
        self.address = field(value, 1, 7) as u8;
        self.reads = value & RD_WRN != 0;
        self.length = field(value, 16, 8) as usize;
        self.bytes.clear();
        self.done = 0;
        self.shifted_in = None;
        self.enter(Phase::Address, 1 + BYTE_BITS, now);
        Ok(true)
    }

    fn enter(&mut self, phase: Phase, bits: u32, now: Time) {
        self.phase = phase;
        self.ends = now + self.bit_time * bits;
    }

    const fn wait_in(&mut self, phase: Phase) {
        self.phase = phase;
        self.ends = Time::NEVER;
    }

    pub(super) fn advance(
        &mut self,
        data: &mut Data,
        wires: &mut I2cWires,
        devices: &mut impl I2cDevices,
        now: Time,
    ) {
        while self.ends <= now {
            let at = self.ends;
            if wires.clock_is_shorted {
                // The peripheral waits for SCL to rise, for ever.
                self.enter(self.phase, BYTE_BITS, now);
            } else if self.phase == Phase::Stop {
                data.latched |= STOPF;
                self.cr2 &= !STOP;
                self.wait_in(Phase::Idle);
            } else if wires.data_is_low() {
                data.latched |= ARLO;
                self.cr2 &= !(START | STOP);
                self.wait_in(Phase::Idle);
            } else if self.finish_byte(devices, at) {
                data.latched |= flag(wires.count_byte(), BERR);
                self.wait_in(Phase::Stretched);
                self.resume(data, at);
            } else {
                data.latched |= NACKF;
                self.enter(Phase::Stop, 1, at);
            }
        }
    }

    /// Returns whether the address or the byte was acknowledged.
    fn finish_byte(&mut self, devices: &mut impl I2cDevices, now: Time) -> bool {
        if self.phase == Phase::Address {
            self.cr2 &= !START;
            let is_there = devices.acknowledges(self.port, self.address, now);
            if is_there && self.reads {
                self.bytes.resize(self.length, 0xFF);
                devices.read(self.port, self.address, &mut self.bytes, now);
            }
            return is_there;
        }
        self.done += 1;
        if self.reads {
            self.shifted_in = Some(self.bytes[self.done - 1]);
            return true;
        }
        self.done < self.length || devices.write(self.port, self.address, &self.bytes, now)
    }

    /// Lets go of SCL, if the data registers allow it.
    pub(super) fn resume(&mut self, data: &mut Data, now: Time) {
        if self.phase != Phase::Stretched {
            return;
        }
        if self.shifted_in.is_some() {
            if data.received.is_some() {
                return;
            }
            data.received = self.shifted_in.take();
        }
        let is_complete = self.done == self.length;
        if self.cr2 & STOP != 0 || (is_complete && self.cr2 & AUTOEND != 0) {
            self.enter(Phase::Stop, 1, now);
        } else if is_complete {
            self.wait_in(Phase::Complete);
        } else if self.reads {
            self.enter(Phase::Byte, BYTE_BITS, now);
        } else if let Some(byte) = data.to_send.take() {
            self.bytes.push(byte);
            self.enter(Phase::Byte, BYTE_BITS, now);
        }
    }
}
