//! A BBU's circuit board as its microcontroller meets it: chips on two I2C buses, conversions and converter pins.

mod max31760;
mod models;

use std::ops::RangeInclusive;

use bbu_fw::board::Analog;
use bbu_fw::drivers::bms::Responder;
use bbu_fw::drivers::lt8228::{BOOST_CURRENT, BOOST_VOLTAGE, BUCK_CURRENT, BUCK_VOLTAGE, Setting};
use bbu_fw::link::I2cFault;
use bbu_fw::{Converter, Inputs, Outputs};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{Microohms, Milliamps, Millivolts, Percent};

pub use max31760::Max31760;
use models::Chip;
pub use models::{Eeprom24aa512, Ltc2971, Ltc2991};

/// The resistor from IMON1 into FB1: 0.5 V at full load.
const DROOP: Microohms = Microohms(7911);

/// The share of its 3.3 V reference that a buffered DAC can reach: all but 0.2 V at each end.
const DAC_SWING: RangeInclusive<f64> = 0.2 / 3.3..=3.1 / 3.3;
/// The power stage gives no more than this by itself, so a limit from here up is none.
const MOST_MILLIAMPS: i32 = 120_000;
/// What the ADC resolves of the output current: 32 mA.
const TOP_12_BITS: u16 = 0xFFF0;

const LTC2991: u8 = 0x48;
const EEPROM: u8 = 0x50;
const MAX31760: u8 = 0x57;
const LTC2971: u8 = 0x5C;
const PACK: u8 = 0x2A;

#[derive(Clone, Debug, Default)]
pub struct Chips {
    pub ltc2971: Ltc2971,
    pub ltc2991: Ltc2991,
    pub max31760: Max31760,
    pub eeprom: Eeprom24aa512,
    pub pack: Responder,
    /// Addresses that do not acknowledge.
    pub absent: Vec<u8>,
    /// For the board's bus and the pack's: how many recoveries it takes to free it.
    pub stuck_for: [u32; 2],
    pub now: Instant,
}

/// The pack's BMS, as a chip on its bus.
struct Pack<'a> {
    responder: &'a mut Responder,
    now: Instant,
}

impl Chip for Pack<'_> {
    fn write(&mut self, bytes: &[u8]) -> bool {
        self.responder.write(bytes, self.now)
    }

    fn read(&mut self, bytes: &mut [u8]) -> bool {
        self.responder.read(bytes);
        true
    }
}

impl Chips {
    /// Whether this address would be acknowledged now.
    pub fn acknowledges(&self, pack_bus: bool, address: u8) -> bool {
        if self.stuck_for[usize::from(pack_bus)] > 0 || self.absent.contains(&address) {
            return false;
        }
        match (pack_bus, address) {
            (false, EEPROM) => self.eeprom.answers(self.now),
            (false, LTC2991 | MAX31760 | LTC2971) | (true, PACK) => true,
            _ => false,
        }
    }

    /// A [`Chips::transfer`] that begins now, and moves `now` on by its time on the wire.
    pub fn timed_transfer(
        &mut self,
        pack_bus: bool,
        address: u8,
        write: &[u8],
        read: &mut [u8],
    ) -> Result<(), I2cFault> {
        self.now = self.now + wire_time(1);
        if self.acknowledges(pack_bus, address) {
            let repeated_address = usize::from(!write.is_empty() && !read.is_empty());
            self.now = self.now + wire_time(write.len() + repeated_address + read.len());
        }
        self.transfer(pack_bus, address, write, read)
    }

    /// A write, a read, or one and then the other, which ends now.
    pub fn transfer(
        &mut self,
        pack_bus: bool,
        address: u8,
        write: &[u8],
        read: &mut [u8],
    ) -> Result<(), I2cFault> {
        if self.stuck_for[usize::from(pack_bus)] > 0 {
            return Err(I2cFault::Stuck);
        }
        if !self.acknowledges(pack_bus, address) {
            return Err(I2cFault::NoAcknowledge);
        }
        self.eeprom.now = self.now;
        self.max31760.run_until(self.now);
        let chip: &mut dyn Chip = match (pack_bus, address) {
            (false, LTC2991) => &mut self.ltc2991,
            (false, EEPROM) => &mut self.eeprom,
            (false, MAX31760) => &mut self.max31760,
            (false, LTC2971) => &mut self.ltc2971,
            (true, PACK) => &mut Pack { responder: &mut self.pack, now: self.now },
            _ => return Err(I2cFault::NoAcknowledge),
        };
        if !write.is_empty() && !chip.write(write) {
            return Err(I2cFault::NoAcknowledge);
        }
        if !read.is_empty() && !chip.read(read) {
            return Err(I2cFault::NoAcknowledge);
        }
        Ok(())
    }

    pub fn recover(&mut self, pack_bus: bool) {
        let left = &mut self.stuck_for[usize::from(pack_bus)];
        *left = left.saturating_sub(1);
    }

    /// Sets what the board makes of the converter's `pins`, and of what the chips have been told.
    pub(crate) fn fill_in(&self, outputs: &mut Outputs, pins: Setting, bus: Millivolts, now: Instant) {
        outputs.converter = converter(pins, bus);
        outputs.bleed = self.pack.control(now).bleed;
        outputs.fan = Percent((self.max31760.duty() * 100.0).round() as i32);
    }

    /// Has every chip measure these. Returns the bus and the other conversions.
    pub fn measure(&mut self, inputs: &Inputs, now: Instant) -> (u16, Analog) {
        self.now = now;
        if let Some(readings) = inputs.pack {
            self.pack.measure(readings);
        }
        if let Some(board) = inputs.temperatures {
            let temperatures = [board.inlet, board.outlet, board.charger, board.discharger];
            self.ltc2991.convert(temperatures.map(|tenths| f64::from(tenths.0) / 10.0));
        }
        self.max31760.spin_at(inputs.fan.map_or(0.0, |rpm| rpm.0.into()));
        self.max31760.run_until(now);
        let [output, auxiliary] = &mut self.ltc2971.channels;
        let power = inputs.power;
        output.volts = f64::from(power.output_voltage.0) / 1e3;
        output.amps = f64::from(power.output_current.0) / 1e3;
        auxiliary.volts = f64::from(power.auxiliary.0) / 1e3;
        let code = |value: i32| value.clamp(0, u16::MAX.into()) as u16;
        let analog = Analog {
            output_voltage: code(power.output_voltage.0),
            output_current: code(power.output_current.0 / 2) & TOP_12_BITS,
            share_bus: code(power.share_bus.0 * 4),
        };
        (code(inputs.bus.0), analog)
    }
}

/// Nine clocks for each byte, at 400 kHz.
const fn wire_time(bytes: usize) -> Micros {
    Micros(bytes as u64 * 9 * 1_000_000 / 400_000)
}

/// What the LT8228 makes of its pins, with the bus at `bus`.
pub fn converter(pins: Setting, bus: Millivolts) -> Converter {
    let level = |code: u16, range: RangeInclusive<i32>| {
        let fraction = (f64::from(code) / f64::from(u16::MAX)).clamp(*DAC_SWING.start(), *DAC_SWING.end());
        range.start() + (fraction * f64::from(range.end() - range.start())).round() as i32
    };
    match (pins.enable, pins.buck) {
        (false, _) => Converter::Off,
        (true, true) => Converter::Charge {
            current: Milliamps(level(pins.current_limit, BUCK_CURRENT)),
            voltage: Millivolts(level(pins.buck_voltage, BUCK_VOLTAGE)),
        },
        (true, false) => {
            let limit = Milliamps(level(pins.current_limit, BOOST_CURRENT));
            Converter::Discharge {
                voltage: Millivolts(level(pins.boost_voltage, BOOST_VOLTAGE)),
                droop: DROOP,
                power_limit: (limit.0 < MOST_MILLIAMPS).then_some(bus * limit),
                share: pins.share,
            }
        }
    }
}
