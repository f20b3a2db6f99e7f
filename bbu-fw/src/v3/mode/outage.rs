//! One outage: the evidence that it is real, and when it calls for the siren (4.13.13).

use orv3_common::can::Status;
use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use super::bus_watch::BusStatus;
use super::{ModeInputs, at_least};
use crate::v3::peers::is_majority;

/// With no load a discharger stays at 48 V. Only a bus that is lower still can pull it under this.
const DRAGGED_DOWN: Millivolts = Millivolts(47_700);
/// The other units must have had time to report on CAN, and a peak of the load must have passed.
const RUNNING_OUT_TIME: Micros = Micros::from_millis(100);
/// A real outage draws a current, or is reported by another unit on CAN, within this time.
const FALSE_START_CREDIT: Micros = Micros::from_millis(5);
/// A unit in standby that reads the bus above this sees AC.
const PSU_LEVEL: Millivolts = Millivolts(49_500);

#[derive(Debug, Default)]
pub(super) struct Outage {
    /// When AC went, as well as that is known.
    began: Instant,
    /// While lowered PSUs could be passing for the outage, the siren's delay and the
    /// backup time start no sooner than this.
    earliest_start: Instant,
    /// An AC check found the outage, so `began` is not moved.
    is_dated: bool,
    /// This unit has seen the bus fall. SYNC_START_L alone proves nothing.
    pub(super) bus_fell: bool,
    /// A current has flowed, here or in another unit, so it was not just this unit's reading that fell.
    pub(super) has_seen_load: bool,
    /// Another unit has seen the bus fall too.
    pub(super) is_seen_by_peer: bool,
    running_out: Held,
    pub(super) siren_is_due: bool,
    pub(super) siren: bool,
}

impl Outage {
    pub(super) fn since(began: Instant) -> Self {
        Self { began, ..Self::default() }
    }

    pub(super) fn found_by_check(began: Instant) -> Self {
        Self { is_dated: true, ..Self::since(began) }
    }

    /// From when the siren's delay and the backup time count.
    pub(super) fn start(&self) -> Instant {
        self.began.max(self.earliest_start)
    }

    /// Keeps a short delay from sounding the siren before `time`. The backup is longer by as much.
    pub(super) fn hold_siren_until(&mut self, time: Instant, inputs: &ModeInputs<'_>) {
        self.earliest_start = time - inputs.settings.seconds(Register::SirenDelay);
    }

    /// A unit whose bus reading has failed may never see AC. While most others see it, this ends the unit's
    /// siren and keeps restarting its clocks.
    pub(super) fn cancel_if_others_see_ac(&mut self, inputs: &ModeInputs<'_>, now: Instant) {
        if !self.bus_fell || inputs.readings.carries_load() {
            return;
        }
        let sees_ac = |peer: &Status| {
            (peer.standby || peer.charging) && peer.measurements().is_some_and(|(bus, _)| bus > PSU_LEVEL)
        };
        let peers = inputs.peers;
        let votes = peers.count(sees_ac);
        if !is_majority(votes, peers.len()) || peers.any(backs_up_a_load) {
            return;
        }
        self.began = now;
        if self.siren {
            self.siren = false;
            self.has_seen_load = false;
            self.is_seen_by_peer = false;
        }
    }

    /// Returns whether the bus has fallen for the first time.
    pub(super) fn step(&mut self, inputs: &ModeInputs<'_>, bus_status: &BusStatus, tick: &mut Tick) -> bool {
        let bus_is_low = bus_status.low_now;
        let readings = inputs.readings;
        let first_fall = bus_is_low && !self.bus_fell;
        self.bus_fell |= bus_is_low;
        self.is_seen_by_peer |= inputs.peers.any(|peer| peer.backup);
        if bus_is_low {
            self.has_seen_load |= readings.output_shows_load()
                || readings.pack_shows_load()
                || inputs.peers.any(backs_up_a_load);
        }

        let is_dragged_down = inputs.may_discharge && readings.power.output_voltage < DRAGGED_DOWN;
        // A false start, this unit's or another's, must not put the clocks of a real outage ahead.
        let is_real = self.bus_fell && (self.has_seen_load || self.is_seen_by_peer || is_dragged_down);
        if !is_real && !self.is_dated {
            self.began = self.began.max(tick.now() - FALSE_START_CREDIT);
        }

        let delay = inputs.settings.seconds(Register::SirenDelay);
        if inputs.peers.any(|peer| peer.siren) {
            self.earliest_start = self.earliest_start.min(tick.now() - at_least(delay));
        }
        let is_early = self.running_out.after(RUNNING_OUT_TIME, inputs.rack_runs_out, tick);
        self.siren_is_due = !self.siren && (is_early || tick.reached(self.start() + at_least(delay)));

        // The siren starts only while the bus is low: AC may have come back within the
        // last 200 ms, or since the last AC check.
        let has_second_sign =
            self.has_seen_load || is_dragged_down || inputs.peers.count(|peer| peer.backup) >= 2;
        self.siren |= self.siren_is_due && bus_status.surely_low && has_second_sign;
        first_fall
    }
}

const fn backs_up_a_load(peer: &Status) -> bool {
    peer.backup && peer.current > 0
}
