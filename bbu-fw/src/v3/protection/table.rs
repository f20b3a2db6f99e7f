//! The V3 fault table. Limits are in mV, mA, tenths of a degree, rpm and percent.
//!
//! The permanent limits and the 160 % tier are the specification's. The rest it
//! leaves to the supplier, and they are ours.

use orv3_common::registers::Register;
use orv3_common::registers::flags::{
    BbuMode, BbuStatus, BoostStatus, BuckStatus, ChargerStatus, PermanentFailures, TemperatureStatus,
};
use orv3_common::time::Micros;
use orv3_common::units::{MilliampHours, Millivolts, Rpm};

use crate::battery::balancer::BEYOND_BALANCING;
use crate::battery::cells::{CELL_GROUPS, NEARLY_FULL, spread};
use crate::protection::Limit::{self, AtLeast, AtMost};
use crate::protection::Release::{Latched, Permanent, Retry, When};
use crate::protection::{
    CellSignals, Fault, FaultSet, FaultTable, Faults, NO, Rule, Stops, YES, ms, only_if, rules, yes_if,
};
use crate::v3::io::{Converter, Outputs};
use crate::v3::protection::cross_check::{Discrepancies, IDLE_OUTPUT, STOPPED_FAN};
use crate::v3::ratings::RATED_CURRENT;
use crate::v3::sensing::readings::Readings;

/// A bus this high shows that the overload is over. When packs run empty one by one, the last
/// units always latch, and they must be ready for the next outage without a visit.
const PSUS_CARRY_LOAD: Millivolts = Millivolts(49_000);
const SHORTED_BUS: Millivolts = Millivolts(10_000);
const LEAST_CAPACITY: MilliampHours = MilliampHours(9830);
const FULL_FAN_SPEED: Rpm = Rpm(16_000);

/// What the rules look at.
pub(crate) struct FaultInputs<'a> {
    pub(crate) readings: &'a Readings,
    /// What was being driven while the readings were taken.
    pub(crate) driven: &'a Outputs,
    pub(crate) pack: CellSignals<'a, CELL_GROUPS>,
    pub(crate) charge_offered: MilliampHours,
    pub(crate) design_capacity: MilliampHours,
    pub(crate) misfits: bool,
    pub(crate) hears_no_peer: bool,
    pub(crate) memory_failed: bool,
    /// The pack has had no current for long enough to come to the temperature of its air.
    pub(crate) rested: bool,
    pub(crate) leaks: bool,
    pub(crate) checks_ac: bool,
    pub(crate) discrepancies: Discrepancies,
}

#[derive(Debug)]
pub(crate) struct V3;
pub(crate) type V3Faults = Faults<V3, { RULES.len() }>;

impl FaultTable for V3 {
    type Inputs<'a> = FaultInputs<'a>;
    type Flags = &'static [(Register, u16)];
    const RULES: &'static [Rule<Self>] = RULES;

    fn overload_is_over(inputs: &FaultInputs<'_>) -> bool {
        inputs.readings.bus >= PSUS_CARRY_LOAD
    }

    fn sheds_load(inputs: &FaultInputs<'_>) -> bool {
        inputs.checks_ac
    }
}

impl FaultSet {
    /// The bits that these faults set in `register`.
    pub(crate) fn flags(self, register: Register) -> u16 {
        let mut bits = 0;
        for rule in RULES {
            if !self.contains(rule.fault) {
                continue;
            }
            for &(shown_in, flag) in rule.flags {
                if shown_in == register {
                    bits |= flag;
                }
            }
        }
        bits
    }
}

const fn above_load(percent: i32) -> Limit {
    AtLeast(RATED_CURRENT.0 * percent / 100 + 1)
}

/// The flags that a fault sets, each with its register.
macro_rules! flags {
    ($($register:ident::$flag:ident),*) => { &[$((Register::$register, $register::$flag.bits())),*] };
}

// Signal, trip level, debounce time, what it stops, its release, and the flags that show it.
rules! {
    for V3;

    CellOverVoltage: |it| it.pack.highest_cell(), AtLeast(4230), ms(500), Both, Permanent,
        flags![BbuStatus::CELL_OVER_VOLTAGE, PermanentFailures::CELL_OVER_VOLTAGE];
    CellUnderVoltage: |it| it.pack.lowest_cell(), AtMost(2000), ms(500), Both, Permanent,
        flags![BbuStatus::CELL_UNDER_VOLTAGE, PermanentFailures::CELL_UNDER_VOLTAGE];
    CellOverTemperature: |it| it.pack.hottest_cell(), AtLeast(850), ms(500), Both, Permanent,
        flags![BbuStatus::TEMPERATURE_FAILURE, PermanentFailures::CELL_OVER_TEMPERATURE,
            TemperatureStatus::BATTERY_PACK_OTP];
    ChargeFet: |it| only_if(!it.driven.converter.is_charging(), it.pack.current()), AtLeast(300), ms(2000),
        Both, Permanent, flags![BbuStatus::CHARGE_FET_FAILURE, PermanentFailures::CHARGE_FET_FAILURE];
    DischargeFet: |it| only_if(!it.driven.converter.is_discharging(), it.pack.current()), AtMost(-1000),
        ms(2000), Both, Permanent, flags![PermanentFailures::DISCHARGE_FET_FAILURE];
    ChargeFuse: |it| yes_if(it.readings.charge_fuse_blown), YES, ms(100), Both, Permanent,
        flags![BbuStatus::CHARGE_FUSE_FAILURE, PermanentFailures::FUSE_FAILURE];
    DischargeFuse: |it| yes_if(it.readings.discharge_fuse_blown), YES, ms(100), Both, Permanent,
        flags![BbuStatus::DISCHARGE_FUSE_FAILURE, PermanentFailures::FUSE_FAILURE];
    // The limit is a charge and not a time, so that it scales with the current: 7.4 h at 2 A with the
    // built-in profile.
    ChargeTimeout: percent_offered, AtLeast(150), ms(1000), Both, Permanent,
        flags![PermanentFailures::CHARGE_TIMEOUT, ChargerStatus::CHARGER_TIMEOUT];
    Balancing: |it| it.pack.imbalance_when_charged(), AtLeast(11), Micros::from_hours(48), Both, Permanent,
        flags![BbuStatus::CELL_BALANCING_FAILURE, PermanentFailures::CELL_BALANCING_FAILURE];
    Fan: driven_fan_speed, AtMost(STOPPED_FAN.0), ms(5000), Both, Permanent,
        flags![BbuStatus::FAN_FAILURE, PermanentFailures::FAN_FAILURE];

    CellHigh: |it| it.pack.highest_cell(), AtLeast(4120), ms(500), Charge, When(AtMost(4050)),
        flags![BbuStatus::CELL_OVER_VOLTAGE];
    PackHigh: |it| it.pack.voltage(), AtLeast(44_800), ms(500), Charge, When(AtMost(44_200)),
        flags![BbuStatus::PACK_OVER_VOLTAGE, ChargerStatus::CHARGER_OUTPUT_OVP];
    // An empty cell rebounds to about 3.2 V, so only charging releases these two.
    CellEmpty: |it| it.pack.lowest_cell(), AtMost(2500), ms(100), Discharge, When(AtLeast(3400)),
        flags![BbuStatus::CELL_UNDER_VOLTAGE];
    PackEmpty: |it| it.pack.voltage(), AtMost(28_599), ms(100), Discharge, When(AtLeast(37_400)),
        flags![BbuStatus::PACK_UNDER_VOLTAGE];
    CellHot: |it| it.pack.hottest_cell(), AtLeast(780), ms(500), Both, When(AtMost(650)),
        flags![BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::BATTERY_PACK_OTP];
    DischargerHot: |it| Some(it.readings.board?.discharger.0), AtLeast(1150), ms(500), Discharge,
        When(AtMost(950)), flags![BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::POWER_BOOST_OTP];
    ChargerHot: |it| Some(it.readings.board?.charger.0), AtLeast(1000), ms(500), Charge, When(AtMost(800)),
        flags![BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::CHARGER_OTP];
    InletHot: |it| Some(it.readings.board?.inlet.0), AtLeast(550), ms(2000), Charge, When(AtMost(450)),
        flags![BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::INPUT_AMBIENT_OTP];
    OutletHot: |it| Some(it.readings.board?.outlet.0), AtLeast(750), ms(2000), Charge, When(AtMost(600)),
        flags![BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::OUTPUT_AMBIENT_OTP];
    BusHigh: |it| Some(it.readings.bus.0), AtLeast(53_500), ms(10), Charge, When(AtMost(53_000)),
        flags![ChargerStatus::CHARGER_INPUT_OVP];

    Overload: output_current, above_load(120), ms(10_000), Discharge, Retry,
        flags![BoostStatus::POWER_BOOST_OCP];
    HeavyOverload: output_current, above_load(135), ms(1000), Discharge, Retry,
        flags![BoostStatus::POWER_BOOST_OCP];
    OverCurrent: output_current, above_load(160), ms(20), Discharge, Retry,
        flags![BoostStatus::POWER_BOOST_OCP];
    ShortCircuit: |it| only_if(it.readings.bus < SHORTED_BUS, output_current(it)), above_load(100), ms(5),
        Discharge, Retry, flags![BoostStatus::POWER_BOOST_SCP1];
    // Six cells in parallel, at 30 A each (4.2.2).
    PackOverCurrent: |it| it.pack.current(), AtMost(-180_000), ms(100), Discharge, Retry,
        flags![BbuStatus::PACK_OVER_CURRENT];

    ChargeOverCurrent: |it| it.pack.current(), AtLeast(6000), ms(500), Charge, Latched,
        flags![BbuStatus::PACK_OVER_CURRENT, ChargerStatus::CHARGER_OUTPUT_OCP];
    OutputHigh: |it| Some(it.readings.power.output_voltage.0), AtLeast(52_500), ms(5), Discharge, Latched,
        flags![BoostStatus::POWER_BOOST_OVP];
    OutputLow: unloaded_output_voltage, AtMost(44_000), ms(100), Discharge, Latched,
        flags![BoostStatus::POWER_BOOST_UVP];
    BusSense: bus_reads_falsely_low, YES, ms(50), Both, Latched, flags![BbuStatus::AFE_FAILURE];
    AuxiliaryHigh: |it| Some(it.readings.power.auxiliary.0), AtLeast(13_500), ms(100), Both, Latched,
        flags![BuckStatus::BUCK_OUTPUT_OVP];

    CellMonitor: |it| it.pack.is_unreadable(), YES, ms(1000), Both, When(NO), flags![BbuStatus::AFE_FAILURE];
    // The cells are still watched, so the rack keeps its backup.
    ThermalSensor: thermal_sensor_missing, YES, ms(1000), Charge, When(NO),
        flags![BbuStatus::TEMPERATURE_FAILURE];
    // The memory could hold a permanent fault that cannot be read, or lose a new one.
    Memory: |it| yes_if(it.memory_failed), YES, Micros::ZERO, Charge, When(NO),
        flags![BbuStatus::MICRO_FAILURE];
    CanSilent: |it| yes_if(it.hears_no_peer), YES, ms(2000), Nothing, When(NO),
        flags![BbuMode::CANBUS_COMMUNICATION_FAILURE];

    // Most of these stop nothing. The unit is no longer ready, but in an outage it does what it can.
    BusMismatch: |it| yes_if(it.discrepancies.bus_differs), YES, ms(500), Charge, Latched,
        flags![BbuStatus::AFE_FAILURE];
    FalseStarts: |it| yes_if(it.discrepancies.false_starts), YES, Micros::ZERO, Nothing, Latched,
        flags![BbuStatus::AFE_FAILURE];
    CurrentMismatch: |it| yes_if(it.discrepancies.currents_differ), YES, ms(3000), Nothing, Latched,
        flags![BbuStatus::AFE_FAILURE];
    VoltageMismatch: |it| it.pack.voltage_mismatch(), AtLeast(350), ms(5000), Nothing, When(AtMost(250)),
        flags![BbuStatus::AFE_FAILURE];
    ThermalMismatch: |it| it.pack.temperature_spread(), AtLeast(200), ms(15_000), Nothing, When(AtMost(150)),
        flags![BbuStatus::TEMPERATURE_FAILURE];
    // The cells take most of an hour to follow a step in the air's temperature.
    BoardMismatch: resting_spread, AtLeast(200), Micros::from_hours(1), Nothing, Latched,
        flags![BbuStatus::TEMPERATURE_FAILURE];
    CellImbalance: |it| it.pack.deviation(), AtLeast(BEYOND_BALANCING.0), ms(10_000), Charge,
        When(AtMost(BEYOND_BALANCING.0 / 2)), flags![BbuStatus::CELL_BALANCING_FAILURE];
    Leak: |it| yes_if(it.leaks), YES, ms(10_000), Nothing, Latched, flags![BbuStatus::CELL_BALANCING_FAILURE];
    ChargerWeak: charger_falls_short, YES, ms(10_000), Nothing, When(NO),
        flags![BbuStatus::CHARGE_NOT_ALLOWED];
    DischargerWeak: |it| yes_if(it.discrepancies.carries_too_little), YES, ms(2000), Nothing, Latched,
        flags![BoostStatus::POWER_BOOST_UVP];
    SelfTest: |it| yes_if(it.discrepancies.failed_self_test), YES, Micros::ZERO, Nothing, Latched,
        flags![BoostStatus::POWER_BOOST_UVP];
    // At 48.5 V the discharger would pass for the PSUs.
    OverSetPoint: above_set_point, AtLeast(400), ms(50), Discharge, Latched,
        flags![BoostStatus::POWER_BOOST_OVP];
    FanSlow: fan_speed_percent, AtMost(50), ms(15_000), Nothing, When(AtLeast(70)),
        flags![BbuStatus::FAN_FAILURE];
    AuxiliaryLow: |it| only_if(it.readings.board.is_some(), Some(it.readings.power.auxiliary.0)),
        AtMost(10_500), ms(2000), Nothing, When(AtLeast(11_000)), flags![BbuStatus::MICRO_FAILURE];

    // The map has no flag for a wire. These show on CAN, on the LED and in the failure log.
    SyncLine: |it| yes_if(it.discrepancies.sync_lines), YES, Micros::ZERO, Nothing, Latched, flags![];
    SohLine: |it| yes_if(it.discrepancies.soh_line), YES, ms(3000), Nothing, Latched, flags![];
    ShareBus: |it| yes_if(it.discrepancies.share_bus), YES, ms(1500), Nothing, Latched, flags![];

    // This fault shows in the pack report. The unit stays ready, and its forecast takes a larger margin.
    PackProfile: |it| yes_if(it.misfits), YES, Micros::ZERO, Nothing, When(NO), flags![];
}

/// A profile with too small a capacity must not condemn a pack for good.
fn percent_offered(inputs: &FaultInputs<'_>) -> Option<i32> {
    let capacity = inputs.design_capacity.max(LEAST_CAPACITY);
    Some(inputs.charge_offered.0.saturating_mul(100) / capacity.0)
}

fn output_current(inputs: &FaultInputs<'_>) -> Option<i32> {
    Some(inputs.readings.power.output_current.0)
}

/// Under load a low output is an overload or an empty pack, and their rules deal with it.
/// Any current that could be an unreported offset of the sensor counts as no load.
fn unloaded_output_voltage(inputs: &FaultInputs<'_>) -> Option<i32> {
    let power = &inputs.readings.power;
    let is_unloaded = inputs.driven.converter.is_discharging() && power.output_current <= IDLE_OUTPUT;
    only_if(is_unloaded, Some(power.output_voltage.0))
}

fn bus_reads_falsely_low(inputs: &FaultInputs<'_>) -> Option<i32> {
    let below_output = inputs.driven.converter.is_discharging() && inputs.readings.bus_is_below_output();
    yes_if(below_output || inputs.discrepancies.bus_falsely_low)
}

/// How far a loaded output is above its set point. The lower of two sensors counts, so
/// that one that reads high cannot stop the discharger.
fn above_set_point(inputs: &FaultInputs<'_>) -> Option<i32> {
    let Converter::Discharge { voltage, .. } = inputs.driven.converter else { return None };
    let readings = inputs.readings;
    let measured = readings.bus.min(readings.power.output_voltage);
    only_if(readings.output_shows_load(), Some((measured - voltage).0))
}

fn charger_falls_short(inputs: &FaultInputs<'_>) -> Option<i32> {
    let cells = inputs.readings.cells.as_ref()?;
    let Converter::Charge { current, .. } = inputs.driven.converter else { return None };
    // Nearly full, the current tapers by itself. Table 3 allows the charger 0.1 A.
    let least_milliamps = current.0 * 2 / 3 - 150;
    yes_if(cells.highest < NEARLY_FULL && cells.current.0 < least_milliamps)
}

fn driven_fan_speed(inputs: &FaultInputs<'_>) -> Option<i32> {
    only_if(inputs.driven.fan.0 > 0, Some(inputs.readings.fan?.0))
}

fn fan_speed_percent(inputs: &FaultInputs<'_>) -> Option<i32> {
    let expected = FULL_FAN_SPEED.0 * inputs.driven.fan.0 / 100;
    inputs.readings.fan?.0.saturating_mul(100).checked_div(expected)
}

fn resting_spread(inputs: &FaultInputs<'_>) -> Option<i32> {
    if !inputs.rested {
        return None;
    }
    let board = inputs.readings.board?;
    let all = [board.inlet, board.outlet, board.charger, board.discharger, inputs.readings.hottest_cell()?];
    Some(spread(all.into_iter())?.0)
}

fn thermal_sensor_missing(inputs: &FaultInputs<'_>) -> Option<i32> {
    let readings = inputs.readings;
    let in_pack = readings.pack_answers && readings.cell_temperatures.has_unknown();
    yes_if(in_pack || readings.board.is_none() || readings.fan.is_none() || inputs.discrepancies.fan_flickers)
}
