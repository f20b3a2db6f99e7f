//! The battery's registers of the ORV2 map. The rest of that map is the power module's, and has no source here.

use orv3_common::sbs::{self, Condition, Form, Summary};

use super::readings::SbsReadings;

/// The power module's status, which monitors probe.
const PSU_STATUS: u16 = 104;
const BATTERY_ALARM: u16 = 1 << 6;
const SOH_REQUESTED: u16 = 1 << 7;
const SOH_DISCHARGE: u16 = 1 << 8;

impl SbsReadings {
    pub(crate) fn register(&self, address: u16) -> Option<u16> {
        if address == PSU_STATUS {
            return self.psu_status();
        }
        sbs::COMMANDS.iter().find_map(|command| {
            let offset = address.checked_sub(command.register?)?;
            match command.form {
                Form::Block(count) => self.registers(command.code, count)?.nth(offset.into()),
                _ if offset >= command.count.into() => None,
                Form::Flags => self.word(command.code),
                Form::Number => self.word(command.code + offset as u8).map(u16::swap_bytes),
            }
        })
    }

    fn psu_status(&self) -> Option<u16> {
        let summary = Summary::from_bits_truncate(self.word(sbs::SUMMARY)?);
        let condition = self.condition().unwrap_or_default();
        let mut status = 0;
        if !summary.is_empty() || condition.contains(Condition::STOP_DISCHARGE_PIN) {
            status |= BATTERY_ALARM;
        }
        if condition.contains(Condition::SOH_PIN) {
            status |= SOH_REQUESTED;
        }
        if condition.contains(Condition::TEST_DISCHARGING) {
            status |= SOH_DISCHARGE;
        }
        Some(status)
    }
}
