//! The MAX31760 fan controller: its power-on settings, ramp, spin-up and fan-fail detection.
//!
//! Its temperature table is as it leaves the factory, with full duty at every temperature.

use orv3_common::time::{Instant, Micros};

use super::models::Chip;

const CR1: usize = 0x00;
const CR2: usize = 0x01;
const CR3: usize = 0x02;
const FAIL_DUTY: usize = 0x03;
const DIRECT_DUTY: usize = 0x50;
const TACH_1: usize = 0x52;
/// CR1 to the fan-fail duty.
const AT_POWER_ON: [u8; 4] = [0x01, 0x10, 0x03, 0xFF];
/// A write wraps round within a row of this many registers.
const ROW: u8 = 8;

// The bit of CR1, and those of CR2.
const INVERTED: u8 = 0x04;
const DIRECT: u8 = 0x01;
const FAILURE_CLEARS_ITSELF: u8 = 0x10;
const SPIN_UP: u8 = 0x20;
const STANDBY: u8 = 0x80;
/// The bits of CR3 that enable the two tachometers. The board has no fan on the second.
const TACH_ENABLES: [u8; 2] = [0x01, 0x02];

/// Duty per second, by CR3's bits 5 and 4. The fourth setting has no ramp.
const RAMPS: [f64; 3] = [0.03125, 0.0625, 0.125];
/// A spin-up ends after this long, or this many pulses from each enabled tachometer.
const SPIN_UP_TIME: Micros = Micros::from_secs(2);
const SPIN_UP_PULSES: f64 = 2.0;
const PULSES_PER_TURN: f64 = 2.0;
const TACH_CLOCK_HZ: f64 = 100_000.0;
/// Assumed, on the slow side.
const TACH_PERIOD: Micros = Micros::from_secs(1);
/// A fan has failed once its count has overflowed this often in a row.
const FAILING_COUNTS: u8 = 3;

#[derive(Clone, Debug)]
pub struct Max31760 {
    registers: [u8; 256],
    pointer: u8,
    /// `None` until it is first told the time, which is when it powers up.
    now: Option<Instant>,
    next_count: Instant,
    rpm: f64,
    /// From 0 to 1, without the spin-up.
    ramped_duty: f64,
    spin_up_ends: Option<Instant>,
    spin_up_pulses: f64,
    /// For each tachometer.
    overflows: [u8; 2],
}

impl Default for Max31760 {
    fn default() -> Self {
        let mut registers = [0; 256];
        registers[..AT_POWER_ON.len()].copy_from_slice(&AT_POWER_ON);
        Self {
            registers,
            pointer: 0,
            now: None,
            next_count: Instant::ZERO,
            rpm: 0.0,
            ramped_duty: 0.0,
            spin_up_ends: None,
            spin_up_pulses: 0.0,
            overflows: [0; 2],
        }
    }
}

impl Max31760 {
    /// Sets the fan's true speed. The chip shows it after its next count.
    pub const fn spin_at(&mut self, rpm: f64) {
        self.rpm = rpm;
    }

    /// The fan's duty, from 0 to 1, as of the last transfer or measurement.
    pub fn duty(&self) -> f64 {
        let duty = if self.spin_up_ends.is_some() { 1.0 } else { self.ramped_duty };
        if self.has(CR1, INVERTED) { 1.0 - duty } else { duty }
    }

    pub(super) fn run_until(&mut self, now: Instant) {
        let seconds = (now - self.now.unwrap_or(now)).0 as f64 / 1e6;
        self.now = Some(now);
        if now >= self.next_count {
            self.next_count = now + TACH_PERIOD;
            self.count();
        }
        self.spin_up_pulses += self.rpm / 60.0 * PULSES_PER_TURN * seconds;
        let has_started = self.spin_up_pulses >= SPIN_UP_PULSES && !self.has(CR3, TACH_ENABLES[1]);
        self.spin_up_ends.take_if(|ends| has_started || now >= *ends);

        let target = self.target_duty();
        if target == 0.0 {
            self.spin_up_ends = None;
        } else if self.ramped_duty == 0.0 && self.has(CR2, SPIN_UP) {
            self.spin_up_ends = Some(now + SPIN_UP_TIME);
            self.spin_up_pulses = 0.0;
        }
        self.ramped_duty = match RAMPS.get(usize::from(self.registers[CR3] >> 4 & 0b11)) {
            Some(rate) => target.clamp(self.ramped_duty - rate * seconds, self.ramped_duty + rate * seconds),
            None => target,
        };
    }

    const fn has(&self, register: usize, bit: u8) -> bool {
        self.registers[register] & bit != 0
    }

    fn target_duty(&self) -> f64 {
        let code = if self.has(CR2, STANDBY) {
            0
        } else if self.overflows.contains(&FAILING_COUNTS) {
            self.registers[FAIL_DUTY]
        } else if self.has(CR2, DIRECT) {
            self.registers[DIRECT_DUTY]
        } else {
            u8::MAX
        };
        f64::from(code) / 255.0
    }

    fn count(&mut self) {
        for (input, rpm) in [self.rpm, 0.0].into_iter().enumerate() {
            if !self.has(CR3, TACH_ENABLES[input]) {
                continue;
            }
            let count = (TACH_CLOCK_HZ * 60.0 / PULSES_PER_TURN / rpm) as u16;
            self.registers[TACH_1 + 2 * input..][..2].copy_from_slice(&count.to_be_bytes());
            let is_latched = self.overflows[input] == FAILING_COUNTS && !self.has(CR2, FAILURE_CLEARS_ITSELF);
            if count == u16::MAX && self.ramped_duty > 0.0 {
                self.overflows[input] = FAILING_COUNTS.min(self.overflows[input] + 1);
            } else if !is_latched {
                self.overflows[input] = 0;
            }
        }
    }
}

impl Chip for Max31760 {
    fn write(&mut self, bytes: &[u8]) -> bool {
        let Some((&pointer, values)) = bytes.split_first() else { return true };
        self.pointer = pointer;
        for &value in values {
            self.registers[usize::from(self.pointer)] = value;
            self.pointer = self.pointer / ROW * ROW + self.pointer.wrapping_add(1) % ROW;
        }
        for (input, enable) in TACH_ENABLES.into_iter().enumerate() {
            if !self.has(CR3, enable) {
                self.overflows[input] = 0;
            }
        }
        if let Some(now) = self.now {
            self.run_until(now);
        }
        true
    }

    fn read(&mut self, bytes: &mut [u8]) -> bool {
        for byte in bytes {
            *byte = self.registers[usize::from(self.pointer)];
            self.pointer = self.pointer.wrapping_add(1);
        }
        true
    }
}
