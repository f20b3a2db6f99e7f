//! TIM15, counting up, with its update and its two comparisons.

use super::{Access, UNMODELLED, only};
use crate::Time;

const CR1: u32 = 0x00;
const DIER: u32 = 0x0C;
const SR: u32 = 0x10;
const EGR: u32 = 0x14;
const CNT: u32 = 0x24;
const PSC: u32 = 0x28;
const ARR: u32 = 0x2C;
const CCR1: u32 = 0x34;
const CCR2: u32 = 0x38;

const CEN: u32 = 1;
const URS: u32 = 1 << 2;
/// UIF, UIE and UG. Each comparison has the next bit up.
const UPDATE: u32 = 1;
const ALL_EVENTS: u32 = 7;

#[derive(Debug)]
pub(crate) struct Timer {
    control: u32,
    enabled: u32,
    status: u32,
    /// It takes effect at the next update.
    next_prescaler: u32,
    prescaler: u32,
    top: u32,
    compare: [u32; 2],
    cycle: Time,
    /// The count, and when it was reached.
    count: u32,
    counted_at: Time,
}

impl Timer {
    pub(crate) const fn new(cycle: Time) -> Self {
        Self {
            control: 0,
            enabled: 0,
            status: 0,
            next_prescaler: 0,
            prescaler: 0,
            top: 0xFFFF,
            compare: [0; 2],
            cycle,
            count: 0,
            counted_at: Time::ZERO,
        }
    }

    pub(crate) fn set_clock(&mut self, cycle: Time, now: Time) {
        self.advance(now);
        self.cycle = cycle;
    }

    pub(crate) const fn interrupts(&self) -> bool {
        self.status & self.enabled != 0
    }

    fn tick(&self) -> Time {
        self.cycle * (self.prescaler + 1)
    }

    fn ticks_to_event(&self) -> u32 {
        let ahead = self.compare.into_iter().filter(|&compare| compare > self.count);
        ahead.fold(self.top.max(self.count) + 1, u32::min) - self.count
    }

    pub(crate) fn next_event(&self) -> Time {
        if self.control & CEN == 0 {
            Time::NEVER
        } else {
            self.counted_at + self.tick() * self.ticks_to_event()
        }
    }

    pub(crate) fn advance(&mut self, now: Time) {
        if self.control & CEN == 0 {
            self.counted_at = now;
            return;
        }
        while self.next_event() <= now {
            self.counted_at = self.next_event();
            self.count += self.ticks_to_event();
            if self.count > self.top {
                self.update();
                self.status |= UPDATE;
            }
            for (channel, compare) in self.compare.into_iter().enumerate() {
                if self.count == compare {
                    self.status |= 2 << channel;
                }
            }
        }
        let ticks = ((now - self.counted_at) / self.tick()) as u32;
        self.count += ticks;
        self.counted_at += self.tick() * ticks;
    }

    const fn update(&mut self) {
        self.count = 0;
        self.prescaler = self.next_prescaler;
    }

    pub(crate) fn read(&mut self, offset: u32, now: Time) -> Access<u32> {
        self.advance(now);
        match offset {
            CR1 => Ok(self.control),
            DIER => Ok(self.enabled),
            SR => Ok(self.status),
            CNT => Ok(self.count),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, now: Time) -> Access {
        self.advance(now);
        let half = value & 0xFFFF;
        match offset {
            CR1 => {
                self.control = value;
                only(value, CEN | URS)?;
            }
            DIER => {
                self.enabled = value;
                only(value, ALL_EVENTS)?;
            }
            SR => self.status &= value,
            EGR => {
                only(value, UPDATE)?;
                self.update();
                if self.control & URS == 0 {
                    self.status |= UPDATE;
                }
            }
            CNT => self.count = half,
            PSC => self.next_prescaler = half,
            ARR => self.top = half,
            CCR1 => self.compare[0] = half,
            CCR2 => self.compare[1] = half,
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }
}
