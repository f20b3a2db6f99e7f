//! The flash, where reading a word whose write lost power is an error and no more.

use core::sync::atomic::{AtomicBool, Ordering, compiler_fence};

use embassy_stm32::Peri;
use embassy_stm32::flash::{self, Blocking, Error};
use embassy_stm32::pac::FLASH;
use embassy_stm32::peripherals;
use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};

type Driver = flash::Flash<'static, Blocking>;

static IS_READING: AtomicBool = AtomicBool::new(false);
static ECC_HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// For the NMI. Returns whether a read was under way, which then fails.
///
/// ECCR is not asked, since reading such a word can corrupt it (ES0430, 2.2.3).
pub(crate) fn fail_read() -> bool {
    ECC_HAS_FAILED.store(true, Ordering::Relaxed);
    clear_ecc_flags();
    IS_READING.load(Ordering::Relaxed)
}

/// A flag that is left set, even for a corrected bit, hides the next error.
fn clear_ecc_flags() {
    FLASH.eccr().write(|flags| {
        flags.set_eccc(true);
        flags.set_eccd(true);
        flags.set_eccc2(true);
        flags.set_eccd2(true);
    });
}

pub struct Flash(Driver);

impl Flash {
    pub fn new(controller: Peri<'static, peripherals::FLASH>) -> Self {
        Self(Driver::new_blocking(controller))
    }
}

impl ErrorType for Flash {
    type Error = Error;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = Driver::READ_SIZE;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        clear_ecc_flags();
        ECC_HAS_FAILED.store(false, Ordering::Relaxed);
        IS_READING.store(true, Ordering::Relaxed);
        compiler_fence(Ordering::SeqCst);
        let outcome = self.0.read(offset, bytes);
        // The NMI of the last word must have come by the time that the flag is read.
        cortex_m::asm::dsb();
        cortex_m::asm::isb();
        IS_READING.store(false, Ordering::Relaxed);
        if ECC_HAS_FAILED.load(Ordering::Relaxed) { Err(Error::Prog) } else { outcome }
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = Driver::WRITE_SIZE;
    const ERASE_SIZE: usize = Driver::ERASE_SIZE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Error> {
        self.0.erase(from, to)
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        self.0.write(offset, bytes)
    }
}
