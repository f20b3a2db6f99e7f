//! A V2 battery in the registers of a V3 unit, so that the rest of the controller needs to know only those.

use std::collections::BTreeMap;

use orv3_common::pack::report::{REPORT, Report};
use orv3_common::registers::Register;
use orv3_common::registers::flags::{
    BatteryStatus, BbuMode, BbuStatus, LedStatus, PermanentFailures, SohBlockers, SohFailure,
};
use orv3_common::sbs::{self, Condition, Summary};

use super::readings::SbsReadings;
use crate::model::readings::{CELL_TEMPERATURES, PackReading, Readings, SbsExtras};
use crate::profile::SmbusLink;

const DISCHARGING_MILLIAMPS: i64 = -1000;
const CHARGING_MILLIAMPS: i64 = 200;
/// In the battery mode: capacities are in 10 mWh.
const CAPACITY_MODE: u16 = 1 << 15;
/// The hex digit of the specification word, counted from 0, that scales voltages by a power of ten.
const VOLTAGE_SCALE_DIGIT: u16 = 2;
/// The digit that scales currents and capacities.
const CURRENT_SCALE_DIGIT: u16 = 3;

impl SbsReadings {
    fn scaled(&self, value: i64, digit: u16) -> Option<i64> {
        let exponent = (self.word(sbs::SPECIFICATION)? >> (4 * digit)) & 0xF;
        Some(value * 10i64.pow(exponent.min(3).into()))
    }

    /// `None` too if the scaled value does not fit a register.
    fn scaled_unsigned(&self, command: u8, digit: u16) -> Option<u16> {
        let value = self.scaled(self.word(command)?.into(), digit)?;
        u16::try_from(value).ok()
    }

    fn millivolts(&self, command: u8) -> Option<u16> {
        self.scaled_unsigned(command, VOLTAGE_SCALE_DIGIT)
    }

    /// `None` of a battery that counts energy instead of charge.
    fn milliamp_hours(&self, command: u8) -> Option<u16> {
        if self.word(sbs::BATTERY_MODE)? & CAPACITY_MODE != 0 {
            return None;
        }
        self.scaled_unsigned(command, CURRENT_SCALE_DIGIT)
    }

    fn milliamps(&self, command: u8) -> Option<i64> {
        let current = self.word(command)? as i16;
        self.scaled(current.into(), CURRENT_SCALE_DIGIT)
    }

    /// In two's complement, as a register holds it.
    fn centiamps(&self, command: u8) -> Option<u16> {
        let centiamps = i16::try_from(self.milliamps(command)? / 10).ok()?;
        Some(centiamps as u16)
    }

    /// Zero in a discharge.
    fn charging_milliamps(&self) -> Option<u16> {
        u16::try_from(self.milliamps(sbs::CURRENT)?.max(0)).ok()
    }

    /// The full capacity over the design capacity, to the nearest percent.
    fn health_percent(&self) -> Option<u16> {
        let full = u32::from(self.word(sbs::FULL_CAPACITY)?);
        let design = u32::from(self.word(sbs::DESIGN_CAPACITY)?);
        let percent = (full * 100 + design / 2).checked_div(design)?;
        u16::try_from(percent).ok()
    }

    fn pack_report(&self) -> Option<Report> {
        let words: Vec<u16> = self.registers(sbs::PACK_REPORT, REPORT.count)?.collect();
        Report::decode(&words)
    }

    /// The Stop Discharge pin. If the read of its own bit failed, the status word's alarm tells.
    pub(super) fn stops_discharge(&self) -> bool {
        if self.misses_faults_of(sbs::CONDITION) {
            let status = BatteryStatus::from_bits_retain(self.word(sbs::BATTERY_STATUS).unwrap_or_default());
            return status.contains(BatteryStatus::TERMINATE_DISCHARGE_ALARM);
        }
        self.condition().unwrap_or_default().contains(Condition::STOP_DISCHARGE_PIN)
    }

    fn is_charging(&self) -> bool {
        self.milliamps(sbs::CURRENT).is_some_and(|current| current >= CHARGING_MILLIAMPS)
    }

    fn is_discharging(&self) -> bool {
        self.milliamps(sbs::CURRENT).is_some_and(|current| current <= DISCHARGING_MILLIAMPS)
    }
}

/// `shelf` tells a test, in which one battery discharges, from an outage that a queued test is making use of.
pub(crate) fn translate<'a>(
    link: &SmbusLink,
    battery: &SbsReadings,
    shelf: impl Iterator<Item = &'a SbsReadings>,
) -> Readings {
    let mut readings = Readings::NONE;
    add_texts(&mut readings, link, battery);
    add_numbers(&mut readings, link, battery);

    let condition = battery.condition();
    if let Some(bits) = battery.word(sbs::SUMMARY) {
        add_status(&mut readings, battery, Summary::from_bits_truncate(bits));
        let discharges_alone = shelf.filter(|other| other.is_discharging()).count() <= 1;
        let mode = bbu_mode(battery, condition.unwrap_or_default(), discharges_alone);
        set(&mut readings, Register::BbuMode, Some(mode.bits()));
    }
    if let Some(condition) = condition {
        add_test_and_led_flags(&mut readings, battery, condition);
    }
    if let Some(report) = battery.pack_report() {
        let remaining_capacity = readings.word(Register::RemainingCapacity);
        readings.pack = Some(PackReading { report, remaining_capacity });
    }
    let cell_millivolts = std::array::from_fn(|cell| battery.word(sbs::CELL_VOLTAGE + cell as u8));
    let misses_faults = battery.misses_faults();
    readings.sbs = Some(SbsExtras { cell_millivolts, condition, misses_faults });
    readings.taken = Some(battery.taken);
    readings
}

fn set(readings: &mut Readings, register: Register, value: Option<u16>) {
    if let Some(value) = value {
        readings.insert(register.address(), value);
    }
}

fn add_texts(readings: &mut Readings, link: &SmbusLink, battery: &SbsReadings) {
    // The pack's serial number goes in first, and the unit's replaces it if the battery has one.
    let mut fallback =
        SbsReadings { taken: battery.taken, values: BTreeMap::new(), failures: BTreeMap::new() };
    if let Some(number) = battery.word(sbs::SERIAL_NUMBER) {
        fallback.values.insert(sbs::UNIT_SERIAL, format!("{number:05}").into_bytes());
    }
    for source in [&fallback, battery] {
        for &(command, register) in link.texts {
            let span = register.span();
            let Some(words) = source.registers(command, span.count) else { continue };
            for (address, word) in span.addresses().zip(words) {
                readings.insert(address, word);
            }
        }
    }
}

fn add_numbers(readings: &mut Readings, link: &SmbusLink, battery: &SbsReadings) {
    for &(command, register) in link.words {
        set(readings, register, battery.word(command));
    }
    for (sensor, register) in (0..).zip(CELL_TEMPERATURES) {
        set(readings, register, battery.word(sbs::CELL_TEMPERATURE + sensor));
    }
    set(readings, Register::PackVoltage, battery.millivolts(sbs::VOLTAGE));
    set(readings, Register::DesignVoltage, battery.millivolts(sbs::DESIGN_VOLTAGE));
    set(readings, Register::PackCurrent, battery.centiamps(sbs::CURRENT));
    set(readings, Register::AverageCurrent, battery.centiamps(sbs::AVERAGE_CURRENT));
    set(readings, Register::ChargingCurrent, battery.charging_milliamps());
    set(readings, Register::RemainingCapacity, battery.milliamp_hours(sbs::REMAINING_CAPACITY));
    set(readings, Register::FullCapacity, battery.milliamp_hours(sbs::FULL_CAPACITY));
    set(readings, Register::DesignCapacity, battery.milliamp_hours(sbs::DESIGN_CAPACITY));
    set(readings, Register::Soh, battery.health_percent());
    set(readings, Register::MaxDischargeTime, Some(link.backup_seconds));
}

fn add_status(readings: &mut Readings, battery: &SbsReadings, summary: Summary) {
    let condition = battery.condition();
    let has_failed = summary.contains(Summary::FAIL);
    // Without the pins' levels, or with a dead power module, Fail has to be taken for the worst.
    let may_work_on = condition.is_some_and(|condition| !condition.contains(Condition::PSU_FAILURE));
    let is_stopped =
        battery.stops_discharge() || summary.contains(Summary::LOW_VOLTAGE) || (has_failed && !may_work_on);

    let mut status = BbuStatus::empty();
    status.set(BbuStatus::DISCHARGE_NOT_ALLOWED, is_stopped);
    status.set(BbuStatus::EOL, summary.contains(Summary::END_OF_LIFE));
    set(readings, Register::BbuStatus, Some(status.bits()));

    let mut failures = PermanentFailures::empty();
    failures.set(PermanentFailures::OTHER_PERMANENT_FAULTS, has_failed);
    set(readings, Register::PermanentFailures, Some(failures.bits()));
}

fn bbu_mode(battery: &SbsReadings, condition: Condition, discharges_alone: bool) -> BbuMode {
    let is_discharging = battery.is_discharging();
    let is_resting = condition.contains(Condition::TEST_RESTING);
    // A test's current can outlast it by a moment, and that is no outage.
    let is_testing = condition.contains(Condition::TEST_DISCHARGING) || (is_discharging && is_resting);

    let mut mode = BbuMode::empty();
    mode.set(BbuMode::CHARGING, battery.is_charging());
    mode.set(BbuMode::DISCHARGE, is_discharging);
    mode.set(BbuMode::SOH_TEST, is_testing && discharges_alone);
    mode.set(BbuMode::SOH_TEST_OCV_RELAXATION_TIME, is_resting);
    mode
}

fn add_test_and_led_flags(readings: &mut Readings, battery: &SbsReadings, condition: Condition) {
    let mut blockers = SohBlockers::empty();
    blockers.set(SohBlockers::OTHER, condition.contains(Condition::SOH_PIN) && !battery.is_discharging());
    set(readings, Register::SohBlockers, Some(blockers.bits()));

    let mut failure = SohFailure::empty();
    failure.set(SohFailure::OTHERS, condition.contains(Condition::TEST_SUSPENDED));
    set(readings, Register::SohFailure, Some(failure.bits()));

    let mut leds = LedStatus::empty();
    leds.set(LedStatus::POWER_GOOD_LED_ON, condition.contains(Condition::ONLINE_LED));
    leds.set(LedStatus::EOL_LED_ON, condition.contains(Condition::END_OF_LIFE_LED));
    leds.set(LedStatus::FAULT_LOC_LED_ON, condition.contains(Condition::FAIL_LED));
    set(readings, Register::LedStatus, Some(leds.bits()));
}
