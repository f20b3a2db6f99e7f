//! A 24AA512 EEPROM, which counts its wear and can fail or lose power.

use bbu_fw::MEMORY_SIZE;
use embedded_storage::{ReadStorage, Storage};

const PAGE_SIZE: usize = 128;

/// A BBU's non-volatile memory.
#[derive(Clone, Debug)]
pub struct Eeprom {
    bytes: Vec<u8>,
    page_writes: Vec<u32>,
    /// The chip does not answer.
    pub broken: bool,
    /// Power fails after this many more bytes are written. The rest of that page is left as garbage.
    pub bytes_until_power_cut: Option<usize>,
}

/// The chip did not acknowledge.
#[derive(Debug)]
pub struct NoAcknowledge;

impl Default for Eeprom {
    fn default() -> Self {
        Self::holding(&[])
    }
}

impl Eeprom {
    /// A chip that begins with these bytes, and is erased after them.
    pub fn holding(image: &[u8]) -> Self {
        let bytes = image.iter().copied().chain(std::iter::repeat(0xFF)).take(MEMORY_SIZE).collect();
        Self {
            bytes,
            page_writes: vec![0; MEMORY_SIZE / PAGE_SIZE],
            broken: false,
            bytes_until_power_cut: None,
        }
    }

    /// All that it holds.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// How often each page has been written.
    pub fn page_writes(&self) -> &[u32] {
        &self.page_writes
    }
}

impl ReadStorage for Eeprom {
    type Error = NoAcknowledge;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), NoAcknowledge> {
        if self.broken {
            return Err(NoAcknowledge);
        }
        let start = offset as usize;
        let stored = self.bytes.get(start..start + bytes.len()).ok_or(NoAcknowledge)?;
        bytes.copy_from_slice(stored);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.bytes.len()
    }
}

impl Storage for Eeprom {
    /// As in the chip, a write wraps round within its page.
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), NoAcknowledge> {
        if self.broken {
            return Err(NoAcknowledge);
        }
        let page = offset as usize / PAGE_SIZE;
        let start = offset as usize % PAGE_SIZE;
        *self.page_writes.get_mut(page).ok_or(NoAcknowledge)? += 1;
        for (index, &byte) in bytes.iter().enumerate() {
            if self.bytes_until_power_cut == Some(0) {
                self.broken = true;
            }
            self.bytes_until_power_cut = self.bytes_until_power_cut.and_then(|left| left.checked_sub(1));
            let place = &mut self.bytes[page * PAGE_SIZE + (start + index) % PAGE_SIZE];
            let garbage = (*place ^ byte).rotate_left(3) ^ 0x5A;
            *place = if self.broken { garbage } else { byte };
        }
        if self.broken { Err(NoAcknowledge) } else { Ok(()) }
    }
}
