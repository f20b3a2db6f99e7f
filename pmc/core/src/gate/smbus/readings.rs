//! One round of reads from a Smart Battery.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use orv3_common::sbs::{self, Condition, Form};
use orv3_common::time::Instant;

use super::bus::{REFUSED, Smbus};
use super::session::{SILENT, Session};

/// The commands whose bits tell of faults. Zeros must not stand in for one that failed.
const FAULT_COMMANDS: [u8; 3] = [sbs::SUMMARY, sbs::BATTERY_STATUS, sbs::CONDITION];

/// What a battery gave for each command that it answered.
#[derive(Clone, Debug)]
pub struct SbsReadings {
    pub(crate) taken: Instant,
    pub(super) values: BTreeMap<u8, Vec<u8>>,
    /// Why a read failed. A command that the battery lacks, or has no value for, is in neither map.
    pub(super) failures: BTreeMap<u8, String>,
}

impl SbsReadings {
    /// `None` if no battery answers, or it falls silent in the round. Each command gets a second try.
    pub fn read(bus: &mut dyn Smbus, taken: Instant) -> Option<Self> {
        Self::read_patiently(bus, taken, &mut || false)
    }

    /// The same, but the round goes on after a silence. `wait` pauses, or returns `false` to give up.
    pub fn read_patiently(
        bus: &mut dyn Smbus,
        taken: Instant,
        wait: &mut dyn FnMut() -> bool,
    ) -> Option<Self> {
        let mut session = Session { bus, wait };
        let mut readings = Self { taken, values: BTreeMap::new(), failures: BTreeMap::new() };
        for command in sbs::COMMANDS {
            for code in command.code..command.code + command.count {
                let result = match command.form {
                    Form::Block(_) => session.read_block(code),
                    Form::Flags | Form::Number => {
                        session.read_word(code).map(|word| word.to_le_bytes().into())
                    }
                };
                match result {
                    Ok(bytes) => {
                        readings.values.insert(code, bytes);
                    }
                    Err(error) if error.kind() == SILENT => return None,
                    Err(error) if error.kind() == REFUSED => {}
                    Err(error) => {
                        let cause = match error.kind() {
                            ErrorKind::InvalidData => "its PEC or its length is wrong".into(),
                            ErrorKind::Unsupported => "the adapter has no such transfer".into(),
                            _ => error.to_string(),
                        };
                        readings.failures.insert(code, cause);
                    }
                }
            }
        }
        readings.note_missing_fault_bits();
        Some(readings)
    }

    /// Our firmware has all of them, so from it a refusal is a failure too.
    fn note_missing_fault_bits(&mut self) {
        let is_ours = self.word(sbs::FIRST_TEST_DELAY).is_some() && self.word(sbs::TEST_COUNT).is_some();
        for command in FAULT_COMMANDS {
            if is_ours && !self.values.contains_key(&command) {
                self.failures.entry(command).or_insert_with(|| "the battery refuses it".into());
            }
        }
    }

    /// Whether this command holds fault bits, and its read failed.
    pub(super) fn misses_faults_of(&self, command: u8) -> bool {
        FAULT_COMMANDS.contains(&command) && self.failures.contains_key(&command)
    }

    pub(super) fn misses_faults(&self) -> bool {
        FAULT_COMMANDS.iter().any(|command| self.failures.contains_key(command))
    }

    /// `None` if every fault bit that the battery has was read.
    pub fn why_faults_are_unknown(&self) -> Option<String> {
        let failures = self.describe_failures(|command| FAULT_COMMANDS.contains(command));
        (!failures.is_empty()).then(|| format!("its faults are unknown, from {}", failures.join("; ")))
    }

    /// Each failed read of a measurement or a text, with its cause.
    pub fn other_failures(&self) -> Vec<String> {
        self.describe_failures(|command| !FAULT_COMMANDS.contains(command))
    }

    fn describe_failures(&self, is_wanted: impl Fn(&u8) -> bool) -> Vec<String> {
        let wanted = self.failures.iter().filter(|(command, _)| is_wanted(command));
        wanted.map(|(command, cause)| format!("command {command:#04x}: {cause}")).collect()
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
