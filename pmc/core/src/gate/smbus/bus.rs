//! SMBus transactions.

use std::io::{ErrorKind, Result};

use orv3_common::sbs::{self, pec};

/// The error for a command that the battery does not acknowledge, or has no value for.
pub const REFUSED: ErrorKind = ErrorKind::NotFound;

/// One battery's bus. Any error but [`REFUSED`] is a failure of the bus or its adapter.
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
