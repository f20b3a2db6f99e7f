//! I2C 1 or 3, byte by byte, and the two wires that it drives.
//!
//! It is either the `controller` of the board's chips, or a `target` of the SMBus `host`.

mod controller;
mod host;
mod target;
mod timing;
mod wires;

use super::gpio::{Gpio, Pin};
use super::rcc::Clock;
use super::{Access, UNMODELLED, flag, only, require};
use crate::Time;
use controller::Controller;
pub use host::{SmbusHost, SmbusMessage, SmbusNack, SmbusRead};
use target::Target;
pub use wires::I2cWires;

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const OAR1: u32 = 0x08;
const TIMINGR: u32 = 0x10;
const ISR: u32 = 0x18;
const ICR: u32 = 0x1C;
const RXDR: u32 = 0x24;
const TXDR: u32 = 0x28;

const PE: u32 = 1;
const SBC: u32 = 1 << 16;
const TXE: u32 = 1;
const TXIS: u32 = 1 << 1;
const RXNE: u32 = 1 << 2;
const ADDR: u32 = 1 << 3;
const NACKF: u32 = 1 << 4;
const STOPF: u32 = 1 << 5;
const TC: u32 = 1 << 6;
const BERR: u32 = 1 << 8;
const ARLO: u32 = 1 << 9;
const BUSY: u32 = 1 << 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum I2cPort {
    One = 0,
    Three = 1,
}

impl I2cPort {
    pub(crate) const ALL: [Self; 2] = [Self::One, Self::Three];

    /// SCL, SDA and their alternate function.
    const fn pins(self) -> (Pin, Pin, u32) {
        match self {
            Self::One => (Pin::a(15), Pin::b(7), 4),
            Self::Three => (Pin::c(8), Pin::c(9), 8),
        }
    }

    /// Where its field is in RCC's CCIPR.
    pub(crate) const fn clock_field(self) -> u32 {
        match self {
            Self::One => 12,
            Self::Three => 16,
        }
    }
}

/// The chips on the two buses.
pub trait I2cDevices {
    fn acknowledges(&mut self, port: I2cPort, address: u8, now: Time) -> bool;
    /// Takes a whole write. Returns whether to acknowledge its last byte.
    fn write(&mut self, port: I2cPort, address: u8, bytes: &[u8], now: Time) -> bool;
    fn read(&mut self, port: I2cPort, address: u8, bytes: &mut [u8], now: Time);
}

/// The data registers, and the flags that stay until they are cleared.
#[derive(Debug, Default)]
struct Data {
    to_send: Option<u8>,
    received: Option<u8>,
    latched: u32,
}

#[derive(Debug)]
pub struct I2c {
    pub wires: I2cWires,
    pub host: SmbusHost,
    port: I2cPort,
    cr1: u32,
    timing: u32,
    data: Data,
    controller: Controller,
    target: Target,
}

impl I2c {
    pub(crate) fn new(port: I2cPort) -> Self {
        Self {
            wires: I2cWires::default(),
            host: SmbusHost::default(),
            port,
            cr1: 0,
            timing: 0,
            data: Data::default(),
            controller: Controller::new(port),
            target: Target::default(),
        }
    }

    pub(crate) fn reset(&mut self) {
        self.disable();
        self.cr1 = 0;
        self.timing = 0;
        self.target = Target::default();
    }

    fn disable(&mut self) {
        self.controller.abandon(&mut self.wires);
        self.data = Data::default();
    }

    /// The address and the length of the write that is under way.
    pub fn writes_to(&self) -> Option<(u8, usize)> {
        self.controller.writes_to()
    }

    /// Follows the pins while they are plain outputs, and gives them the wires' levels.
    pub(crate) fn follow_pins(&mut self, gpio: &mut Gpio) {
        let (clock, data, _) = self.port.pins();
        self.wires.drive_clock(gpio.driven(clock) != Some(false));
        gpio.set_level(clock, Some(!self.wires.clock_is_shorted));
        gpio.set_level(data, Some(!self.wires.data_is_low()));
    }

    pub(crate) fn next_event(&self) -> Time {
        self.controller.next_event().min(self.host.next_event())
    }

    pub(crate) fn advance(&mut self, devices: &mut impl I2cDevices, now: Time) -> Access {
        self.controller.advance(&mut self.data, &mut self.wires, devices, now);
        self.host.advance(&mut self.target, &mut self.data, now);
        self.host.check_stretch()
    }

    pub(crate) fn read(&mut self, offset: u32, now: Time) -> Access<u32> {
        Ok(match offset {
            CR1 => self.cr1,
            CR2 if self.target.is_in_use() => self.target.read_cr2(),
            CR2 => self.controller.read_cr2(),
            OAR1 => self.target.read_oar1(),
            TIMINGR => self.timing,
            ISR => {
                let buffers =
                    flag(self.data.to_send.is_none(), TXE) | flag(self.data.received.is_some(), RXNE);
                self.data.latched | buffers | self.controller.status(&self.data) | self.target.status()
            }
            ICR | TXDR => 0,
            RXDR => {
                let byte = self.data.received.take().unwrap_or(0);
                self.controller.resume(&mut self.data, now);
                self.host.advance(&mut self.target, &mut self.data, now);
                byte.into()
            }
            _ => return Err(UNMODELLED),
        })
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, gpio: &Gpio, clock: Clock, now: Time) -> Access {
        let outcome = self.write_register(offset, value, gpio, clock, now);
        self.host.advance(&mut self.target, &mut self.data, now);
        outcome
    }

    fn write_register(&mut self, offset: u32, value: u32, gpio: &Gpio, clock: Clock, now: Time) -> Access {
        match offset {
            CR1 => {
                self.cr1 = value;
                if value & PE == 0 {
                    self.disable();
                }
                self.target.configure(value & PE != 0, value & SBC != 0, &self.data)?;
                only(value, PE | SBC)?;
                self.check_target(gpio, clock)?;
            }
            OAR1 => {
                self.target.write_oar1(value)?;
                self.check_target(gpio, clock)?;
            }
            CR2 if self.target.is_in_use() => self.target.write_cr2(value, &self.data)?,
            CR2 => {
                require(self.cr1 & PE != 0, "the I2C is off")?;
                let began = self.controller.write_cr2(value, timing::bit_time(self.timing, clock), now)?;
                if began {
                    self.check_pins(gpio)?;
                    timing::check_fast_mode(self.timing, clock)?;
                }
            }
            TIMINGR => {
                require(self.cr1 & PE == 0, "TIMINGR is written while the I2C is on")?;
                self.timing = value;
            }
            ISR if value & TXE != 0 => self.data.to_send = None,
            ISR => {}
            ICR => {
                let clears_address = self.data.latched & value & ADDR != 0;
                self.data.latched &= !value;
                if clears_address {
                    self.target.check_byte_control()?;
                }
            }
            TXDR => {
                require(self.data.to_send.is_none(), "TXDR is written while it is full")?;
                self.data.to_send = Some(value as u8);
                self.target.note_txdr_written();
                self.controller.resume(&mut self.data, now);
            }
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }

    fn check_target(&self, gpio: &Gpio, clock: Clock) -> Access {
        if !self.target.listens() {
            return Ok(());
        }
        self.check_pins(gpio)?;
        timing::check_smbus_target(self.timing, clock)
    }

    fn check_pins(&self, gpio: &Gpio) -> Access {
        let (clock, data, function) = self.port.pins();
        let is_ready = |pin| gpio.has_function(pin, function) && gpio.is_open_drain(pin);
        require(is_ready(clock) && is_ready(data), "SCL or SDA is not the I2C's, or not open drain")
    }
}
