//! The peripherals together: their resets, their clocks, the passing of time and their interrupt lines.

use std::collections::VecDeque;

use crate::peripherals::adc::Adc;
use crate::peripherals::dac::Dac;
use crate::peripherals::fdcan::{CanBus, Fdcan};
use crate::peripherals::flash::{Cells, Flash};
use crate::peripherals::gpio::{self, Gpio};
use crate::peripherals::i2c::I2c;
use crate::peripherals::iwdg::Iwdg;
use crate::peripherals::mpu::Mpu;
use crate::peripherals::nvic::Nvic;
use crate::peripherals::rcc::{Oscillators, Rcc};
use crate::peripherals::systick::SysTick;
use crate::peripherals::timer::Timer;
use crate::peripherals::usart::Usart;
use crate::{CanFrame, Exception, I2cDevices, I2cPort, Time};

/// Each is kept once, and no more than these.
const MOST_VIOLATIONS: usize = 64;
/// The latest are kept.
const MOST_RESETS: usize = 64;
/// The most that HSI16 drifts between 0 and 85 °C.
const HSI_FACTOR: f64 = 1.01;
/// Where USART 1 has its field in RCC's CCIPR.
const USART_CLOCK_FIELD: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResetCause {
    /// NRST, or the supply.
    External,
    /// A [`crate::PowerCut`].
    PowerCut,
    Software,
    Watchdog,
}

/// All of the microcontroller but its CPU and its RAM.
#[derive(Debug)]
pub struct Chip<D> {
    pub devices: D,
    pub gpio: Gpio,
    pub flash: Flash,
    pub dacs: [Dac; 2],
    pub usart: Usart,
    /// By [`I2cPort`].
    pub i2c: [I2c; 2],
    pub fdcan: Fdcan,
    pub(crate) adcs: [Adc; 2],
    pub(crate) adc_common: u32,
    pub(crate) rcc: Rcc,
    pub(crate) iwdg: Iwdg,
    pub(crate) timer: Timer,
    pub(crate) nvic: Nvic,
    pub(crate) systick: SysTick,
    pub(crate) mpu: Mpu,
    pub(crate) debug_control: u32,
    pub(crate) now: Time,
    /// One cycle of the core's clock.
    pub(crate) cycle: Time,
    /// No peripheral does anything by itself before this.
    pub(crate) next_event: Time,
    /// The address of the run of instructions that executes, to say where a violation is.
    pub(crate) block: u32,
    violations: Vec<(String, u32)>,
    resets: VecDeque<(Time, ResetCause)>,
}

impl<D: I2cDevices> Chip<D> {
    /// The flash is erased, and its first `protected_bytes` are write-protected.
    pub fn new(devices: D, protected_bytes: usize) -> Self {
        let mut chip = Self {
            devices,
            gpio: Gpio::new(),
            flash: Flash::new(Cells::erased(protected_bytes)),
            dacs: Default::default(),
            usart: Usart::default(),
            i2c: I2cPort::ALL.map(I2c::new),
            fdcan: Fdcan::new(CanBus::default()),
            adcs: [0, 1].map(Adc::new),
            adc_common: 0,
            rcc: Rcc::new(Oscillators { crystal_is_dead: false, hsi_factor: HSI_FACTOR }),
            iwdg: Iwdg::new(),
            timer: Timer::new(Time::ZERO),
            nvic: Nvic::new(),
            systick: SysTick::default(),
            mpu: Mpu::default(),
            debug_control: 0,
            now: Time::ZERO,
            cycle: Time::ZERO,
            next_event: Time::ZERO,
            block: 0,
            violations: Vec::new(),
            resets: VecDeque::new(),
        };
        chip.reset_peripherals();
        chip
    }

    /// The time since power-on.
    pub const fn now(&self) -> Time {
        self.now
    }

    /// What the firmware has done that is not modelled or not allowed, each with where it first did.
    pub fn violations(&self) -> impl Iterator<Item = String> {
        self.violations.iter().map(|(what, block)| format!("{what} (in the code from {block:#010x})"))
    }

    pub const fn violation_count(&self) -> usize {
        self.violations.len()
    }

    /// How often the watchdog has been fed since this was last called.
    pub fn take_watchdog_feeds(&mut self) -> u64 {
        std::mem::take(&mut self.iwdg.feeds)
    }

    /// The latest resets, the oldest first.
    pub fn resets(&self) -> impl Iterator<Item = (Time, ResetCause)> {
        self.resets.iter().copied()
    }

    pub(crate) fn note_violation(&mut self, what: String) {
        let is_new = self.violations.iter().all(|(known, _)| *known != what);
        if is_new && self.violations.len() < MOST_VIOLATIONS {
            self.violations.push((what, self.block));
        }
    }

    /// A crystal that is mended starts only when the firmware next turns it on.
    pub fn set_crystal_dead(&mut self, is_dead: bool) {
        if is_dead {
            self.rcc.stop_crystal(self.now);
        } else {
            self.rcc.oscillators.crystal_is_dead = false;
        }
        self.follow_clocks();
    }

    /// Another node sends this frame, as soon as it wins the bus.
    pub fn send_can(&mut self, frame: CanFrame) {
        self.fdcan.offer(frame, self.now);
    }

    /// What a double ECC error in the running code does.
    pub const fn raise_flash_nmi(&mut self) {
        self.flash.asks_for_nmi = true;
    }

    pub const fn put_can_bus_off(&mut self) {
        self.fdcan.go_bus_off();
    }

    pub(crate) fn reset(&mut self, cause: ResetCause) {
        if self.resets.len() == MOST_RESETS {
            self.resets.pop_front();
        }
        self.resets.push_back((self.now, cause));
        self.reset_peripherals();
    }

    fn reset_peripherals(&mut self) {
        for port in 0..gpio::PORTS {
            self.gpio.reset_port(port);
        }
        for i2c in &mut self.i2c {
            i2c.reset();
        }
        self.flash.reset();
        self.usart.reset();
        self.fdcan.reset();
        self.dacs = Default::default();
        self.reset_adcs();
        self.rcc = Rcc::new(self.rcc.oscillators);
        self.iwdg = Iwdg::new();
        self.timer = Timer::new(self.cycle);
        self.nvic = Nvic::new();
        self.systick = SysTick::default();
        self.mpu = Mpu::default();
        self.follow_clocks();
        self.update(self.now);
    }

    pub(crate) fn reset_adcs(&mut self) {
        self.adcs = [0, 1].map(Adc::new);
        self.adc_common = 0;
    }

    /// Gives the peripherals their clocks, after a change to those.
    pub(crate) fn follow_clocks(&mut self) {
        self.cycle = self.rcc.bus_clock().cycle;
        self.systick.set_clock(self.cycle, self.now);
        self.timer.set_clock(self.cycle, self.now);
        self.usart.kernel_cycle = self.rcc.serial_clock(USART_CLOCK_FIELD).cycle;
        self.fdcan.clock = self.rcc.fdcan_clock(self.now);
    }

    /// Takes in what the board has changed since the chip last ran.
    pub(crate) fn follow_board(&mut self) {
        self.follow_i2c_pins();
        self.advance();
    }

    pub(crate) fn follow_i2c_pins(&mut self) {
        for i2c in &mut self.i2c {
            i2c.follow_pins(&mut self.gpio);
        }
    }

    /// Lets the peripherals do all that is due.
    pub(crate) fn advance(&mut self) {
        let now = self.now;
        if let Some(since) = self.systick.advance(now) {
            self.nvic.pend(Exception::SYSTICK, since);
        }
        self.flash.advance(now);
        self.timer.advance(now);
        self.usart.advance(&self.gpio, now);
        for port in I2cPort::ALL {
            if let Err(rule) = self.i2c[port as usize].advance(&mut self.devices, now) {
                self.note_violation(format!("I2c({port:?}): {rule}"));
            }
        }
        if let Err(rule) = self.fdcan.advance(now) {
            self.note_violation(format!("FDCAN1: {rule}"));
        }
        self.update(self.next_event.min(now));
    }

    /// Samples the interrupt lines, which changed at `since`, and finds the next event.
    pub(crate) fn update(&mut self, since: Time) {
        if std::mem::take(&mut self.flash.asks_for_nmi) {
            self.nvic.pend(Exception::NMI, since);
        }
        self.nvic.sample_line(Exception::NMI, self.rcc.has_lost_crystal, since);
        self.nvic.sample_line(Exception::TIM15, self.timer.interrupts(), since);
        self.nvic.sample_line(Exception::USART1, self.usart.interrupts(), since);
        self.nvic.sample_line(Exception::FDCAN1_IT0, self.fdcan.interrupts(), since);
        let events = [
            self.systick.next_event(),
            self.flash.next_event(),
            self.timer.next_event(),
            self.usart.next_event(),
            self.i2c[0].next_event(),
            self.i2c[1].next_event(),
            self.fdcan.next_event(),
            self.iwdg.runs_out,
        ];
        self.next_event = events.into_iter().fold(Time::NEVER, Time::min);
    }

    pub(crate) fn due_reset(&self) -> Option<ResetCause> {
        if self.flash.has_lost_power {
            Some(ResetCause::PowerCut)
        } else if self.nvic.reset_is_requested {
            Some(ResetCause::Software)
        } else if self.now >= self.iwdg.runs_out {
            Some(ResetCause::Watchdog)
        } else {
            None
        }
    }
}
