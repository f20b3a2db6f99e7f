//! What the wires, CAN and Modbus each say just now.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Heartbeat, Status, Trouble};
use orv3_common::time::{Instant, Micros};

use super::status::Cause;
use super::timers::DISAGREEMENT_TIME;
use crate::model::readings::{Readings, State};
use crate::model::signals::{Levels, Signal};
use crate::model::snapshots::{CanSnapshot, GateSnapshot, SlotReport};
use crate::profile::{ModuleKind, Profile, Quantity};

/// So many units that see no outage outweigh one that does.
pub(super) const OUTWEIGHING_UNITS: usize = 2;
/// An older mode word cannot show that there is mains now.
const MAINS_EVIDENCE_AGE: Micros = Micros::from_secs(2);
/// All units measure one busbar. One that is further than this from the middle reading is wrong.
const BUS_SPREAD_VOLTS: f64 = 5.0;

/// A cause, and the words that follow "slot 2".
pub(super) type Shortfall = (Cause, &'static str);

/// Whether a unit says that it is not ready, but would discharge. A newer firmware's unknown codes count too.
pub(super) fn falls_short(status: Status) -> bool {
    let is_a_wire = Trouble::from_code(status.trouble).is_some_and(Trouble::is_a_wire);
    !status.ready && status.trouble != 0 && !is_a_wire
}

pub(super) fn would_discharge(status: Status) -> bool {
    status.ready || falls_short(status)
}

pub(super) struct ShelfInputs<'a> {
    pub(super) profile: &'static Profile,
    pub(super) address: RackAddress,
    pub(super) wires: &'a Levels,
    pub(super) units: [SlotInputs<'a>; Slot::COUNT],
    pub(super) can_snapshot: &'a CanSnapshot,
    /// How long Modbus takes to read every unit once.
    pub(super) round: Micros,
    /// Filled in from the shelf's own PSUs, or from those on the chain.
    pub(super) mains: Mains,
}

/// What the PSUs say of the mains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mains {
    Unknown,
    /// At some PSU.
    Present,
    /// For this long.
    Lost(Micros),
}

impl Mains {
    pub(super) const fn is_present(self) -> Option<bool> {
        match self {
            Self::Unknown => None,
            Self::Present => Some(true),
            Self::Lost(_) => Some(false),
        }
    }

    pub(super) const fn is_lost(self) -> bool {
        matches!(self, Self::Lost(_))
    }
}

/// One slot.
pub(super) struct SlotInputs<'a> {
    pub(super) slot: Slot,
    pub(super) alert: Option<bool>,
    pub(super) can: Option<Status>,
    pub(super) link: SlotReport,
    /// From Modbus, or translated from SMBus.
    pub(super) readings: &'a Readings,
    /// Whether its mode word is recent.
    pub(super) is_fresh: bool,
    /// Filled in by `Readiness`, which remembers what the unit has been doing.
    pub(super) shortfall: Option<Shortfall>,
}

/// Another shelf.
pub(super) struct Peer<'a> {
    pub(super) address: u8,
    pub(super) heartbeat: Option<Heartbeat>,
    units: &'a [Option<Status>; Slot::COUNT],
}

impl<'a> ShelfInputs<'a> {
    pub(super) fn new(
        profile: &'static Profile,
        address: RackAddress,
        wires: &'a Levels,
        gate_snapshot: &'a GateSnapshot,
        can_snapshot: &'a CanSnapshot,
    ) -> Self {
        // A shelf of another kind shares its address with a battery shelf, whose units are not its own.
        let on_can = match profile.kind {
            ModuleKind::Battery => can_snapshot.units[usize::from(address.get())],
            ModuleKind::Capacitor | ModuleKind::Supply => Default::default(),
        };
        let units = Slot::ALL.map(|slot| SlotInputs {
            slot,
            alert: wires.get(Signal::alert(slot)),
            can: on_can[slot.index()],
            link: gate_snapshot.slots[slot.index()],
            readings: &gate_snapshot.readings[slot.index()],
            is_fresh: gate_snapshot.readings[slot.index()]
                .mode_taken
                .is_none_or(|taken| gate_snapshot.taken - taken <= MAINS_EVIDENCE_AGE),
            shortfall: None,
        });
        Self {
            profile,
            address,
            wires,
            units,
            can_snapshot,
            round: gate_snapshot.round,
            mains: Mains::Unknown,
        }
    }

    /// How long the sources may disagree because Modbus has yet to catch up.
    pub(super) fn disagreement_time(&self) -> Micros {
        DISAGREEMENT_TIME.max(self.round * 2)
    }

    /// Whether every mode word that Modbus gives was read after `moment`.
    pub(super) fn modes_are_newer_than(&self, moment: Instant) -> bool {
        let mut known =
            self.units.iter().filter(|unit| unit.readings.state().is_some() && !unit.link.updating);
        known.all(|unit| unit.readings.mode_taken.is_none_or(|taken| taken > moment))
    }

    /// Every other battery shelf that there could be, heard or not.
    pub(super) fn peers(&self) -> impl Iterator<Item = Peer<'a>> {
        let own = (self.profile.kind == ModuleKind::Battery).then_some(self.address.get());
        let shelves = self.can_snapshot.peers.into_iter().zip(&self.can_snapshot.units);
        (0..)
            .zip(shelves)
            .map(|(address, (heartbeat, units))| Peer { address, heartbeat, units })
            .filter(move |peer| Some(peer.address) != own)
    }

    /// Every BBU that is heard on CAN, in any shelf.
    pub(super) fn chain_units(&self) -> impl Iterator<Item = Status> + use<'a> {
        self.can_snapshot.units.as_flattened().iter().flatten().copied()
    }

    pub(super) fn any_peer(&self, test: impl Fn(Heartbeat) -> bool) -> bool {
        self.peers().filter_map(|peer| peer.heartbeat).any(test)
    }

    /// `None` if none of this shelf's units is heard on CAN.
    pub(super) fn any_on_can(&self, test: impl Fn(Status) -> bool) -> Option<bool> {
        self.units.iter().filter_map(|unit| unit.can).map(test).reduce(|a, b| a || b)
    }

    pub(super) fn any_in(&self, state: State) -> bool {
        self.units.iter().any(|unit| unit.readings.state() == Some(state))
    }

    /// Whether units have been found on Modbus, or may be at any moment, but none has told its state yet.
    pub(super) fn has_only_unread_units(&self) -> bool {
        self.units.iter().any(|unit| unit.link.present || unit.link.searching) && self.knows_no_state()
    }

    pub(super) fn knows_no_state(&self) -> bool {
        self.units.iter().all(|unit| unit.readings.state().is_none())
    }

    pub(super) fn soh_test(&self) -> bool {
        self.any_on_can(|status| status.soh_test).unwrap_or_else(|| self.any_in(State::SohTest))
    }

    /// Whether Modbus shows the shelf carrying the rack. A test turns on every discharger in the chain.
    pub(super) fn is_discharging(&self) -> bool {
        self.profile.kind == ModuleKind::Battery
            && self.any_in(State::Discharging)
            && !self.any_in(State::SohTest)
            && !self.any_peer(|heartbeat| heartbeat.soh_test)
            && !self.one_discharges_alone()
    }

    /// Whether Modbus shows one unit discharging into a bus that the others find sound.
    fn one_discharges_alone(&self) -> bool {
        let mut discharging = 0;
        let mut standing_by = 0;
        for unit in &self.units {
            if unit.readings.state() == Some(State::Discharging) {
                discharging += 1;
            } else if unit.readings.bus_is_low() == Some(false)
                && unit.readings.would_discharge() == Some(true)
            {
                standing_by += 1;
            }
        }
        discharging == 1 && standing_by >= OUTWEIGHING_UNITS
    }

    /// Whether Modbus shows the PSUs carrying the rack. A capacitor at rest says nothing of who does.
    pub(super) fn shows_mains(&self) -> bool {
        self.profile.kind != ModuleKind::Capacitor
            && self.units.iter().any(SlotInputs::shows_mains)
            && !self.is_discharging()
    }

    /// Whether CAN shows this shelf in a backup. One unit alone may have a false bus reading.
    pub(super) fn backup_on_can(&self) -> Option<bool> {
        if !self.any_on_can(|status| status.backup)? {
            return Some(false);
        }
        let mut claims = 0;
        let mut denials = 0;
        for status in self.chain_units() {
            if status.backup {
                claims += 1;
            } else if would_discharge(status) {
                // One that cannot discharge stays out of a true backup too.
                denials += 1;
            }
        }
        Some(claims > 1 || denials < OUTWEIGHING_UNITS)
    }

    /// Whether this shelf's units carry the rack just now: by CAN, or else by Modbus.
    pub(super) fn is_backing_up(&self) -> bool {
        self.backup_on_can().unwrap_or_else(|| self.is_discharging())
    }

    /// The shelf's power into the busbar, if every unit that is there has told its own.
    pub(super) fn output_watts(&self) -> Option<f64> {
        let mut present =
            self.units.iter().filter(|unit| unit.link.present && !unit.link.updating).peekable();
        // An empty shelf's power is unknown, not zero.
        present.peek()?;
        present.map(|unit| self.profile.measure(Quantity::OutputPower, unit.readings)).sum()
    }

    /// The busbar's voltage, as the unit that was read last saw it, unless the others outweigh that one.
    pub(super) fn bus_volts(&self) -> Option<f64> {
        let mut seen = Vec::new();
        for unit in &self.units {
            if let Some(volts) = self.profile.measure(Quantity::BusVoltage, unit.readings) {
                seen.push((volts, unit.readings.taken));
            }
        }
        if seen.len() > OUTWEIGHING_UNITS {
            let mut sorted: Vec<f64> = seen.iter().map(|&(volts, _)| volts).collect();
            sorted.sort_by(f64::total_cmp);
            let middle = sorted[sorted.len() / 2];
            seen.retain(|(volts, _)| (volts - middle).abs() <= BUS_SPREAD_VOLTS);
        }
        seen.into_iter().max_by_key(|&(_, taken)| taken).map(|(volts, _)| volts)
    }
}

impl SlotInputs<'_> {
    /// Whether it would take part in a backup, even a short one. CAN or Modbus is believed if it says no.
    pub(super) fn would_discharge(&self) -> Option<bool> {
        if self.link.updating {
            return Some(false);
        }
        match (self.can.map(would_discharge), self.readings.would_discharge()) {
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
        self.is_fresh
            && self
                .readings
                .state()
                .is_some_and(|state| !matches!(state, State::Discharging | State::NoMains))
            && self.readings.bus_is_low() != Some(true)
    }
}

impl Peer<'_> {
    pub(super) fn units(&self) -> impl Iterator<Item = Status> {
        self.units.iter().flatten().copied()
    }

    pub(super) fn is_updating(&self) -> bool {
        self.heartbeat.is_some_and(|heartbeat| heartbeat.updating)
            || self.units().any(|status| status.updating)
    }

    pub(super) fn is_heard(&self) -> bool {
        self.heartbeat.is_some() || self.units().next().is_some()
    }
}
