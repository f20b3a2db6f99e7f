//! BKP_RED: asserted when anything that is planned could not give a whole backup.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::registers::flags::BbuStatus;
use orv3_common::time::{Held, Tick};

use super::inputs::{ShelfInputs, SlotInputs};
use super::readiness;
use super::settings::Settings;
use super::status::{Cause, Reason};
use super::timers::DISAGREEMENT_TIME;

#[derive(Default)]
pub(super) struct Redundancy {
    /// For each slot, how long it has answered without saying whether it is ready.
    tells_nothing: [Held; Slot::COUNT],
    /// What each shelf said last, which stands while its controller starts again.
    peer_lost: [bool; RackAddress::COUNT],
}

impl Redundancy {
    /// This shelf's own reasons. Until it has `discovery_done`, nobody is missed.
    pub(super) fn local(
        &mut self,
        inputs: &ShelfInputs<'_>,
        settings: &Settings,
        discovery_done: bool,
        tick: &mut Tick,
    ) -> Vec<Reason> {
        let reason = |(unit, tells_nothing): (&SlotInputs<'_>, &mut Held)| {
            let unread = tells_nothing.after(DISAGREEMENT_TIME, unit.would_discharge().is_none(), tick);
            let (cause, what) = trouble(unit, discovery_done)
                .or(unread.then_some((Cause::Silent, "does not give its status")))?;
            settings.planned[unit.slot.index()].then(|| Reason::in_slot(cause, unit.slot, what))
        };
        inputs.units.iter().zip(&mut self.tells_nothing).filter_map(reason).collect()
    }

    /// The other shelves' reasons.
    pub(super) fn of_peers(
        &mut self,
        inputs: &ShelfInputs<'_>,
        settings: &Settings,
        discovery_done: bool,
    ) -> Vec<Reason> {
        let peers = inputs.peers().filter_map(|peer| {
            if discovery_done && settings.peers.contains(&peer.address) && !peer.is_heard() {
                return Some(Reason::in_shelf(Cause::PeerLost, peer.address, "is not heard on the chain"));
            }
            let said_lost = &mut self.peer_lost[usize::from(peer.address)];
            // Its controller knows which of its BBUs are planned. Without one, they speak for themselves.
            let by_controller = peer.heartbeat.map(|heartbeat| {
                *said_lost = heartbeat.redundancy_lost || (heartbeat.starting && *said_lost);
                *said_lost
            });
            let unsound = || peer.units().any(|status| !status.ready || status.faulted || status.end_of_life);
            by_controller
                .unwrap_or_else(unsound)
                .then(|| Reason::in_shelf(Cause::Peer, peer.address, "has lost redundancy"))
        });
        peers.collect()
    }
}

fn trouble(unit: &SlotInputs<'_>, discovery_done: bool) -> Option<(Cause, &'static str)> {
    let on_can = |flag: fn(orv3_common::can::Status) -> bool| unit.can.is_some_and(flag);
    let unanswered = discovery_done && !unit.link.present;
    if unit.link.updating || on_can(|status| status.updating) {
        return Some((Cause::Updating, "is being updated"));
    }
    if let Some(reason) = readiness::reason(unit) {
        return Some(reason);
    }
    if unit.alert == Some(true) {
        Some((Cause::Alert, "asserts its ALERT line"))
    } else if unit.modbus.has_status(BbuStatus::EOL) || on_can(|status| status.end_of_life) {
        Some((Cause::EndOfLife, "is at its end of life"))
    } else if unanswered && unit.can.is_some() {
        Some((Cause::Silent, "is silent on Modbus"))
    } else if unanswered {
        Some((Cause::Missing, "is empty or silent"))
    } else {
        None
    }
}
