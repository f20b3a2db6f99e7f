//! The MAX31760 fan controller, under direct control.

use embedded_hal::i2c::I2c;
use orv3_common::units::{Percent, Rpm};

use super::{Error, read};

/// With all straps high. It shares its range with the EEPROM.
pub const ADDRESS: u8 = 0x57;

const CONTROL_1: u8 = 0x00;
const CONTROL_2: u8 = 0x01;
const CONTROL_3: u8 = 0x02;
const FAILED_FAN_DUTY: u8 = 0x03;
const DUTY: u8 = 0x50;
const TACHOMETER_1: u8 = 0x52;
const PWM_AT_25_KHZ: u8 = 0b11 << 3;
const DIRECT_CONTROL: u8 = 1;
/// A fan may need more than the standby duty to start, so it gets full duty until it turns.
const SPIN_UP: u8 = 1 << 5;
const MODE: u8 = DIRECT_CONTROL | SPIN_UP;
const TACHOMETER_1_ON: u8 = 1;
/// The chip's default is 3 % a second, too slow to start a fan before it counts as failed.
const NO_RAMP: u8 = 0b11 << 4;
/// A count times the speed, for a fan that gives two pulses a turn.
const COUNTS_RPM: i32 = 3_000_000;

/// Takes the fan over from the chip's own table.
pub fn set_up(bus: &mut impl I2c) -> Result<(), Error> {
    let writes = [[CONTROL_1, PWM_AT_25_KHZ], [CONTROL_3, NO_RAMP | TACHOMETER_1_ON], [CONTROL_2, MODE]];
    for write in &writes {
        bus.write(ADDRESS, write)?;
    }
    Ok(())
}

/// Sets the duty and reads the speed. A chip that has lost power since it was set up is [`Error::NotReady`].
pub fn run(bus: &mut impl I2c, duty: Percent) -> Result<Rpm, Error> {
    if read(bus, ADDRESS, CONTROL_2)? != [MODE] {
        return Err(Error::NotReady);
    }
    let duty_of_255 = (duty.0.clamp(0, 100) * 255 + 50) / 100;
    // Once it has seen the fan stall the chip uses the second, which by default is full duty.
    for register in [DUTY, FAILED_FAN_DUTY] {
        bus.write(ADDRESS, &[register, duty_of_255 as u8])?;
    }
    let count = u16::from_be_bytes(read(bus, ADDRESS, TACHOMETER_1)?);
    if count == 0 || count == u16::MAX {
        return Ok(Rpm(0));
    }
    Ok(Rpm(COUNTS_RPM / i32::from(count)))
}
