//! The writable registers' values. Defaults and limits come from the register table.

use orv3_common::registers::{NO_CHARGE_OVERRIDE, Persistence, Register, join_words};
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts};

use crate::memory::Payload;

/// Where a periodic charge starts (4.4.4).
const RECHARGE_THRESHOLD: Millivolts = Millivolts(3900);
/// The time between SOH tests (4.6).
const SOH_INTERVAL: Micros = Micros::from_hours(90 * 24);
/// The rack gets this much warning even from settings that promise none.
const LAST_WARNING: Micros = Micros::from_secs(10);

/// The values of `System_Control_Mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Control {
    Normal,
    ForcedDischarge,
    ForcedDetach,
}

impl Control {
    pub(crate) const fn from_raw(raw: u32) -> Self {
        match raw {
            1 => Self::ForcedDischarge,
            2 => Self::ForcedDetach,
            _ => Self::Normal,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Settings {
    values: [u32; Register::ALL.len()],
    /// Whether each register has been written since the start.
    written: [bool; Register::ALL.len()],
    // When the charge override, the control mode and the wall clock were written. Each counts time from then.
    override_written: Instant,
    control_written: Instant,
    clock_written: Option<Instant>,
}

impl Settings {
    pub(crate) fn new() -> Self {
        let values =
            core::array::from_fn(|index| Register::ALL[index].setting().map_or(0, |setting| setting.default));
        Self {
            values,
            written: [false; _],
            override_written: Instant::ZERO,
            control_written: Instant::ZERO,
            clock_written: None,
        }
    }

    pub(crate) const fn get(&self, register: Register) -> u32 {
        self.values[register as usize]
    }

    /// `None` while the register holds its default.
    pub(crate) fn overridden(&self, register: Register) -> Option<u32> {
        let value = self.get(register);
        if value == register.setting()?.default { None } else { Some(value) }
    }

    pub(crate) const fn set(&mut self, register: Register, value: u32, now: Instant) {
        self.values[register as usize] = value;
        self.written[register as usize] = true;
        match register {
            Register::ChargeOverride => self.override_written = now,
            Register::ControlMode => self.control_written = now,
            Register::WallClock => self.clock_written = Some(now),
            _ => {}
        }
    }

    /// The registers that belong in non-volatile memory.
    pub(crate) fn stored() -> impl Iterator<Item = Register> {
        let is_stored =
            |register: &Register| register.setting().is_some_and(|s| s.persistence == Persistence::Stored);
        Register::ALL.iter().copied().filter(is_stored)
    }

    /// Stores the address and the value of each setting, so that registers can come and go between versions.
    pub(crate) fn encode(&self) -> Payload {
        let mut payload: Payload = [0; _];
        for (place, register) in payload.as_chunks_mut().0.iter_mut().zip(Self::stored()) {
            let value = self.get(register);
            *place = [register.address(), (value >> 16) as u16, value as u16];
        }
        payload
    }

    /// A setting that is missing from the payload, or out of range there, gets its default.
    pub(crate) fn decode(payload: Option<&Payload>) -> Self {
        let mut settings = Self::new();
        let Some(payload) = payload else { return settings };
        for &[address, high, low] in payload.as_chunks().0 {
            let value = join_words([high, low]);
            let takes_it = |register: &Register| {
                register.address() == address && register.setting().is_some_and(|s| s.accepts(value))
            };
            if let Some(register) = Self::stored().find(takes_it) {
                settings.set(register, value, Instant::ZERO);
            }
        }
        settings
    }

    /// Takes on the stored values that have not been written since the start. Returns whether any has been.
    pub(crate) fn adopt(&mut self, stored: &Self) -> bool {
        let mut any_written = false;
        for register in Self::stored() {
            if self.written[register as usize] {
                any_written = true;
            } else {
                self.values[register as usize] = stored.get(register);
            }
        }
        any_written
    }

    /// The warning that the siren is to give before a backup ends.
    pub(crate) fn warning(&self) -> Micros {
        let limit = self.seconds(Register::MaxDischargeTime);
        if self.siren_is_too_late() {
            LAST_WARNING.min(limit / 2)
        } else {
            limit - self.seconds(Register::SirenDelay)
        }
    }

    /// Whether the backup would end before its siren.
    pub(crate) const fn siren_is_too_late(&self) -> bool {
        self.get(Register::SirenDelay) >= self.get(Register::MaxDischargeTime)
    }

    /// Ends the overrides whose time has run out.
    pub(crate) fn expire(&mut self, tick: &mut Tick) {
        let timeout = self.seconds(Register::ChargeOverrideTimeout);
        if self.charge_override().is_some()
            && timeout > Micros::ZERO
            && tick.reached(self.override_written + timeout)
        {
            self.set(Register::ChargeOverride, NO_CHARGE_OVERRIDE.into(), tick.now());
        }
        let length = match self.control() {
            Control::Normal => return,
            Control::ForcedDischarge => self.seconds(Register::ForcedDischargeTime),
            Control::ForcedDetach => Micros::from_mins(self.get(Register::DetachTimeout).into()),
        };
        if tick.reached(self.control_written + length) {
            self.release_control();
        }
    }

    pub(crate) const fn release_control(&mut self) {
        self.values[Register::ControlMode as usize] = 0;
    }

    pub(crate) fn seconds(&self, register: Register) -> Micros {
        Micros::from_secs(self.get(register).into())
    }

    pub(crate) const fn control(&self) -> Control {
        Control::from_raw(self.get(Register::ControlMode))
    }

    /// The register holds amperes up to 5, and milliamperes above. Zero postpones charging (4.4.2).
    pub(crate) fn charge_override(&self) -> Option<Milliamps> {
        let raw = self.overridden(Register::ChargeOverride)?;
        let milliamps = if raw <= 5 { raw * 1000 } else { raw };
        Some(Milliamps(milliamps as i32))
    }

    pub(crate) fn recharge_threshold(&self) -> Millivolts {
        self.overridden(Register::RechargeThreshold).map_or(RECHARGE_THRESHOLD, |raw| Millivolts(raw as i32))
    }

    pub(crate) fn soh_interval(&self) -> Micros {
        self.overridden(Register::SohIntervalOverride)
            .map_or(SOH_INTERVAL, |hours| Micros::from_hours(hours.into()))
    }

    /// Unix time, or 0 until somebody has set it.
    pub(crate) fn wall_clock(&self, now: Instant) -> u32 {
        let Some(written) = self.clock_written else { return 0 };
        let seconds_since = (now - written).as_secs() as u32;
        self.get(Register::WallClock).wrapping_add(seconds_since)
    }
}
