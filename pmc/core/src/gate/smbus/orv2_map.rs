//! The ORV2 map: the battery's registers, and fillers for the power module's, which have no source here.
//!
//! Every entry is answered, since an exception costs rackmon five timeouts.

use std::ops::RangeInclusive;

use orv3_common::modbus::Span;
use orv3_common::registers::{UNKNOWN, UNKNOWN_SIGNED};
use orv3_common::sbs::{self, Command, Condition, Form, Summary};

use super::readings::SbsReadings;

/// The power module's status, which monitors probe.
const PSU_STATUS: u16 = 104;
const BATTERY_ALARM: u16 = 1 << 6;
const SOH_REQUESTED: u16 = 1 << 7;
const SOH_DISCHARGE: u16 = 1 << 8;

/// The last word of the condition block is a number.
const TEST_RESULT: u16 = 289;
/// The power module's clock, which monitors set.
pub(super) const CLOCK: Span = Span::new(298, 2);

const BLANK_TEXT: u16 = 0;
/// All ones would show as every alarm at once.
const NO_FLAGS: u16 = 0;

/// The power module's entries. A number is unknown and not zero, which would tell of lost mains or a stopped fan.
const FILLERS: &[(RangeInclusive<u16>, u16)] = &[
    // Model, date, part number, revisions, serial number and work order.
    (0..=7, BLANK_TEXT),
    (16..=23, BLANK_TEXT),
    (32..=39, BLANK_TEXT),
    (48..=51, BLANK_TEXT),
    (56..=59, BLANK_TEXT),
    (64..=79, BLANK_TEXT),
    (96..=99, BLANK_TEXT),
    // Its measurements take the even addresses between the battery's.
    (128..=150, UNKNOWN_SIGNED),
    (152..=154, UNKNOWN),
    (158..=160, UNKNOWN_SIGNED),
    // The baud rate and the charger's current.
    (163..=165, UNKNOWN),
    // Alarms.
    (208..=213, NO_FLAGS),
    (215..=217, NO_FLAGS),
    // Overrides, the quality of the mains, and timers.
    (290..=290, UNKNOWN),
    (291..=292, NO_FLAGS),
    (293..=306, UNKNOWN),
];

impl SbsReadings {
    /// `None` for an address that is in no entry of the map.
    pub(crate) fn register(&self, address: u16) -> Option<u16> {
        if let Some((command, offset)) = command_at(address) {
            return Some(self.mirrored_word(command, offset).unwrap_or_else(|| filler_of(command, address)));
        }
        if address == PSU_STATUS {
            return Some(self.psu_status());
        }
        let (_, filler) = FILLERS.iter().find(|(addresses, _)| addresses.contains(&address))?;
        Some(*filler)
    }

    /// Whether the register holds fault bits whose read failed. No word can say so, and a filler would say "no faults".
    pub(super) fn misses_faults_at(&self, address: u16) -> bool {
        match command_at(address) {
            Some((command, _)) => self.misses_faults_of(command.code),
            None => address == PSU_STATUS && self.misses_faults_of(sbs::SUMMARY),
        }
    }

    fn mirrored_word(&self, command: &Command, offset: u16) -> Option<u16> {
        match command.form {
            Form::Block(count) => self.registers(command.code, count)?.nth(offset.into()),
            Form::Flags => self.word(command.code),
            Form::Number => self.word(command.code + offset as u8).map(u16::swap_bytes),
        }
    }

    fn psu_status(&self) -> u16 {
        let summary = Summary::from_bits_truncate(self.word(sbs::SUMMARY).unwrap_or(NO_FLAGS));
        let condition = self.condition().unwrap_or_default();
        let mut status = 0;
        if !summary.is_empty() || self.stops_discharge() {
            status |= BATTERY_ALARM;
        }
        if condition.contains(Condition::SOH_PIN) {
            status |= SOH_REQUESTED;
        }
        if condition.contains(Condition::TEST_DISCHARGING) {
            status |= SOH_DISCHARGE;
        }
        status
    }
}

/// The SMBus command that a register mirrors, and the register's place among that command's.
fn command_at(address: u16) -> Option<(&'static Command, u16)> {
    for command in sbs::COMMANDS {
        let Some(first) = command.register else { continue };
        let count = match command.form {
            Form::Block(count) => count,
            Form::Flags | Form::Number => command.count.into(),
        };
        if Span::new(first, count).contains(address) {
            return Some((command, address - first));
        }
    }
    None
}

/// What stands for a command that the battery does not answer.
const fn filler_of(command: &Command, address: u16) -> u16 {
    match (command.form, command.code) {
        (Form::Flags, _) => NO_FLAGS,
        (Form::Number, sbs::CURRENT | sbs::AVERAGE_CURRENT | sbs::AT_RATE) => UNKNOWN_SIGNED.swap_bytes(),
        (Form::Number, _) | (Form::Block(_), sbs::MANUFACTURER_DATA) => UNKNOWN,
        (Form::Block(_), sbs::CONDITION) if address == TEST_RESULT => UNKNOWN,
        (Form::Block(_), sbs::CONDITION) => NO_FLAGS,
        (Form::Block(_), _) => BLANK_TEXT,
    }
}
