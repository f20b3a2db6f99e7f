//! BKP_RED: asserted when anything that is planned could not give a whole backup.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::registers::Register;
use orv3_common::registers::flags::BbuStatus;
use orv3_common::time::{Held, Tick};

use super::evidence::{Evidence, Witnessed};
use super::readiness;
use super::report::{Cause, Reason};
use super::timers::Recurring;
use super::{DISAGREEMENT_TIME, Settings};
use crate::alarm::{Alarm, AlarmKind};

#[derive(Default)]
pub(super) struct Redundancy {
    /// For each slot, how long it has answered without saying whether it is ready.
    tells_nothing: [Held; Slot::COUNT],
    /// What each shelf said last, which stands while its controller starts again.
    peer_lost: [bool; RackAddress::COUNT],
}

impl Redundancy {
    /// This shelf's own reasons. Until it has `looked_around`, nobody is missed.
    pub(super) fn local(
        &mut self,
        evidence: &Evidence<'_>,
        settings: &Settings,
        looked_around: bool,
        tick: &mut Tick,
    ) -> Vec<Reason> {
        let reason = |(unit, tells_nothing): (&Witnessed<'_>, &mut Held)| {
            let unread = tells_nothing.after(DISAGREEMENT_TIME, unit.would_discharge().is_none(), tick);
            let (cause, what) = trouble(unit, looked_around)
                .or(unread.then_some((Cause::Silent, "does not give its status")))?;
            settings.planned[unit.slot.index()].then(|| Reason::in_slot(cause, unit.slot, what))
        };
        evidence.units.iter().zip(&mut self.tells_nothing).filter_map(reason).collect()
    }

    /// The other shelves' reasons.
    pub(super) fn of_peers(
        &mut self,
        evidence: &Evidence<'_>,
        settings: &Settings,
        looked_around: bool,
    ) -> Vec<Reason> {
        let peers = evidence.peers().filter_map(|peer| {
            if looked_around && settings.peers.contains(&peer.address) && !peer.is_heard() {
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

fn trouble(unit: &Witnessed<'_>, looked_around: bool) -> Option<(Cause, &'static str)> {
    let on_can = |flag: fn(orv3_common::can::Status) -> bool| unit.can.is_some_and(flag);
    let unanswered = looked_around && !unit.link.present;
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

/// Notices slots about which the sources keep disagreeing.
#[derive(Default)]
pub(super) struct CrossCheck {
    lasting: [Held; Slot::COUNT],
    /// A segment that is jammed lets a frame through now and then.
    unheard: [Recurring; Slot::COUNT],
    /// Such a unit falls silent only for its restart.
    updates_on_can: [bool; Slot::COUNT],
}

impl CrossCheck {
    pub(super) fn step(&mut self, evidence: &Evidence<'_>, expects_can: bool, tick: &mut Tick) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (index, unit) in evidence.units.iter().enumerate() {
            let updates_on_can = &mut self.updates_on_can[index];
            *updates_on_can = unit.link.updating && (*updates_on_can || unit.can.is_some());
            let what = if unit.link.updating {
                (*updates_on_can && unit.can.is_none()).then_some("has fallen silent on CAN in its update")
            } else {
                disagreement(unit, expects_can)
            };
            let has_lasted = self.lasting[index].after(DISAGREEMENT_TIME, what.is_some(), tick);
            if has_lasted || !unit.link.present {
                self.unheard[index] = Recurring::default();
            }
            let is_unheard = what.is_some() && unit.can.is_none() && expects_can;
            let keeps_vanishing = self.unheard[index].after(DISAGREEMENT_TIME, is_unheard, tick);
            let what = match what {
                Some(what) if has_lasted => what,
                _ if keeps_vanishing => "keeps dropping out of CAN",
                _ => continue,
            };
            let alarm = Alarm::new(AlarmKind::SlotSources, format!("slot {} {what}", unit.slot));
            alarms.push(Alarm { slot: Some(unit.slot.get()), ..alarm });
        }
        alarms
    }
}

/// A register that has not been read might explain an ALERT.
fn is_ready_by_modbus(unit: &Witnessed<'_>) -> bool {
    let has = |register| unit.modbus.word(register).is_some();
    let all_read = has(Register::BatteryStatus) && (has(Register::BoostStatus) || unit.modbus.v2.is_some());
    all_read && unit.modbus.would_discharge() == Some(true) && unit.shortfall.is_none()
}

fn disagreement(unit: &Witnessed<'_>, expects_can: bool) -> Option<&'static str> {
    let says_ready = unit.can.map_or_else(|| is_ready_by_modbus(unit), |status| status.ready);
    let has_failed = unit.modbus.has_failed() && unit.modbus.would_discharge() != Some(true);
    match (unit.can, unit.link.present) {
        (Some(_), false) => Some("is heard on CAN, but does not answer on Modbus"),
        (None, true) if expects_can => Some("answers on Modbus, but is not heard on CAN"),
        (Some(status), true) if status.ready && unit.modbus.would_discharge() == Some(false) => {
            Some("is ready by CAN, but not by Modbus")
        }
        _ if says_ready && unit.alert == Some(true) => Some("says that it is ready, but asserts ALERT"),
        _ if has_failed && unit.alert == Some(false) => Some("has failed, but does not assert ALERT"),
        _ => None,
    }
}
