//! The 24AA512 EEPROM, as an `embedded_storage::Storage`.

use eeprom24x::{Eeprom24x, SlaveAddr};
use embedded_hal::i2c::I2c;
use embedded_storage::{ReadStorage, Storage};

use super::Error;
use crate::MEMORY_SIZE;

/// The chip ignores its address for up to 5 ms after a write. At 400 kHz this many tries take twice that.
const BUSY_TRIES: usize = 400;

/// The 24AA512 EEPROM, at 0x50. A write must stay within one page.
pub struct Eeprom24aa512<'a, I>(pub &'a mut I);

fn driver_error<E: embedded_hal::i2c::Error>(error: eeprom24x::Error<E>) -> Error {
    if let eeprom24x::Error::I2C(error) = error { error.into() } else { Error::Garbled }
}

impl<I: I2c> ReadStorage for Eeprom24aa512<'_, I> {
    type Error = Error;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        Eeprom24x::new_24x512(&mut *self.0, SlaveAddr::Default).read_data(offset, bytes).map_err(driver_error)
    }

    fn capacity(&self) -> usize {
        MEMORY_SIZE
    }
}

impl<I: I2c> Storage for Eeprom24aa512<'_, I> {
    /// Returns once the chip has finished.
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        let mut chip = Eeprom24x::new_24x512(&mut *self.0, SlaveAddr::Default);
        chip.write_page(offset, bytes).map_err(driver_error)?;
        self.wait_until_ready()
    }
}

impl<I: I2c> Eeprom24aa512<'_, I> {
    pub(super) fn wait_until_ready(&mut self) -> Result<(), Error> {
        let mut chip = Eeprom24x::new_24x512(&mut *self.0, SlaveAddr::Default);
        for _ in 0..BUSY_TRIES {
            match chip.read_current_address().map_err(driver_error) {
                Ok(_) => return Ok(()),
                Err(Error::Absent) => {}
                Err(error) => return Err(error),
            }
        }
        Err(Error::Absent)
    }
}
