//! I2C 3 as the SMBus target. The HAL's calls for a target block until the host speaks, so this uses the registers.

use bbu_fw::v2::board::SmbusEvent;
use embassy_stm32::Peri;
use embassy_stm32::i2c::I2c;
use embassy_stm32::pac::I2C3 as SMBUS;
use embassy_stm32::pac::i2c::vals::{Dir, Reload};
use embassy_stm32::peripherals::{I2C3, PC8, PC9};
use orv3_common::sbs::ADDRESS;

/// Steps of 111 ns.
const STEP_HZ: u32 = 9_000_000;
const PRESCALER: u32 = stm32g474::CLOCK_HZ / STEP_HZ - 1;
const _: () = assert!(PRESCALER < 16, "the prescaler has four bits");

pub(crate) struct Smbus {
    /// It holds the pins and the peripheral's clock.
    _driver: stm32g474::i2c::Driver,
}

impl Smbus {
    /// It acknowledges nothing until [`Smbus::listen`].
    pub(crate) fn new(
        port: Peri<'static, I2C3>,
        clock: Peri<'static, PC8>,
        data: Peri<'static, PC9>,
    ) -> Self {
        let driver = I2c::new_blocking(port, clock, data, Default::default());
        SMBUS.cr1().modify(|control| control.set_pe(false));
        // The HAL's own data delays do not fit their fields at this clock. A target needs no others.
        SMBUS.timingr().write(|timing| {
            timing.set_presc(PRESCALER as u8);
            // 667 ns cover a fall of 300 ns and a hold of 300 ns.
            timing.set_sdadel(6);
            // 1444 ns cover a rise of 1000 ns and a set-up of 250 ns.
            timing.set_scldel(12);
        });
        SMBUS.oar1().write(|own| own.set_oa1(u16::from(ADDRESS) << 1));
        SMBUS.cr1().modify(|control| control.set_pe(true));
        Self { _driver: driver }
    }

    pub(crate) fn listen(&mut self, listens: bool) {
        SMBUS.oar1().modify(|own| own.set_oa1en(listens));
    }

    /// A stop comes before an address, which then is the next message's.
    pub(crate) fn event(&mut self) -> Option<SmbusEvent> {
        let status = SMBUS.isr().read();
        if status.tcr() {
            Some(SmbusEvent::Received(SMBUS.rxdr().read().rxdata()))
        } else if status.stopf() {
            SMBUS.icr().write(|clear| {
                clear.set_stopcf(true);
                clear.set_nackcf(true);
            });
            Some(SmbusEvent::Stopped)
        } else if status.addr() {
            let host_writes = status.dir() == Dir::WRITE;
            self.accept_address(host_writes);
            Some(if host_writes { SmbusEvent::Writing } else { SmbusEvent::Reading })
        } else {
            status.txis().then_some(SmbusEvent::Wanted)
        }
    }

    /// Byte control holds the clock before each acknowledgement. In a read it would only limit the reply's length.
    fn accept_address(&mut self, host_writes: bool) {
        SMBUS.cr1().modify(|control| control.set_sbc(host_writes));
        SMBUS.cr2().write(|control| {
            control.set_reload(if host_writes { Reload::NOT_COMPLETED } else { Reload::COMPLETED });
            control.set_nbytes(1);
        });
        // The peripheral asks for each byte ahead, so one is left from the last reply.
        SMBUS.isr().modify(|flags| flags.set_txe(true));
        SMBUS.icr().write(|clear| clear.set_addrcf(true));
    }

    pub(crate) fn acknowledge(&mut self, accepts: bool) {
        // Writing NBYTES lets go of the clock, so the refusal must not come after it.
        SMBUS.cr2().modify(|control| {
            control.set_nack(!accepts);
            control.set_nbytes(1);
        });
    }

    pub(crate) fn send(&mut self, byte: u8) {
        SMBUS.txdr().write(|data| data.set_txdata(byte));
    }

    pub(crate) fn reset(&mut self) {
        SMBUS.cr1().modify(|control| control.set_pe(false));
        // Reading it back keeps it low for the three cycles that the reset takes.
        while SMBUS.cr1().read().pe() {}
        SMBUS.cr1().modify(|control| control.set_pe(true));
    }
}
