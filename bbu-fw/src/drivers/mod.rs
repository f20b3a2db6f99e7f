//! The chips of the reference design, over embedded-hal.
//!
//! Several share one bus, so each driver borrows it for a call and keeps no state. The state of
//! the polling, for the boards of both generations, is in `polling` and `cell_monitor`.

pub mod bms;
pub(crate) mod cell_monitor;
mod checked_eeprom;
mod eeprom;
pub mod lt8228;
pub mod ltc2971;
pub mod ltc2991;
pub mod max31760;
pub(crate) mod polling;

use embedded_hal::delay::DelayNs;
use embedded_hal::digital::{InputPin, OutputPin};
use embedded_hal::i2c::{self, ErrorKind, I2c};

pub(crate) use checked_eeprom::CheckedEeprom;
pub use eeprom::Eeprom24aa512;

/// Why a chip gave no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// It did not acknowledge.
    Absent,
    /// The bus itself failed, and may be stuck.
    Bus,
    /// It is another chip, or its answer is damaged.
    Garbled,
    /// It has not been set up, or has measured nothing new.
    NotReady,
}

impl<E: i2c::Error> From<E> for Error {
    fn from(error: E) -> Self {
        if matches!(error.kind(), ErrorKind::NoAcknowledge(_)) { Self::Absent } else { Self::Bus }
    }
}

fn read<const N: usize>(bus: &mut impl I2c, address: u8, register: u8) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    bus.write_read(address, &[register], &mut bytes)?;
    Ok(bytes)
}

/// Frees a bus that a chip holds low in mid-byte, with the pins as open-drain GPIO.
/// Returns whether it is free.
pub fn unstick<P: InputPin + OutputPin>(clock: &mut P, data: &mut P, delay: &mut impl DelayNs) -> bool {
    let mut set = |pin: &mut P, high: bool| {
        pin.set_state(high.into()).ok();
        delay.delay_us(5);
    };
    set(data, true);
    // The rest of a byte and its acknowledgement are at most nine clocks.
    for _ in 0..9 {
        if data.is_high().unwrap_or(false) {
            break;
        }
        set(clock, false);
        set(clock, true);
    }
    // A start and a stop.
    set(data, false);
    set(data, true);
    data.is_high().unwrap_or(false) && clock.is_high().unwrap_or(false)
}
