//! The LTC2971 power system manager, over PMBus.

use embedded_hal::i2c::I2c;
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts};

use super::{Error, read};

/// With both straps low.
pub const ADDRESS: u8 = 0x5C;

const PAGE: u8 = 0x00;
const CLEAR_FAULTS: u8 = 0x03;
const VOUT_MODE: u8 = 0x20;
const STATUS_WORD: u8 = 0x79;
const READ_VOUT: u8 = 0x8B;
const READ_IOUT: u8 = 0x8C;
const READ_TEMPERATURE: u8 = 0x8D;
const SPECIAL_ID: u8 = 0xE7;
/// The low four bits are its revision.
const LTC2971: u16 = 0x0320;

/// One of its two channels.
#[derive(Clone, Copy, Debug)]
pub enum Channel {
    /// The discharger's output.
    Output = 0,
    /// The auxiliary 12 V supply.
    Auxiliary = 1,
}

/// Checks that the chip is an LTC2971, and clears what it latched while the rails came up.
pub fn set_up(bus: &mut impl I2c) -> Result<(), Error> {
    let id = u16::from_le_bytes(read(bus, ADDRESS, SPECIAL_ID)?);
    if id & 0xFFF0 != LTC2971 {
        return Err(Error::Garbled);
    }
    for channel in [Channel::Output, Channel::Auxiliary] {
        bus.write(ADDRESS, &[PAGE, channel as u8])?;
        bus.write(ADDRESS, &[CLEAR_FAULTS])?;
    }
    Ok(())
}

/// The channel's voltage. The exponent is read each time, since it differs within the family.
pub fn voltage(bus: &mut impl I2c, channel: Channel) -> Result<Millivolts, Error> {
    let mantissa = word(bus, channel, READ_VOUT)?;
    let [mode] = read(bus, ADDRESS, VOUT_MODE)?;
    // The top three bits are 0 for the linear format, and the low five are then a signed exponent.
    if mode > 0x1F {
        return Err(Error::Garbled);
    }
    let exponent = (mode << 3) as i8 >> 3;
    Ok(Millivolts(scaled(i32::from(mantissa) * 1000, exponent)))
}

/// The channel's current.
pub fn current(bus: &mut impl I2c, channel: Channel) -> Result<Milliamps, Error> {
    word(bus, channel, READ_IOUT).map(|word| Milliamps(linear11(word, 1000)))
}

/// The channel's external sensor.
pub fn temperature(bus: &mut impl I2c, channel: Channel) -> Result<DeciCelsius, Error> {
    word(bus, channel, READ_TEMPERATURE).map(|word| DeciCelsius(linear11(word, 10)))
}

/// The channel's PMBus status word.
pub fn status(bus: &mut impl I2c, channel: Channel) -> Result<u16, Error> {
    word(bus, channel, STATUS_WORD)
}

fn word(bus: &mut impl I2c, channel: Channel, command: u8) -> Result<u16, Error> {
    bus.write(ADDRESS, &[PAGE, channel as u8])?;
    read(bus, ADDRESS, command).map(u16::from_le_bytes)
}

/// A signed 5-bit exponent above a signed 11-bit mantissa, in units of 1 / `parts`.
fn linear11(word: u16, parts: i32) -> i32 {
    let mantissa = (word << 5) as i16 >> 5;
    let exponent = (word as i16 >> 11) as i8;
    scaled(i32::from(mantissa) * parts, exponent)
}

fn scaled(value: i32, exponent: i8) -> i32 {
    if exponent < 0 { value >> exponent.unsigned_abs() } else { value.saturating_mul(1 << exponent) }
}
