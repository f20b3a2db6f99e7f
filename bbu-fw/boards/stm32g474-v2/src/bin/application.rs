//! The application: which pin is which, and the main loop.

#![no_std]
#![no_main]

use bbu_fw::v2::Outputs;
use bbu_fw::v2::board::{Board, Firmware, SmbusEvent};
use embassy_stm32::gpio::{Input, Output, OutputOpenDrain};
use embassy_stm32::i2c::{I2c, SlaveAddrConfig};
use embassy_stm32::pac::I2C3 as SMBUS;
use embassy_stm32::pac::i2c::vals::Dir;
use embassy_stm32::peripherals as chip;
use embassy_stm32::wdg::IndependentWatchdog;
use orv3_common::time::Instant;
use stm32g474::flash::Flash;
use stm32g474::i2c_port;
use stm32g474::pins::{output, pull_wires, pulled_down, pulled_up, set_outputs, wire};

struct Stm32 {
    insert: Input<'static>,
    twelve_volts: Input<'static>,
    signals: [OutputOpenDrain<'static>; 7],
    switch_and_leds: [Output<'static>; 4],
    watchdog: IndependentWatchdog<'static, chip::IWDG>,
}

impl Board for Stm32 {
    fn now(&mut self) -> Instant {
        Instant(embassy_time::Instant::now().as_micros())
    }

    fn pins(&mut self) -> (bool, bool) {
        (self.insert.is_low(), self.twelve_volts.is_high())
    }

    fn drive(&mut self, outputs: &Outputs) {
        let low = [
            !outputs.sleep,
            outputs.charge_enable,
            outputs.stop_discharge,
            outputs.end_of_life,
            outputs.fail,
            outputs.soh_check,
            outputs.protection,
        ];
        pull_wires(&mut self.signals, low);
        let high = [outputs.charge_switch, outputs.green, outputs.red, outputs.amber];
        set_outputs(&mut self.switch_and_leds, high);
    }

    // The HAL's calls for a target block until the host speaks, so these read the peripheral's flags.
    fn smbus_event(&mut self) -> Option<SmbusEvent> {
        let status = SMBUS.isr().read();
        if status.rxne() {
            Some(SmbusEvent::Received(SMBUS.rxdr().read().rxdata()))
        } else if status.stopf() {
            SMBUS.icr().write(|clear| {
                clear.set_stopcf(true);
                clear.set_nackcf(true);
            });
            Some(SmbusEvent::Stopped)
        } else if status.addr() {
            // A byte may be left from a reply that the host cut short.
            SMBUS.isr().modify(|flags| flags.set_txe(true));
            SMBUS.icr().write(|clear| clear.set_addrcf(true));
            Some(if status.dir() == Dir::READ { SmbusEvent::Reading } else { SmbusEvent::Writing })
        } else {
            status.txis().then_some(SmbusEvent::Wanted)
        }
    }

    fn smbus_send(&mut self, byte: u8) {
        SMBUS.txdr().write(|data| data.set_txdata(byte));
    }

    fn feed_watchdog(&mut self) {
        self.watchdog.pet();
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = stm32g474::start_clocks();
    let _smbus = I2c::new_blocking(p.I2C3, p.PC8, p.PC9, Default::default())
        .into_slave_multimaster(SlaveAddrConfig::basic(orv3_common::sbs::ADDRESS));
    // The peripheral acknowledges each byte by itself.
    SMBUS.cr1().modify(|control| control.set_sbc(false));
    let board = Stm32 {
        insert: pulled_up(p.PC3.into()),
        twelve_volts: pulled_down(p.PC6.into()),
        signals: [
            p.PB9.into(),
            p.PB10.into(),
            p.PB11.into(),
            p.PB12.into(),
            p.PB13.into(),
            p.PB14.into(),
            p.PB15.into(),
        ]
        .map(wire),
        switch_and_leds: [p.PB0.into(), p.PA2.into(), p.PA3.into(), p.PA8.into()].map(output),
        watchdog: IndependentWatchdog::new(p.IWDG, bbu_cortex_m::WATCHDOG_MICROS),
    };
    let mut firmware =
        Firmware::start(board, i2c_port!(I2C1, PA15, PB7), Flash::new(p.FLASH), stm32g474_v2::PLATFORM);
    while !firmware.pass() {}
    cortex_m::peripheral::SCB::sys_reset()
}
