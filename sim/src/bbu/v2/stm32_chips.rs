//! What the `stm32g474-v2` board has on I2C 1: the cell monitor and the EEPROM.

use bbu_fw::PackReadings;
use bbu_fw::drivers::bms::Responder;
use orv3_common::sbs::CELL_GROUPS;
use orv3_common::time::Instant;
use stm32_emulator::{I2cDevices, I2cPort, Time};

use crate::bbu::chips::Chips;
use crate::bbu::memory::Memory;

const CELL_MONITOR: u8 = 0x2A;
const EEPROM: u8 = 0x50;

#[derive(Debug, Default)]
pub struct V2Chips {
    pub(super) monitor: Responder<CELL_GROUPS>,
    monitor_answers: bool,
    /// Of the V3 board's chips, only the EEPROM is fitted.
    pub(super) fitted: Chips,
}

impl V2Chips {
    pub(super) fn new(memory: &Memory) -> Self {
        let mut chips = Self::default();
        chips.fitted.eeprom.cells = memory.eeprom.clone();
        chips.monitor.identity = memory.options.pack.clone();
        chips
    }

    /// `None` is a cell monitor that has failed.
    pub(super) fn measure(&mut self, readings: Option<PackReadings<CELL_GROUPS>>) {
        self.monitor_answers = readings.is_some();
        if let Some(readings) = readings {
            self.monitor.measure(readings);
        }
    }
}

impl I2cDevices for V2Chips {
    fn acknowledges(&mut self, port: I2cPort, address: u8, now: Time) -> bool {
        match (port, address) {
            (I2cPort::One, CELL_MONITOR) => self.monitor_answers,
            (I2cPort::One, EEPROM) => I2cDevices::acknowledges(&mut self.fitted, port, address, now),
            _ => false,
        }
    }

    fn write(&mut self, port: I2cPort, address: u8, bytes: &[u8], now: Time) -> bool {
        match address {
            CELL_MONITOR => self.monitor.write(bytes, Instant(now.as_micros())),
            _ => self.fitted.write(port, address, bytes, now),
        }
    }

    fn read(&mut self, port: I2cPort, address: u8, bytes: &mut [u8], now: Time) {
        match address {
            CELL_MONITOR => self.monitor.read(bytes),
            _ => self.fitted.read(port, address, bytes, now),
        }
    }
}
