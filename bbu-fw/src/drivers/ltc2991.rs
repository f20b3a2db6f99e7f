//! The LTC2991, with a temperature diode on each of its four pairs of inputs.

use embedded_hal::i2c::I2c;
use orv3_common::units::DeciCelsius;

use super::{Error, read};
use crate::BoardTemperatures;

/// With all straps low.
pub const ADDRESS: u8 = 0x48;

const ENABLE: u8 = 0x01;
const MODE_OF_V1_TO_V4: u8 = 0x06;
const MODE_OF_V5_TO_V8: u8 = 0x07;
const ACQUISITION: u8 = 0x08;
const FIRST_RESULT: u8 = 0x0A;
const BOTH_PAIRS_CELSIUS: u8 = 0x22;
const REPEAT: u8 = 0x10;
const ALL_PAIRS: u8 = 0xF0;
/// Set in a result that has not been read before.
const FRESH: u16 = 0x8000;

/// Starts it converting over and over.
pub fn set_up(bus: &mut impl I2c) -> Result<(), Error> {
    let writes = [
        [MODE_OF_V1_TO_V4, BOTH_PAIRS_CELSIUS],
        [MODE_OF_V5_TO_V8, BOTH_PAIRS_CELSIUS],
        [ACQUISITION, REPEAT],
        [ENABLE, ALL_PAIRS],
    ];
    for write in &writes {
        bus.write(ADDRESS, write)?;
    }
    Ok(())
}

/// The pairs are the inlet, the outlet, the charger and the discharger, in that order.
pub fn temperatures(bus: &mut impl I2c) -> Result<BoardTemperatures, Error> {
    Ok(BoardTemperatures {
        inlet: temperature(bus, 0)?,
        outlet: temperature(bus, 1)?,
        charger: temperature(bus, 2)?,
        discharger: temperature(bus, 3)?,
    })
}

fn temperature(bus: &mut impl I2c, pair: u8) -> Result<DeciCelsius, Error> {
    let result = u16::from_be_bytes(read(bus, ADDRESS, FIRST_RESULT + 4 * pair)?);
    if result & FRESH == 0 {
        return Err(Error::NotReady);
    }
    // The low 13 bits are signed sixteenths of a degree.
    let sixteenths = (result << 3) as i16 >> 3;
    Ok(DeciCelsius(i32::from(sixteenths) * 10 / 16))
}
