//! The registers that a PSU lets a master write. Only the clock and the fans' override have an effect.

use orv3_common::modbus::{Exception, Span, Words};

use super::Device;
use crate::setup::Generation;

const SETTING_REGISTER: u16 = 94;
const BAUD_RATE: u16 = 95;
const FAN_OVERRIDE: u16 = 96;

/// In the setting register.
const ACTIVE_SHARING: u16 = 1 << 11;
const CLEAR_FAULTS: u16 = 1 << 14;
/// Orders that would change the output: a power cycle, and 48 V on a classic PSU, or a forced AC loss or pulse
/// management on an HPR one. They are refused, since to acknowledge them would be to pretend.
const CLASSIC_ORDERS: u16 = 1 << 15 | 1 << 9;
const HPR_ORDERS: u16 = 1 << 15 | 1 << 7 | 1 << 6;

/// Each setting's address and default. The defaults are assumed.
const CLASSIC: &[(u16, u16)] = &[
    // The time of a planned power cycle.
    (92, 0),
    (93, 0),
    (SETTING_REGISTER, ACTIVE_SHARING),
    (BAUD_RATE, 1),
    (FAN_OVERRIDE, 0),
    // The LEDs' override, and the siren's delay.
    (97, 0),
    (100, 45),
    // The least and the greatest input voltage.
    (101, 180 * 64),
    (102, 305 * 64),
    // The high and the low output voltage, and the time at the low one.
    (103, 51 * 1024),
    (104, 48 * 1024),
    (105, 10),
];
const HPR: &[(u16, u16)] = &[
    (92, 0),
    (93, 0),
    (SETTING_REGISTER, ACTIVE_SHARING),
    (BAUD_RATE, 4),
    (FAN_OVERRIDE, 0),
    (97, 0),
    // The length of a power cycle.
    (99, 5),
    (101, 180 * 64),
    (102, 305 * 64),
    (103, 51 * 1024),
    // The bus clip's temperature limit, and the planned input power.
    (104, 105 * 64),
    (117, 3000),
];

#[derive(Debug)]
pub(super) struct Settings(Vec<(u16, u16)>);

impl Settings {
    pub(super) fn new(generation: Generation) -> Self {
        Self(if generation == Generation::Hpr { HPR } else { CLASSIC }.to_vec())
    }

    pub(super) fn get(&self, address: u16) -> Option<u16> {
        self.0.iter().find(|(known, _)| *known == address).map(|&(_, value)| value)
    }

    fn set(&mut self, address: u16, value: u16) {
        if let Some((_, stored)) = self.0.iter_mut().find(|(known, _)| *known == address) {
            *stored = if address == SETTING_REGISTER { value & !CLEAR_FAULTS } else { value };
        }
    }

    pub(super) fn least_fan_duty(&self) -> f64 {
        f64::from(self.get(FAN_OVERRIDE).unwrap_or(0)) / 100.0
    }
}

impl Device {
    /// The first of the clock's two registers.
    pub(super) fn clock_address(&self) -> u16 {
        if self.generation == Generation::Hpr { 90 } else { 98 }
    }

    /// All of a write is checked before any of it is kept. The clock is written whole and alone.
    pub(super) fn write(&mut self, span: Span, values: Words<'_>) -> Result<(), Exception> {
        if span == Span::new(self.clock_address(), 2) {
            self.meter.clock = values.iter().fold(0.0, |high, word| high * 65_536.0 + f64::from(word));
            return Ok(());
        }
        for (address, value) in span.addresses().zip(values.iter()) {
            self.check(address, value)?;
        }
        for (address, value) in span.addresses().zip(values.iter()) {
            self.settings.set(address, value);
        }
        Ok(())
    }

    fn check(&self, address: u16, value: u16) -> Result<(), Exception> {
        let present = self.settings.get(address).ok_or(Exception::ILLEGAL_ADDRESS)?;
        let orders = if self.generation == Generation::Hpr { HPR_ORDERS } else { CLASSIC_ORDERS };
        let is_allowed = match address {
            SETTING_REGISTER => value & orders == 0,
            BAUD_RATE => value == present,
            FAN_OVERRIDE => value <= 100,
            _ => true,
        };
        if is_allowed { Ok(()) } else { Err(Exception::ILLEGAL_VALUE) }
    }
}
