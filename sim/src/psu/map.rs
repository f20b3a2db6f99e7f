//! The registers of the classic and the HPR PSU. The numbers are written out, so that these
//! tables and the controller's profiles can be wrong only one at a time.

use super::Device;
use crate::bbu::server::{UNKNOWN, half, scaled};
use crate::physics::psu_unit::{MAINS_HERTZ, POWER_FACTOR};
use crate::setup::Generation;

const BULK_VOLTS: f64 = 450.0;

// Register 60.
const PFC_ALARM: u16 = 1 << 0;
const DCDC_ALARM: u16 = 1 << 1;
const DCDC_CONVERTER_FAILURE: u16 = 1 << 9;
// Register 61.
const AC_UNDERVOLTAGE: u16 = 1 << 0;
const AC_NOT_OK: u16 = 1 << 8;
// Register 62.
const DCDC_FAIL: u16 = 1 << 8;
// A classic PSU's register 64. It is no alarm, although its neighbours are.
const MODBUS_ACTIVE: u16 = 1 << 8;
// An HPR PSU's register 120.
const AC_LOSS_L: u16 = 1 << 6;
const PULSE_MANAGEMENT_L: u16 = 1 << 7;
const ALERT: u16 = 1 << 10;

/// One word of a text that is padded with NUL.
fn text(text: &str, index: u16) -> u16 {
    let byte = |offset| text.as_bytes().get(2 * usize::from(index) + offset).copied().unwrap_or(0);
    u16::from_be_bytes([byte(0), byte(1)])
}

fn celsius(value: f64) -> u16 {
    (value * 128.0).round() as i16 as u16
}

const fn bits_if(condition: bool, bits: u16) -> u16 {
    if condition { bits } else { 0 }
}

impl Device {
    /// `None` if its map has no such register.
    pub(super) fn word(&self, address: u16) -> Option<u16> {
        if let Some(index @ 0..2) = address.checked_sub(self.clock_address()) {
            return Some(half(self.meter.clock as u64 as u32, index));
        }
        let own = match self.generation {
            Generation::Classic => self.classic_word(address),
            Generation::Hpr => self.hpr_word(address),
        };
        own.or_else(|| self.common_word(address)).or_else(|| self.settings.get(address))
    }

    fn reports_ac(&self) -> bool {
        self.claims_ac.unwrap_or(self.unit.has_ac)
    }

    /// A current or a power, as the PSU reports it.
    fn measured(&self, truth: f64, steps_per_unit: f64) -> u16 {
        scaled(truth * self.reading_gain, steps_per_unit)
    }

    fn common_word(&self, address: u16) -> Option<u16> {
        let Self { unit, meter, .. } = self;
        let while_fed = |value: f64| if unit.input_volts > 0.0 { value } else { 0.0 };
        Some(match address {
            0..=7 => text("SIM-PSU-48", address),
            16..=23 => text("01/2026", address - 16),
            24..=39 => text(&self.serial, address - 24),
            40..=43 => text("SIM", address - 40),
            44..=47 => text("A", address - 44),
            48..=51 => text("sim", address - 48),
            52..=53 => half(meter.total_seconds as u32, address - 52),
            54..=55 => half(meter.seconds_since_start as u32, address - 54),
            56 => meter.starts,
            57 => meter.outages,
            60 => {
                bits_if(!self.reports_ac(), PFC_ALARM)
                    | bits_if(unit.has_failed, DCDC_ALARM | DCDC_CONVERTER_FAILURE)
            }
            61 => bits_if(!self.reports_ac(), AC_UNDERVOLTAGE | AC_NOT_OK),
            62 => bits_if(unit.has_failed, DCDC_FAIL),
            // The alarms for heat.
            63 => 0,
            67..=68 => scaled(unit.fan_rpm, 1.0),
            // The inlet is also the coldest sensor.
            69 | 72 => celsius(unit.inlet_celsius),
            70 => celsius(unit.outlet_celsius()),
            71 => celsius(unit.hottest_celsius()),
            73..=74 => half(self.slot.get().into(), address - 73),
            // The counts of CRC errors and timeouts, and the input current's distortion.
            75..=78 | 85 => UNKNOWN,
            79 => scaled(unit.bus_volts, 1024.0),
            80 => self.measured(unit.output_amps, 64.0),
            // The share bus carries the mean of the PSUs' currents.
            81 => self.measured(unit.output_amps / unit.weight, 64.0),
            82 => self.measured(unit.output_watts(), 8.0),
            83 => scaled(while_fed(BULK_VOLTS), 64.0),
            84 => scaled(while_fed(MAINS_HERTZ), 1.0),
            86 => scaled(while_fed(POWER_FACTOR), 512.0),
            87 => self.measured(unit.input_watts(), 8.0),
            88 => scaled(self.reported_input_volts(), 64.0),
            89 => self.measured(unit.input_amps(), 1024.0),
            _ => return None,
        })
    }

    fn reported_input_volts(&self) -> f64 {
        match self.claims_ac {
            None => self.unit.input_volts,
            Some(true) => self.unit.mains_volts,
            Some(false) => 0.0,
        }
    }

    fn classic_word(&self, address: u16) -> Option<u16> {
        Some(match address {
            8..=15 => text("SIM ORV3 PSU 3kW", address - 8),
            64 => MODBUS_ACTIVE,
            90 => self.meter.faults,
            // The bootloader's version.
            106..=109 => text("sim", address - 106),
            _ => return None,
        })
    }

    fn hpr_word(&self, address: u16) -> Option<u16> {
        let Self { unit, meter, .. } = self;
        let (lowest_volts, highest_volts) = meter.bus_volts.unwrap_or_default();
        Some(match address {
            8..=15 => text("SIM HPR PSU 3kW", address - 8),
            // The alarms for communication.
            64 => 0,
            65 => self.measured(unit.input_watts(), 8.0),
            66 => self.measured(unit.input_amps(), 1024.0),
            98 => meter.faults,
            105..=108 => text("sim", address - 105),
            // The bus clips sit in the outlet's air.
            111..=112 => celsius(unit.outlet_celsius()),
            // The length of the "period" of 115 and 116 is not public, so it is the time since the start too.
            113 | 115 => scaled(highest_volts, 1024.0),
            114 | 116 => scaled(lowest_volts, 1024.0),
            // Inside the ORing device.
            118 => scaled(if unit.is_on_bus && unit.has_ac { unit.bus_volts } else { 0.0 }, 1024.0),
            120 => self.hardware_signals(),
            121 => meter.outages,
            124 => self.shelf.get().into(),
            125..=126 => scaled(unit.fan_rpm, 1.0),
            144 | 146 => self.measured(unit.input_watts(), 2.0),
            145 => self.measured(unit.output_watts(), 2.0),
            // The power-off time,  the region, pulse management and the map's size.
            109..=110 | 119 | 122..=123 => UNKNOWN,
            // The module's and the vendor's ID.
            4096..=4097 => UNKNOWN,
            _ => return None,
        })
    }

    fn hardware_signals(&self) -> u16 {
        let pins = u16::from(self.slot.get()) | u16::from(self.shelf.get()) << 3;
        let has_alarm = !self.reports_ac() || self.unit.has_failed;
        pins | PULSE_MANAGEMENT_L | bits_if(self.reports_ac(), AC_LOSS_L) | bits_if(has_alarm, ALERT)
    }
}
