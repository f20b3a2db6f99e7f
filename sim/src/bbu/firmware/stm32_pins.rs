//! The `stm32g474` board's wiring, from the pin table in its manual.

use bbu_fw::board::Analog;
use bbu_fw::drivers::lt8228::Setting;
use bbu_fw::{Pins, Pulls};
use orv3_common::time::Instant;
use stm32_emulator::{Chip, I2cDevices, I2cPort, Pin, Time};

use crate::bbu::chips::Chips;

const BUS: Pin = Pin::a(0);
const OUTPUT_VOLTAGE: Pin = Pin::a(1);
const OUTPUT_CURRENT: Pin = Pin::a(7);
const SHARE_BUS: Pin = Pin::c(4);
const ENABLE: Pin = Pin::b(0);
const BUCK: Pin = Pin::b(1);
const SHARE: Pin = Pin::b(2);
const SYNC_START: Pin = Pin::b(10);
const SYNC_STOP: Pin = Pin::b(11);
const SOH: Pin = Pin::b(12);
const SIREN: Pin = Pin::b(13);
const REDUNDANCY: Pin = Pin::b(14);
const ALERT: Pin = Pin::b(15);
/// The highest bit first.
const RACK_ADDRESS: [Pin; 3] = [Pin::c(2), Pin::c(1), Pin::c(0)];
const SLOT_ADDRESS: [Pin; 3] = [Pin::c(12), Pin::c(11), Pin::c(10)];
const PSKILL: Pin = Pin::c(3);
const CHECK_BUTTON: Pin = Pin::c(13);
const RESET: Pin = Pin::c(6);
const VOUT_SEL: Pin = Pin::c(7);
const PACK_INTERRUPT: Pin = Pin::d(2);

impl I2cDevices for Chips {
    fn acknowledges(&mut self, port: I2cPort, address: u8, now: Time) -> bool {
        self.now = Instant(now.as_micros());
        Self::acknowledges(self, port == I2cPort::Three, address)
    }

    fn write(&mut self, port: I2cPort, address: u8, bytes: &[u8], now: Time) -> bool {
        self.now = Instant(now.as_micros());
        self.transfer(port == I2cPort::Three, address, bytes, &mut []).is_ok()
    }

    fn read(&mut self, port: I2cPort, address: u8, bytes: &mut [u8], _: Time) {
        // It has just acknowledged its address.
        self.transfer(port == I2cPort::Three, address, &[], bytes).ok();
    }
}

/// An input that nothing asserts is left floating, so that it needs the chip's own resistor.
pub(super) fn set_inputs(chip: &mut Chip<Chips>, pins: &Pins, bus: u16, analog: Analog) {
    let conversions = [
        (BUS, bus),
        (OUTPUT_VOLTAGE, analog.output_voltage),
        (OUTPUT_CURRENT, analog.output_current),
        (SHARE_BUS, analog.share_bus),
    ];
    for (pin, code) in conversions {
        chip.gpio.set_analog(pin, f64::from(code) / 65536.0);
    }
    let address_pins = RACK_ADDRESS.into_iter().chain(SLOT_ADDRESS);
    let open_or_grounded = address_pins.zip(pins.rack_address.into_iter().chain(pins.slot_address));
    for (pin, is_open) in open_or_grounded.chain([(PSKILL, pins.pskill), (CHECK_BUTTON, !pins.check_button)])
    {
        chip.gpio.set_level(pin, if is_open { None } else { Some(false) });
    }
    let interrupt = chip.devices.pack.interrupt();
    for (pin, is_high) in [(RESET, pins.reset), (VOUT_SEL, pins.vout_sel), (PACK_INTERRUPT, interrupt)] {
        chip.gpio.set_level(pin, is_high.then_some(true));
    }
    let Pulls { sync_start, sync_stop, soh, siren, redundancy_lost } = pins.wires;
    let wires = [
        (SYNC_START, sync_start),
        (SYNC_STOP, sync_stop),
        (SOH, soh),
        (SIREN, siren),
        (REDUNDANCY, redundancy_lost),
    ];
    for (pin, is_low) in wires {
        chip.gpio.set_level(pin, Some(!is_low));
    }
}

/// The board pulls the converter's three pins down.
pub(super) fn converter(chip: &Chip<Chips>) -> Setting {
    let is_high = |pin| chip.gpio.driven(pin) == Some(true);
    let level = |dac: usize, channel| {
        let code = chip.dacs[dac].output(channel).unwrap_or(0);
        (u32::from(code) * u32::from(u16::MAX) / 0xFFF) as u16
    };
    Setting {
        enable: is_high(ENABLE),
        buck: is_high(BUCK),
        share: is_high(SHARE),
        boost_voltage: level(0, 0),
        buck_voltage: level(0, 1),
        current_limit: level(1, 0),
    }
}

pub(super) fn pulls(chip: &Chip<Chips>) -> Pulls {
    let is_low = |pin| chip.gpio.driven(pin) == Some(false);
    Pulls {
        sync_start: is_low(SYNC_START),
        sync_stop: is_low(SYNC_STOP),
        soh: is_low(SOH),
        siren: is_low(SIREN),
        redundancy_lost: is_low(REDUNDANCY),
    }
}

pub(super) fn alert(chip: &Chip<Chips>) -> bool {
    chip.gpio.driven(ALERT) == Some(false)
}
