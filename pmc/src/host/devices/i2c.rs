//! The FRU EEPROM and the temperature sensor. Nothing is ever written to either.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use i2cdev::core::{I2CDevice, I2CMessage, I2CTransfer};
use i2cdev::linux::{LinuxI2CDevice, LinuxI2CMessage};
use pmc_core::model::fru::Fru;

use crate::host::config::devices::{FruChip, Thermometer};
use crate::host::files::toml_file::Within;

/// An area can start at byte 2040, and be as long.
const LARGEST_FRU: u16 = 4096;
const CHUNK: usize = 32;
/// Of an LM75, and of all that copy it.
const TEMPERATURE_REGISTER: u8 = 0;
const PLAUSIBLE_CELSIUS: std::ops::RangeInclusive<f64> = -55.0..=150.0;

fn place(device: &Path, address: Option<Within<0x08, 0x77>>) -> String {
    match address {
        Some(Within(address)) => format!("{} at {address:#04x}", device.display()),
        None => device.display().to_string(),
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST_FRU.into()).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn read_fru(chip: &FruChip) -> Result<Fru> {
    let image = match chip.address {
        Some(address) => read_eeprom(chip, address.0 as u16),
        None => read_file(&chip.device),
    };
    let fru = image.and_then(|image| Ok(Fru::parse(&image)?));
    fru.with_context(|| format!("the FRU EEPROM, {}", place(&chip.device, chip.address)))
}

fn read_eeprom(chip: &FruChip, address: u16) -> Result<Vec<u8>> {
    let mut eeprom = LinuxI2CDevice::new(&chip.device, address).map_err(std::io::Error::from)?;
    let mut image = Vec::new();
    if chip.address_bytes == Some(Within(2)) {
        for offset in (0..LARGEST_FRU).step_by(CHUNK).map(u16::to_be_bytes) {
            let mut chunk = [0; CHUNK];
            let mut messages = [LinuxI2CMessage::write(&offset), LinuxI2CMessage::read(&mut chunk)];
            eeprom.transfer(&mut messages).map_err(std::io::Error::from)?;
            image.extend(chunk);
        }
    } else {
        // Byte by byte, which every SMBus controller can do.
        for offset in 0..=u8::MAX {
            image.push(eeprom.smbus_read_byte_data(offset).map_err(std::io::Error::from)?);
        }
    }
    Ok(image)
}

pub(crate) fn read_celsius(sensor: &Thermometer) -> Result<f64> {
    let read = || {
        let celsius = match sensor.address {
            Some(address) => read_lm75(&sensor.device, address.0 as u16)?,
            None => read_hwmon(&sensor.device)?,
        };
        ensure!(PLAUSIBLE_CELSIUS.contains(&celsius), "it reads {celsius} °C");
        Ok(celsius)
    };
    read().with_context(|| format!("the temperature sensor, {}", place(&sensor.device, sensor.address)))
}

fn read_lm75(bus: &Path, address: u16) -> std::io::Result<f64> {
    let word = LinuxI2CDevice::new(bus, address)?.smbus_read_word_data(TEMPERATURE_REGISTER)?;
    // The chip sends its high byte first, and SMBus expects the low one.
    let sixteenths = word.swap_bytes() as i16 >> 4;
    Ok(f64::from(sixteenths) / 16.0)
}

fn read_hwmon(file: &Path) -> Result<f64> {
    let text = String::from_utf8(read_file(file)?).unwrap_or_default();
    let thousandths: i32 = text.trim().parse().ok().context("it does not hold thousandths of a degree")?;
    Ok(f64::from(thousandths) / 1000.0)
}
