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

const WRITE: u8 = sbs::ADDRESS << 1;

impl<F: FnMut(&[u8], bool) -> Result<Vec<u8>>> RawSmbus<F> {
    fn read(&mut self, command: u8) -> Result<Vec<u8>> {
        let mut reply = self.0(&[command], true)?;
        let is_sound = reply.pop() == Some(pec(&[&[WRITE, command, WRITE | 1], &reply]));
        is_sound.then_some(reply).ok_or(ErrorKind::InvalidData.into())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0(&[bytes, &[pec(&[&[WRITE], bytes])]].concat(), false).map(drop)
    }
}

impl<F: FnMut(&[u8], bool) -> Result<Vec<u8>>> Smbus for RawSmbus<F> {
    fn read_word(&mut self, command: u8) -> Result<u16> {
        self.read(command)?.try_into().map(u16::from_le_bytes).map_err(|_| ErrorKind::InvalidData.into())
    }

    fn read_block(&mut self, command: u8) -> Result<Vec<u8>> {
        match &self.read(command)?[..] {
            [length, block @ ..] if usize::from(*length) == block.len() => Ok(block.into()),
            _ => Err(ErrorKind::InvalidData.into()),
        }
    }

    fn write_word(&mut self, command: u8, word: u16) -> Result<()> {
        self.write(&[&[command][..], &word.to_le_bytes()].concat())
    }

    fn write_block(&mut self, command: u8, block: &[u8]) -> Result<()> {
        self.write(&[&[command, block.len() as u8], block].concat())
    }
}

/// Carries out a Modbus request to the mailbox, and gives the reply that a V3 unit would have.
pub fn ask_mailbox(bus: &mut dyn Smbus, request: &Pdu) -> Result<Pdu> {
    let command = |register| {
        (sbs::FIRST_MAILBOX..)
            .zip(sbs::MAILBOX)
            .find(|it| it.1 == register)
            .map(|it| it.0)
            .ok_or(ErrorKind::Unsupported)
    };
    match request.request() {
        Ok(Request::Read(span)) if span.count == 1 => {
            Ok(Pdu::read_reply(&[bus.read_word(command(span.first)?)?]))
        }
        Ok(Request::Write(span, values)) if span.first == mailbox::IMAGE_BLOCK => {
            for block in values.iter().flat_map(u16::to_be_bytes).collect::<Vec<_>>().chunks(MAX_BLOCK) {
                bus.write_block(command(span.first)?, block)?;
                let mut polls = (0..BUSY_POLLS).map(|_| bus.read_word(sbs::UPDATE_STATUS).ok());
                match polls.find_map(|status| status.filter(|&status| status != mailbox::status::WAIT)) {
                    Some(mailbox::status::ACCEPTED) => {}
                    Some(_) => return Ok(request.refusal(Exception::DEVICE_FAILURE)),
                    None => return Err(ErrorKind::TimedOut.into()),
                }
            }
            Ok(request.acknowledgement())
        }
        Ok(Request::Write(span, values)) if span.count == 1 => values
            .iter()
            .try_for_each(|value| bus.write_word(command(span.first)?, value))
            .map(|()| request.acknowledgement()),
        _ => Ok(request.refusal(Exception::ILLEGAL_ADDRESS)),
    }
}
