//! The independent watchdog.

use super::{Access, UNMODELLED, require};
use crate::Time;

/// The fastest that the datasheet allows.
const LSI_HZ: f64 = 34e3;

const KR: u32 = 0x0;
const PR: u32 = 0x4;
const RLR: u32 = 0x8;
const SR: u32 = 0xC;

const KEY_UNLOCK: u32 = 0x5555;
const KEY_RELOAD: u32 = 0xAAAA;
const KEY_START: u32 = 0xCCCC;
const FULL_COUNT: u32 = 0xFFF;

#[derive(Debug)]
pub(crate) struct Iwdg {
    is_unlocked: bool,
    prescaler: u32,
    reload: u32,
    pub(crate) runs_out: Time,
    /// How often it has been fed.
    pub(crate) feeds: u64,
}

impl Iwdg {
    pub(crate) const fn new() -> Self {
        Self { is_unlocked: false, prescaler: 0, reload: FULL_COUNT, runs_out: Time::NEVER, feeds: 0 }
    }

    fn count_down_from(&mut self, count: u32, now: Time) {
        self.runs_out = now + Time::period(LSI_HZ) * (4 << self.prescaler.min(6)) * count;
    }

    pub(crate) const fn read(&self, offset: u32) -> Access<u32> {
        match offset {
            PR => Ok(self.prescaler),
            RLR => Ok(self.reload),
            SR => Ok(0),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, now: Time) -> Access {
        let is_running = self.runs_out != Time::NEVER;
        match offset {
            KR => {
                self.is_unlocked = value == KEY_UNLOCK;
                if value == KEY_START && !is_running {
                    self.count_down_from(FULL_COUNT, now);
                } else if value == KEY_RELOAD && is_running {
                    self.count_down_from(self.reload, now);
                    self.feeds += 1;
                }
            }
            PR | RLR => {
                require(self.is_unlocked, "the register is write-protected")?;
                if offset == PR {
                    self.prescaler = value & 7;
                } else {
                    self.reload = value & FULL_COUNT;
                }
            }
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }
}
