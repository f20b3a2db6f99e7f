//! The flash in dual-bank mode, with its controller and its ECC.
//!
//! The ECC's code is not public. So a double word is erased, programmed or torn, and reading a torn one is an error.

use std::ops::Range;

use super::{Access, UNMODELLED, field, flag, only, require};
use crate::Time;

pub const FLASH_START: u32 = 0x0800_0000;
pub(crate) const BANK_BYTES: usize = 256 * 1024;
const PAGE_BYTES: usize = 2048;
const WORD_BYTES: usize = 8;
/// The datasheet's longest.
const PROGRAM_TIME: Time = Time::from_nanos(83_350);
const ERASE_TIME: Time = Time::from_micros(24_470);

const ACR: u32 = 0x00;
const KEYR: u32 = 0x08;
const SR: u32 = 0x10;
const CR: u32 = 0x14;
const ECCR: u32 = 0x18;
const OPTR: u32 = 0x20;

const KEYS: [u32; 2] = [0x4567_0123, 0xCDEF_89AB];
const ACR_AT_RESET: u32 = 0x0004_0601;
const ACR_MODELLED: u32 = 0x0004_1F0F;
const PROGERR: u32 = 1 << 3;
const WRPERR: u32 = 1 << 4;
const PGAERR: u32 = 1 << 5;
const SIZERR: u32 = 1 << 6;
const PGSERR: u32 = 1 << 7;
const BSY: u32 = 1 << 16;
const PG: u32 = 1;
const PER: u32 = 1 << 1;
const PNB: u32 = 0x7F << 3;
const BKER: u32 = 1 << 11;
const STRT: u32 = 1 << 16;
const OPTLOCK: u32 = 1 << 30;
const LOCK: u32 = 1 << 31;
const ECCC: u32 = 1 << 30;
const ECCD: u32 = 1 << 31;
/// As it leaves the factory, with DBANK set.
const OPTIONS: u32 = 0xFFEF_F8AA;

/// What a cut leaves of the operation that it interrupts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tear {
    /// Nothing has changed yet.
    Before,
    /// Each bit is old or new, and reading is a double error.
    Garbage,
    /// The same, but the ECC happens to pass.
    UndetectedGarbage,
    /// The data is all new, but reading is a double error.
    EccOnly,
    /// As `Garbage`, and the NMI comes with ECCR corrupted, as the errata allow.
    CorruptedEccr,
    /// One bit is weak, which the ECC corrects. Until ECCC is cleared, that hides a double error elsewhere.
    OneBit,
    /// The operation is complete.
    After,
}

impl Tear {
    pub const ALL: [Self; 7] = [
        Self::Before,
        Self::Garbage,
        Self::UndetectedGarbage,
        Self::EccOnly,
        Self::CorruptedEccr,
        Self::OneBit,
        Self::After,
    ];
}

/// The power fails in a flash operation.
#[derive(Clone, Copy, Debug)]
pub struct PowerCut {
    /// The first operation that changes the byte at this address.
    pub address: u32,
    /// Whether that is to be an erase, or a write.
    pub in_erase: bool,
    pub tear: Tear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Word {
    Erased,
    Programmed,
    /// Reading it sets these flags in ECCR, and unless that is ECCC raises the NMI.
    Torn {
        flags: u32,
    },
}

/// What no reset changes.
#[derive(Clone, Debug)]
pub struct Cells {
    bytes: Vec<u8>,
    words: Vec<Word>,
    /// The option bytes protect this much of the start.
    pub(crate) protected_bytes: usize,
    /// It is taken when it strikes.
    pub power_cut: Option<PowerCut>,
    random: fastrand::Rng,
}

impl Cells {
    pub(crate) fn erased(protected_bytes: usize) -> Self {
        Self {
            bytes: vec![0xFF; 2 * BANK_BYTES],
            words: vec![Word::Erased; 2 * BANK_BYTES / WORD_BYTES],
            protected_bytes,
            power_cut: None,
            random: fastrand::Rng::with_seed(1),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Programs as a debug probe would, which leaves even a word of all ones programmed. Returns whether it fits.
    pub fn load(&mut self, address: u32, bytes: &[u8]) -> bool {
        let start = address.wrapping_sub(FLASH_START) as usize;
        let end = start + bytes.len();
        let Some(place) = self.bytes.get_mut(start..end) else { return false };
        place.copy_from_slice(bytes);
        self.words[start / WORD_BYTES..end.div_ceil(WORD_BYTES)].fill(Word::Programmed);
        true
    }

    fn apply(&mut self, operation: &Operation, tear: Tear) {
        let word = match tear {
            Tear::Before => return,
            Tear::After if operation.is_erase() => Word::Erased,
            Tear::After | Tear::UndetectedGarbage => Word::Programmed,
            Tear::Garbage | Tear::EccOnly => Word::Torn { flags: ECCD },
            Tear::CorruptedEccr => Word::Torn { flags: 0 },
            Tear::OneBit => Word::Torn { flags: ECCC },
        };
        let Range { start, end } = operation.bytes;
        self.words[start / WORD_BYTES..end / WORD_BYTES].fill(word);
        for (byte, new) in self.bytes[start..end].iter_mut().zip(operation.value.iter().cycle()) {
            let changed_bits = if matches!(tear, Tear::After | Tear::EccOnly | Tear::OneBit) {
                0xFF
            } else {
                self.random.u8(..)
            };
            *byte = *byte & !changed_bits | new & changed_bits;
        }
    }
}

#[derive(Clone, Debug)]
struct Operation {
    bytes: Range<usize>,
    /// What each double word becomes.
    value: [u8; WORD_BYTES],
    ends: Time,
}

impl Operation {
    fn is_erase(&self) -> bool {
        self.bytes.len() == PAGE_BYTES
    }
}

#[derive(Debug)]
pub struct Flash {
    pub cells: Cells,
    access_control: u32,
    control: u32,
    errors: u32,
    eccr: u32,
    has_first_key: bool,
    /// The first half of a double word, and its offset.
    first_half: Option<(usize, u32)>,
    operation: Option<Operation>,
    pub(crate) asks_for_nmi: bool,
    pub(crate) has_lost_power: bool,
}

impl Flash {
    pub(crate) const fn new(cells: Cells) -> Self {
        Self {
            cells,
            access_control: ACR_AT_RESET,
            control: LOCK | OPTLOCK,
            errors: 0,
            eccr: 0,
            has_first_key: false,
            first_half: None,
            operation: None,
            asks_for_nmi: false,
            has_lost_power: false,
        }
    }

    /// A reset tears the operation that is under way.
    pub(crate) fn reset(&mut self) {
        if let Some(operation) = self.operation.take() {
            self.cells.apply(&operation, Tear::Garbage);
        }
        *self = Self::new(self.cells.clone());
    }

    pub fn is_erasing(&self) -> bool {
        self.operation.as_ref().is_some_and(Operation::is_erase)
    }

    pub(crate) const fn wait_states(&self) -> u32 {
        field(self.access_control, 0, 4)
    }

    /// A read of this offset stalls the bus until then.
    pub(crate) fn bank_is_busy_until(&self, offset: usize) -> Time {
        match &self.operation {
            Some(operation) if operation.bytes.start / BANK_BYTES == offset / BANK_BYTES => operation.ends,
            _ => Time::ZERO,
        }
    }

    pub(crate) fn next_event(&self) -> Time {
        self.operation.as_ref().map_or(Time::NEVER, |operation| operation.ends)
    }

    pub(crate) fn advance(&mut self, now: Time) {
        if let Some(operation) = self.operation.take_if(|operation| operation.ends <= now) {
            self.cells.apply(&operation, Tear::After);
        }
    }

    pub(crate) fn read_memory(&mut self, offset: usize, length: usize) -> u32 {
        let mut bytes = [0; 4];
        for (byte, at) in bytes.iter_mut().zip(offset..(offset + length).min(2 * BANK_BYTES)) {
            *byte = self.cells.bytes[at];
            // Until the flags are cleared, no further error is reported.
            if let Word::Torn { flags } = self.cells.words[at / WORD_BYTES]
                && self.eccr & (ECCD | ECCC) == 0
            {
                self.eccr = flags | (at % BANK_BYTES) as u32 & !7;
                self.asks_for_nmi |= flags != ECCC;
            }
        }
        u32::from_le_bytes(bytes)
    }

    pub(crate) fn write_memory(&mut self, offset: usize, length: usize, value: u32, now: Time) -> Access {
        if self.control & (PG | PER) != PG || self.errors != 0 {
            return self.refuse(PGSERR, "the flash is written out of sequence");
        }
        if length != 4 {
            return self.refuse(SIZERR, "the flash is written by less than a word");
        }
        let (start, low) = match self.first_half.take() {
            None if offset.is_multiple_of(WORD_BYTES) => {
                self.first_half = Some((offset, value));
                return Ok(());
            }
            Some((start, low)) if start + 4 == offset => (start, low),
            _ => return self.refuse(PGAERR, "the two words are not one double word"),
        };
        let value = u64::from(value) << 32 | u64::from(low);
        // A torn word can look erased, so the firmware cannot always avoid this. Zeros can be written over anything.
        if self.cells.words[start / WORD_BYTES] != Word::Erased && value != 0 {
            self.errors |= PROGERR;
            return Ok(());
        }
        self.begin(Operation {
            bytes: start..start + WORD_BYTES,
            value: value.to_le_bytes(),
            ends: now + PROGRAM_TIME,
        })
    }

    const fn refuse(&mut self, error: u32, rule: &'static str) -> Access {
        self.errors |= error;
        Err(rule)
    }

    fn begin(&mut self, operation: Operation) -> Access {
        require(self.operation.is_none(), "an operation begins during another")?;
        if operation.bytes.start < self.cells.protected_bytes {
            return self.refuse(WRPERR, "the bootloader's pages are write-protected");
        }
        let strikes = |cut: &mut PowerCut| {
            cut.in_erase == operation.is_erase()
                && operation.bytes.contains(&(cut.address.wrapping_sub(FLASH_START) as usize))
        };
        match self.cells.power_cut.take_if(strikes) {
            Some(cut) => {
                self.cells.apply(&operation, cut.tear);
                self.has_lost_power = true;
            }
            None => self.operation = Some(operation),
        }
        Ok(())
    }

    pub(crate) const fn read(&self, offset: u32) -> Access<u32> {
        match offset {
            ACR => Ok(self.access_control),
            SR => Ok(self.errors | flag(self.operation.is_some(), BSY)),
            CR => Ok(self.control),
            ECCR => Ok(self.eccr),
            OPTR => Ok(OPTIONS),
            _ => Err(UNMODELLED),
        }
    }

    pub(crate) fn write(&mut self, offset: u32, value: u32, now: Time) -> Access {
        match offset {
            ACR => {
                self.access_control = value;
                only(value, ACR_MODELLED)?;
            }
            KEYR => {
                let is_right = self.control & LOCK != 0 && value == KEYS[usize::from(self.has_first_key)];
                require(is_right, "a wrong key locks the controller until the next reset")?;
                if self.has_first_key {
                    self.control &= !LOCK;
                }
                self.has_first_key = !self.has_first_key;
            }
            SR => self.errors &= !value,
            CR if self.control & LOCK != 0 => require(value & (PG | PER) == 0, "the controller is locked")?,
            CR => self.write_control(value, now)?,
            ECCR => self.eccr &= !(value & (ECCD | ECCC)),
            _ => return Err(UNMODELLED),
        }
        Ok(())
    }

    fn write_control(&mut self, value: u32, now: Time) -> Access {
        require(self.operation.is_none(), "CR is written while the flash is busy")?;
        self.control = value & !STRT | OPTLOCK;
        only(value, PG | PER | PNB | BKER | STRT | OPTLOCK | LOCK)?;
        if value & STRT == 0 {
            return Ok(());
        }
        if value & (PG | PER) != PER || self.errors != 0 {
            return self.refuse(PGSERR, "an erase begins out of sequence");
        }
        let bank = if value & BKER == 0 { 0 } else { BANK_BYTES };
        let start = bank + field(value, 3, 7) as usize * PAGE_BYTES;
        self.begin(Operation {
            bytes: start..start + PAGE_BYTES,
            value: [0xFF; WORD_BYTES],
            ends: now + ERASE_TIME,
        })
    }
}
