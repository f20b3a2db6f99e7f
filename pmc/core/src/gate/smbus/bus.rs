//! SMBus transactions, and the update's mailbox over them.

use std::io::{ErrorKind, Result};

use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::registers::mailbox;
use orv3_common::sbs::{self, MAX_BLOCK, pec};

/// Reads of the mailbox's status while a block goes into flash.
const BUSY_POLLS: usize = 200;

/// One battery's bus.
pub trait Smbus {
    fn read_word(&mut self, command: u8) -> Result<u16>;
    fn read_block(&mut self, command: u8) -> Result<Vec<u8>>;
    fn write_word(&mut self, command: u8, word: u16) -> Result<()>;
    fn write_block(&mut self, command: u8, block: &[u8]) -> Result<()>;
}

/// A bus that only moves bytes, as the simulator's does. It is given what to write, and whether a read follows.
pub struct RawSmbus<F>(pub F);

// The address byte of each direction. The packet error code (PEC) covers these too.
const WRITE: u8 = sbs::ADDRESS << 1;
const READ: u8 = WRITE | 1;

impl<F: FnMut(&[u8], bool) -> Result<Vec<u8>>> RawSmbus<F> {
    fn read(&mut self, command: u8) -> Result<Vec<u8>> {
        let mut reply = self.0(&[command], true)?;
        let received_pec = reply.pop();
        if received_pec != Some(pec(&[&[WRITE, command, READ], &reply])) {
            return Err(ErrorKind::InvalidData.into());
        }
        Ok(reply)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let packet = [bytes, &[pec(&[&[WRITE], bytes])]].concat();
        self.0(&packet, false)?;
        Ok(())
    }
}

impl<F: FnMut(&[u8], bool) -> Result<Vec<u8>>> Smbus for RawSmbus<F> {
    fn read_word(&mut self, command: u8) -> Result<u16> {
        match self.read(command)?[..] {
            [low, high] => Ok(u16::from_le_bytes([low, high])),
            _ => Err(ErrorKind::InvalidData.into()),
        }
    }

    fn read_block(&mut self, command: u8) -> Result<Vec<u8>> {
        match &self.read(command)?[..] {
            [length, block @ ..] if usize::from(*length) == block.len() => Ok(block.into()),
            _ => Err(ErrorKind::InvalidData.into()),
        }
    }

    fn write_word(&mut self, command: u8, word: u16) -> Result<()> {
        let [low, high] = word.to_le_bytes();
        self.write(&[command, low, high])
    }

    fn write_block(&mut self, command: u8, block: &[u8]) -> Result<()> {
        self.write(&[&[command, block.len() as u8], block].concat())
    }
}

/// Carries out a Modbus request to the mailbox, and gives the reply that a V3 unit would have.
pub fn ask_mailbox(bus: &mut dyn Smbus, request: &Pdu) -> Result<Pdu> {
    match request.request() {
        Ok(Request::Read(span)) if span.count == 1 => {
            let word = bus.read_word(mailbox_command(span.first)?)?;
            Ok(Pdu::read_reply(&[word]))
        }
        Ok(Request::Write(span, values)) if span.first == mailbox::IMAGE_BLOCK => {
            let bytes: Vec<u8> = values.iter().flat_map(u16::to_be_bytes).collect();
            for block in bytes.chunks(MAX_BLOCK) {
                bus.write_block(mailbox_command(span.first)?, block)?;
                if wait_for_status(bus)? != mailbox::status::ACCEPTED {
                    return Ok(request.refusal(Exception::DEVICE_FAILURE));
                }
            }
            Ok(request.acknowledgement())
        }
        Ok(Request::Write(span, values)) if span.count == 1 => {
            for value in values.iter() {
                bus.write_word(mailbox_command(span.first)?, value)?;
            }
            Ok(request.acknowledgement())
        }
        _ => Ok(request.refusal(Exception::ILLEGAL_ADDRESS)),
    }
}

/// The SMBus command that stands for a register of the mailbox.
fn mailbox_command(register: u16) -> Result<u8> {
    for (command, candidate) in (sbs::FIRST_MAILBOX..).zip(sbs::MAILBOX) {
        if candidate == register {
            return Ok(command);
        }
    }
    Err(ErrorKind::Unsupported.into())
}

/// Reads the mailbox's status until the battery is no longer busy. A failed read counts as busy.
fn wait_for_status(bus: &mut dyn Smbus) -> Result<u16> {
    for _ in 0..BUSY_POLLS {
        if let Ok(status) = bus.read_word(sbs::UPDATE_STATUS)
            && status != mailbox::status::WAIT
        {
            return Ok(status);
        }
    }
    Err(ErrorKind::TimedOut.into())
}
