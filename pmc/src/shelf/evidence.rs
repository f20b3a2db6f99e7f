//! What the wires, CAN and Modbus each say just now.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Heartbeat, Status};

use super::readiness::{self, Shortfall};
use super::{Levels, Signal};
use crate::bridge::Hearing;
use crate::gate::{SlotReport, Survey};
use crate::readings::{Readings, State};

/// So many units that see no outage outweigh one that does.
const OUTWEIGHING_UNITS: usize = 2;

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
    /// Filled in by [`readiness::Readiness`], which remembers what the unit has been doing.
    pub(super) shortfall: Option<Shortfall>,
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
            shortfall: None,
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

    /// Whether units have been found on Modbus, but none has told its state yet.
    pub(super) fn has_only_unread_units(&self) -> bool {
        self.units.iter().any(|unit| unit.link.present)
            && self.units.iter().all(|unit| unit.modbus.state().is_none())
    }

    pub(super) fn soh_test(&self) -> bool {
        self.any_on_can(|status| status.soh_test).unwrap_or_else(|| self.any_in(State::SohTest))
    }

    /// Whether Modbus shows the shelf carrying the rack. A test turns on every discharger in the chain.
    pub(super) fn is_discharging(&self) -> bool {
        self.any_in(State::Discharging)
            && !self.any_in(State::SohTest)
            && !self.any_peer(|heartbeat| heartbeat.soh_test)
            && !self.one_discharges_alone()
    }

    /// Whether Modbus shows one unit discharging into a bus that the others find sound.
    fn one_discharges_alone(&self) -> bool {
        let mut discharging = 0;
        let mut standing_by = 0;
        for unit in &self.units {
            if unit.modbus.state() == Some(State::Discharging) {
                discharging += 1;
            } else if unit.modbus.bus_is_low() == Some(false) && unit.modbus.would_discharge() == Some(true) {
                standing_by += 1;
            }
        }
        discharging == 1 && standing_by >= OUTWEIGHING_UNITS
    }

    /// Whether Modbus shows the PSUs carrying the rack.
    pub(super) fn shows_mains(&self) -> bool {
        self.units.iter().any(Witnessed::shows_mains) && !self.is_discharging()
    }

    /// Whether CAN shows this shelf in a backup. One unit alone may have a false bus reading.
    pub(super) fn backup_on_can(&self) -> Option<bool> {
        if !self.any_on_can(|status| status.backup)? {
            return Some(false);
        }
        let mut claims = 0;
        let mut denials = 0;
        for &status in self.hearing.units.as_flattened().iter().flatten() {
            if status.backup {
                claims += 1;
            } else if readiness::would_discharge(status) {
                // One that cannot discharge stays out of a true backup too.
                denials += 1;
            }
        }
        Some(claims > 1 || denials < OUTWEIGHING_UNITS)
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
    /// Whether it would take part in a backup, even a short one. CAN or Modbus is believed if it says no.
    pub(super) fn would_discharge(&self) -> Option<bool> {
        if self.link.updating {
            return Some(false);
        }
        match (self.can.map(readiness::would_discharge), self.modbus.would_discharge()) {
            (Some(by_can), Some(by_modbus)) => Some(by_can && by_modbus),
            (Some(only), None) | (None, Some(only)) => Some(only),
            (None, None) if self.alert == Some(true) || !self.link.present => Some(false),
            (None, None) => None,
        }
    }

    /// Whether it is known to be good for a whole backup.
    pub(super) fn is_ready(&self) -> bool {
        self.would_discharge() == Some(true) && self.shortfall.is_none() && self.alert != Some(true)
    }

    pub(super) fn shows_mains(&self) -> bool {
        self.modbus.state().is_some_and(|state| state != State::Discharging)
            && self.modbus.bus_is_low() != Some(true)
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
