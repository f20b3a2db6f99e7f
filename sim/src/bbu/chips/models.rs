//! The board's I2C chips, register by register. They share no code with their drivers.

use embedded_storage::{ReadStorage, Storage};
use orv3_common::time::{Instant, Micros};

use crate::bbu::eeprom::Eeprom;

/// One transfer's two halves. Each returns whether the chip acknowledged.
pub(super) trait Chip {
    fn write(&mut self, bytes: &[u8]) -> bool;
    fn read(&mut self, bytes: &mut [u8]) -> bool;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Ltc2971Channel {
    pub volts: f64,
    pub amps: f64,
    pub celsius: f64,
    pub status: u16,
}

#[derive(Clone, Debug)]
pub struct Ltc2971 {
    pub id: u16,
    pub exponent: i32,
    pub channels: [Ltc2971Channel; 2],
    page: usize,
    command: u8,
}

impl Default for Ltc2971 {
    fn default() -> Self {
        Self { id: 0x0321, exponent: -10, channels: Default::default(), page: 0, command: 0 }
    }
}

/// PMBus's LINEAR11: a signed exponent of 5 bits, and a signed mantissa of 11.
fn linear11(value: f64) -> u16 {
    let exponent = (-16..16).find(|&exponent| (value / 2f64.powi(exponent)).abs() < 1023.0).unwrap_or(15);
    let mantissa = (value / 2f64.powi(exponent)).round() as i16;
    ((exponent as u16) << 11) | (mantissa as u16 & 0x7FF)
}

/// The PMBus commands that the model knows.
const PAGE: u8 = 0x00;
const CLEAR_FAULTS: u8 = 0x03;
const VOUT_MODE: u8 = 0x20;
const STATUS_WORD: u8 = 0x79;
const READ_VOUT: u8 = 0x8B;
const READ_IOUT: u8 = 0x8C;
const READ_TEMPERATURE_1: u8 = 0x8D;
const MFR_SPECIAL_ID: u8 = 0xE7;

impl Chip for Ltc2971 {
    fn write(&mut self, bytes: &[u8]) -> bool {
        match *bytes {
            [PAGE, page @ (0 | 1)] => self.page = page.into(),
            [CLEAR_FAULTS] => self.channels[self.page].status = 0,
            [
                command @ (VOUT_MODE | STATUS_WORD | READ_VOUT | READ_IOUT | READ_TEMPERATURE_1
                | MFR_SPECIAL_ID),
            ] => self.command = command,
            _ => return false,
        }
        true
    }

    fn read(&mut self, bytes: &mut [u8]) -> bool {
        let channel = self.channels[self.page];
        let word = match self.command {
            VOUT_MODE => self.exponent as u16 & 0x1F,
            STATUS_WORD => channel.status,
            READ_VOUT => (channel.volts / 2f64.powi(self.exponent)).round() as u16,
            READ_IOUT => linear11(channel.amps),
            READ_TEMPERATURE_1 => linear11(channel.celsius),
            _ => self.id,
        };
        for (byte, value) in bytes.iter_mut().zip(word.to_le_bytes()) {
            *byte = value;
        }
        true
    }
}

/// A file of byte registers with a pointer that counts on.
#[derive(Clone, Debug)]
struct Registers {
    bytes: [u8; 256],
    pointer: u8,
}

impl Default for Registers {
    fn default() -> Self {
        Self { bytes: [0; 256], pointer: 0 }
    }
}

impl Registers {
    fn next(&mut self) -> &mut u8 {
        let at = usize::from(self.pointer);
        self.pointer = self.pointer.wrapping_add(1);
        &mut self.bytes[at]
    }

    fn set_word(&mut self, at: usize, word: u16) {
        self.bytes[at..at + 2].copy_from_slice(&word.to_be_bytes());
    }
}

impl Chip for Registers {
    fn write(&mut self, bytes: &[u8]) -> bool {
        if let Some((&pointer, values)) = bytes.split_first() {
            self.pointer = pointer;
            for &value in values {
                *self.next() = value;
            }
        }
        true
    }

    fn read(&mut self, bytes: &mut [u8]) -> bool {
        bytes.fill_with(|| *self.next());
        true
    }
}

#[derive(Clone, Debug, Default)]
pub struct Ltc2991(Registers);

impl Ltc2991 {
    /// Converts each pair that is enabled, set to Celsius, and repeating.
    pub fn convert(&mut self, celsius: [f64; 4]) {
        for (pair, celsius) in celsius.into_iter().enumerate() {
            let registers = &self.0.bytes;
            let is_enabled = (registers[0x01] >> (4 + pair)) & 1 != 0;
            let is_celsius = (registers[0x06 + pair / 2] >> (4 * (pair % 2))) & 0b110 == 0b010;
            let is_repeating = registers[0x08] & 0x10 != 0;
            if is_enabled && is_celsius && is_repeating {
                let sixteenths = (celsius * 16.0).round() as i16 as u16 & 0x1FFF;
                // The top bit says that the result is new.
                self.0.set_word(0x0A + 4 * pair, 0x8000 | sixteenths);
            }
        }
    }
}

impl Chip for Ltc2991 {
    fn write(&mut self, bytes: &[u8]) -> bool {
        self.0.write(bytes)
    }

    /// Reading a result clears its "new" bit.
    fn read(&mut self, bytes: &mut [u8]) -> bool {
        let first = usize::from(self.0.pointer);
        self.0.read(bytes);
        if (0x0A..0x1E).contains(&first) && first.is_multiple_of(2) {
            self.0.bytes[first] &= 0x7F;
        }
        true
    }
}

/// The 24AA512's bus interface around its cells.
#[derive(Clone, Debug)]
pub struct Eeprom24aa512 {
    pub cells: Eeprom,
    /// How long it ignores its address after a write.
    pub write_time: Micros,
    busy_until: Instant,
    /// When the present transfer ends.
    pub(super) now: Instant,
    pointer: u16,
}

impl Default for Eeprom24aa512 {
    fn default() -> Self {
        Self {
            cells: Eeprom::default(),
            write_time: Micros::from_millis(5),
            busy_until: Instant::ZERO,
            now: Instant::ZERO,
            pointer: 0,
        }
    }
}

impl Eeprom24aa512 {
    pub(super) fn answers(&self, now: Instant) -> bool {
        now >= self.busy_until && !self.cells.broken
    }
}

impl Chip for Eeprom24aa512 {
    fn write(&mut self, bytes: &[u8]) -> bool {
        let Some((&pointer, data)) = bytes.split_first_chunk() else { return false };
        self.pointer = u16::from_be_bytes(pointer);
        if !data.is_empty() {
            self.busy_until = self.now + self.write_time;
            self.cells.write(self.pointer.into(), data).ok();
        }
        true
    }

    fn read(&mut self, bytes: &mut [u8]) -> bool {
        if !self.answers(self.now) {
            return false;
        }
        for byte in bytes.chunks_mut(1) {
            let at = self.pointer;
            self.pointer = self.pointer.wrapping_add(1);
            if self.cells.read(at.into(), byte).is_err() {
                return false;
            }
        }
        true
    }
}
