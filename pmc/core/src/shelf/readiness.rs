//! Why a unit that would still discharge could not give a whole backup, by CAN or by Modbus.

use orv3_common::can::{Status, Trouble};
use orv3_common::registers::Register;
use orv3_common::registers::flags::{BatteryStatus, BbuMode, BbuStatus, BoostStatus};
use orv3_common::sbs::Condition;
use orv3_common::time::{Instant, Micros};

use super::inputs::{Shortfall, SlotInputs, falls_short};
use super::status::Cause;
use crate::model::readings::Readings;

/// A Smart Battery's time alarm follows its current, averaged over a minute.
const AVERAGING_TIME: Micros = Micros::from_mins(1);
/// A guess at how long another vendor's pack may refuse to charge after a discharge.
const COOLING_TIME: Micros = Micros::from_hours(1);
/// The cell temperatures may come in a later read than the flags.
const READING_TIME: Micros = Micros::from_secs(2);
const FREEZING_CELSIUS: f64 = 0.0;
const CHILLY_CELSIUS: f64 = 5.0;
/// From here up, a sound pack may wait to cool before it charges.
const WARM_CELSIUS: f64 = 40.0;
/// Under this, the charge alone explains a time alarm.
const LOW_CHARGE_PERCENT: u16 = 50;
/// From here up, a recharge would not help.
const FULL_PERCENT: u16 = 90;

const NOT_READY: &str = "is not ready";
const HAS_A_FAULT: &str = "has a fault";
pub(super) const DETACHED: &str = "is detached";
pub(super) const SPENT: &str = "has used up its backup time";
pub(super) const WORN: &str = "is too worn or too cold for a whole backup";
pub(super) const WOULD_OVERHEAT: &str = "would overheat before the end of a backup";
pub(super) const FALLS_SHORT: &str = "is too empty, too cold or too hot for a whole backup";
pub(super) const LOW_CHARGE: &str = "has too little charge for a whole backup";
pub(super) const COLD: &str = "is too cold";
pub(super) const HOT: &str = "is too hot";
pub(super) const LEAKING: &str = "has a leaking or unbalanced cell group";
const CANNOT_CHARGE: &str = "cannot be recharged";
const SENSOR: &str = "has a bad sensor";

/// What one slot's flags are worth, given what the unit has been doing.
#[derive(Clone, Copy, Default)]
pub(super) struct Readiness {
    first_read: Option<Instant>,
    last_discharge: Option<Instant>,
    time_alarm: bool,
    cannot_charge: bool,
}

impl Readiness {
    pub(super) fn step(&mut self, unit: &SlotInputs<'_>, now: Instant) -> Option<Shortfall> {
        self.qualify_flags(unit, now);
        match unit.can {
            Some(status) if falls_short(status) => Some(by_can(status, unit.readings)),
            // A firmware that sends measurements also sends its trouble, and sooner than Modbus shows it.
            Some(status) if status.measurements().is_some() => None,
            _ => self.by_modbus(unit.readings),
        }
    }

    /// Sound units set the time alarm and `Charge_Not_Allowed` in and after a discharge. So each flag counts only
    /// once the discharge is well past, or if it was set before.
    fn qualify_flags(&mut self, unit: &SlotInputs<'_>, now: Instant) {
        if !unit.link.present {
            *self = Self::default();
        }
        let readings = unit.readings;
        let Some(mode) = readings.word(Register::BbuMode) else { return };
        if mode & (BbuMode::DISCHARGE.bits() | BbuMode::SOH_TEST.bits()) != 0 {
            self.last_discharge = Some(now);
        }
        let first_read = *self.first_read.get_or_insert(now);
        let is_fully_read = now - first_read >= READING_TIME;
        let last_discharge = self.last_discharge;
        let has_rested = |time| last_discharge.is_none_or(|last| now - last >= time);
        let is_alerting = unit.alert == Some(true);

        // A battery with the condition block has our time alarm, which is about a whole backup.
        if !readings.has_battery_status(BatteryStatus::REMAINING_TIME_ALARM) {
            self.time_alarm = false;
        } else if is_alerting || readings.condition().is_some() || has_rested(AVERAGING_TIME) {
            self.time_alarm = true;
        }
        if !readings.has_status(BbuStatus::CHARGE_NOT_ALLOWED) {
            self.cannot_charge = false;
        } else if is_alerting {
            self.cannot_charge = true;
        } else if is_fully_read && has_rested(COOLING_TIME) {
            self.cannot_charge = !is_warm(readings);
        }
    }

    fn by_modbus(&self, readings: &Readings) -> Option<Shortfall> {
        readings.word(Register::BbuStatus)?;
        if readings.has_failed() {
            return Some((Cause::Faulted, explain_failure(readings)));
        }
        if let Some(what) = failed_part(readings) {
            return Some((Cause::Faulted, what));
        }
        let what = if is_nearly_empty(readings) {
            LOW_CHARGE
        } else if self.time_alarm {
            explain_time_alarm(readings)
        } else if self.cannot_charge && is_freezing(readings) {
            COLD
        } else if self.cannot_charge {
            CANNOT_CHARGE
        } else {
            return None;
        };
        Some((Cause::NotReady, what))
    }
}

/// Why a unit is not ready, in the best words that any source gives.
pub(super) fn reason(unit: &SlotInputs<'_>) -> Option<Shortfall> {
    if unit.readings.has_failed() {
        return Some((Cause::Faulted, explain_failure(unit.readings)));
    }
    if unit.can.is_some_and(falls_short) {
        return unit.shortfall;
    }
    if unit.can.is_some_and(|status| status.faulted) {
        return Some((Cause::Faulted, HAS_A_FAULT));
    }
    if unit.readings.is_detached() {
        return Some((Cause::NotReady, DETACHED));
    }
    if unit.readings.is_spent() {
        return Some((Cause::NotReady, SPENT));
    }
    if unit.readings.would_discharge() == Some(false) || unit.can.is_some_and(|status| !status.ready) {
        let is_empty = unit.readings.has_battery_status(BatteryStatus::FULLY_DISCHARGED);
        return Some((Cause::NotReady, if is_empty { LOW_CHARGE } else { NOT_READY }));
    }
    unit.shortfall
}

fn by_can(status: Status, readings: &Readings) -> Shortfall {
    // A unit that predicts its backup also falls short by wear, and sends the code of what would end the backup.
    let predicts = readings.pack.is_some();
    let is_full = readings.word(Register::RelativeCharge).is_some_and(|percent| percent >= FULL_PERCENT);
    let what = match Trouble::from_code(status.trouble) {
        Some(Trouble::LowCharge) if predicts && is_full => WORN,
        Some(Trouble::Hot) if predicts && !is_warm(readings) => WOULD_OVERHEAT,
        Some(Trouble::LowCharge) => LOW_CHARGE,
        Some(Trouble::Cold) => COLD,
        Some(Trouble::Hot) => HOT,
        Some(Trouble::Leaking) => LEAKING,
        Some(Trouble::CannotCharge) => CANNOT_CHARGE,
        Some(Trouble::Sensor) => SENSOR,
        Some(Trouble::Memory) => "cannot read its memory",
        Some(Trouble::Weak) => "has a weak discharger, fan or auxiliary supply",
        _ => NOT_READY,
    };
    let cause = if status.faulted { Cause::Faulted } else { Cause::NotReady };
    (cause, what)
}

fn failed_part(readings: &Readings) -> Option<&'static str> {
    let boost_status = readings.word(Register::BoostStatus).unwrap_or_default();
    if readings.has_status(BbuStatus::AFE_FAILURE) {
        Some(SENSOR)
    } else if readings.has_status(BbuStatus::MICRO_FAILURE) {
        Some("has a failed memory or auxiliary supply")
    } else if readings.has_status(BbuStatus::CELL_BALANCING_FAILURE) {
        Some(LEAKING)
    } else if readings.has_status(BbuStatus::FAN_FAILURE) {
        Some("has a weak fan")
    } else if readings.has_status(BbuStatus::TEMPERATURE_FAILURE) {
        let names_a_hot_part = readings.word(Register::TemperatureStatus).is_some_and(|parts| parts != 0);
        Some(if names_a_hot_part { HOT } else { "has a temperature that is out of range or implausible" })
    } else if boost_status & BoostStatus::POWER_BOOST_UVP.bits() != 0 {
        Some("has a weak discharger")
    } else {
        None
    }
}

/// A V2 battery has one Fail signal for everything, and its condition block says more.
fn explain_failure(readings: &Readings) -> &'static str {
    let condition = readings.condition().unwrap_or_default();
    if condition.contains(Condition::BALANCING_FAILURE) {
        LEAKING
    } else if condition.intersects(Condition::CHARGE_TIMEOUT | Condition::CHARGE_FUSE_BLOWN) {
        CANNOT_CHARGE
    } else if condition.contains(Condition::BMS_FAILURE) {
        "has a bad sensor or battery monitor"
    } else {
        HAS_A_FAULT
    }
}

fn explain_time_alarm(readings: &Readings) -> &'static str {
    if is_freezing(readings) {
        return COLD;
    }
    if readings.word(Register::RelativeCharge).is_some_and(|percent| percent < LOW_CHARGE_PERCENT) {
        return LOW_CHARGE;
    }
    match readings.cell_temperatures().reduce(f64::min) {
        None => FALLS_SHORT,
        Some(coldest) if coldest < CHILLY_CELSIUS => COLD,
        Some(_) if is_warm(readings) => HOT,
        Some(_) => LOW_CHARGE,
    }
}

fn is_nearly_empty(readings: &Readings) -> bool {
    readings.has_battery_status(BatteryStatus::FULLY_DISCHARGED)
        || readings.has_battery_status(BatteryStatus::REMAINING_CAPACITY_ALARM)
}

fn is_freezing(readings: &Readings) -> bool {
    readings.cell_temperatures().any(|celsius| celsius < FREEZING_CELSIUS)
}

fn is_warm(readings: &Readings) -> bool {
    readings.cell_temperatures().any(|celsius| celsius >= WARM_CELSIUS)
}
