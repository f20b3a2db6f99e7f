//! The interrupt controller, and the few registers of the system control block that go with it.

use super::{Access, UNMODELLED, only, require};
use crate::Time;

/// An exception's number, which for an interrupt is 16 more than its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception(pub(crate) u8);

impl Exception {
    pub const NMI: Self = Self(2);
    pub const HARD_FAULT: Self = Self(3);
    pub const SYSTICK: Self = Self(15);
    pub const FDCAN1_IT0: Self = Self(16 + 21);
    pub const TIM15: Self = Self(16 + 24);
    pub const USART1: Self = Self(16 + 37);

    const fn bit(self) -> u128 {
        1 << self.0
    }
}

pub(crate) const EXCEPTIONS: usize = 128;
const FIRST_INTERRUPT: u32 = 16;
/// This chip has four bits of priority.
const PRIORITY_BITS: u8 = 0xF0;
const THREAD_PRIORITY: i16 = 256;

// From 0xE000_E000.
const ISER: u32 = 0x100;
const ICER: u32 = 0x180;
const ISPR: u32 = 0x200;
const ICPR: u32 = 0x280;
const IPR: u32 = 0x400;
const VTOR: u32 = 0xD08;
const AIRCR: u32 = 0xD0C;
const SHPR: u32 = 0xD18;
const CPACR: u32 = 0xD88;

const AIRCR_KEY: u32 = 0x05FA_0000;
const AIRCR_SYSRESETREQ: u32 = 1 << 2;
const CPACR_FPU: u32 = 0xF << 20;
/// The table has 118 entries, so it is aligned to 128 words.
const TABLE_ALIGNMENT: u32 = 512;

#[derive(Debug)]
pub(crate) struct Nvic {
    enabled: u128,
    pending: u128,
    /// The handlers that have begun and not returned, the innermost last.
    active: Vec<Exception>,
    priorities: [u8; EXCEPTIONS],
    pending_since: [Time; EXCEPTIONS],
    /// The pending exception that outranks what runs, if PRIMASK allows it.
    pub(crate) ready: Option<Exception>,
    pub(crate) vector_table: u32,
    cpacr: u32,
    pub(crate) reset_is_requested: bool,
}

impl Nvic {
    pub(crate) const fn new() -> Self {
        Self {
            enabled: (1 << FIRST_INTERRUPT) - 1,
            pending: 0,
            active: Vec::new(),
            priorities: [0; EXCEPTIONS],
            pending_since: [Time::ZERO; EXCEPTIONS],
            ready: None,
            vector_table: 0,
            cpacr: 0,
            reset_is_requested: false,
        }
    }

    fn priority(&self, exception: Exception) -> i16 {
        match exception {
            Exception::NMI => -2,
            Exception::HARD_FAULT => -1,
            _ => self.priorities[usize::from(exception.0)].into(),
        }
    }

    fn running_priority(&self) -> i16 {
        self.active.last().map_or(THREAD_PRIORITY, |&exception| self.priority(exception))
    }

    /// A fault at such a time locks the core up.
    pub(crate) fn is_in_hard_fault_or_nmi(&self) -> bool {
        self.running_priority() < 0
    }

    pub(crate) fn is_maskable(&self, exception: Exception) -> bool {
        self.priority(exception) >= 0
    }

    /// `since` is when its cause came.
    pub(crate) fn pend(&mut self, exception: Exception, since: Time) {
        if self.pending & exception.bit() == 0 {
            self.pending |= exception.bit();
            self.pending_since[usize::from(exception.0)] = since;
            self.choose();
        }
    }

    /// A line that is still high when its handler returns makes it pending again.
    pub(crate) fn sample_line(&mut self, exception: Exception, is_high: bool, since: Time) {
        if is_high && !self.active.contains(&exception) {
            self.pend(exception, since);
        }
    }

    /// Of equal priorities, the lowest number wins.
    fn choose(&mut self) {
        let mut to_beat = self.running_priority();
        let mut candidates = self.pending & self.enabled;
        self.ready = None;
        while candidates != 0 {
            let exception = Exception(candidates.trailing_zeros() as u8);
            candidates &= !exception.bit();
            if self.priority(exception) < to_beat {
                to_beat = self.priority(exception);
                self.ready = Some(exception);
            }
        }
    }

    /// Returns since when it was pending.
    pub(crate) fn activate(&mut self, exception: Exception) -> Time {
        self.pending &= !exception.bit();
        self.active.push(exception);
        self.choose();
        self.pending_since[usize::from(exception.0)]
    }

    pub(crate) fn deactivate(&mut self) -> Option<Exception> {
        let finished = self.active.pop();
        self.choose();
        finished
    }

    /// The exception whose priority is the byte at this offset.
    pub(crate) const fn priority_at(offset: u32) -> Option<usize> {
        match offset {
            IPR..0x470 => Some((offset - IPR + FIRST_INTERRUPT) as usize),
            SHPR..0xD24 => Some((offset - SHPR + 4) as usize),
            _ => None,
        }
    }

    pub(crate) fn set_priority(&mut self, exception: usize, priority: u8) {
        self.priorities[exception] = priority & PRIORITY_BITS;
        self.choose();
    }

    pub(crate) const fn read(&self, offset: u32) -> Access<u32> {
        match offset {
            VTOR => Ok(self.vector_table),
            AIRCR => Ok(0xFA05_0000),
            CPACR => Ok(self.cpacr),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, now: Time) -> Access {
        let interrupts =
            |first_register: u32| u128::from(value) << (FIRST_INTERRUPT + (offset - first_register) * 8);
        match offset {
            ISER..0x110 => self.enabled |= interrupts(ISER),
            ICER..0x190 => self.enabled &= !interrupts(ICER),
            ISPR..0x210 => {
                for number in 0..EXCEPTIONS as u8 {
                    if interrupts(ISPR) & Exception(number).bit() != 0 {
                        self.pend(Exception(number), now);
                    }
                }
            }
            ICPR..0x290 => self.pending &= !interrupts(ICPR),
            VTOR => {
                self.vector_table = value;
                require(
                    value.is_multiple_of(TABLE_ALIGNMENT),
                    "the vector table is not aligned to its size",
                )?;
            }
            AIRCR => {
                require(value == AIRCR_KEY | AIRCR_SYSRESETREQ, "only a reset request is modelled")?;
                self.reset_is_requested = true;
            }
            CPACR => {
                self.cpacr = value;
                only(value, CPACR_FPU)?;
            }
            _ => return Err(UNMODELLED),
        }
        self.choose();
        Ok(())
    }
}
