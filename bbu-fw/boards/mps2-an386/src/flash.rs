//! The machine's "flash" is RAM, so this keeps NOR's rules for it. Offsets are addresses.

use bbu_fw::link::{RUN_AREA, SLOTS};
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use orv3_common::image::slot;

pub struct Flash;

impl Flash {
    fn bytes(
        &mut self,
        address: u32,
        length: usize,
        alignment: usize,
    ) -> Result<&mut [u8], NorFlashErrorKind> {
        let holds =
            |start: &u32| address >= *start && (address - start) as usize + length <= slot::LEN as usize;
        if !(holds(&RUN_AREA) || SLOTS.iter().any(holds)) {
            return Err(NorFlashErrorKind::OutOfBounds);
        }
        if !(address as usize | length).is_multiple_of(alignment) {
            return Err(NorFlashErrorKind::NotAligned);
        }
        // SAFETY: the three areas are RAM that holds no Rust data, and the application never writes its own.
        Ok(unsafe { core::slice::from_raw_parts_mut(address as *mut u8, length) })
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let stored = self.bytes(offset, bytes.len(), Self::READ_SIZE)?;
        bytes.copy_from_slice(stored);
        Ok(())
    }

    fn capacity(&self) -> usize {
        (SLOTS[1] + slot::LEN) as usize
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 2048;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let stored = self.bytes(from, to.saturating_sub(from) as usize, Self::ERASE_SIZE)?;
        stored.fill(0xFF);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let stored = self.bytes(offset, bytes.len(), Self::WRITE_SIZE)?;
        let is_erased = stored.iter().all(|&byte| byte == 0xFF);
        if !is_erased {
            return Err(NorFlashErrorKind::Other);
        }
        stored.copy_from_slice(bytes);
        Ok(())
    }
}
