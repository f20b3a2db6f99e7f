//! The EEPROM as the boards of both generations use it: no single glitch on the bus reaches the memory.

use embedded_storage::{ReadStorage, Storage};

use super::polling::Bus;
use super::{Eeprom24aa512, Error};
use crate::MEMORY_SIZE;
use crate::memory::CRC;

/// As many as any other chip gets before it counts as gone.
const TRIES: usize = 3;

/// Lent to the memory for one call. It feeds the watchdog, since damaged pages can make a search take seconds.
pub(crate) struct CheckedEeprom<'a, I> {
    bus: &'a mut I,
    feed_watchdog: &'a mut dyn FnMut(),
    has_written: bool,
}

impl<'a, I: Bus> CheckedEeprom<'a, I> {
    pub(crate) fn new(bus: &'a mut I, feed_watchdog: &'a mut dyn FnMut()) -> Self {
        Self { bus, feed_watchdog, has_written: false }
    }

    fn retry(&mut self, work: &mut dyn FnMut(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        (self.feed_watchdog)();
        for _ in 1..TRIES {
            if work(self).is_ok() {
                return Ok(());
            }
            // A transfer that was cut short can leave a chip holding SDA, or the EEPROM busy with a write.
            self.bus.recover();
            if Eeprom24aa512(self.bus).wait_until_ready() == Err(Error::Absent) {
                return Err(Error::Absent);
            }
        }
        work(self)
    }

    /// I2C has no checksum, and a wrong bit would pass for a torn page and hide the newest record.
    fn read_twice(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        Eeprom24aa512(self.bus).read(offset, bytes)?;
        // The memory compares a page that it reads back with what it wrote.
        if self.has_written {
            return Ok(());
        }
        let first = CRC.checksum(bytes);
        Eeprom24aa512(self.bus).read(offset, bytes)?;
        if CRC.checksum(bytes) == first { Ok(()) } else { Err(Error::Garbled) }
    }
}

impl<I: Bus> ReadStorage for CheckedEeprom<'_, I> {
    type Error = Error;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        self.retry(&mut |eeprom| eeprom.read_twice(offset, bytes))
    }

    fn capacity(&self) -> usize {
        MEMORY_SIZE
    }
}

impl<I: Bus> Storage for CheckedEeprom<'_, I> {
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        self.has_written = true;
        self.retry(&mut |eeprom| Eeprom24aa512(eeprom.bus).write(offset, bytes))
    }
}
