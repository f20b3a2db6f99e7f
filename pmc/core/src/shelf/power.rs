//! What carries the rack, and how an outage ends: with the mains back, or with a dead bus.
//!
//! `outage` knows when the BBUs start and stop. That they have stopped does not show that the mains are back.

use orv3_common::can::Status;
use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};

use super::inputs::{Mains, ShelfInputs};
use super::outage::BackupChange;
use super::status::{Outage, PowerState};
use crate::model::readings::State;
use crate::profile::{ModuleKind, Quantity};

/// No load runs on this. It is also the least that a BBU can report on CAN.
const DEAD_VOLTS: f64 = 42.2;
/// Longer than a retry after an overload raises the bus, and shorter than the lull that ends a backup.
const BUS_PROOF: Micros = Micros::from_millis(300);
/// A backup that ends this near to its time limit may have ended by it.
const NEAR_THE_LIMIT_S: f64 = 3.0;

pub(super) enum PowerChange {
    OutageBegan { at: Instant, has_backup: bool },
    OutageEnded { at: Instant, outage: Outage, mains_are_seen: bool },
    BusDied,
    BusCameBack { dead_for: Micros },
}

/// An outage that has had a dead bus. It lasts until the bus is up and no BBU carries it.
#[derive(Clone, Copy)]
struct Blackout {
    began: Instant,
    /// Of the backups that are over.
    energy_wh: Option<f64>,
}

#[derive(Default)]
pub(super) struct PowerWatch {
    /// Another vendor's unit may give 0 for a register that it lacks, so a 0 counts only after some other value.
    has_read_a_live_bus: bool,
    bus_change: Held,
    dead_since: Option<Instant>,
    blackout: Option<Blackout>,
    /// The BBUs have stopped, and nothing tells whether the mains came back or they ran out.
    mains_are_in_doubt: bool,
    pub(super) outages: u32,
}

impl PowerWatch {
    /// `backup` is the one under way, and `change` what it did in this step.
    pub(super) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        backup: Option<Outage>,
        change: Option<BackupChange>,
        tick: &mut Tick,
    ) -> Vec<PowerChange> {
        let now = tick.now();
        let bus_is_dead = self.bus_is_dead(inputs);
        let shows_mains = bus_is_dead == Some(false)
            || inputs.mains == Mains::Present
            || inputs.any_in(State::Charging)
            || inputs.soh_test();
        self.mains_are_in_doubt &= !shows_mains;

        let mut changes = Vec::new();
        match change {
            Some(BackupChange::Began(at)) if self.blackout.is_none() => {
                self.outages += 1;
                changes.push(PowerChange::OutageBegan { at, has_backup: true });
            }
            Some(BackupChange::Ended(at, ended)) => {
                let may_be_dead = self.dead_since.is_some() || bus_is_dead == Some(true);
                if let Some(blackout) = &mut self.blackout {
                    blackout.energy_wh = sum(blackout.energy_wh, ended.energy_wh);
                } else if may_be_dead {
                    let began = Instant(at.0.saturating_sub((ended.duration_s * 1e6) as u64));
                    self.blackout = Some(Blackout { began, energy_wh: ended.energy_wh });
                } else {
                    self.mains_are_in_doubt = !shows_mains && may_have_run_out(inputs, ended);
                    let mains_are_seen = !self.mains_are_in_doubt;
                    changes.push(PowerChange::OutageEnded { at, outage: ended, mains_are_seen });
                }
            }
            _ => {}
        }
        changes.extend(self.watch_bus(bus_is_dead, tick));

        let is_dead = self.dead_since.is_some();
        if backup.is_some() {
            return changes;
        }
        // With mains at the PSUs, a dead bus is a short or an overload, and no outage.
        if is_dead && self.blackout.is_none() && inputs.mains != Mains::Present && !inputs.is_discharging() {
            self.outages += 1;
            self.blackout = Some(Blackout { began: now, energy_wh: Some(0.0) });
            changes.push(PowerChange::OutageBegan { at: now, has_backup: false });
        }
        let is_over = !is_dead && bus_is_dead != Some(true) && !is_on_battery(inputs);
        if is_over && let Some(outage) = self.outage(None, now) {
            self.blackout = None;
            changes.push(PowerChange::OutageEnded { at: now, outage, mains_are_seen: true });
        }
        changes
    }

    /// The outage under way, from its very start.
    pub(super) fn outage(&self, backup: Option<Outage>, now: Instant) -> Option<Outage> {
        let Some(blackout) = self.blackout else { return backup };
        let energy_wh = match backup {
            Some(backup) => sum(blackout.energy_wh, backup.energy_wh),
            None => blackout.energy_wh,
        };
        Some(Outage { duration_s: ((now - blackout.began).as_millis() / 100) as f64 / 10.0, energy_wh })
    }

    pub(super) fn state(&self, inputs: &ShelfInputs<'_>, backup: Option<Outage>) -> PowerState {
        let has_batteries = inputs.profile.kind == ModuleKind::Battery;
        let hears_own_batteries =
            has_batteries && (!inputs.knows_no_state() || inputs.backup_on_can().is_some());
        let hears_batteries = hears_own_batteries || chain_units(inputs).next().is_some();
        let is_outage = (hears_own_batteries && backup.is_some())
            || inputs.any_peer(|peer| peer.outage && peer.discharging);
        let is_shave = chain_units(inputs).any(|unit| unit.shave_order || unit.handover)
            || (inputs.is_discharging()
                && inputs.units.iter().any(|unit| unit.readings.is_told_to_discharge()));
        let is_test = (has_batteries && inputs.soh_test())
            || inputs.any_peer(|peer| peer.soh_test)
            || chain_units(inputs).any(|unit| unit.soh_test);

        if self.dead_since.is_some() {
            PowerState::Dead
        } else if is_outage {
            PowerState::Battery
        } else if is_shave {
            PowerState::Shave
        } else if is_test && !carries_a_low_bus(inputs) {
            PowerState::Test
        } else if is_test || is_on_battery(inputs) {
            PowerState::Battery
        } else if self.blackout.is_some() || self.mains_are_in_doubt || inputs.mains.is_lost() {
            PowerState::Unknown
        } else if hears_batteries || inputs.mains == Mains::Present {
            PowerState::Mains
        } else {
            PowerState::Unknown
        }
    }

    /// BBUs sleep after a while on a dead bus, so silence changes nothing.
    fn watch_bus(&mut self, bus_is_dead: Option<bool>, tick: &mut Tick) -> Option<PowerChange> {
        let differs = bus_is_dead == Some(self.dead_since.is_none());
        if !self.bus_change.after(BUS_PROOF, differs, tick) {
            return None;
        }
        self.bus_change = Held::default();
        let Some(since) = self.dead_since.take() else {
            self.dead_since = Some(tick.now());
            return Some(PowerChange::BusDied);
        };
        Some(PowerChange::BusCameBack { dead_for: tick.now() - since })
    }

    /// What most units read: by CAN, which is the quicker, or else by Modbus. `None` if none tells.
    fn bus_is_dead(&mut self, inputs: &ShelfInputs<'_>) -> Option<bool> {
        let mut readings = Vec::new();
        for (bus, _) in chain_units(inputs).filter_map(|unit| unit.measurements()) {
            readings.push(f64::from(bus.0) / 1000.0);
        }
        let is_by_can = !readings.is_empty();
        for unit in &inputs.units {
            let Some(volts) = inputs.profile.measure(Quantity::BusVoltage, unit.readings) else { continue };
            self.has_read_a_live_bus |= volts > DEAD_VOLTS;
            let is_believed = volts > 0.0 || self.has_read_a_live_bus || unit.readings.pack.is_some();
            if is_believed && !is_by_can {
                readings.push(volts);
            }
        }
        let dead = readings.iter().filter(|&&volts| volts <= DEAD_VOLTS).count();
        if readings.is_empty() { None } else { Some(2 * dead > readings.len()) }
    }
}

fn chain_units<'a>(inputs: &ShelfInputs<'a>) -> impl Iterator<Item = Status> + use<'a> {
    inputs.can_snapshot.units.as_flattened().iter().flatten().copied()
}

/// Whether BBUs carry the rack, before that has lasted long enough to be an outage.
fn is_on_battery(inputs: &ShelfInputs<'_>) -> bool {
    let own = inputs.backup_on_can().unwrap_or_else(|| inputs.is_discharging());
    let hears_only_peers = inputs.profile.kind != ModuleKind::Battery || inputs.knows_no_state();
    own || (hears_only_peers && chain_units(inputs).filter(|unit| unit.backup).count() > 1)
}

/// By Modbus alone, a unit may still show its test when the mains are gone.
fn carries_a_low_bus(inputs: &ShelfInputs<'_>) -> bool {
    let mut discharging =
        inputs.units.iter().filter(|unit| unit.readings.state() == Some(State::Discharging));
    inputs.backup_on_can().is_none() && discharging.any(|unit| unit.readings.bus_is_low() == Some(true))
}

/// Whether the backup may have ended with no mains: at its time limit, with units that stopped, or unseen.
fn may_have_run_out(inputs: &ShelfInputs<'_>, backup: Outage) -> bool {
    let mut may_have = inputs.knows_no_state() && inputs.backup_on_can().is_none();
    for unit in &inputs.units {
        let limit_s = unit.readings.number(Register::MaxDischargeTime);
        may_have |= limit_s.is_some_and(|limit_s| backup.duration_s >= limit_s - NEAR_THE_LIMIT_S);
        may_have |= unit.readings.would_discharge() == Some(false);
    }
    may_have
}

fn sum(first: Option<f64>, second: Option<f64>) -> Option<f64> {
    Some(((first? + second?) * 10.0).round() / 10.0)
}
