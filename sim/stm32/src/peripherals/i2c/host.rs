//! An SMBus host at 100 kHz, which plays one message at a time to the [`Target`], and times its stretching.

use super::Data;
use super::target::Target;
use crate::Time;
use crate::peripherals::{Access, require};

const BIT: Time = Time::from_micros(10);
/// What a target may stretch the clock by, in all, from a start to its stop.
const MOST_STRETCH: Time = Time::from_millis(25);
const MOST_BLOCK_BYTES: usize = 32;
/// What a byte reads as when nothing drives SDA.
const RELEASED: u8 = 0xFF;

/// What the host reads after it has written, following a repeated start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SmbusRead {
    #[default]
    Nothing,
    /// This many, and at least one.
    Bytes(u8),
    /// A length, that many bytes, and a PEC.
    Block,
}

#[derive(Clone, Debug, Default)]
pub struct SmbusMessage {
    pub address: u8,
    pub write: Vec<u8>,
    pub read: SmbusRead,
    /// The host is reset where its stop should come, and sends none.
    pub lacks_stop: bool,
}

/// What was not acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SmbusNack {
    Address,
    /// The written byte of this index. The command is 0.
    Byte(usize),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Idle,
    /// A start, and the eight bits of the address.
    Address,
    AddressAcknowledged,
    WrittenByte,
    WrittenByteAnswered,
    ReadByte,
    Stop,
    // In the others the target may hold SCL low.
    AfterAddress,
    BeforeDelivery,
    BeforeAnswer,
    BeforeReadByte,
}

#[derive(Debug, Default)]
pub struct SmbusHost {
    /// The most that one message has been stretched by.
    pub longest_stretch: Time,
    message: SmbusMessage,
    phase: Phase,
    /// When the phase ends by itself.
    ends: Option<Time>,
    held_since: Option<Time>,
    stretch: Time,
    is_reading: bool,
    written: usize,
    read: Vec<u8>,
    nack: Option<SmbusNack>,
}

impl SmbusHost {
    /// Returns `false`, and does nothing, while the message before is under way.
    pub fn begin(&mut self, message: SmbusMessage, now: Time) -> bool {
        if self.is_busy() {
            return false;
        }
        let is_reading = message.write.is_empty() && message.read != SmbusRead::Nothing;
        *self = Self { longest_stretch: self.longest_stretch, message, is_reading, ..Self::default() };
        self.enter(Phase::Address, 9, now);
        true
    }

    pub fn is_busy(&self) -> bool {
        self.phase != Phase::Idle
    }

    /// What the last message has read. `None` while it is under way.
    pub fn outcome(&self) -> Option<Result<Vec<u8>, SmbusNack>> {
        if self.is_busy() {
            return None;
        }
        Some(self.nack.map_or_else(|| Ok(self.read.clone()), Err))
    }

    pub(super) fn next_event(&self) -> Time {
        match self.held_since {
            // The limit is an event too, so that a clock that is never let go is noticed.
            Some(since) if self.stretch <= MOST_STRETCH => since + (MOST_STRETCH - self.stretch) + BIT,
            _ => self.ends.unwrap_or(Time::NEVER),
        }
    }

    fn enter(&mut self, phase: Phase, bits: u32, now: Time) {
        self.phase = phase;
        self.ends = Some(now + BIT * bits);
    }

    /// Goes on as far as the time and the target allow.
    pub(super) fn advance(&mut self, target: &mut Target, data: &mut Data, now: Time) {
        if let Some(since) = self.held_since.take() {
            self.stretch += now - since;
            self.longest_stretch = self.longest_stretch.max(self.stretch);
            self.ends = Some(now);
        }
        while let Some(at) = self.ends.take_if(|ends| *ends <= now) {
            self.finish_phase(target, data, at);
        }
    }

    pub(super) fn check_stretch(&self) -> Access {
        require(self.longest_stretch <= MOST_STRETCH, "SCL is stretched for over 25 ms in one SMBus message")
    }

    fn finish_phase(&mut self, target: &mut Target, data: &mut Data, at: Time) {
        match self.phase {
            Phase::Idle => {}
            Phase::Address if target.match_address(self.message.address) => {
                self.enter(Phase::AddressAcknowledged, 1, at);
            }
            Phase::Address => {
                self.nack = Some(SmbusNack::Address);
                self.enter(Phase::Stop, 2, at);
            }
            Phase::AddressAcknowledged => {
                target.announce_address(self.is_reading, data);
                self.enter(Phase::AfterAddress, 0, at);
            }
            Phase::AfterAddress if target.holds_after_address(data) => self.held_since = Some(at),
            Phase::AfterAddress if self.is_reading => self.enter(Phase::BeforeReadByte, 0, at),
            Phase::AfterAddress | Phase::WrittenByteAnswered => self.write_next(at),
            Phase::WrittenByte => self.enter(Phase::BeforeDelivery, 0, at),
            Phase::BeforeDelivery if target.receive(self.message.write[self.written], data) => {
                self.enter(Phase::BeforeAnswer, 0, at);
            }
            Phase::BeforeDelivery => self.held_since = Some(at),
            Phase::BeforeAnswer => match target.answer() {
                Some(true) => {
                    self.written += 1;
                    self.enter(Phase::WrittenByteAnswered, 1, at);
                }
                Some(false) => {
                    self.nack = Some(SmbusNack::Byte(self.written));
                    self.enter(Phase::Stop, 2, at);
                }
                None => self.held_since = Some(at),
            },
            Phase::BeforeReadByte => {
                let byte = if target.is_addressed() { target.transmit(data) } else { Some(RELEASED) };
                match byte {
                    Some(byte) => {
                        self.read.push(byte);
                        self.enter(Phase::ReadByte, 9, at);
                    }
                    None => self.held_since = Some(at),
                }
            }
            Phase::ReadByte if self.read.len() < self.bytes_to_read() => {
                self.enter(Phase::BeforeReadByte, 0, at);
            }
            Phase::ReadByte => {
                target.note_nack(data);
                self.enter(Phase::Stop, 1, at);
            }
            Phase::Stop => {
                if !self.message.lacks_stop {
                    target.note_stop(data);
                }
                self.phase = Phase::Idle;
            }
        }
    }

    fn write_next(&mut self, at: Time) {
        if self.written < self.message.write.len() {
            self.enter(Phase::WrittenByte, 8, at);
        } else if self.message.read == SmbusRead::Nothing {
            self.enter(Phase::Stop, 1, at);
        } else {
            self.is_reading = true;
            self.enter(Phase::Address, 9, at);
        }
    }

    fn bytes_to_read(&self) -> usize {
        match (self.message.read, self.read.first()) {
            (SmbusRead::Bytes(count), _) => count.into(),
            (SmbusRead::Block, Some(&length)) if usize::from(length) <= MOST_BLOCK_BYTES => {
                usize::from(length) + 2
            }
            // A host stops at a length that no block has.
            (SmbusRead::Block | SmbusRead::Nothing, _) => 1,
        }
    }
}
