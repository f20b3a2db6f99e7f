//! A microcontroller's NOR flash, which keeps the rules and can lose power in the middle of an operation.

use std::collections::BTreeMap;

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

const PAGE: usize = 2048;

#[derive(Clone, Debug, Default)]
pub struct Flash {
    /// The pages that have been touched. All others are blank.
    pages: BTreeMap<usize, Vec<u8>>,
    /// Writes and erases so far.
    pub operations: usize,
    /// Power fails during the operation with this number, which leaves garbage behind. Later ones do nothing.
    pub cut_at: Option<usize>,
}

impl Flash {
    /// Stores bytes as a device programmer would, with no rules.
    pub fn load(&mut self, offset: u32, bytes: &[u8]) {
        for (at, &byte) in (offset as usize..).zip(bytes) {
            *self.byte(at) = byte;
        }
    }

    pub fn has_lost_power(&self) -> bool {
        self.cut_at.is_some_and(|cut| self.operations > cut)
    }

    fn byte(&mut self, at: usize) -> &mut u8 {
        &mut self.pages.entry(at / PAGE).or_insert_with(|| vec![0xFF; PAGE])[at % PAGE]
    }

    /// A cut leaves each bit old or new. Some cuts come at the very start, and some at the very end.
    fn change(&mut self, offset: u32, wanted: &[u8]) -> Result<(), NorFlashErrorKind> {
        if self.has_lost_power() {
            return Err(NorFlashErrorKind::Other);
        }
        self.operations += 1;
        let is_cut = self.has_lost_power();
        let mut random = fastrand::Rng::with_seed(self.operations as u64 ^ u64::from(offset));
        let extent = random.u8(..4);
        for (at, &new) in (offset as usize..).zip(wanted) {
            // The bits of this byte that take their new value.
            let changed = match extent {
                0 if is_cut => 0,
                1 | 2 if is_cut => random.u8(..),
                _ => 0xFF,
            };
            let byte = self.byte(at);
            *byte = *byte & !changed | new & changed;
        }
        if is_cut { Err(NorFlashErrorKind::Other) } else { Ok(()) }
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, bytes.len())?;
        for (at, byte) in (offset as usize..).zip(bytes) {
            *byte = self.pages.get(&(at / PAGE)).map_or(0xFF, |page| page[at % PAGE]);
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        512 * 1024
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to)?;
        self.change(from, &vec![0xFF; (to - from) as usize])
    }

    /// Like a flash with ECC, this one refuses to write a word twice.
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len())?;
        let mut old = vec![0; bytes.len()];
        self.read(offset, &mut old)?;
        if old.iter().any(|&byte| byte != 0xFF) {
            return Err(NorFlashErrorKind::Other);
        }
        self.change(offset, bytes)
    }
}
