//! The fault table. Limits are in mV, mA, tenths of a degree, rpm and percent.
//!
//! The permanent limits and the 160 % tier are the specification's. The rest it
//! leaves to the supplier, and they are ours.

use orv3_common::registers::Register;
use orv3_common::registers::flags::{
    BbuMode, BbuStatus, BoostStatus, BuckStatus, ChargerStatus, PermanentFailures, TemperatureStatus,
};
use orv3_common::time::Micros;
use orv3_common::units::{MilliampHours, Millivolts, Rpm};

use super::Limit::{AtLeast, AtMost};
use super::Release::{Latched, Permanent, Retry, When};
use super::{FaultSet, Faults, Limit, NO, Rule, Stops, Table, YES, ms, yes_if};
use crate::balancer::{self, BEYOND_BALANCING};
use crate::charger::NEARLY_FULL;
use crate::cross_check::{Doubts, STOPPED_FAN};
use crate::discharger::RATED_CURRENT;
use crate::io::{Converter, Outputs};
use crate::readings::{self, Cells, Readings};

/// A bus this high shows that the overload is over. When packs run empty one by one, the last
/// units always latch, and they must be ready for the next outage without a visit.
const PSUS_CARRY_IT: Millivolts = Millivolts(49_000);
const LEAST_CAPACITY: MilliampHours = MilliampHours(9830);
const FULL_FAN_SPEED: Rpm = Rpm(16_000);

/// What the rules look at.
pub(crate) struct Evidence<'a> {
    pub(crate) readings: &'a Readings,
    /// What was being driven while the readings were taken.
    pub(crate) driven: &'a Outputs,
    /// The cells, if they have been at rest for a while.
    pub(crate) settled: Option<&'a Cells>,
    pub(crate) charge_offered: MilliampHours,
    pub(crate) design_capacity: MilliampHours,
    pub(crate) misfits: bool,
    pub(crate) hears_no_peer: bool,
    pub(crate) memory_failed: bool,
    /// The pack has had no current for long enough to come to the temperature of its air.
    pub(crate) rested: bool,
    pub(crate) leaks: bool,
    pub(crate) checks_ac: bool,
    pub(crate) doubts: Doubts,
}

#[derive(Debug)]
pub(crate) struct V3;
pub(crate) type V3Faults = Faults<V3, { RULES.len() }>;

impl Table for V3 {
    type Evidence<'a> = Evidence<'a>;
    type Shows = &'static [(Register, u16)];
    const RULES: &'static [Rule<Self>] = RULES;

    fn overload_is_over(evidence: &Evidence<'_>) -> bool {
        evidence.readings.bus >= PSUS_CARRY_IT
    }

    fn sheds_load(evidence: &Evidence<'_>) -> bool {
        evidence.checks_ac
    }
}

impl FaultSet {
    /// The bits that these faults set in `register`.
    pub(crate) fn flags(self, register: Register) -> u16 {
        let shown = RULES.iter().filter(|rule| self.contains(rule.fault)).flat_map(|rule| rule.shows);
        shown.filter(|shown| shown.0 == register).fold(0, |bits, shown| bits | shown.1)
    }
}

const fn above_load(percent: i32) -> Limit {
    AtLeast(RATED_CURRENT.0 * percent / 100 + 1)
}

macro_rules! faults {
    ($($number:literal $fault:ident, $about:literal:
       $signal:expr, $trip:expr, $debounce:expr, $stops:ident, $release:expr,
       [$($register:ident::$flag:ident),*];)*
     others: $($other_number:literal $other:ident, $other_about:literal;)*) => {
        /// Something that is wrong with the unit. Its number is stored, and never reused.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Fault {
            $(#[doc = $about] $fault = $number,)*
            $(#[doc = $other_about] $other = $other_number,)*
        }

        impl Fault {
            pub(super) const ALL: &'static [Self] = &[$(Self::$fault,)* $(Self::$other,)*];

            /// What is wrong, in a few words.
            pub const fn about(self) -> &'static str {
                match self { $(Self::$fault => $about,)* $(Self::$other => $other_about,)* }
            }
        }

        const RULES: &[Rule<V3>] = &[$(Rule {
            fault: Fault::$fault,
            signal: $signal,
            trip: $trip,
            debounce: $debounce,
            stops: Stops::$stops,
            release: $release,
            shows: &[$((Register::$register, $register::$flag.bits())),*],
        },)*];
    };
}

// Number, name and meaning; signal, trip level, debounce time, what it stops and its release; flags.
faults! {
    1 CellOverVoltage, "a cell was overcharged":
        highest_cell, AtLeast(4230), ms(500), Both, Permanent,
        [BbuStatus::CELL_OVER_VOLTAGE, PermanentFailures::CELL_OVER_VOLTAGE];
    2 CellUnderVoltage, "a cell was over-discharged":
        lowest_cell, AtMost(2000), ms(500), Both, Permanent,
        [BbuStatus::CELL_UNDER_VOLTAGE, PermanentFailures::CELL_UNDER_VOLTAGE];
    3 CellOverTemperature, "a cell overheated":
        hottest_cell, AtLeast(850), ms(500), Both, Permanent,
        [BbuStatus::TEMPERATURE_FAILURE, PermanentFailures::CELL_OVER_TEMPERATURE, TemperatureStatus::BATTERY_PACK_OTP];
    4 ChargeFet, "the pack charges with the charger off":
        |e| pack_current(e).filter(|_| !e.driven.converter.is_charging()), AtLeast(300), ms(2000), Both, Permanent,
        [BbuStatus::CHARGE_FET_FAILURE, PermanentFailures::CHARGE_FET_FAILURE];
    5 DischargeFet, "the pack discharges with the discharger off":
        |e| pack_current(e).filter(|_| !e.driven.converter.is_discharging()), AtMost(-1000), ms(2000), Both, Permanent,
        [PermanentFailures::DISCHARGE_FET_FAILURE];
    6 ChargeFuse, "the charge fuse is blown":
        |e| yes_if(e.readings.charge_fuse_blown), YES, ms(100), Both, Permanent,
        [BbuStatus::CHARGE_FUSE_FAILURE, PermanentFailures::FUSE_FAILURE];
    7 DischargeFuse, "the discharge fuse is blown":
        |e| yes_if(e.readings.discharge_fuse_blown), YES, ms(100), Both, Permanent,
        [BbuStatus::DISCHARGE_FUSE_FAILURE, PermanentFailures::FUSE_FAILURE];
    // As a charge rather than a time, so that it scales with the current: 7.4 h at 2 A with the built-in profile.
    8 ChargeTimeout, "a charge did not finish":
        percent_offered, AtLeast(150), ms(1000), Both, Permanent,
        [PermanentFailures::CHARGE_TIMEOUT, ChargerStatus::CHARGER_TIMEOUT];
    9 Balancing, "the cells stay more than 1 % apart":
        |e| e.settled.and_then(balancer::imbalance_when_charged), AtLeast(11),
        Micros::from_hours(48), Both, Permanent,
        [BbuStatus::CELL_BALANCING_FAILURE, PermanentFailures::CELL_BALANCING_FAILURE];
    10 Fan, "the fan has stopped":
        |e| Some(e.readings.fan.filter(|_| e.driven.fan.0 > 0)?.0), AtMost(STOPPED_FAN.0), ms(5000), Both, Permanent,
        [BbuStatus::FAN_FAILURE, PermanentFailures::FAN_FAILURE];

    11 CellHigh, "a cell is too high to charge":
        highest_cell, AtLeast(4120), ms(500), Charge, When(AtMost(4050)), [BbuStatus::CELL_OVER_VOLTAGE];
    12 PackHigh, "the pack is above the charger's voltage":
        pack_voltage, AtLeast(44_800), ms(500), Charge, When(AtMost(44_200)),
        [BbuStatus::PACK_OVER_VOLTAGE, ChargerStatus::CHARGER_OUTPUT_OVP];
    // An empty cell rebounds to about 3.2 V, so only charging releases these two.
    13 CellEmpty, "a cell is empty":
        lowest_cell, AtMost(2500), ms(100), Discharge, When(AtLeast(3400)), [BbuStatus::CELL_UNDER_VOLTAGE];
    14 PackEmpty, "the pack is empty":
        pack_voltage, AtMost(28_599), ms(100), Discharge, When(AtLeast(37_400)), [BbuStatus::PACK_UNDER_VOLTAGE];
    15 CellHot, "the cells are too hot":
        hottest_cell, AtLeast(780), ms(500), Both, When(AtMost(650)),
        [BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::BATTERY_PACK_OTP];
    16 DischargerHot, "the discharger is too hot":
        |e| Some(e.readings.board?.discharger.0), AtLeast(1150), ms(500), Discharge, When(AtMost(950)),
        [BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::POWER_BOOST_OTP];
    17 ChargerHot, "the charger is too hot":
        |e| Some(e.readings.board?.charger.0), AtLeast(1000), ms(500), Charge, When(AtMost(800)),
        [BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::CHARGER_OTP];
    18 InletHot, "the inlet air is too hot":
        |e| Some(e.readings.board?.inlet.0), AtLeast(550), ms(2000), Charge, When(AtMost(450)),
        [BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::INPUT_AMBIENT_OTP];
    19 OutletHot, "the outlet air is too hot":
        |e| Some(e.readings.board?.outlet.0), AtLeast(750), ms(2000), Charge, When(AtMost(600)),
        [BbuStatus::TEMPERATURE_FAILURE, TemperatureStatus::OUTPUT_AMBIENT_OTP];
    20 BusHigh, "the bus is above the charger's range":
        |e| Some(e.readings.bus.0), AtLeast(53_500), ms(10), Charge, When(AtMost(53_000)),
        [ChargerStatus::CHARGER_INPUT_OVP];

    21 Overload, "the load is over 120 %":
        output_current, above_load(120), ms(10_000), Discharge, Retry, [BoostStatus::POWER_BOOST_OCP];
    22 HeavyOverload, "the load is over 135 %":
        output_current, above_load(135), ms(1000), Discharge, Retry, [BoostStatus::POWER_BOOST_OCP];
    23 OverCurrent, "the load is over 160 %":
        output_current, above_load(160), ms(20), Discharge, Retry, [BoostStatus::POWER_BOOST_OCP];
    24 ShortCircuit, "the output is shorted":
        |e| output_current(e).filter(|_| e.readings.bus.0 < 10_000), above_load(100), ms(5), Discharge, Retry,
        [BoostStatus::POWER_BOOST_SCP1];
    // Six cells in parallel, at 30 A each (4.2.2).
    25 PackOverCurrent, "the pack's current is too high":
        pack_current, AtMost(-180_000), ms(100), Discharge, Retry, [BbuStatus::PACK_OVER_CURRENT];

    26 ChargeOverCurrent, "the charger's current is too high":
        pack_current, AtLeast(6000), ms(500), Charge, Latched,
        [BbuStatus::PACK_OVER_CURRENT, ChargerStatus::CHARGER_OUTPUT_OCP];
    27 OutputHigh, "the discharger's output is too high":
        |e| Some(e.readings.power.output_voltage.0), AtLeast(52_500), ms(5), Discharge, Latched,
        [BoostStatus::POWER_BOOST_OVP];
    28 OutputLow, "the discharger gives no output":
        unloaded_output_voltage, AtMost(44_000), ms(100), Discharge, Latched, [BoostStatus::POWER_BOOST_UVP];
    29 BusSense, "the bus voltage reading is implausible":
        bus_reads_falsely_low, YES, ms(50), Both, Latched,
        [BbuStatus::AFE_FAILURE];
    30 AuxiliaryHigh, "the auxiliary supply is too high":
        |e| Some(e.readings.power.auxiliary.0), AtLeast(13_500), ms(100), Both, Latched, [BuckStatus::BUCK_OUTPUT_OVP];

    31 CellMonitor, "the cells' readings are missing or implausible":
        |e| yes_if(e.readings.cells.is_none() || hottest_cell(e).is_none()), YES, ms(1000), Both, When(NO),
        [BbuStatus::AFE_FAILURE];
    // The cells are still watched, so the rack keeps its backup.
    32 ThermalSensor, "a temperature or the fan's speed is missing or implausible":
        thermal_sensor_missing, YES, ms(1000), Charge, When(NO), [BbuStatus::TEMPERATURE_FAILURE];
    // A permanent fault could be in it unread, or be lost from it.
    33 Memory, "the non-volatile memory has failed":
        |e| yes_if(e.memory_failed), YES, Micros::ZERO, Charge, When(NO), [BbuStatus::MICRO_FAILURE];
    34 CanSilent, "no other BBU is heard on CAN":
        |e| yes_if(e.hears_no_peer), YES, ms(2000), Nothing, When(NO), [BbuMode::CANBUS_COMMUNICATION_FAILURE];

    // Most of these stop nothing. The unit is no longer ready, but in an outage it does what it can.
    37 BusMismatch, "the bus voltage reading disagrees with the other units'":
        |e| yes_if(e.doubts.bus_differs), YES, ms(500), Charge, Latched, [BbuStatus::AFE_FAILURE];
    38 FalseStarts, "the bus reading falls when no other unit's does":
        |e| yes_if(e.doubts.false_starts), YES, Micros::ZERO, Nothing, Latched, [BbuStatus::AFE_FAILURE];
    39 CurrentMismatch, "the pack's current and the output's disagree":
        |e| yes_if(e.doubts.currents_differ), YES, ms(3000), Nothing, Latched, [BbuStatus::AFE_FAILURE];
    40 VoltageMismatch, "the cells' readings do not add up to the pack's":
        |e| Some(e.readings.cells.as_ref()?.mismatch().0), AtLeast(350), ms(5000), Nothing, When(AtMost(250)),
        [BbuStatus::AFE_FAILURE];
    41 ThermalMismatch, "the pack's temperature sensors disagree":
        |e| Some(readings::spread(e.readings.cell_temperatures.into_iter().flatten())?.0), AtLeast(200), ms(15_000),
        Nothing, When(AtMost(150)), [BbuStatus::TEMPERATURE_FAILURE];
    // The cells take most of an hour to follow a step in the air's temperature.
    42 BoardMismatch, "the board's temperatures disagree with the resting pack's":
        resting_spread, AtLeast(200), Micros::from_hours(1), Nothing, Latched, [BbuStatus::TEMPERATURE_FAILURE];
    43 CellImbalance, "a cell is too far from the others to be balanced":
        |e| Some(balancer::deviation(e.settled?)?.0), AtLeast(BEYOND_BALANCING.0), ms(10_000), Charge,
        When(AtMost(BEYOND_BALANCING.0 / 2)), [BbuStatus::CELL_BALANCING_FAILURE];
    44 Leak, "a cell loses its charge at rest":
        |e| yes_if(e.leaks), YES, ms(10_000), Nothing, Latched, [BbuStatus::CELL_BALANCING_FAILURE];
    45 ChargerWeak, "the charger gives too little current":
        charger_falls_short, YES, ms(10_000), Nothing, When(NO), [BbuStatus::CHARGE_NOT_ALLOWED];
    46 DischargerWeak, "the discharger gives far less than is asked of it":
        |e| yes_if(e.doubts.carries_too_little), YES, ms(2000), Nothing, Latched, [BoostStatus::POWER_BOOST_UVP];
    47 SelfTest, "the discharger's self-test found its output wrong":
        |e| yes_if(e.doubts.failed_self_test), YES, Micros::ZERO, Nothing, Latched, [BoostStatus::POWER_BOOST_UVP];
    // At 48.5 V it would pass for the PSUs.
    48 OverSetPoint, "the discharger holds the bus above its set point":
        above_set_point, AtLeast(400), ms(50), Discharge, Latched, [BoostStatus::POWER_BOOST_OVP];
    49 FanSlow, "the fan is far slower than it is driven":
        fan_speed_percent, AtMost(50), ms(15_000), Nothing, When(AtLeast(70)), [BbuStatus::FAN_FAILURE];
    50 AuxiliaryLow, "the auxiliary supply is too low":
        |e| e.readings.board.and(Some(e.readings.power.auxiliary.0)), AtMost(10_500), ms(2000), Nothing,
        When(AtLeast(11_000)), [BbuStatus::MICRO_FAILURE];

    // The map has no flag for a wire. These show on CAN, on the LED and in the failure log.
    51 SyncLine, "a SYNC line is stuck, open or noisy":
        |e| yes_if(e.doubts.sync_lines), YES, Micros::ZERO, Nothing, Latched, [];
    52 SohLine, "the SOH line disagrees with what the units say":
        |e| yes_if(e.doubts.soh_line), YES, ms(3000), Nothing, Latched, [];
    53 ShareBus, "the share bus does not show the units' current":
        |e| yes_if(e.doubts.share_bus), YES, ms(1500), Nothing, Latched, [];

    // It shows in the pack report. The unit stays ready, with more in hand.
    54 PackProfile, "the cells do not fit the pack profile":
        |e| yes_if(e.misfits), YES, Micros::ZERO, Nothing, When(NO), [];

    // Only the V2 table has rules for these.
    others:
    35 CellWarm, "the cells are too warm to charge";
    36 CellFailing, "a cell has fallen far below the others";
}

/// A profile with too small a capacity must not condemn a pack for good.
fn percent_offered(evidence: &Evidence<'_>) -> Option<i32> {
    Some(evidence.charge_offered.0.saturating_mul(100) / evidence.design_capacity.max(LEAST_CAPACITY).0)
}

fn highest_cell(evidence: &Evidence<'_>) -> Option<i32> {
    evidence.readings.cells.as_ref().map(|cells| cells.highest.0)
}

fn lowest_cell(evidence: &Evidence<'_>) -> Option<i32> {
    evidence.readings.cells.as_ref().map(|cells| cells.lowest.0)
}

fn pack_voltage(evidence: &Evidence<'_>) -> Option<i32> {
    evidence.readings.cells.as_ref().map(|cells| cells.pack.0)
}

fn pack_current(evidence: &Evidence<'_>) -> Option<i32> {
    evidence.readings.cells.as_ref().map(|cells| cells.current.0)
}

fn hottest_cell(evidence: &Evidence<'_>) -> Option<i32> {
    evidence.readings.hottest_cell().map(|temperature| temperature.0)
}

fn output_current(evidence: &Evidence<'_>) -> Option<i32> {
    Some(evidence.readings.power.output_current.0)
}

/// Under load a low output is an overload or an empty pack, and their rules deal with it.
fn unloaded_output_voltage(evidence: &Evidence<'_>) -> Option<i32> {
    let power = &evidence.readings.power;
    (evidence.driven.converter.is_discharging() && power.output_current.0 == 0)
        .then_some(power.output_voltage.0)
}

fn bus_reads_falsely_low(evidence: &Evidence<'_>) -> Option<i32> {
    let below_output = evidence.driven.converter.is_discharging() && evidence.readings.bus_is_below_output();
    yes_if(below_output || evidence.doubts.bus_falsely_low)
}

/// By the lower of two sensors, so that one that reads high cannot stop the discharger.
fn above_set_point(evidence: &Evidence<'_>) -> Option<i32> {
    let Converter::Discharge { voltage, .. } = evidence.driven.converter else { return None };
    let readings = evidence.readings;
    readings.output_shows_load().then(|| (readings.bus.min(readings.power.output_voltage) - voltage).0)
}

fn charger_falls_short(evidence: &Evidence<'_>) -> Option<i32> {
    let cells = evidence.readings.cells.as_ref()?;
    let Converter::Charge { current, .. } = evidence.driven.converter else { return None };
    // Nearly full, the current tapers by itself. Table 3 allows the charger 0.1 A.
    yes_if(cells.highest < NEARLY_FULL && cells.current.0 < current.0 * 2 / 3 - 150)
}

fn fan_speed_percent(evidence: &Evidence<'_>) -> Option<i32> {
    let expected = FULL_FAN_SPEED.0 * evidence.driven.fan.0 / 100;
    evidence.readings.fan?.0.saturating_mul(100).checked_div(expected)
}

fn resting_spread(evidence: &Evidence<'_>) -> Option<i32> {
    if !evidence.rested {
        return None;
    }
    let board = evidence.readings.board?;
    let all = [board.inlet, board.outlet, board.charger, board.discharger, evidence.readings.hottest_cell()?];
    Some(readings::spread(all.into_iter())?.0)
}

fn thermal_sensor_missing(evidence: &Evidence<'_>) -> Option<i32> {
    let readings = evidence.readings;
    let in_pack = readings.pack_answers && readings.cell_temperatures.contains(&None);
    yes_if(in_pack || readings.board.is_none() || readings.fan.is_none() || evidence.doubts.fan_flickers)
}
