//! Transactions that outlast a busy battery, and take no idle data line for a value.

use std::io::{ErrorKind, Result};

use orv3_common::sbs;

use super::bus::{REFUSED, Smbus};

const TRIES: usize = 2;
/// What a word reads as when the battery sends nothing. Without a PEC, nothing else shows that.
const ALL_ONES: u16 = 0xFFFF;
/// The commands for which that is also a value: a current of -1, no time to give, true, or no limit to the charger.
const MAY_BE_ALL_ONES: [u8; 10] = [
    sbs::AT_RATE,
    sbs::CURRENT,
    sbs::AVERAGE_CURRENT,
    sbs::AT_RATE_TIME_TO_FULL,
    sbs::AT_RATE_TIME_TO_EMPTY,
    sbs::RUN_TIME_TO_EMPTY,
    sbs::AVERAGE_TIME_TO_EMPTY,
    sbs::AT_RATE_OK,
    sbs::CHARGING_CURRENT,
    sbs::CHARGING_VOLTAGE,
];
/// In the battery's status: how the command before ended, which is 0 if it went well.
const ERROR_CODE: u16 = 0x000F;
/// The error of a transaction with a battery that did not come back.
pub(super) const SILENT: ErrorKind = ErrorKind::NotConnected;

/// One round of reads, or one request to the mailbox. Our battery does not acknowledge its address while it erases
/// flash or checks a signature.
pub(super) struct Session<'a> {
    pub(super) bus: &'a mut dyn Smbus,
    /// Pauses before the next look at a silent battery, or returns `false` to give up. It bounds every loop here.
    pub(super) wait: &'a mut dyn FnMut() -> bool,
}

impl Session<'_> {
    /// Waits until the battery answers. Returns whether it was silent at first.
    fn await_answer(&mut self) -> Result<bool> {
        let mut was_silent = false;
        while !(0..TRIES).any(|_| read_value(self.bus, sbs::BATTERY_STATUS).is_ok()) {
            if !(self.wait)() {
                return Err(SILENT.into());
            }
            was_silent = true;
        }
        Ok(was_silent)
    }

    /// A failure counts against the command only if the battery answers another straight after it.
    fn retry<T>(&mut self, transaction: impl Fn(&mut dyn Smbus) -> Result<T>) -> Result<T> {
        let mut failures = 0;
        loop {
            let result = transaction(self.bus);
            if result.is_ok() {
                return result;
            }
            let was_silent = self.await_answer()?;
            if !was_silent {
                failures += 1;
            }
            if failures == TRIES {
                return result;
            }
        }
    }
}

/// Our firmware lets every write be repeated.
impl Smbus for Session<'_> {
    fn read_word(&mut self, command: u8) -> Result<u16> {
        self.retry(|bus| read_value(bus, command))
    }

    fn read_block(&mut self, command: u8) -> Result<Vec<u8>> {
        self.retry(|bus| bus.read_block(command))
    }

    fn write_word(&mut self, command: u8, word: u16) -> Result<()> {
        self.retry(|bus| bus.write_word(command, word))
    }

    fn write_block(&mut self, command: u8, block: &[u8]) -> Result<()> {
        self.retry(|bus| bus.write_block(command, block))
    }
}

fn read_value(bus: &mut dyn Smbus, command: u8) -> Result<u16> {
    let word = bus.read_word(command)?;
    if word != ALL_ONES {
        return Ok(word);
    }
    if MAY_BE_ALL_ONES.contains(&command) && bus.read_word(sbs::BATTERY_STATUS)? & ERROR_CODE == 0 {
        return Ok(word);
    }
    Err(REFUSED.into())
}
