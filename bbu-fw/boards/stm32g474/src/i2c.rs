//! An I2C port that can be freed by hand.

use bbu_fw::board::Bus;
use embassy_stm32::gpio::{AnyPin, Level, OutputOpenDrain, Speed};
use embassy_stm32::i2c::{self, I2c, Master};
use embassy_stm32::mode::Blocking;
use embassy_stm32::pac::i2c::I2c as Registers;
use embassy_stm32::time::Hertz;
use embassy_time::{Delay, Duration};
use embedded_hal::i2c::{ErrorType, Operation};

pub type Driver = I2c<'static, Blocking, Master>;

pub fn config() -> i2c::Config {
    let mut config = i2c::Config::default();
    config.frequency = Hertz::khz(400);
    // The longest transfer, a page of the EEPROM, takes under 4 ms.
    config.timeout = Duration::from_millis(6);
    config
}

/// Fast mode, in steps of 62.5 ns. The HAL's own data delays do not fit their fields at this clock.
fn set_timing(registers: Registers) {
    registers.cr1().modify(|control| control.set_pe(false));
    registers.timingr().write(|timing| {
        timing.set_presc((crate::CLOCK_HZ / 16_000_000 - 1) as u8);
        // Low for 1375 ns and high for 1063 ns, and the peripheral's own delays bring that under 400 kHz.
        timing.set_scll(21);
        timing.set_sclh(16);
        // The data changes 250 ns after SCL falls, and 438 ns or more before it rises.
        timing.set_sdadel(4);
        timing.set_scldel(6);
    });
    registers.cr1().modify(|control| control.set_pe(true));
}

pub struct Port {
    driver: Option<Driver>,
    registers: Registers,
    /// Each takes the port's two pins, and is called only while nothing else holds them.
    open: fn() -> Driver,
    clock_and_data: fn() -> [embassy_stm32::Peri<'static, AnyPin>; 2],
}

impl Port {
    /// It opens on its first [`Bus::recover`].
    pub const fn new(
        registers: Registers,
        open: fn() -> Driver,
        clock_and_data: fn() -> [embassy_stm32::Peri<'static, AnyPin>; 2],
    ) -> Self {
        Self { driver: None, registers, open, clock_and_data }
    }
}

impl ErrorType for Port {
    type Error = i2c::Error;
}

impl embedded_hal::i2c::I2c for Port {
    fn transaction(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<(), i2c::Error> {
        let driver = self.driver.as_mut().ok_or(i2c::Error::Bus)?;
        match operations {
            [Operation::Write(write)] => driver.blocking_write(address, write),
            [Operation::Read(read)] => driver.blocking_read(address, read),
            [Operation::Write(write), Operation::Read(read)] => {
                driver.blocking_write_read(address, write, read)
            }
            _ => Err(i2c::Error::Bus),
        }
    }
}

impl Bus for Port {
    fn recover(&mut self) {
        self.driver = None;
        let [mut clock, mut data] =
            (self.clock_and_data)().map(|pin| OutputOpenDrain::new(pin, Level::High, Speed::Low));
        bbu_fw::drivers::unstick(&mut clock, &mut data, &mut Delay);
        drop((clock, data));
        self.driver = Some((self.open)());
        set_timing(self.registers);
    }
}

/// A [`Port`] on this peripheral and these pins.
#[macro_export]
macro_rules! i2c_port {
    ($port:ident, $clock:ident, $data:ident) => {{
        // SAFETY: `main` leaves this peripheral and these pins alone, and the port holds
        // them one way at a time.
        let open = || unsafe {
            $crate::i2c::Driver::new_blocking(
                chip::$port::steal(),
                chip::$clock::steal(),
                chip::$data::steal(),
                $crate::i2c::config(),
            )
        };
        // SAFETY: the same.
        let pins = || unsafe { [chip::$clock::steal().into(), chip::$data::steal().into()] };
        $crate::i2c::Port::new(embassy_stm32::pac::$port, open, pins)
    }};
}
