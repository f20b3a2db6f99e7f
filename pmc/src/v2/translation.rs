//! A V2 battery in the registers of a V3 unit, so that the rest of the controller needs to know only those.

use orv3_common::pack::report::{REPORT, Report};
use orv3_common::registers::Register as R;
use orv3_common::registers::flags::{
    BbuMode, BbuStatus, LedStatus, PermanentFailures, SohBlockers, SohFailure,
};
use orv3_common::sbs::{self, Condition, Summary};

use super::Sheet;
use crate::readings::{PackReading, Readings};

/// The power module ends a backup after this long.
const BACKUP_SECONDS: u16 = 90;
const DISCHARGING_MILLIAMPS: i64 = -1000;
const CHARGING_MILLIAMPS: i64 = 200;
/// In the battery mode: capacities are in 10 mWh.
const CAPACITY_MODE: u16 = 1 << 15;

const WORDS: [(u8, R); 13] = [
    (sbs::BATTERY_STATUS, R::BatteryStatus),
    (sbs::RELATIVE_CHARGE, R::RelativeCharge),
    (sbs::ABSOLUTE_CHARGE, R::AbsoluteCharge),
    (sbs::RUN_TIME_TO_EMPTY, R::RunTimeToEmpty),
    (sbs::AVERAGE_TIME_TO_EMPTY, R::AverageTimeToEmpty),
    (sbs::CYCLE_COUNT, R::CycleCount),
    (sbs::MAX_ERROR, R::MaxError),
    (sbs::SPECIFICATION, R::SpecificationInfo),
    (sbs::MANUFACTURE_DATE, R::PackDate),
    (sbs::SERIAL_NUMBER, R::PackSerial),
    (sbs::FIRST_TEST_DELAY, R::FirstSohDelay),
    (sbs::TEST_COUNT, R::SohCount),
    (sbs::TEMPERATURE, R::CellTemperature1),
];
const TEXTS: [(u8, R); 8] = [
    (sbs::MANUFACTURER, R::ManufactureName),
    (sbs::DEVICE_NAME, R::ManufactureModel),
    (sbs::CHEMISTRY, R::PackChemistry),
    (sbs::UNIT_SERIAL, R::Serial),
    (sbs::FIRMWARE_REVISION, R::FirmwareRevision),
    (sbs::PART_NUMBER, R::PartNumber),
    (sbs::BUILD_REVISION, R::BuildRevision),
    (sbs::UNIT_DATE, R::ManufactureDate),
];

/// What a V3 unit has no register for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extras {
    pub(crate) cell_millivolts: [Option<u16>; sbs::CELL_GROUPS],
    pub(crate) condition: Condition,
    /// It has the condition block, so its time alarm is about a whole backup and not the present current.
    pub(crate) is_ours: bool,
}

fn bits<const N: usize>(conditions: [(u16, bool); N]) -> u16 {
    conditions.into_iter().filter(|condition| condition.1).map(|condition| condition.0).sum()
}

impl Sheet {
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
pub(crate) fn translate<'a>(sheet: &Sheet, shelf: impl Iterator<Item = &'a Sheet>) -> Readings {
    let mut readings = Readings::NONE;
    let pack_serial = sheet.word(sbs::SERIAL_NUMBER).map(|number| format!("{number:05}").into_bytes());
    let fallback = Sheet {
        taken: sheet.taken,
        values: pack_serial.map(|text| (sbs::UNIT_SERIAL, text)).into_iter().collect(),
    };
    for source in [&fallback, sheet] {
        for (command, register) in TEXTS {
            let words = source.registers(command, register.span().count).into_iter().flatten();
            register.span().addresses().zip(words).for_each(|(address, word)| readings.insert(address, word));
        }
    }
    let mut set = |register: R, value: Option<u16>| {
        value.into_iter().for_each(|value| readings.insert(register.address(), value))
    };
    WORDS.into_iter().for_each(|(command, register)| set(register, sheet.word(command)));
    (0..)
        .zip(crate::readings::CELL_TEMPERATURES)
        .for_each(|(sensor, register)| set(register, sheet.word(sbs::CELL_TEMPERATURE + sensor)));

    let unsigned = |command, digit| u16::try_from(sheet.scaled(sheet.word(command)?.into(), digit)?).ok();
    let capacity = |command| {
        unsigned(command, 3)
            .filter(|_| sheet.word(sbs::BATTERY_MODE).is_some_and(|mode| mode & CAPACITY_MODE == 0))
    };
    let centiamps = |command| Some(i16::try_from(sheet.milliamps(command)? / 10).ok()? as u16);
    let current = sheet.milliamps(sbs::CURRENT);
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
    set(R::Soh, sheet.word(sbs::FULL_CAPACITY).zip(sheet.word(sbs::DESIGN_CAPACITY)).and_then(health));
    set(R::MaxDischargeTime, Some(BACKUP_SECONDS));

    let condition = sheet.condition();
    let has = |flag| condition.is_some_and(|it| it.contains(flag));
    if let Some(summary) = sheet.word(sbs::SUMMARY).map(Summary::from_bits_truncate) {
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
            has(Condition::TEST_DISCHARGING) || (sheet.is_discharging() && has(Condition::TEST_RESTING));
        set(
            R::BbuMode,
            Some(bits([
                (BbuMode::CHARGING.bits(), current >= Some(CHARGING_MILLIAMPS)),
                (BbuMode::DISCHARGE.bits(), sheet.is_discharging()),
                (BbuMode::SOH_TEST.bits(), is_testing && is_alone),
                (BbuMode::SOH_TEST_OCV_RELAXATION_TIME.bits(), has(Condition::TEST_RESTING)),
            ])),
        );
    }
    if condition.is_some() {
        set(
            R::SohBlockers,
            Some(bits([(SohBlockers::OTHER.bits(), has(Condition::SOH_PIN) && !sheet.is_discharging())])),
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
    let cell_millivolts = std::array::from_fn(|cell| sheet.word(sbs::CELL_VOLTAGE + cell as u8));
    let report = sheet
        .registers(sbs::PACK_REPORT, REPORT.count)
        .and_then(|words| Report::decode(&words.collect::<Vec<_>>()));
    readings.pack =
        report.map(|report| PackReading { report, remaining_capacity: readings.word(R::RemainingCapacity) });
    readings.taken = Some(sheet.taken);
    readings.v2 = Some(Extras {
        cell_millivolts,
        condition: condition.unwrap_or_default(),
        is_ours: condition.is_some(),
    });
    readings
}
