//! A V2 battery in the registers of a V3 unit, so that the rest of the controller needs to know only those.

use orv3_common::pack::report::{REPORT, Report};
use orv3_common::registers::Register as R;
use orv3_common::registers::flags::{
    BbuMode, BbuStatus, LedStatus, PermanentFailures, SohBlockers, SohFailure,
};
use orv3_common::sbs::{self, Condition, Summary};

use super::readings::SbsReadings;
use crate::model::readings::{PackReading, Readings, SbsExtras};
use crate::profile::SmbusLink;

const DISCHARGING_MILLIAMPS: i64 = -1000;
const CHARGING_MILLIAMPS: i64 = 200;
/// In the battery mode: capacities are in 10 mWh.
const CAPACITY_MODE: u16 = 1 << 15;

fn bits<const N: usize>(conditions: [(u16, bool); N]) -> u16 {
    conditions.into_iter().filter(|condition| condition.1).map(|condition| condition.0).sum()
}

impl SbsReadings {
    /// Voltages are scaled by the specification word's third digit, and currents and capacities by its fourth.
    fn scaled(&self, value: i64, digit: u16) -> Option<i64> {
        Some(value * 10i64.pow(((self.word(sbs::SPECIFICATION)? >> (4 * digit)) & 0xF).min(3).into()))
    }

    fn milliamps(&self, command: u8) -> Option<i64> {
        self.scaled((self.word(command)? as i16).into(), 3)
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
    let pack_serial = battery.word(sbs::SERIAL_NUMBER).map(|number| format!("{number:05}").into_bytes());
    let fallback = SbsReadings {
        taken: battery.taken,
        values: pack_serial.map(|text| (sbs::UNIT_SERIAL, text)).into_iter().collect(),
    };
    for source in [&fallback, battery] {
        for &(command, register) in link.texts {
            let words = source.registers(command, register.span().count).into_iter().flatten();
            register.span().addresses().zip(words).for_each(|(address, word)| readings.insert(address, word));
        }
    }
    let mut set = |register: R, value: Option<u16>| {
        value.into_iter().for_each(|value| readings.insert(register.address(), value))
    };
    for &(command, register) in link.words {
        set(register, battery.word(command));
    }
    (0..)
        .zip(crate::model::readings::CELL_TEMPERATURES)
        .for_each(|(sensor, register)| set(register, battery.word(sbs::CELL_TEMPERATURE + sensor)));

    let unsigned = |command, digit| u16::try_from(battery.scaled(battery.word(command)?.into(), digit)?).ok();
    let capacity = |command| {
        unsigned(command, 3)
            .filter(|_| battery.word(sbs::BATTERY_MODE).is_some_and(|mode| mode & CAPACITY_MODE == 0))
    };
    let centiamps = |command| Some(i16::try_from(battery.milliamps(command)? / 10).ok()? as u16);
    let current = battery.milliamps(sbs::CURRENT);
    set(R::PackVoltage, unsigned(sbs::VOLTAGE, 2));
    set(R::DesignVoltage, unsigned(sbs::DESIGN_VOLTAGE, 2));
    set(R::PackCurrent, centiamps(sbs::CURRENT));
    set(R::AverageCurrent, centiamps(sbs::AVERAGE_CURRENT));
    set(R::ChargingCurrent, current.and_then(|current| current.max(0).try_into().ok()));
    set(R::RemainingCapacity, capacity(sbs::REMAINING_CAPACITY));
    set(R::FullCapacity, capacity(sbs::FULL_CAPACITY));
    set(R::DesignCapacity, capacity(sbs::DESIGN_CAPACITY));
    let health = |(full, design): (u16, u16)| {
        ((u32::from(full) * 100 + u32::from(design) / 2).checked_div(design.into())?).try_into().ok()
    };
    set(R::Soh, battery.word(sbs::FULL_CAPACITY).zip(battery.word(sbs::DESIGN_CAPACITY)).and_then(health));
    set(R::MaxDischargeTime, Some(link.backup_seconds));

    let condition = battery.condition();
    let has = |flag| condition.is_some_and(|it| it.contains(flag));
    if let Some(summary) = battery.word(sbs::SUMMARY).map(Summary::from_bits_truncate) {
        // Without the pins' levels, or with a dead power module, Fail has to be taken for the worst.
        let may_work_on = condition.is_some() && !has(Condition::PSU_FAILURE);
        let stopped = has(Condition::STOP_DISCHARGE_PIN)
            || summary.contains(Summary::LOW_VOLTAGE)
            || (summary.contains(Summary::FAIL) && !may_work_on);
        set(
            R::BbuStatus,
            Some(bits([
                (BbuStatus::DISCHARGE_NOT_ALLOWED.bits(), stopped),
                (BbuStatus::EOL.bits(), summary.contains(Summary::END_OF_LIFE)),
            ])),
        );
        set(
            R::PermanentFailures,
            Some(bits([(PermanentFailures::OTHER_PERMANENT_FAULTS.bits(), summary.contains(Summary::FAIL))])),
        );
        let is_alone = shelf.filter(|other| other.is_discharging()).count() <= 1;
        // A test's current can outlast it by a moment, and that is no outage.
        let is_testing =
            has(Condition::TEST_DISCHARGING) || (battery.is_discharging() && has(Condition::TEST_RESTING));
        set(
            R::BbuMode,
            Some(bits([
                (BbuMode::CHARGING.bits(), current >= Some(CHARGING_MILLIAMPS)),
                (BbuMode::DISCHARGE.bits(), battery.is_discharging()),
                (BbuMode::SOH_TEST.bits(), is_testing && is_alone),
                (BbuMode::SOH_TEST_OCV_RELAXATION_TIME.bits(), has(Condition::TEST_RESTING)),
            ])),
        );
    }
    if condition.is_some() {
        set(
            R::SohBlockers,
            Some(bits([(SohBlockers::OTHER.bits(), has(Condition::SOH_PIN) && !battery.is_discharging())])),
        );
        set(R::SohFailure, Some(bits([(SohFailure::OTHERS.bits(), has(Condition::TEST_SUSPENDED))])));
        set(
            R::LedStatus,
            Some(bits([
                (LedStatus::POWER_GOOD_LED_ON.bits(), has(Condition::ONLINE_LED)),
                (LedStatus::EOL_LED_ON.bits(), has(Condition::END_OF_LIFE_LED)),
                (LedStatus::FAULT_LOC_LED_ON.bits(), has(Condition::FAIL_LED)),
            ])),
        );
    }
    let cell_millivolts = std::array::from_fn(|cell| battery.word(sbs::CELL_VOLTAGE + cell as u8));
    let report = battery
        .registers(sbs::PACK_REPORT, REPORT.count)
        .and_then(|words| Report::decode(&words.collect::<Vec<_>>()));
    readings.pack =
        report.map(|report| PackReading { report, remaining_capacity: readings.word(R::RemainingCapacity) });
    readings.taken = Some(battery.taken);
    readings.sbs = Some(SbsExtras { cell_millivolts, condition });
    readings
}
