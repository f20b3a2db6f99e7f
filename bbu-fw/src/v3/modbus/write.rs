//! Writes: all of a request is checked before any of it is applied.

use orv3_common::modbus::{Exception, Span, Words};
use orv3_common::pack::PackProfile;
use orv3_common::pack::report::PROFILE;
use orv3_common::registers::{Persistence, Register, SETTINGS, join_words, mailbox};
use orv3_common::time::Micros;

use crate::battery::pack::ProfileSource;
use crate::state::State;
use crate::v3::mode::Mode;
use crate::v3::settings::Control;
use crate::v3::unit::{Bbu, RecordKind};

impl Bbu {
    #[inline(never)]
    pub(super) fn write(&mut self, span: Span, values: Words<'_>) -> Result<(), Exception> {
        if span == Span::new(mailbox::LOG_SELECT, 1) {
            self.memory.select(join_words(values.iter()) as u16, self.record(RecordKind::Present, 0));
            return Ok(());
        }
        if span == PROFILE {
            return self.load_profile(values);
        }
        let discharging = self.is_discharging();
        if mailbox::UPDATE.contains(span.first)
            && let Some(updater) = &mut self.updater
        {
            return updater.write(span, values, discharging, self.now);
        }
        if span.addresses().any(|address| Register::at(address).and_then(Register::setting).is_none()) {
            return Err(Exception::ILLEGAL_ADDRESS);
        }
        let mut writes = heapless::Vec::<(Register, u32), { SETTINGS.count as usize }>::new();
        for &register in Register::ALL {
            if register.span().overlaps(span) {
                let value = self.value_after_write(register, span, values);
                self.check(register, value)?;
                // Only settings get this far, and there is room for all of them in one span.
                writes.push((register, value)).ok();
            }
        }
        for &(register, value) in &writes {
            self.apply(register, value);
        }
        Ok(())
    }

    /// Half of a 32-bit register may be written; the other half keeps its value.
    fn value_after_write(&self, register: Register, span: Span, values: Words<'_>) -> u32 {
        let written = |address: u16| values.iter().nth(address.checked_sub(span.first)?.into());
        let word = |address: u16| written(address).unwrap_or_else(|| self.word(address));
        join_words(register.span().addresses().map(word))
    }

    fn load_profile(&mut self, values: Words<'_>) -> Result<(), Exception> {
        let mut profile = PackProfile { words: [0; _] };
        for (word, value) in profile.words.iter_mut().zip(values.iter()) {
            *word = value;
        }
        if profile.check().is_err() {
            return Err(Exception::ILLEGAL_VALUE);
        }
        // Fleets write the same profile again and again. That must not wear the EEPROM,
        // or discard what has been learnt.
        if profile == self.pack.profile && self.pack.source == ProfileSource::Memory {
            return Ok(());
        }
        let is_idle = matches!(self.modes.mode(), Mode::Standby | Mode::Fault) && !self.soh.is_relaxing();
        if !is_idle || self.memory.has_failed() {
            return Err(Exception::BUSY);
        }
        if self.pack.has_been_tested() {
            self.soh.record.due = self.logbook.service_time;
        }
        let capacity = self.pack.replace_profile(&profile, &self.soh.record);
        self.gauge.restart(self.pack.design_capacity(), capacity);
        self.memory.save_profile();
        Ok(())
    }

    fn check(&self, register: Register, value: u32) -> Result<(), Exception> {
        if !register.setting().is_some_and(|setting| setting.accepts(value)) {
            return Err(Exception::ILLEGAL_VALUE);
        }
        let orders_shave =
            register == Register::ControlMode && Control::from_raw(value) == Control::ForcedDischarge;
        let can_shave = self.may_shave()
            && matches!(
                self.state(),
                State::Standby | State::Charge | State::Shave | State::SohTest | State::Assist
            );
        if orders_shave && !can_shave { Err(Exception::BUSY) } else { Ok(()) }
    }

    fn apply(&mut self, register: Register, value: u32) {
        if register == Register::ClearFault {
            if value != 0 {
                self.faults.clear_latched();
                self.self_test.run_soon(self.now);
            }
            return;
        }
        let changed = self.settings.get(register) != value;
        self.settings.set(register, value, self.now);
        match register {
            Register::FirstSohDelayOverride => {
                self.soh.move_next_test(self.logbook.service_time + Micros::from_hours(value.into()));
            }
            Register::SohIntervalOverride => self.soh.change_interval(self.settings.soh_interval()),
            Register::RechargeThreshold if changed => self.charger.check_soon(),
            Register::PsuAcOk if value == 0 && self.settings.control() == Control::ForcedDischarge => {
                self.settings.release_control();
            }
            _ => {}
        }
        // Fleets rewrite the same value every hour, and that must cost no wear.
        if changed && register.setting().is_some_and(|setting| setting.persistence == Persistence::Stored) {
            self.memory.save_settings(self.settings.encode());
        }
    }
}
