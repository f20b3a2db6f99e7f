//! What the wires, CAN and Modbus each say just now.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Heartbeat, Status};

use super::{Levels, Signal};
use crate::bridge::Hearing;
use crate::gate::{SlotReport, Survey};
use crate::readings::{Readings, State};

pub(super) struct Evidence<'a> {
    pub(super) address: RackAddress,
    pub(super) wires: &'a Levels,
    pub(super) units: [Witnessed<'a>; Slot::COUNT],
    pub(super) hearing: &'a Hearing,
}

/// One slot.
pub(super) struct Witnessed<'a> {
    pub(super) slot: Slot,
    pub(super) alert: Option<bool>,
    pub(super) can: Option<Status>,
    pub(super) link: SlotReport,
    pub(super) modbus: &'a Readings,
}

/// Another shelf.
pub(super) struct Peer<'a> {
    pub(super) address: u8,
    pub(super) heartbeat: Option<Heartbeat>,
    units: &'a [Option<Status>; Slot::COUNT],
}

impl<'a> Evidence<'a> {
    pub(super) fn new(
        address: RackAddress,
        wires: &'a Levels,
        survey: &'a Survey,
        hearing: &'a Hearing,
    ) -> Self {
        let units = Slot::ALL.map(|slot| Witnessed {
            slot,
            alert: wires.get(Signal::alert(slot)),
            can: hearing.units[usize::from(address.get())][slot.index()],
            link: survey.slots[slot.index()],
            modbus: &survey.readings[slot.index()],
        });
        Self { address, wires, units, hearing }
    }

    /// Every other rack address, heard or not.
    pub(super) fn peers(&self) -> impl Iterator<Item = Peer<'a>> {
        let own = self.address.get();
        ((0..).zip(self.hearing.peers).zip(&self.hearing.units))
            .map(|((address, heartbeat), units)| Peer { address, heartbeat, units })
            .filter(move |peer| peer.address != own)
    }

    pub(super) fn any_peer(&self, test: impl Fn(Heartbeat) -> bool) -> bool {
        self.peers().filter_map(|peer| peer.heartbeat).any(test)
    }

    pub(super) fn any_on_can(&self, test: impl Fn(Status) -> bool) -> Option<bool> {
        self.units.iter().filter_map(|unit| unit.can).map(test).reduce(|a, b| a || b)
    }

    pub(super) fn any_in(&self, state: State) -> bool {
        self.units.iter().any(|unit| unit.modbus.state() == Some(state))
    }

    pub(super) fn soh_test(&self) -> bool {
        self.any_on_can(|status| status.soh_test).unwrap_or_else(|| self.any_in(State::SohTest))
    }

    /// Whether Modbus shows the shelf carrying the rack. A test turns on every discharger in the chain.
    pub(super) fn is_discharging(&self) -> bool {
        self.any_in(State::Discharging)
            && !self.any_in(State::SohTest)
            && !self.any_peer(|heartbeat| heartbeat.soh_test)
    }

    /// The shelf's power into the busbar, if every unit that is there has told its own.
    pub(super) fn output_watts(&self) -> Option<f64> {
        let mut present =
            self.units.iter().filter(|unit| unit.link.present && !unit.link.updating).peekable();
        present.peek()?;
        present.map(|unit| unit.modbus.output_watts()).sum()
    }

    /// As the unit that was read last saw it.
    pub(super) fn bus_volts(&self) -> Option<f64> {
        let volts = |unit: &Witnessed<'_>| unit.modbus.number(orv3_common::registers::Register::BusVoltage);
        self.units
            .iter()
            .filter(|unit| volts(unit).is_some())
            .max_by_key(|unit| unit.modbus.taken)
            .and_then(volts)
    }
}

impl Witnessed<'_> {
    /// Whether it could back up the rack. Any source that says no is believed.
    pub(super) fn is_ready(&self) -> Option<bool> {
        if self.link.updating || self.alert == Some(true) {
            return Some(false);
        }
        let sources = [self.can.map(|status| status.ready), self.modbus.is_ready()];
        sources.into_iter().flatten().reduce(|a, b| a && b).or((!self.link.present).then_some(false))
    }
}

impl Peer<'_> {
    pub(super) fn units(&self) -> impl Iterator<Item = Status> {
        self.units.iter().flatten().copied()
    }

    pub(super) fn is_heard(&self) -> bool {
        self.heartbeat.is_some() || self.units().next().is_some()
    }
}
