//! One round of reads from a Smart Battery.

use std::collections::BTreeMap;

use orv3_common::sbs::{self, Condition, Form};
use orv3_common::time::Instant;

use super::bus::Smbus;

/// What a battery gave for each command that it answered.
#[derive(Clone, Debug)]
pub struct SbsReadings {
    pub(crate) taken: Instant,
    pub(super) values: BTreeMap<u8, Vec<u8>>,
}

impl SbsReadings {
    /// `None` if no battery answers. Each command gets a second try.
    pub fn read(bus: &mut (impl Smbus + ?Sized), taken: Instant) -> Option<Self> {
        if !battery_answers(bus) {
            return None;
        }
        let mut values = BTreeMap::new();
        for command in sbs::COMMANDS {
            for code in command.code..command.code + command.count {
                if let Some(bytes) = read_with_retry(bus, code, command.form) {
                    values.insert(code, bytes);
                }
            }
        }
        // A battery that was pulled half-way through the round must not look like one with holes.
        if !battery_answers(bus) {
            return None;
        }
        Some(Self { taken, values })
    }

    pub(super) fn word(&self, command: u8) -> Option<u16> {
        Some(u16::from_le_bytes(*self.values.get(&command)?.first_chunk()?))
    }

    pub(super) fn condition(&self) -> Option<Condition> {
        let bytes = self.values.get(&sbs::CONDITION)?.first_chunk()?;
        Some(Condition::from_bits_retain(u64::from_be_bytes(*bytes)))
    }

    /// A block as this many registers, padded with zeros.
    pub(super) fn registers(&self, command: u8, count: u16) -> Option<impl Iterator<Item = u16>> {
        let block = self.values.get(&command)?;
        let byte = |index: usize| block.get(index).copied().unwrap_or(0);
        Some(
            (0..usize::from(count)).map(move |word| u16::from_be_bytes([byte(2 * word), byte(2 * word + 1)])),
        )
    }

    pub(crate) fn is_updating(&self) -> bool {
        self.values.contains_key(&sbs::FIRMWARE_REVISION)
            && self.word(sbs::UPDATE_STATUS).is_some_and(|status| status != 0)
    }
}

fn battery_answers(bus: &mut (impl Smbus + ?Sized)) -> bool {
    // A bus with nobody on it can read as all ones.
    read_with_retry(bus, sbs::BATTERY_STATUS, Form::Flags).is_some_and(|status| status[..] != [0xFF; 2])
}

fn read_with_retry(bus: &mut (impl Smbus + ?Sized), code: u8, form: Form) -> Option<Vec<u8>> {
    for _ in 0..2 {
        let result = if let Form::Block(_) = form {
            bus.read_block(code)
        } else {
            bus.read_word(code).map(|word| word.to_le_bytes().into())
        };
        if let Ok(bytes) = result {
            return Some(bytes);
        }
    }
    None
}
