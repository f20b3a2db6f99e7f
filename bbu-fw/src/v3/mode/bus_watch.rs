//! What the bus and the wires show of the PSUs, given what the BBUs are doing to the bus themselves.

use orv3_common::time::{Held, Micros, Tick};
use orv3_common::units::{Milliamps, Millivolts, Watts};

use super::ac_check::{AcCheckInputs, AcResult, Dip, PERIOD};
use super::sync_lines::PeerTest;
use super::{HANDOVER_TIME, Mode, ModeInputs, Modes, SYNC_TIME};
use crate::v3::io::Takeover;
use crate::v3::power::discharger::Output;
use crate::v3::ratings::TEST_POWER;
use crate::v3::sensing::readings::Readings;

/// Below this the PSUs have failed, and above it they are back (4.5).
pub(crate) const TAKEOVER_VOLTAGE: Millivolts = Millivolts(48_500);
pub(crate) const TAKEOVER_TIME: Micros = Micros::from_millis(2);
const EXIT_TIME: Micros = Micros::from_millis(200);
/// Without the PSUs, even a light load has brought the bus down from 51 V in this time.
const FALLING_TIME: Micros = Micros::from_millis(50);
/// The pack is read every 20 ms, through a filter.
const PACK_READING_AGE: Micros = Micros::from_millis(50);
/// An output under this has come down from 51 V.
const SETTLED_OUTPUT: Millivolts = Millivolts(49_000);
/// In a dip to 47 V, the bus reads no more than this if this unit holds it.
const DIP_LEVEL: Millivolts = Millivolts(47_300);
/// Less than any lowered PSU gives.
const BELOW_ANY_PSU: Millivolts = Millivolts(46_800);
/// More than the share bus's offset and noise.
const SHARED_CURRENT: Milliamps = Milliamps(500);
/// An SOH discharge at its voltage limit holds the bus above this. Below it, the PSUs carry some of the load.
const TEST_HOLDS_BUS: Millivolts = Millivolts(50_950);
const TEST_POWER_SLACK: Watts = Watts(100);
/// With the load just over the test's power, the bus sags only slowly when AC fails.
const TEST_SAG: Millivolts = Millivolts(100);

/// What the bus and the wires show in this step.
pub(super) struct BusStatus {
    /// The bus is low in this sample.
    pub(super) low_now: bool,
    /// The bus has been low for the takeover time.
    pub(super) low: bool,
    /// The bus is `low`, and no sensor that has just failed could have made it so.
    pub(super) surely_low: bool,
    /// The PSUs have held the bus high for the exit time.
    pub(super) good: bool,
    /// SYNC_START_L has just fallen, and can be believed.
    pub(super) sync_start: bool,
    /// The result of an AC check that has just ended.
    pub(super) ac_result: Option<AcResult>,
}

#[derive(Debug, Default)]
pub(super) struct BusWatch {
    low: Held,
    good: Held,
    /// In a handover: the PSUs have raised their output, so a low bus means an outage again.
    raised: Held,
    psus_are_up: bool,
    /// The output has been under 51 V.
    lowered: Held,
    /// In an SOH test: the highest reading since the last dip.
    highest: Millivolts,
}

impl BusWatch {
    pub(super) fn restart(&mut self, tick: &mut Tick) {
        self.good.restart(tick);
        self.raised.restart(tick);
        self.psus_are_up = false;
        self.highest = Millivolts(0);
    }

    pub(super) const fn psus_are_up(&self) -> bool {
        self.psus_are_up
    }
}

impl Modes {
    pub(super) fn watch(&mut self, inputs: &ModeInputs<'_>, tick: &mut Tick) -> BusStatus {
        let readings = inputs.readings;
        // Outside standby the order to take over had been withdrawn, or is about to be.
        let took_over = if self.mode == Mode::Standby { readings.took_over } else { None };
        let line_fell = self.lines.step(readings.pins.wires, inputs.pulled, peer_test(inputs), tick);
        let sync_start =
            line_fell || (took_over == Some(Takeover::SyncStart) && self.lines.start_works(tick));

        // No current leaves a 48 V output for a bus at 51 V, whatever the bus reads (4.6).
        let carries_at_48_volts = matches!(self.output, Some(Output::Normal | Output::Idle | Output::Dipped))
            && readings.carries_load()
            && readings.power.output_voltage < SETTLED_OUTPUT;
        let low_now = readings.bus < TAKEOVER_VOLTAGE || carries_at_48_volts;
        let good_now = readings.bus > TAKEOVER_VOLTAGE && !carries_at_48_volts;

        let ac_result = self.check_ac(readings, sync_start, low_now, tick);
        if self.mode == Mode::Handover {
            self.bus.psus_are_up |= self.bus.raised.after(EXIT_TIME, good_now, tick);
        }

        // Our own output must not be mistaken for the PSUs' presence, nor a dip of ours for their absence.
        let can_see_ac = match self.mode {
            Mode::Backup => self.output != Some(Output::Raised),
            Mode::Handover => tick.reached(self.entered + HANDOVER_TIME),
            _ => true,
        };
        let can_see_outage = match self.mode {
            Mode::Shave => self.ac_check.is_over(tick),
            Mode::Handover => self.bus.psus_are_up,
            _ => true,
        };
        let low = self.bus.low.after(TAKEOVER_TIME, low_now && can_see_outage, tick)
            || took_over == Some(Takeover::BusLow);
        // Just after 51 V the pack's current is still that from before, and proves nothing.
        let is_fresh = self.bus.lowered.after(PACK_READING_AGE, self.output != Some(Output::Raised), tick);
        let rests_on_old_current = !is_fresh && readings.bus >= TAKEOVER_VOLTAGE;
        BusStatus {
            low_now,
            low,
            surely_low: low && !rests_on_old_current && !readings.bus_is_below_output(),
            good: self.bus.good.after(EXIT_TIME, good_now && can_see_ac, tick),
            sync_start,
            ac_result,
        }
    }

    fn check_ac(
        &mut self,
        readings: &Readings,
        sync_start_fell: bool,
        low_now: bool,
        tick: &mut Tick,
    ) -> Option<AcResult> {
        let bus = readings.bus;
        let mut urgent = false;
        let needed = match self.mode {
            Mode::Backup if !self.level.has_fallen_back() => {
                urgent = self.outage.siren_is_due;
                Some(Dip::Backup)
            }
            Mode::Shave => Some(Dip::Shave),
            Mode::Handover if !self.bus.psus_are_up => Some(Dip::Shave),
            Mode::Test => {
                self.bus.highest =
                    if self.ac_check.dip().is_some() { bus } else { self.bus.highest.max(bus) };
                urgent = self.bus.highest - bus > TEST_SAG;
                let may_hold_bus = bus.max(readings.power.output_voltage) > TEST_HOLDS_BUS
                    || readings.output_power() < TEST_POWER - TEST_POWER_SLACK;
                if urgent || may_hold_bus { Some(Dip::Test) } else { None }
            }
            _ => None,
        };
        let bus_follows = match self.ac_check.dip() {
            Some(Dip::Shave) => {
                bus < BELOW_ANY_PSU || (bus < DIP_LEVEL && readings.power.output_current.0 > 0)
            }
            _ => low_now,
        };
        let others_carry = readings.shared_current() > SHARED_CURRENT;
        let inputs = AcCheckInputs { needed, urgent, sync_start_fell, bus, bus_follows, others_carry };
        let check = self.ac_check.step(&inputs, tick);
        if check.pull_sync_start {
            self.sync_start.start(SYNC_TIME, tick.now());
        }
        let now = tick.now();
        if check.ac_result == Some(AcResult::Ac) {
            self.outage_date = now + PERIOD / 2;
        } else if self.mode == Mode::Handover && !low_now && now - self.entered > FALLING_TIME {
            // Every unit is at 48 V by now, so only the PSUs can hold the bus high.
            self.outage_date = self.outage_date.max(now);
        }
        check.ac_result
    }
}

fn peer_test(inputs: &ModeInputs<'_>) -> PeerTest {
    let mut test = PeerTest::None;
    for (_, peer) in inputs.peers.iter() {
        if peer.backup {
            return PeerTest::None;
        }
        // A firmware that sends no measurements does not test the lines.
        if peer.soh_test && peer.measurements().is_some() {
            test = if peer.discharging { PeerTest::Discharging } else { PeerTest::Announced };
        }
    }
    test
}
