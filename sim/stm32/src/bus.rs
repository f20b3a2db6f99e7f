//! The memory map: which peripheral an address leads to, and whether its clock lets it answer.

use std::ops::Range;

use crate::peripherals::flash::BANK_BYTES;
use crate::peripherals::nvic::Nvic;
use crate::peripherals::rcc::Gate;
use crate::peripherals::timer::Timer;
use crate::peripherals::{Access, UNMODELLED, adc, gpio, only, require};
use crate::{Chip, FLASH_START, I2cDevices, I2cPort};

pub(crate) const FLASH: Range<u32> = FLASH_START..FLASH_START + 2 * BANK_BYTES as u32;
pub(crate) const PERIPHERALS: Range<u32> = 0x4000_0000..0x6000_0000;
pub(crate) const CORE_PERIPHERALS: Range<u32> = 0xE000_0000..0xE010_0000;

/// What an access to a peripheral takes, on top of its instruction.
const ACCESS_CYCLES: u32 = 4;
/// DBG_SLEEP, DBG_STOP and DBG_STANDBY.
const DEBUG_IN_SLEEP: u32 = 7;

#[derive(Clone, Copy, Debug)]
enum Peripheral {
    Rcc,
    Pwr,
    Syscfg,
    FlashController,
    Iwdg,
    Tim15,
    Gpio(usize),
    Adc(usize),
    AdcCommon,
    Dac(usize),
    Usart1,
    I2c(I2cPort),
    Fdcan1,
    FdcanRam,
    SysTick,
    Mpu,
    Nvic,
    Dbgmcu,
}

impl Peripheral {
    /// The peripheral at an address, and the offset from its base.
    fn at(address: u32) -> Access<(Self, u32)> {
        let (peripheral, base) = match address {
            0x4000_3000..0x4000_3400 => (Self::Iwdg, 0x4000_3000),
            0x4000_5400..0x4000_5800 => (Self::I2c(I2cPort::One), 0x4000_5400),
            0x4000_6400..0x4000_6800 => (Self::Fdcan1, 0x4000_6400),
            0x4000_7000..0x4000_7400 => (Self::Pwr, 0x4000_7000),
            0x4000_7800..0x4000_7C00 => (Self::I2c(I2cPort::Three), 0x4000_7800),
            0x4000_A400..0x4000_A800 => (Self::FdcanRam, 0x4000_A400),
            0x4001_0000..0x4001_0030 => (Self::Syscfg, 0x4001_0000),
            0x4001_3800..0x4001_3C00 => (Self::Usart1, 0x4001_3800),
            0x4001_4000..0x4001_4400 => (Self::Tim15, 0x4001_4000),
            0x4002_1000..0x4002_1400 => (Self::Rcc, 0x4002_1000),
            0x4002_2000..0x4002_2400 => (Self::FlashController, 0x4002_2000),
            0x4800_0000..0x4800_1000 => (Self::Gpio(address as usize >> 10 & 3), address & !0x3FF),
            0x5000_0000..0x5000_0200 => (Self::Adc(address as usize >> 8 & 1), address & !0xFF),
            0x5000_0300..0x5000_0400 => (Self::AdcCommon, 0x5000_0000),
            0x5000_0800..0x5000_1000 => (Self::Dac(address as usize >> 10 & 1), address & !0x3FF),
            0xE000_E010..0xE000_E020 => (Self::SysTick, 0xE000_E010),
            0xE000_ED90..0xE000_EDA4 => (Self::Mpu, 0xE000_ED90),
            0xE000_E000..0xE000_F000 => (Self::Nvic, 0xE000_E000),
            0xE004_2004 => (Self::Dbgmcu, 0xE004_2004),
            _ => return Err("no peripheral is modelled there"),
        };
        Ok((peripheral, address - base))
    }

    /// `None` if its clock is always on.
    const fn gate(self) -> Option<Gate> {
        Some(match self {
            Self::FlashController => Gate::ahb1(8),
            Self::Gpio(port) => Gate::ahb2(port as u32),
            Self::Adc(_) | Self::AdcCommon => Gate::ahb2(13),
            Self::Dac(index) => Gate::ahb2(16 + index as u32),
            Self::I2c(I2cPort::One) => Gate::apb1(21),
            Self::Fdcan1 | Self::FdcanRam => Gate::apb1(25),
            Self::Pwr => Gate::apb1(28),
            Self::I2c(I2cPort::Three) => Gate::apb1(30),
            Self::Syscfg => Gate::apb2(0),
            Self::Usart1 => Gate::apb2(14),
            Self::Tim15 => Gate::apb2(16),
            Self::Rcc | Self::Iwdg | Self::SysTick | Self::Mpu | Self::Nvic | Self::Dbgmcu => return None,
        })
    }
}

impl<D: I2cDevices> Chip<D> {
    pub(crate) fn read(&mut self, address: u32, bytes: u32) -> u32 {
        let value = if FLASH.contains(&address) {
            let offset = (address - FLASH_START) as usize;
            self.wait_for_bank(offset);
            Ok(self.flash.read_memory(offset, bytes as usize))
        } else {
            self.read_peripheral(address, bytes)
        };
        self.update(self.now);
        value.unwrap_or_else(|rule| {
            self.note_bad_access("reading", address, rule);
            0
        })
    }

    pub(crate) fn write(&mut self, address: u32, bytes: u32, value: u32) {
        let outcome = if FLASH.contains(&address) {
            self.flash.write_memory((address - FLASH_START) as usize, bytes as usize, value, self.now)
        } else {
            self.write_peripheral(address, bytes, value)
        };
        // The code is in the first bank, so the core stalls for as long as that is busy.
        self.wait_for_bank(0);
        self.update(self.now);
        if let Err(rule) = outcome {
            self.note_bad_access("writing", address, rule);
        }
    }

    fn wait_for_bank(&mut self, offset: usize) {
        let ends = self.flash.bank_is_busy_until(offset);
        if ends > self.now {
            self.now = ends;
            self.advance();
        }
    }

    fn note_bad_access(&mut self, verb: &str, address: u32, rule: &str) {
        match Peripheral::at(address) {
            Ok((peripheral, offset)) => {
                self.note_violation(format!("{verb} {peripheral:?} + {offset:#x}: {rule}"))
            }
            Err(_) => self.note_violation(format!("{verb} {address:#010x}: {rule}")),
        }
    }

    /// Finds the peripheral, and spends the time that reaching it takes.
    fn reach(&mut self, address: u32) -> Access<(Peripheral, u32)> {
        self.now += self.cycle * ACCESS_CYCLES;
        if self.now >= self.next_event {
            self.advance();
        }
        let (peripheral, offset) = Peripheral::at(address)?;
        if let Some(gate) = peripheral.gate() {
            require(self.rcc.is_enabled(gate), "its clock is off")?;
            require(!self.rcc.is_in_reset(gate), "it is held in reset")?;
        }
        Ok((peripheral, offset))
    }

    fn read_peripheral(&mut self, address: u32, bytes: u32) -> Access<u32> {
        let (peripheral, offset) = self.reach(address)?;
        let within_word = offset % 4;
        let offset = offset - within_word;
        let now = self.now;
        let word = match peripheral {
            Peripheral::Rcc => self.rcc.read(offset, now),
            Peripheral::Pwr => self.rcc.read_power(offset),
            Peripheral::FlashController => self.flash.read(offset),
            Peripheral::Iwdg => self.iwdg.read(offset),
            Peripheral::Tim15 => self.timer.read(offset, now),
            Peripheral::Gpio(port) => self.gpio.read(port, offset),
            Peripheral::Adc(index) => self.adcs[index].read(offset, &self.gpio, now),
            Peripheral::AdcCommon if offset == adc::CCR => Ok(self.adc_common),
            Peripheral::Dac(index) => self.dacs[index].read(offset),
            Peripheral::Usart1 => self.usart.read(offset),
            Peripheral::I2c(port) => self.i2c[port as usize].read(offset, now),
            Peripheral::Fdcan1 => self.fdcan.read(offset, now),
            Peripheral::FdcanRam => self.fdcan.ram_word(offset).copied(),
            Peripheral::SysTick => self.systick.read(offset),
            Peripheral::Nvic => self.nvic.read(offset),
            Peripheral::Dbgmcu => Ok(self.debug_control),
            // MEMRMP: the banks are not swapped.
            Peripheral::Syscfg if offset == 0 => Ok(0),
            Peripheral::AdcCommon | Peripheral::Mpu | Peripheral::Syscfg => Err(UNMODELLED),
        }?;
        Ok(word >> (8 * within_word) & u32::MAX >> (32 - 8 * bytes))
    }

    fn write_peripheral(&mut self, address: u32, bytes: u32, value: u32) -> Access {
        let (peripheral, offset) = self.reach(address)?;
        if let (Peripheral::Nvic, Some(exception), 1) = (peripheral, Nvic::priority_at(offset), bytes) {
            self.nvic.set_priority(exception, value as u8);
            return Ok(());
        }
        // The bridge to these two repeats a narrow write across the word, which their narrow registers do not notice.
        let takes_narrow = matches!(peripheral, Peripheral::Tim15 | Peripheral::Usart1);
        require(offset.is_multiple_of(4) && (bytes == 4 || takes_narrow), "it takes only whole words")?;
        let now = self.now;
        match peripheral {
            Peripheral::Rcc => {
                let outcome = self.rcc.write(offset, value, now);
                self.follow_resets();
                self.follow_clocks();
                self.check_speed();
                outcome
            }
            Peripheral::Pwr => self.rcc.write_power(offset, value).inspect(|()| self.check_speed()),
            Peripheral::FlashController => {
                self.flash.write(offset, value, now).inspect(|()| self.check_speed())
            }
            Peripheral::Syscfg => Err(UNMODELLED),
            Peripheral::Iwdg => self.iwdg.write(offset, value, now),
            Peripheral::Tim15 => self.timer.write(offset, value, now),
            Peripheral::Gpio(port) => {
                self.gpio.write(port, offset, value)?;
                self.follow_i2c_pins();
                Ok(())
            }
            Peripheral::Adc(index) => {
                let clock = self.rcc.adc_clock().and_then(|clock| adc::divided(clock, self.adc_common));
                self.adcs[index].write(offset, value, &self.gpio, clock, now)
            }
            Peripheral::AdcCommon => {
                require(offset == adc::CCR, UNMODELLED)?;
                self.adc_common = value;
                only(value, adc::CCR_PRESC)
            }
            Peripheral::Dac(index) => self.dacs[index].write(offset, value, self.rcc.bus_clock().nominal_hz),
            Peripheral::Usart1 => self.usart.write(offset, value, &self.gpio, now),
            Peripheral::I2c(port) => {
                let clock = self.rcc.serial_clock(port.clock_field());
                self.i2c[port as usize].write(offset, value, &self.gpio, clock, now)
            }
            Peripheral::Fdcan1 => self.fdcan.write(offset, value, &self.gpio, now),
            Peripheral::FdcanRam => self.fdcan.ram_word(offset).map(|word| *word = value),
            Peripheral::SysTick => self.systick.write(offset, value, now),
            Peripheral::Mpu => self.mpu.write(offset, value),
            Peripheral::Nvic => self.nvic.write(offset, value, now),
            Peripheral::Dbgmcu => {
                self.debug_control = value;
                only(value, DEBUG_IN_SLEEP)
            }
        }
    }

    fn check_speed(&mut self) {
        if let Err(rule) = self.rcc.check_speed(self.flash.wait_states()) {
            self.note_violation(rule.into());
        }
    }

    /// Resets the peripherals that RCC holds in reset. The flash's bit works only while the flash is powered down,
    /// and the manual leaves open what the power controller's does to the voltage range.
    fn follow_resets(&mut self) {
        let is_held = |chip: &Self, peripheral: Peripheral| {
            peripheral.gate().is_some_and(|gate| chip.rcc.is_in_reset(gate))
        };
        for port in 0..gpio::PORTS {
            if is_held(self, Peripheral::Gpio(port)) {
                self.gpio.reset_port(port);
            }
        }
        for index in 0..self.dacs.len() {
            if is_held(self, Peripheral::Dac(index)) {
                self.dacs[index] = Default::default();
            }
        }
        for port in I2cPort::ALL {
            if is_held(self, Peripheral::I2c(port)) {
                self.i2c[port as usize].reset();
            }
        }
        if is_held(self, Peripheral::AdcCommon) {
            self.reset_adcs();
        }
        if is_held(self, Peripheral::Usart1) {
            self.usart.reset();
        }
        if is_held(self, Peripheral::Fdcan1) {
            self.fdcan.reset();
        }
        if is_held(self, Peripheral::Tim15) {
            self.timer = Timer::new(self.cycle);
        }
    }
}
