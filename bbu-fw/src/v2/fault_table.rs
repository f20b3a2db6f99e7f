//! The V2 fault table (6.3, 6.5). A permanent or latched fault asserts Fail.
//!
//! The limits that the specification leaves out are those that the ORV2 register map names.

use orv3_common::sbs::{CELL_GROUPS, Condition};
use orv3_common::time::Micros;
use orv3_common::units::DeciCelsius;

use super::Outputs;
use crate::Fault;
use crate::battery::balancer;
use crate::battery::cells::PackReadings;
use crate::protection::Limit::{AtLeast, AtMost};
use crate::protection::Release::{Latched, Permanent, When};
use crate::protection::{
    CellSignals, FaultSet, FaultTable, Faults, Rule, Stops, YES, ms, only_if, rules, yes_if,
};

/// No two sound sensors on one pack are this far apart.
pub(super) const THERMAL_MISMATCH: DeciCelsius = DeciCelsius::from_degrees(20);

pub(super) struct FaultInputs<'a> {
    pub(super) pack: CellSignals<'a, CELL_GROUPS>,
    /// The cell monitor's readings before their plausibility check.
    pub(super) monitor: Option<&'a PackReadings<CELL_GROUPS>>,
    pub(super) driven: &'a Outputs,
    pub(super) charged_for: Micros,
    pub(super) memory_failed: bool,
    pub(super) leaks: bool,
}

#[derive(Debug)]
pub(super) struct V2;
pub(super) type V2Faults = Faults<V2, { RULES.len() }>;

impl FaultTable for V2 {
    type Inputs<'a> = FaultInputs<'a>;
    type Flags = Condition;
    const RULES: &'static [Rule<Self>] = RULES;

    /// No rule here retries.
    fn overload_is_over(_: &FaultInputs<'_>) -> bool {
        true
    }
}

pub(super) fn condition_of(faults: FaultSet) -> Condition {
    RULES.iter().filter(|rule| faults.contains(rule.fault)).map(|rule| rule.flags).collect()
}

// Signal, trip level, debounce time, what it stops, its release, and its status bit.
rules! {
    for V2;

    CellOverTemperature: |it| it.pack.hottest_cell(), AtLeast(850), ms(60), Both, Permanent,
        Condition::CELL_OVER_TEMPERATURE;
    CellUnderVoltage: |it| it.pack.lowest_cell(), AtMost(2000), ms(500), Both, Permanent,
        Condition::CELL_UNDER_VOLTAGE;
    CellOverVoltage: |it| it.pack.highest_cell(), AtLeast(4221), ms(500), Both, Permanent,
        Condition::CELL_OVER_VOLTAGE;
    DischargeFuse: |it| yes_if(it.monitor?.discharge_fuse_blown), YES, ms(100), Both, Permanent,
        Condition::FUSE_BLOWN;
    ChargeFuse: |it| yes_if(it.monitor?.charge_fuse_blown), YES, ms(100), Both, Permanent,
        Condition::CHARGE_FUSE_BLOWN;
    ChargeFet: |it| only_if(!it.driven.charge_switch, it.pack.current()), AtLeast(300), ms(2000), Both,
        Permanent, Condition::FET_FAILURE;
    Balancing: |it| it.pack.imbalance_when_charged(), AtLeast(11), Micros::from_hours(48), Both, Permanent,
        Condition::BALANCING_FAILURE;
    CellFailing: |it| it.pack.settled.map(balancer::imbalance), AtLeast(100), ms(60_000), Both, Permanent,
        Condition::BALANCING_FAILURE;

    ChargeTimeout: |it| Some(it.charged_for.as_secs() as i32), AtLeast(4 * 3600), Micros::ZERO, Both, Latched,
        Condition::CHARGE_TIMEOUT;
    ChargeOverCurrent: |it| it.pack.current(), AtLeast(6001), ms(500), Both, Latched,
        Condition::CHARGE_OVER_CURRENT;
    CellMonitor: |it| it.pack.is_unreadable(), YES, ms(1000), Both, Latched, Condition::BMS_FAILURE;
    // Fail is this battery's only way to tell its shelf that it cannot be counted on (6.5).
    ThermalSensor: |it| yes_if(it.monitor.is_some() && it.pack.temperatures.has_unknown()), YES, ms(1000),
        Both, Latched, Condition::BMS_FAILURE;
    ThermalMismatch: |it| it.pack.temperature_spread(), AtLeast(THERMAL_MISMATCH.0), Micros::from_mins(5),
        Both, Latched, Condition::BMS_FAILURE;
    VoltageMismatch: |it| it.pack.voltage_mismatch(), AtLeast(400), ms(5000), Both, Latched,
        Condition::BMS_FAILURE;
    // No backup or test lasts this long.
    CurrentMismatch: |it| it.pack.current(), AtMost(-250), Micros::from_mins(20), Both, Latched,
        Condition::BMS_FAILURE;
    // Long enough for a write to be tried three times.
    Memory: |it| yes_if(it.memory_failed), YES, ms(25_000), Both, Latched, Condition::BMS_FAILURE;
    CellImbalance: |it| it.pack.deviation(), AtLeast(balancer::BEYOND_BALANCING.0), ms(10_000), Both, Latched,
        Condition::BALANCING_FAILURE;
    Leak: |it| yes_if(it.leaks), YES, ms(10_000), Both, Latched, Condition::BALANCING_FAILURE;

    CellHot: |it| it.pack.hottest_cell(), AtLeast(750), ms(60), Both, When(AtMost(699)),
        Condition::TOO_HOT_TO_DISCHARGE;
    // An empty cell rebounds to about 3.2 V, so only charging releases these two.
    CellEmpty: |it| it.pack.lowest_cell(), AtMost(2600), ms(100), Discharge, When(AtLeast(3400)),
        Condition::CELL_EMPTY;
    PackEmpty: |it| it.pack.voltage(), AtMost(33_799), ms(100), Discharge, When(AtLeast(44_200)),
        Condition::CELL_EMPTY;
    PackOverCurrent: |it| it.pack.current(), AtMost(-132_001), ms(100), Discharge, When(AtLeast(-1000)),
        Condition::DISCHARGE_OVER_CURRENT;

    CellWarm: temperature_for_charging, AtLeast(540), Micros::ZERO, Charge, When(AtMost(539)),
        Condition::TOO_HOT_TO_CHARGE;
    CellHigh: |it| it.pack.highest_cell(), AtLeast(4121), ms(500), Charge, When(AtMost(4050)),
        Condition::CELL_HIGH;
}

/// A charge starts only below 54 °C, and stops above 56 °C. One rule serves both: the cells count as
/// 2.1 K cooler while a charge runs.
fn temperature_for_charging(inputs: &FaultInputs<'_>) -> Option<i32> {
    let allowance = if inputs.driven.charge_enable { 21 } else { 0 };
    Some(inputs.pack.hottest_cell()? - allowance)
}
