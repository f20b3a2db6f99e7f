//! The core's timer, on the core's clock.

use super::{Access, UNMODELLED, only, require};
use crate::Time;

const CSR: u32 = 0x0;
const RVR: u32 = 0x4;
const CVR: u32 = 0x8;

const ENABLE: u32 = 1;
const TICKINT: u32 = 1 << 1;
const CLKSOURCE: u32 = 1 << 2;

#[derive(Debug, Default)]
pub(crate) struct SysTick {
    control: u32,
    reload: u32,
    cycle: Time,
    reaches_zero: Time,
}

impl SysTick {
    pub(crate) fn set_clock(&mut self, cycle: Time, now: Time) {
        let cycles_left = (self.reaches_zero - now) / self.cycle;
        self.reaches_zero = now + cycle * cycles_left as u32;
        self.cycle = cycle;
    }

    fn period(&self) -> Time {
        self.cycle * (self.reload + 1)
    }

    pub(crate) const fn next_event(&self) -> Time {
        let interrupts = self.control & (ENABLE | TICKINT) == ENABLE | TICKINT;
        if interrupts && self.reload > 0 { self.reaches_zero } else { Time::NEVER }
    }

    /// Returns when it asked for its interrupt, if it has.
    pub(crate) fn advance(&mut self, now: Time) -> Option<Time> {
        let due = self.next_event();
        if due > now {
            return None;
        }
        let periods = (now - due) / self.period() + 1;
        self.reaches_zero = due + self.period() * periods as u32;
        Some(due)
    }

    pub(crate) const fn read(&self, offset: u32) -> Access<u32> {
        match offset {
            CSR => Ok(self.control),
            RVR => Ok(self.reload),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, now: Time) -> Access {
        match offset {
            CSR => {
                if self.control & ENABLE == 0 {
                    self.reaches_zero = now + self.period();
                }
                self.control = value;
                only(value, ENABLE | TICKINT | CLKSOURCE)?;
                require(value & (ENABLE | CLKSOURCE) != ENABLE, "the divided clock is not modelled")?;
            }
            RVR => self.reload = value & 0xFF_FFFF,
            CVR => self.reaches_zero = now + self.period(),
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }
}
