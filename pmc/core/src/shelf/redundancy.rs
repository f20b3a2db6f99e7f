//! BKP_RED: asserted when anything that is planned could not give a whole backup, or a PSU its power.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::registers::flags::BbuStatus;
use orv3_common::time::{Held, Instant, Micros, Tick};

use super::inputs::{Peer, ShelfInputs, Shortfall, SlotInputs};
use super::readiness;
use super::settings::Settings;
use super::status::{Cause, Reason};
use crate::model::readings::State;

/// After a pause of the polls, the time that it takes to read every unit again.
const REREADING_TIME: Micros = Micros::from_secs(2);

#[derive(Default)]
pub(super) struct Redundancy {
    /// For each slot, how long it has answered without saying whether it is ready.
    status_unknown: [Held; Slot::COUNT],
    /// For each slot, how long its PSU has been without the mains that another has.
    lacks_mains: [Held; Slot::COUNT],
    /// What was wrong with each slot before the polls were paused. It stands until the unit has been read again.
    problems: [Option<Shortfall>; Slot::COUNT],
    reread_by: Instant,
    /// What each shelf said last, which stands while its controller starts again.
    peer_reported_loss: [bool; RackAddress::COUNT],
}

impl Redundancy {
    /// This shelf's own reasons. No unit counts as missing before `discovery_done`.
    pub(super) fn local(
        &mut self,
        inputs: &ShelfInputs<'_>,
        settings: &Settings,
        discovery_done: bool,
        is_paused: bool,
        tick: &mut Tick,
    ) -> Vec<Reason> {
        let mut reasons = Vec::new();
        if is_paused {
            self.reread_by = tick.now() + REREADING_TIME;
        }
        let is_blind = !tick.reached(self.reread_by);
        for (unit, status_unknown) in inputs.units.iter().zip(&mut self.status_unknown) {
            let is_unknown = unit.would_discharge().is_none() && !unit.link.reading_status && !is_paused;
            // The PSUs are read one after another, so an outage shows in one of them first.
            let lacks_mains =
                unit.readings.state() == Some(State::NoMains) && inputs.mains.is_present() == Some(true);
            let lacks_mains =
                self.lacks_mains[unit.slot.index()].after(inputs.disagreement_time(), lacks_mains, tick);
            let gives_no_status = status_unknown.after(inputs.disagreement_time(), is_unknown, tick);
            let problem = match slot_problem(unit, discovery_done) {
                None if lacks_mains => Some((Cause::Mains, "has no mains")),
                None if gives_no_status => Some((Cause::Silent, "does not give its status")),
                problem => problem,
            };
            let before = &mut self.problems[unit.slot.index()];
            if !is_blind {
                *before = problem;
            }
            let Some((cause, what)) = problem.or(*before) else { continue };
            if settings.planned[unit.slot.index()] {
                reasons.push(Reason::in_slot(cause, unit.slot, what));
            }
        }
        reasons
    }

    /// The other shelves' reasons.
    pub(super) fn of_peers(
        &mut self,
        inputs: &ShelfInputs<'_>,
        settings: &Settings,
        discovery_done: bool,
    ) -> Vec<Reason> {
        let mut reasons = Vec::new();
        for peer in inputs.peers() {
            if discovery_done && settings.peers.contains(&peer.address) && !peer.is_heard() {
                reasons.push(Reason::in_shelf(Cause::PeerLost, peer.address, "is not heard on the chain"));
            } else if self.has_lost_redundancy(&peer) {
                reasons.push(Reason::in_shelf(Cause::Peer, peer.address, "has lost redundancy"));
            }
        }
        reasons
    }

    /// A shelf's controller knows which of its BBUs are planned. Without one, the BBUs speak for themselves.
    fn has_lost_redundancy(&mut self, peer: &Peer<'_>) -> bool {
        let Some(heartbeat) = peer.heartbeat else {
            return peer.units().any(|status| !status.ready || status.faulted || status.end_of_life);
        };
        let reported_loss = &mut self.peer_reported_loss[usize::from(peer.address)];
        *reported_loss = heartbeat.redundancy_lost || (heartbeat.starting && *reported_loss);
        *reported_loss
    }
}

fn slot_problem(unit: &SlotInputs<'_>, discovery_done: bool) -> Option<(Cause, &'static str)> {
    let unanswered = discovery_done && !unit.link.present && !unit.link.searching;
    if unit.link.updating || unit.can.is_some_and(|status| status.updating) {
        return Some((Cause::Updating, "is being updated"));
    }
    if let Some(reason) = readiness::reason(unit) {
        return Some(reason);
    }
    if unit.alert == Some(true) {
        Some((Cause::Alert, "asserts its ALERT line"))
    } else if unit.readings.has_status(BbuStatus::EOL) || unit.can.is_some_and(|status| status.end_of_life) {
        Some((Cause::EndOfLife, "is at its end of life"))
    } else if unanswered && unit.can.is_some() {
        Some((Cause::Silent, "is silent on Modbus"))
    } else if unanswered {
        Some((Cause::Missing, "is empty or silent"))
    } else {
        None
    }
}
