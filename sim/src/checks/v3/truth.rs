//! What is true of a V3 rack, from its commands and its physics alone.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::time::Micros;

use super::mains::MainsHistory;
use super::unit::{FORCED_DISCHARGE, UNIT_WATTS, Unit};
use crate::command::{Action, BbuAction, Command};
use crate::physics::environment::EnvironmentChange;
use crate::physics::supply::Mains;
use crate::rack::Rack;

/// Peaks of up to this multiple of the rating, and of up to this length, are legal (4.3.1).
const LEGAL_PEAK: f64 = 1.5;
const LEGAL_PEAK_TIME: Micros = Micros::from_millis(100);
const PACK_PERIOD: Micros = Micros::from_millis(250);

pub(super) struct GroundTruth {
    pub(super) now: Micros,
    pub(super) units: Vec<Unit>,
    pub(super) mains: MainsHistory,
    /// The load is more than the sound units could carry.
    pub(super) is_overloaded: bool,
    /// When that was last so while the PSUs could not carry it either.
    pub(super) last_overload: Option<Micros>,
    /// When the load, or the units that can carry it, were last changed by a command.
    pub(super) last_change: Micros,
    /// When the mean load last changed, and what it was until then.
    pub(super) former_load: Option<(Micros, f64)>,
    load: f64,
    pub(super) last_update: Option<Micros>,
    /// When a wire, a controller or the chain was last at fault.
    pub(super) last_wiring_fault: Option<Micros>,
    /// For each shelf: since when its controller has run.
    pub(super) controller_since: Vec<Micros>,
    next_pack_check: Micros,
}

impl GroundTruth {
    pub(super) fn new(rack: &Rack) -> Self {
        Self {
            now: Micros::ZERO,
            units: vec![Unit::new(); rack.modules.len()],
            mains: MainsHistory::new(),
            is_overloaded: false,
            last_overload: None,
            last_change: Micros::ZERO,
            former_load: None,
            load: rack.environment.supply.mean_watts(),
            last_update: None,
            last_wiring_fault: None,
            controller_since: vec![Micros::ZERO; rack.connectors.len()],

            next_pack_check: Micros::ZERO,
        }
    }

    pub(super) fn sound_units(&self) -> usize {
        self.units.iter().filter(|unit| unit.sound_since.is_some()).count()
    }

    /// The shortest of the units' siren delays.
    pub(super) fn shortest_delay(&self) -> Micros {
        self.units.iter().map(|unit| unit.siren_delay).min().unwrap_or_default()
    }

    /// How long a backup must last. One unit's short limit must not end the backup, so this is the second shortest.
    pub(super) fn backup_limit(&self) -> Micros {
        let mut limits: Vec<Micros> = self.units.iter().map(|unit| unit.backup_limit).collect();
        limits.sort_unstable();
        limits[1]
    }

    /// What the settings promise between the siren and the end of the backup.
    pub(super) fn warning(&self) -> Micros {
        self.backup_limit() - self.shortest_delay()
    }

    pub(super) fn has_had_a_fault(&self) -> bool {
        self.mains.have_flapped
            || self.last_wiring_fault.is_some()
            || self.units.iter().any(|unit| unit.history.was_damaged)
    }

    /// Learns of a command that has just been carried out.
    pub(super) fn note(&mut self, command: &Command, rack: &mut Rack) {
        let now = rack.time();
        match command.action {
            Action::Environment(EnvironmentChange::Mains(Mains::Flap(_))) => self.mains.have_flapped = true,
            Action::Environment(EnvironmentChange::Load(_) | EnvironmentChange::Peaks(_)) => {
                self.last_change = now;
                self.former_load = Some((now, self.load));
                self.load = rack.environment.supply.mean_watts();
            }
            Action::Pmc { shelf: chosen, .. } => {
                for (shelf, since) in self.controller_since.iter_mut().enumerate() {
                    if chosen.is_none_or(|chosen| chosen == shelf) {
                        *since = now;
                    }
                }
            }
            Action::Update { units, .. } => {
                self.last_update = Some(now);
                for index in units.indices(self.units.len(), Slot::COUNT) {
                    self.units[index].may_restart = true;
                }
            }
            Action::Bbus { action: BbuAction::Read(_) | BbuAction::Press, .. } => {}
            Action::Bbus { units, ref action } => {
                self.last_change = now;
                if orders_forced_discharge(action) {
                    self.mains.last_shave = Some(now);
                }
                for index in units.indices(self.units.len(), Slot::COUNT) {
                    self.units[index].note(action, &mut rack.modules[index], now);
                }
            }
            _ => {}
        }
        self.follow(rack);
    }

    /// Catches up with a step, or with a command.
    pub(super) fn follow(&mut self, rack: &Rack) {
        self.now = rack.time();
        self.follow_units(rack);
        if (0..rack.connectors.len()).any(|shelf| has_wiring_fault(rack, shelf)) {
            self.last_wiring_fault = Some(self.now);
        }
        self.mains.follow(rack, self.now);
        self.follow_load(rack);
    }

    fn follow_units(&mut self, rack: &Rack) {
        let now = self.now;
        let checks_packs = now >= self.next_pack_check;
        if checks_packs {
            self.next_pack_check = now + PACK_PERIOD;
        }
        for (unit, module) in self.units.iter_mut().zip(&rack.modules) {
            if checks_packs {
                unit.update_exhaustion(module);
            }
            let has_restarted = unit.follow(module, rack.bus.volts, now);
            if has_restarted {
                self.last_change = now;
            }
        }
    }

    fn follow_load(&mut self, rack: &Rack) {
        let supply = &rack.environment.supply;
        let capacity = self.sound_units() as f64 * UNIT_WATTS;
        let has_illegal_peak = supply.peaks().is_some_and(|peaks| {
            let allowance = if peaks.cycle.first <= LEGAL_PEAK_TIME { LEGAL_PEAK } else { 1.0 };
            peaks.watts > capacity * allowance
        });
        self.is_overloaded = supply.mean_watts() > capacity || has_illegal_peak;
        let psus_are_overloaded = supply.mean_watts() > rack.psus.rated_watts();
        if self.is_overloaded && (!self.mains.has_ac || psus_are_overloaded) {
            self.last_overload = Some(self.now);
        }
    }
}

fn orders_forced_discharge(action: &BbuAction) -> bool {
    let BbuAction::Write(target, words) = action else { return false };
    target.role() == Some(Register::ControlMode) && words[0] == FORCED_DISCHARGE
}

fn has_wiring_fault(rack: &Rack, shelf: usize) -> bool {
    let connector = &rack.connectors[shelf];
    connector.is_cut
        || connector.noise > 0.0
        || !connector.wires.are_sound()
        || rack.controller_is_dead(shelf)
}
