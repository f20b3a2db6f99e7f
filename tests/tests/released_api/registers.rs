//! The register maps of `orv3-common`.

use std::hash::Hash;
use std::ops::RangeInclusive;
use std::{fmt, ops};

use orv3_common::modbus::Span;
use orv3_common::registers::flags::{
    BatteryStatus, BbuMode, BbuStatus, BoostStatus, BuckStatus, ChargerStatus, ClearFault, EndOfLife,
    LedOverride, LedStatus, ModuleSignals, PackSignals, PermanentFailures, SohBlockers, SohFailure,
    StatusWord, TemperatureStatus,
};
use orv3_common::registers::mailbox::{LogStatus, standing, status};
use orv3_common::registers::{Encoding, Origin, Persistence, Quantity, Register, Setting, mailbox};
use orv3_common::sbs::{Command, Condition, Form, Summary};
use orv3_common::{registers, sbs};

use crate::{Data, Value};

// orv3_common::registers
released! {
    mod registers {
        const MAP_END, UNKNOWN, UNKNOWN_SIGNED, NO_CHARGE_OVERRIDE: u16;
        const IDENTITY, LIVE, PACK, SETTINGS: Span;
        fn same_name(&str, &str) -> bool;
    }
    Encoding {
        enum {
            Text, Flags(&'static [(u8, &'static str)]), Number(Quantity),
            Choice(&'static [(u16, &'static str)]), ChargeOverride
        } ..
        impl Data, Copy, PartialEq;
    }
    Quantity {
        struct {
            unit: &'static str, decimals: u8, offset: f64, signed: bool,
            special: Option<(u32, &'static str)>
        } ..
        impl Data, Copy, PartialEq;
    }
    Register {
        enum {
            ManufactureName, ManufactureModel, ManufactureDate, PartNumber, BuildRevision, HardwareRevision,
            FirmwareRevision, WorkOrder, Serial, FirstSohDelay, BbuStatus, PermanentFailures,
            ManufacturerAccess, BbuMode, BatteryStatus, CellVoltage1, CellVoltage2, CellVoltage3,
            CellVoltage4, CellVoltage5, CellVoltage6, CellVoltage7, CellVoltage8, CellVoltage9,
            CellVoltage10, CellVoltage11, SohCount, CellTemperature1, CellTemperature2, CellTemperature3,
            CellTemperature4, RelativeCharge, AbsoluteCharge, PackVoltage, PackCurrent, AverageCurrent,
            RemainingCapacity, FullCapacity, RunTimeToEmpty, AverageTimeToEmpty, CycleCount, DesignCapacity,
            DesignVoltage, AtRate, AtRateTimeToFull, AtRateTimeToEmpty, AtRateOk, Soh, MaxError,
            ChargingCurrent, ChargingVoltage, DischargeCurrent, BusVoltage, InletTemperature,
            OutletTemperature, ChargerTemperature, DischargerTemperature, FanSpeed, StatusWord, BoostStatus,
            BuckStatus, ChargerStatus, TemperatureStatus, EndOfLife, OutputVoltage, CalculatedChargeCurrent,
            ServiceTime, SohFailure, InstalledUnits, ModuleSignals, PackSignals, LedStatus, DischargeCount,
            SohBlockers, PackChargeFailure, PackDischargeFailure, PackPermanentFailure,
            PackFirmwareRevision, SpecificationInfo, PackDate, PackSerial, PackChemistry, PackData,
            PackManufacturer, PackName, BaudRate, MaxDischargeTime, SirenDelay, ChargeOverride, LedOverride,
            FanOverride, RechargeThreshold, FirstSohDelayOverride, SohIntervalOverride, SohTimestamp,
            ChargeOverrideTimeout, WallClock, EolThreshold, ForcedDischargeTime, ControlMode, PlannedUnits,
            DetachTimeout, PsuPower, PsuAcOk, ChargeDelay, ClearFault
        }
        impl Value, Ord, Hash;
        const ALL: &'static [Self];
        const fn span(Self) -> Span;
        const fn name(Self) -> &'static str;
        const fn encoding(Self) -> Encoding;
        const fn origin(Self) -> Origin;
        const fn about(Self) -> &'static str;
        const fn setting(Self) -> Option<Setting>;
        fn at(u16) -> Option<Self>;
        fn named(&str) -> Option<Self>;
        const fn address(Self) -> u16;
    }
    Origin { enum { Confirmed, Ours } impl Value; }
    Persistence { enum { Stored, Volatile } impl Value; }
    Setting {
        struct {
            default: u32, accepted: &'static [RangeInclusive<u32>],
            confirmed: Option<RangeInclusive<u32>>, persistence: Persistence
        } ..
        impl Data, Eq;
        fn accepts(&Self, u32) -> bool;
    }
}

// orv3_common::registers::mailbox
released! {
    mod mailbox {
        const LOG_SELECT, LOG_STATUS, UNLOCK, ENTER_BOOT, UPDATE_STATUS, VERIFY, LEAVE_BOOT,
            IMAGE_BLOCK, KEY, BOOT_KEY, FIRMWARE_STANDING, UPDATE_FAILURE: u16;
        const LOG_RECORD, UPDATE: Span;
    }
    LogStatus { enum { NoRecord = 0, Ready = 1, Busy = 21845 } impl Value; }
}

// orv3_common::registers::mailbox::status
released! {
    mod status { const NORMAL, IN_BOOT, ACCEPTED, WAIT, FAILED, VERIFIED: u16; }
}

// orv3_common::registers::mailbox::standing
released! {
    mod standing { const CONFIRMED, ON_TRIAL, ROLLED_BACK, SUPERSEDED: u16; }
}

// orv3_common::sbs
released! {
    mod sbs {
        const ADDRESS, SUMMARY, BATTERY_MODE, AT_RATE, AT_RATE_TIME_TO_FULL, AT_RATE_TIME_TO_EMPTY,
            AT_RATE_OK, TEMPERATURE, VOLTAGE, CURRENT, AVERAGE_CURRENT, MAX_ERROR, RELATIVE_CHARGE,
            ABSOLUTE_CHARGE, REMAINING_CAPACITY, FULL_CAPACITY, RUN_TIME_TO_EMPTY, AVERAGE_TIME_TO_EMPTY,
            CHARGING_CURRENT, CHARGING_VOLTAGE, BATTERY_STATUS, CYCLE_COUNT, DESIGN_CAPACITY,
            DESIGN_VOLTAGE, SPECIFICATION, MANUFACTURE_DATE, SERIAL_NUMBER, MANUFACTURER, DEVICE_NAME,
            CHEMISTRY, MANUFACTURER_DATA, CONDITION, CELL_VOLTAGE, CELL_TEMPERATURE, UNIT_SERIAL,
            FIRMWARE_REVISION, PART_NUMBER, BUILD_REVISION, UNIT_DATE, FIRST_TEST_DELAY, TEST_COUNT,
            UPDATE_STATUS, FIRST_MAILBOX: u8;
        const MAX_BLOCK, CELL_GROUPS, SENSORS: usize;
        const COMMANDS: &'static [Command];
        const MAILBOX: [u16; 8];
        fn pec(&[&[u8]]) -> u8;
    }
    Form { enum { Number, Flags, Block(u16) } impl Value; }
    Command { struct { code: u8, count: u8, form: Form, register: Option<u16> } .. impl Data, Copy; }
}

released! {
    Condition { const FAULTS: &'static [(Self, &'static str)]; }
}

fn join_words(words: impl IntoIterator<Item = u16>) -> u32 {
    registers::join_words(words)
}

/// Each type's flags, and all that `bitflags!` gives it.
macro_rules! flags {
    ($($name:ident: $bits:ty { $($flag:ident),+ })+) => {$(
        released! {
            $name {
                impl Value, Default, fmt::Binary, fmt::Octal, fmt::LowerHex, fmt::UpperHex,
                    ops::BitAnd<Output = $name>, ops::BitOr<Output = $name>, ops::BitXor<Output = $name>,
                    ops::Sub<Output = $name>, ops::Not<Output = $name>,
                    ops::BitAndAssign, ops::BitOrAssign, ops::BitXorAssign, ops::SubAssign,
                    Extend<$name>, FromIterator<$name>, bitflags::Flags<Bits = $bits>,
                    IntoIterator<Item = $name, IntoIter = bitflags::iter::Iter<$name>>;
                const $($flag),+: Self;
                const fn empty() -> Self;
                const fn all() -> Self;
                const fn bits(&Self) -> $bits;
                const fn from_bits($bits) -> Option<Self>;
                const fn from_bits_truncate($bits) -> Self;
                const fn from_bits_retain($bits) -> Self;
                fn from_name(&str) -> Option<Self>;
                const fn is_empty(&Self) -> bool;
                const fn is_all(&Self) -> bool;
                const fn intersects(&Self, Self) -> bool;
                const fn contains(&Self, Self) -> bool;
                fn insert(&mut Self, Self);
                fn remove(&mut Self, Self);
                fn toggle(&mut Self, Self);
                fn set(&mut Self, Self, bool);
                const fn intersection(Self, Self) -> Self;
                const fn union(Self, Self) -> Self;
                const fn difference(Self, Self) -> Self;
                const fn symmetric_difference(Self, Self) -> Self;
                const fn complement(Self) -> Self;
                const fn iter(&Self) -> bitflags::iter::Iter<Self>;
                const fn iter_names(&Self) -> bitflags::iter::IterNames<Self>;
            }
        }
    )+};
}

flags! {
    BbuStatus: u16 {
        CHARGE_FET_FAILURE, CHARGE_FUSE_FAILURE, DISCHARGE_FUSE_FAILURE, AFE_FAILURE, MICRO_FAILURE,
        CELL_BALANCING_FAILURE, FAN_FAILURE, EOL, PACK_OVER_VOLTAGE, CELL_OVER_VOLTAGE, PACK_UNDER_VOLTAGE,
        CELL_UNDER_VOLTAGE, PACK_OVER_CURRENT, TEMPERATURE_FAILURE, CHARGE_NOT_ALLOWED,
        DISCHARGE_NOT_ALLOWED
    }
    PermanentFailures: u16 {
        CELL_OVER_VOLTAGE, CELL_UNDER_VOLTAGE, CELL_OVER_TEMPERATURE, CELL_BALANCING_FAILURE,
        CHARGE_FET_FAILURE, DISCHARGE_FET_FAILURE, AFE_FAILURE, FAN_FAILURE, FUSE_FAILURE, MICRO_FAILURE,
        CHARGE_TIMEOUT, OTHER_PERMANENT_FAULTS, TEMP_SENSOR_FAILURE
    }
    BbuMode: u16 {
        CHARGING, DISCHARGE, CELL_BALANCING, SOH_TEST, SOH_TEST_OCV_RELAXATION_TIME,
        CANBUS_COMMUNICATION_FAILURE, SMBUS_COMMUNICATION_FAILURE, SOH_TEST_INTERVAL_OVERRIDE, SOH_OVERRIDE,
        HW_RESET_PIN_ENABLE_DISABLE, VARIABLE_CHARGER_MANUAL_OVERRIDE, PCM_THRESHOLD_OVERRIDE_ENABLE,
        CC_CHARGE_TIMEOUT_DISABLE, SYSTEM_CONTROL_ENABLE, EOL_THRESHOLD_OVERRIDE, VO_SEL_PIN_ENABLE_DISABLE
    }
    BatteryStatus: u16 {
        FULLY_DISCHARGED, FULLY_CHARGED, DISCHARGING, INITIALIZED, REMAINING_TIME_ALARM,
        REMAINING_CAPACITY_ALARM, TERMINATE_DISCHARGE_ALARM, OVER_TEMPERATURE_ALARM, TERMINATE_CHARGE_ALARM,
        OVER_CHARGE_ALARM
    }
    StatusWord: u16 {
        TEMPERATURE_FAULT, POWER_BOOST_CONVERTER_FAULT, BUCK_CONVERTER_FAULT, CHARGER_CONVERTER_FAULT,
        FAN_FAULT, SECOND_SHELF_DETECTION
    }
    BoostStatus: u16 { POWER_BOOST_SCP1, POWER_BOOST_OCP, POWER_BOOST_OVP, POWER_BOOST_SCP2, POWER_BOOST_UVP }
    BuckStatus: u16 { BUCK_OUTPUT_OVP }
    ChargerStatus: u16 {
        CHARGER_INPUT_OVP, CHARGER_INPUT_UVP, CHARGER_OUTPUT_OVP, CHARGER_OUTPUT_OCP, CHARGER_TIMEOUT
    }
    TemperatureStatus: u16 {
        INPUT_AMBIENT_OTP, OUTPUT_AMBIENT_OTP, CHARGER_OTP, BUCK_CONVERTER_OTP, POWER_BOOST_OTP,
        BATTERY_PACK_OTP
    }
    EndOfLife: u16 { BBU_EOL }
    SohFailure: u16 {
        OTHERS, BBU_BACKUP, CAN_FAILURE, BBU_VOLTAGE_3900MV_PER_CELL, BBU_IN_BOOTLOADER_MODE, BBU_EOL,
        BBU_NOT_INSTALLED, BBU_FAILURE, DISCHARGE_POWER_LESS_THAN_500W
    }
    ModuleSignals: u16 {
        RS485_ADDR0, RS485_ADDR1, RS485_ADDR2, A0, A1, A2, SYNC_START_L, PLS_L, VOUT_SEL, BKP_RED_L, SOH_L,
        BBU_RESET, BBU_ALERT_L, PSKILL, SYNC_STOP_L
    }
    PackSignals: u16 {
        BMS_STOP_DISCHARGE, BMS_CHARGE_ENABLE, BMS_SOH, BMS_FAIL, PSU_FAULT_L, BMS_NOT_INSERT, RTCSMC,
        RTCSMD, GG_SMC, GG_SMD, PF_FLAG, SYS_PRES
    }
    LedStatus: u16 {
        POWER_GOOD_LED_ON, POWER_GOOD_LED_BLINK, LOWV_LED_ON, LOWV_LED_BLINK, EOL_LED_ON, EOL_LED_BLINK,
        FAULT_LOC_LED_ON, FAULT_LOC_LED_BLINK
    }
    SohBlockers: u16 {
        OTHER, CAN_FAILURE, BBU_VOLTAGE_3900MV_PER_CELL, BBU_IN_BOOTLOADER_MODE, BBU_EOL, BBU_NOT_INSTALLED,
        BBU_FAILURE, DISCHARGE_POWER_LESS_THAN_500W
    }
    LedOverride: u16 { FAULT_LED_BLINK }
    ClearFault: u16 { CLEAR_BBU_FAULTS_AND_LATCH }
    Summary: u16 { FAIL, LOW_VOLTAGE, END_OF_LIFE }
    Condition: u64 {
        CHARGE_TIMEOUT, BMS_FAILURE, CELL_UNDER_VOLTAGE, FET_FAILURE, CELL_OVER_TEMPERATURE,
        CELL_OVER_VOLTAGE_ANALOG, CELL_OVER_VOLTAGE, TOO_HOT_TO_CHARGE, CHARGE_OVER_CURRENT, CELL_HIGH,
        BALANCING_FAILURE, FUSE_BLOWN, CHARGE_FUSE_BLOWN, PSU_FAILURE, END_OF_LIFE, TOO_HOT_TO_DISCHARGE,
        DISCHARGE_OVER_CURRENT, CELL_EMPTY, FULL, TEST_ENABLED, SLEEP_MODE, STOP_DISCHARGE_PIN,
        END_OF_LIFE_PIN, SOH_PIN, CHARGE_ENABLE_PIN, FAIL_PIN, END_OF_LIFE_LED, FAIL_LED, ONLINE_LED,
        SLEEP_PIN, TEST_SUCCEEDED, TEST_RESTING, TEST_DISCHARGING, TEST_PERMITTED, TEST_TIMER_RUNNING,
        TEST_SUSPENDED, TEST_DUE
    }
}
