//! The V2 fault table (6.3, 6.5). A permanent or latched fault asserts Fail.
//!
//! The limits that the specification leaves out are those that the ORV2 register map names.

use orv3_common::sbs::{CELL_GROUPS, Condition};
use orv3_common::time::Micros;
use orv3_common::units::DeciCelsius;

use super::Outputs;
use crate::Fault;
use crate::battery::balancer;
use crate::battery::cells::{Cells, PACK_SENSORS, PackReadings, spread};
use crate::protection::Limit::{AtLeast, AtMost};
use crate::protection::Release::{Latched, Permanent, When};
use crate::protection::{FaultSet, Faults, Rule, Stops, Table, YES, ms, rules, yes_if};

/// No two sound sensors on one pack are this far apart.
pub(super) const THERMAL_MISMATCH: DeciCelsius = DeciCelsius::from_degrees(20);

pub(super) struct Evidence<'a> {
    pub(super) cells: Option<Cells<CELL_GROUPS>>,
    pub(super) temperatures: [Option<DeciCelsius>; PACK_SENSORS],
    pub(super) pack: Option<&'a PackReadings<CELL_GROUPS>>,
    pub(super) settled: Option<&'a Cells<CELL_GROUPS>>,
    pub(super) driven: &'a Outputs,
    pub(super) charged_for: Micros,
    pub(super) memory_failed: bool,
    pub(super) leaks: bool,
}

#[derive(Debug)]
pub(super) struct V2;
pub(super) type V2Faults = Faults<V2, { RULES.len() }>;

impl Table for V2 {
    type Evidence<'a> = Evidence<'a>;
    type Shows = Condition;
    const RULES: &'static [Rule<Self>] = RULES;

    /// No rule here retries.
    fn overload_is_over(_: &Evidence<'_>) -> bool {
        true
    }
}

pub(super) fn shown(faults: FaultSet) -> Condition {
    RULES.iter().filter(|rule| faults.contains(rule.fault)).map(|rule| rule.shows).collect()
}

// Signal, trip level, debounce time, what it stops, its release, and its status bit.
rules! {
    for V2;

    CellOverTemperature: hottest, AtLeast(850), ms(60), Both, Permanent, Condition::CELL_OVER_TEMPERATURE;
    CellUnderVoltage: lowest, AtMost(2000), ms(500), Both, Permanent, Condition::CELL_UNDER_VOLTAGE;
    CellOverVoltage: highest, AtLeast(4221), ms(500), Both, Permanent, Condition::CELL_OVER_VOLTAGE;
    DischargeFuse: |e| yes_if(e.pack?.discharge_fuse_blown), YES, ms(100), Both, Permanent, Condition::FUSE_BLOWN;
    ChargeFuse: |e| yes_if(e.pack?.charge_fuse_blown), YES, ms(100), Both, Permanent, Condition::CHARGE_FUSE_BLOWN;
    ChargeFet: |e| current(e).filter(|_| !e.driven.charge_switch), AtLeast(300), ms(2000), Both, Permanent, Condition::FET_FAILURE;
    Balancing: |e| e.settled.and_then(balancer::imbalance_when_charged), AtLeast(11),
        Micros::from_hours(48), Both, Permanent, Condition::BALANCING_FAILURE;
    CellFailing: |e| e.settled.map(balancer::imbalance), AtLeast(100), ms(60_000), Both, Permanent, Condition::BALANCING_FAILURE;

    ChargeTimeout: |e| Some(e.charged_for.as_secs() as i32), AtLeast(4 * 3600), Micros::ZERO, Both, Latched, Condition::CHARGE_TIMEOUT;
    ChargeOverCurrent: current, AtLeast(6001), ms(500), Both, Latched, Condition::CHARGE_OVER_CURRENT;
    CellMonitor: |e| yes_if(e.cells.is_none() || hottest(e).is_none()), YES, ms(1000), Both, Latched, Condition::BMS_FAILURE;
    // Fail is this battery's only way to tell its shelf that it cannot be counted on (6.5).
    ThermalSensor: |e| yes_if(e.pack.is_some() && e.temperatures.contains(&None)), YES, ms(1000), Both, Latched, Condition::BMS_FAILURE;
    ThermalMismatch: |e| Some(spread(e.temperatures.into_iter().flatten())?.0), AtLeast(THERMAL_MISMATCH.0),
        Micros::from_mins(5), Both, Latched, Condition::BMS_FAILURE;
    VoltageMismatch: |e| Some(e.cells?.mismatch().0), AtLeast(400), ms(5000), Both, Latched, Condition::BMS_FAILURE;
    // No backup or test lasts this long.
    CurrentMismatch: current, AtMost(-250), Micros::from_mins(20), Both, Latched, Condition::BMS_FAILURE;
    // Long enough for a write to be tried three times.
    Memory: |e| yes_if(e.memory_failed), YES, ms(25_000), Both, Latched, Condition::BMS_FAILURE;
    CellImbalance: |e| Some(balancer::deviation(e.settled?)?.0), AtLeast(balancer::BEYOND_BALANCING.0), ms(10_000),
        Both, Latched, Condition::BALANCING_FAILURE;
    Leak: |e| yes_if(e.leaks), YES, ms(10_000), Both, Latched, Condition::BALANCING_FAILURE;

    CellHot: hottest, AtLeast(750), ms(60), Both, When(AtMost(699)), Condition::TOO_HOT_TO_DISCHARGE;
    // An empty cell rebounds to about 3.2 V, so only charging releases these two.
    CellEmpty: lowest, AtMost(2600), ms(100), Discharge, When(AtLeast(3400)), Condition::CELL_EMPTY;
    PackEmpty: |e| Some(e.cells?.pack.0), AtMost(33_799), ms(100), Discharge, When(AtLeast(44_200)), Condition::CELL_EMPTY;
    PackOverCurrent: current, AtMost(-132_001), ms(100), Discharge, When(AtLeast(-1000)), Condition::DISCHARGE_OVER_CURRENT;

    // A charge starts only below 54 °C, and stops above 56 °C.
    CellWarm: |e| Some(hottest(e)? - if e.driven.charge_enable { 21 } else { 0 }), AtLeast(540), Micros::ZERO,
        Charge, When(AtMost(539)), Condition::TOO_HOT_TO_CHARGE;
    CellHigh: highest, AtLeast(4121), ms(500), Charge, When(AtMost(4050)), Condition::CELL_HIGH;
}

fn hottest(evidence: &Evidence<'_>) -> Option<i32> {
    evidence.temperatures.iter().flatten().map(|sensor| sensor.0).max()
}

fn lowest(evidence: &Evidence<'_>) -> Option<i32> {
    Some(evidence.cells?.lowest.0)
}

fn highest(evidence: &Evidence<'_>) -> Option<i32> {
    Some(evidence.cells?.highest.0)
}

fn current(evidence: &Evidence<'_>) -> Option<i32> {
    Some(evidence.cells?.current.0)
}
