//! Compares the unit's readings with each other, and with those of the other units in its shelf.
//!
//! A reading that is plausible can still be wrong. The fault table decides what follows
//! from each discrepancy.

use orv3_common::address::RackAddress;
use orv3_common::can::Status;
use orv3_common::time::{Held, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts, Rpm, Watts};

use crate::timer::{Pulse, RecentRange, RepeatCounter, lag};
use crate::v3::io::{Converter, Outputs};
use crate::v3::mode::{Mode, Modes, TAKEOVER_VOLTAGE};
use crate::v3::peers::{self, Peers};
use crate::v3::ratings::{DROOP, TEST_POWER};
use crate::v3::sensing::readings::Readings;

/// Only frames this fresh are compared, so a sound peer's reading is among this unit's recent ones.
const FRESH: Micros = Micros::from_millis(270);
/// Units have come to share the load by now.
const SHARING_TIME: Micros = Micros::from_secs(1);
/// Two sensors' errors, and the steps in which CAN carries a reading.
const BUS_MARGIN: Millivolts = Millivolts(500);
/// Droop alone leaves up to this between two units whose set points are at opposite limits.
const CURRENT_MARGIN: Milliamps = Milliamps(16_000);
/// With its trim at the top, a sound unit is at most this far under the others: their
/// sensors' errors, and CAN's steps.
const TRIMMED_MARGIN: Milliamps = Milliamps(5000);
/// The tolerances of the set point and the droop (table 2), and of the sensor.
const REGULATION_MARGIN: Millivolts = Millivolts(250);
const TEST_POWER_MARGIN: Watts = Watts(150);
/// Units that share over CAN come within this.
const SHARING_MARGIN: Milliamps = Milliamps(8000);
/// The pack is read up to 20 ms after the output, and the load has peaks.
const BALANCE_LAG: Micros = Micros::from_secs(1);
/// The pack's power and the output's may differ by this, and a tenth.
const BALANCE_MARGIN: Watts = Watts(150);
/// With the converter off, more than these is no sensor's offset, and no idle share bus shows it.
pub(super) const IDLE_OUTPUT: Milliamps = Milliamps(1500);
const IDLE_PACK: Milliamps = Milliamps(250);
const IDLE_SHARE: Milliamps = Milliamps(2000);
/// On a bus under this, the unit runs from its own pack.
const LIVE_BUS: Millivolts = Millivolts(46_000);
/// A fan cannot stop this often, with no more than this between the stops.
const FAN_STOPS: u8 = 5;
const FAN_STOP_GAP: Micros = Micros::from_secs(2);
pub(crate) const STOPPED_FAN: Rpm = Rpm(500);
/// Far enough above `STOPPED_FAN` that noise counts no stop while the fan starts.
const TURNING_FAN: Rpm = Rpm(1000);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Discrepancies {
    /// Most other units read the bus otherwise.
    pub(crate) bus_differs: bool,
    /// The bus reads so much lower here that this unit alone sees an outage.
    pub(crate) bus_falsely_low: bool,
    pub(crate) false_starts: bool,
    pub(crate) currents_differ: bool,
    pub(crate) carries_too_little: bool,
    pub(crate) failed_self_test: bool,
    pub(crate) fan_flickers: bool,
    pub(crate) sync_lines: bool,
    pub(crate) soh_line: bool,
    pub(crate) share_bus: bool,
}

pub(crate) struct CrossCheckInputs<'a> {
    pub(crate) readings: &'a Readings,
    /// What was being driven while the readings were taken.
    pub(crate) driven: &'a Outputs,
    pub(crate) peers: &'a Peers,
    pub(crate) rack: RackAddress,
    pub(crate) modes: &'a Modes,
    pub(crate) share_is_broken: bool,
    pub(crate) is_trimmed_fully_up: bool,
    pub(crate) failed_self_test: bool,
}

/// How the other units' readings lie against this one's.
#[derive(Default)]
struct Votes {
    heard: usize,
    higher: usize,
    lower: usize,
}

impl Votes {
    fn count(&mut self, theirs: i32, (least, most): (i32, i32), margin: i32) {
        self.heard += 1;
        self.higher += usize::from(theirs > most.saturating_add(margin));
        self.lower += usize::from(theirs < least.saturating_sub(margin));
    }

    const fn is_majority(&self, votes: usize) -> bool {
        peers::is_majority(votes, self.heard)
    }
}

#[derive(Debug, Default)]
pub(crate) struct CrossCheck {
    bus: RecentRange,
    current: RecentRange,
    sharing: Held,
    fan_was_turning: bool,
    fan_stops: RepeatCounter,
    fan_flickers: Pulse,
    // Both powers are smoothed, and in mW.
    pack_power: i64,
    output_power: i64,
}

impl CrossCheck {
    pub(crate) fn step(
        &mut self,
        inputs: &CrossCheckInputs<'_>,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> Discrepancies {
        let readings = inputs.readings;
        let own_current = self.current.note(readings.power.output_current.0, tick.now());
        let own_bus = self.bus.note(as_on_can(readings.bus).0, tick.now());
        let should_share = inputs.driven.converter.is_discharging()
            && (inputs.modes.is_in_outage() || inputs.modes.mode() == Mode::Shave);
        let shares = self.sharing.after(SHARING_TIME, should_share, tick);

        let mut bus = Votes::default();
        let mut load = Votes::default();
        let mut sharing = Votes::default();
        let load_margin = if inputs.is_trimmed_fully_up { TRIMMED_MARGIN } else { CURRENT_MARGIN };
        let mut someone_tests = inputs.driven.pulls.soh;
        for (peer, heard) in inputs.peers.in_shelf(inputs.rack) {
            someone_tests |= peer.soh_test;
            let Some((volts, current)) = peer.measurements() else { continue };
            if tick.now() - heard > FRESH {
                continue;
            }
            bus.count(volts.0, own_bus, BUS_MARGIN.0);
            if shares && peer.discharging {
                load.count(current.0, own_current, load_margin.0);
                sharing.count(current.0, own_current, SHARING_MARGIN.0);
            }
        }

        let reads_low = bus.is_majority(bus.higher);
        let others_carry_more = load.is_majority(load.higher);
        let all_share = sharing.heard > 0 && sharing.higher + sharing.lower == 0 && !others_carry_more;
        let is_idle = !inputs.driven.converter.is_discharging() && inputs.peers.len() > 0;
        let shows_phantom_load =
            is_idle && readings.shared_current() > IDLE_SHARE && !inputs.peers.any(|peer| peer.discharging);
        Discrepancies {
            bus_differs: reads_low || bus.is_majority(bus.lower),
            bus_falsely_low: reads_low && readings.bus < TAKEOVER_VOLTAGE && !readings.carries_load(),
            false_starts: inputs.modes.has_false_starts(),
            currents_differ: self.currents_differ(inputs, elapsed),
            carries_too_little: others_carry_more || falls_short_in_its_test(inputs),
            failed_self_test: inputs.failed_self_test,
            fan_flickers: self.fan_flickers(readings, tick),
            sync_lines: inputs.modes.sync_lines_misbehave(tick),
            soh_line: bus.heard > 0 && readings.pins.wires.soh != someone_tests,
            // A unit that is out of line upsets the share bus too, and the wire is not to blame for that.
            share_bus: shows_phantom_load || (inputs.share_is_broken && all_share),
        }
    }

    fn fan_flickers(&mut self, readings: &Readings, tick: &mut Tick) -> bool {
        let has_stopped = self.fan_was_turning && readings.fan.is_some_and(|speed| speed <= STOPPED_FAN);
        let is_turning = readings.fan.is_some_and(|speed| speed >= TURNING_FAN);
        self.fan_was_turning = is_turning || (self.fan_was_turning && !has_stopped);
        if has_stopped && self.fan_stops.note(FAN_STOP_GAP, tick.now()) >= FAN_STOPS {
            self.fan_flickers.start(FAN_STOP_GAP, tick.now());
        }
        self.fan_flickers.is_on(tick)
    }

    /// What leaves the pack must reach the bus.
    fn currents_differ(&mut self, inputs: &CrossCheckInputs<'_>, elapsed: Micros) -> bool {
        let readings = inputs.readings;
        let Some(cells) = &readings.cells else { return false };
        if !inputs.driven.converter.is_discharging() {
            self.pack_power = 0;
            self.output_power = 0;
            let pack_should_rest = inputs.driven.converter == Converter::Off && readings.bus > LIVE_BUS;
            let pack_has_current = !(-IDLE_PACK..=IDLE_PACK).contains(&cells.current);
            return readings.power.output_current > IDLE_OUTPUT || (pack_should_rest && pack_has_current);
        }
        let pack_power = i64::from((cells.pack * -cells.current).0) * 1000;
        let output_power = i64::from(readings.output_power().0) * 1000;
        self.pack_power = lag(self.pack_power, pack_power, elapsed, BALANCE_LAG);
        self.output_power = lag(self.output_power, output_power, elapsed, BALANCE_LAG);
        let margin = i64::from(BALANCE_MARGIN.0) * 1000 + self.pack_power.max(self.output_power) / 10;
        (self.pack_power - self.output_power).abs() > margin
    }
}

/// A light load also keeps an SOH discharge under its power, but then the output is up at its set point.
fn falls_short_in_its_test(inputs: &CrossCheckInputs<'_>) -> bool {
    let Converter::Discharge { voltage, power_limit: Some(TEST_POWER), .. } = inputs.driven.converter else {
        return false;
    };
    let readings = inputs.readings;
    let regulated = voltage - readings.power.output_current * DROOP;
    let is_held_down = readings.bus.max(readings.power.output_voltage) < regulated - REGULATION_MARGIN;
    is_held_down && readings.output_power() < TEST_POWER - TEST_POWER_MARGIN
}

/// The bus voltage as a frame would carry it. A frame saturates, so on a dead bus the
/// others still say 42.2 V.
fn as_on_can(bus: Millivolts) -> Millivolts {
    let mut status = Status::default();
    status.set_measurements(bus, Milliamps(0));
    status.measurements().map_or(bus, |(bus, _)| bus)
}
