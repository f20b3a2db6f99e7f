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
        let mut read = |code, form| {
            (0..2).find_map(|_| {
                if let Form::Block(_) = form {
                    bus.read_block(code)
                } else {
                    bus.read_word(code).map(|word| word.to_le_bytes().into())
                }
                .ok()
            })
        };
        // A bus with nobody on it can read as all ones.
        let is_status = |bytes: &Vec<u8>| bytes[..] != [0xFF; 2];
        read(sbs::BATTERY_STATUS, Form::Flags).filter(is_status)?;
        let all = sbs::COMMANDS.iter().flat_map(|command| {
            (command.code..command.code + command.count).map(|code| (code, command.form))
        });
        let values = all.filter_map(|(code, form)| Some((code, read(code, form)?))).collect();
        // One that was pulled half-way must not look like one with holes.
        read(sbs::BATTERY_STATUS, Form::Flags).filter(is_status).map(|_| Self { taken, values })
    }

    pub(super) fn word(&self, command: u8) -> Option<u16> {
        Some(u16::from_le_bytes(*self.values.get(&command)?.first_chunk()?))
    }

    pub(super) fn condition(&self) -> Option<Condition> {
        Some(Condition::from_bits_retain(u64::from_be_bytes(
            *self.values.get(&sbs::CONDITION)?.first_chunk()?,
        )))
    }

    /// A block as this many registers, padded with zeros.
    pub(super) fn registers(&self, command: u8, count: u16) -> Option<impl Iterator<Item = u16>> {
        let block = self.values.get(&command)?;
        Some(
            (0..usize::from(count)).map(|at| {
                u16::from_be_bytes([2 * at, 2 * at + 1].map(|at| block.get(at).copied().unwrap_or(0)))
            }),
        )
    }

    pub(crate) fn is_updating(&self) -> bool {
        self.values.contains_key(&sbs::FIRMWARE_REVISION)
            && self.word(sbs::UPDATE_STATUS).is_some_and(|status| status != 0)
    }
}
