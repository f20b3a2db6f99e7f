//! Reads a chip at a fixed period, and decides when one that fails counts as gone.

use embedded_hal::i2c::I2c;
use orv3_common::time::{Instant, Micros};

use super::Error;

/// A value outlives this many failed reads.
const MISSES: u8 = 2;

/// An I2C port whose transfers end within a few milliseconds, whatever happens.
pub trait Bus: I2c {
    /// Tries to free the bus after an error, for instance with [`crate::drivers::unstick`].
    fn recover(&mut self);
}

/// One chip's latest value.
#[derive(Default)]
pub(crate) struct Polled<T> {
    pub(crate) value: Option<T>,
    pub(super) due: Instant,
    pub(super) misses: u8,
    is_set_up: bool,
}

impl<T> Polled<T> {
    /// Reads the chip if it is due, and sets it up first if need be. Returns whether it was due.
    pub(crate) fn poll<B: Bus>(
        &mut self,
        bus: &mut B,
        period: Micros,
        now: Instant,
        set_up: impl FnOnce(&mut B) -> Result<(), Error>,
        read: impl FnOnce(&mut B) -> Result<T, Error>,
    ) -> bool {
        if now < self.due {
            return false;
        }
        self.due = now + period;
        let mut readiness = Ok(());
        if !self.is_set_up {
            readiness = set_up(bus);
        }
        let result = readiness.and_then(|()| read(bus));
        // A chip that failed may have lost power, and its settings with it.
        self.is_set_up = result.is_ok();
        match result {
            Ok(value) => {
                self.value = Some(value);
                self.misses = 0;
            }
            Err(error) => {
                self.misses = self.misses.saturating_add(1);
                if self.misses > MISSES {
                    self.value = None;
                }
                if error == Error::Bus {
                    bus.recover();
                }
            }
        }
        true
    }
}
