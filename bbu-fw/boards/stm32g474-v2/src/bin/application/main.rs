//! The application: which pin is which, and the main loop.

#![no_std]
#![no_main]

mod smbus;

use bbu_fw::v2::Outputs;
use bbu_fw::v2::board::{Board, Firmware, SmbusEvent};
use embassy_stm32::gpio::{Input, Output, OutputOpenDrain};
use embassy_stm32::peripherals as chip;
use embassy_stm32::wdg::IndependentWatchdog;
use orv3_common::time::Instant;
use stm32g474::flash::Flash;
use stm32g474::i2c_port;
use stm32g474::pins::{output, pull_wires, pulled_down, pulled_up, set_outputs, wire};

use smbus::Smbus;

struct Stm32 {
    smbus: Smbus,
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

    fn smbus_event(&mut self) -> Option<SmbusEvent> {
        self.smbus.event()
    }

    fn smbus_send(&mut self, byte: u8) {
        self.smbus.send(byte);
    }

    fn smbus_listen(&mut self, listens: bool) {
        self.smbus.listen(listens);
    }

    fn smbus_acknowledge(&mut self, accepts: bool) {
        self.smbus.acknowledge(accepts);
    }

    fn smbus_reset(&mut self) {
        self.smbus.reset();
    }

    fn feed_watchdog(&mut self) {
        self.watchdog.pet();
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = stm32g474::start_clocks();
    let board = Stm32 {
        smbus: Smbus::new(p.I2C3, p.PC8, p.PC9),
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
    while !firmware.pass() {
        stm32g474::publish_status(firmware.debug_status());
    }
    cortex_m::peripheral::SCB::sys_reset()
}
