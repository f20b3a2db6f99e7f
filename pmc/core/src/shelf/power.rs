//! What carries the rack, and how an outage ends: with the mains back, or with a dead bus.
//!
//! `outage` knows when the BBUs start and stop. That they have stopped does not show that the mains are back.

use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};

use super::bus_level::{BusLevel, BusReader};
use super::inputs::{Mains, ShelfInputs};
use super::outage::BackupChange;
use super::status::{Outage, PowerState};
use crate::model::readings::State;
use crate::profile::ModuleKind;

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

/// An outage that has outlasted this shelf's backup. It goes on until the bus is up and no BBU carries it.
#[derive(Clone, Copy)]
struct LongOutage {
    began: Instant,
    /// Of the backups that are over.
    energy_wh: Option<f64>,
}

#[derive(Default)]
pub(super) struct PowerWatch {
    bus_reader: BusReader,
    bus: Option<BusLevel>,
    bus_change: Held,
    dead_since: Option<Instant>,
    long_outage: Option<LongOutage>,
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
        self.bus = self.bus_reader.level(inputs);
        let shows_mains = self.bus == Some(BusLevel::High)
            || inputs.mains == Mains::Present
            || inputs.any_in(State::Charging)
            || inputs.soh_test();
        self.mains_are_in_doubt &= !shows_mains;

        let mut changes = Vec::new();
        match change {
            Some(BackupChange::Began(at)) if self.long_outage.is_none() => {
                self.outages += 1;
                changes.push(PowerChange::OutageBegan { at, has_backup: true });
            }
            Some(BackupChange::Ended(at, ended)) => {
                let goes_on = self.dead_since.is_some() || self.bus_lacks_mains(inputs);
                if let Some(outage_so_far) = &mut self.long_outage {
                    outage_so_far.energy_wh = sum(outage_so_far.energy_wh, ended.energy_wh);
                } else if goes_on {
                    let began = Instant(at.0.saturating_sub((ended.duration_s * 1e6) as u64));
                    self.long_outage = Some(LongOutage { began, energy_wh: ended.energy_wh });
                } else {
                    self.mains_are_in_doubt = !shows_mains && may_have_run_out(inputs, ended);
                    let mains_are_seen = !self.mains_are_in_doubt;
                    changes.push(PowerChange::OutageEnded { at, outage: ended, mains_are_seen });
                }
            }
            _ => {}
        }
        changes.extend(self.watch_bus(tick));

        let is_dead = self.dead_since.is_some();
        if backup.is_some() {
            return changes;
        }
        // With mains at the PSUs, a dead bus is a short or an overload, and no outage.
        if is_dead && self.long_outage.is_none() && inputs.mains != Mains::Present && !inputs.is_discharging()
        {
            self.outages += 1;
            self.long_outage = Some(LongOutage { began: now, energy_wh: Some(0.0) });
            changes.push(PowerChange::OutageBegan { at: now, has_backup: false });
        }
        let is_over = !is_dead && !self.bus_lacks_mains(inputs) && !is_on_battery(inputs);
        if is_over && let Some(outage) = self.outage(None, now) {
            self.long_outage = None;
            changes.push(PowerChange::OutageEnded { at: now, outage, mains_are_seen: true });
        }
        changes
    }

    /// The outage under way, from its very start.
    pub(super) fn outage(&self, backup: Option<Outage>, now: Instant) -> Option<Outage> {
        let Some(outage_so_far) = self.long_outage else { return backup };
        let energy_wh = match backup {
            Some(backup) => sum(outage_so_far.energy_wh, backup.energy_wh),
            None => outage_so_far.energy_wh,
        };
        Some(Outage { duration_s: ((now - outage_so_far.began).as_millis() / 100) as f64 / 10.0, energy_wh })
    }

    pub(super) fn state(&self, inputs: &ShelfInputs<'_>, backup: Option<Outage>) -> PowerState {
        let has_batteries = inputs.profile.kind == ModuleKind::Battery;
        let hears_own_batteries =
            has_batteries && (!inputs.knows_no_state() || inputs.backup_on_can().is_some());
        let hears_batteries = hears_own_batteries || inputs.chain_units().next().is_some();
        let is_outage = (hears_own_batteries && backup.is_some())
            || inputs.any_peer(|peer| peer.outage && peer.discharging);
        let is_shave = inputs.chain_units().any(|unit| unit.shave_order || unit.handover)
            || (inputs.is_discharging()
                && inputs.units.iter().any(|unit| unit.readings.is_told_to_discharge()));
        let is_test = (has_batteries && inputs.soh_test())
            || inputs.any_peer(|peer| peer.soh_test)
            || inputs.chain_units().any(|unit| unit.soh_test);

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
        } else if self.long_outage.is_some()
            || self.mains_are_in_doubt
            || self.bus_lacks_mains(inputs)
            || inputs.mains.is_lost()
        {
            PowerState::Unknown
        } else if hears_batteries || inputs.mains == Mains::Present {
            PowerState::Mains
        } else {
            PowerState::Unknown
        }
    }

    /// A low bus that no known BBU carries is carried by those of a shelf that is not heard.
    fn bus_lacks_mains(&self, inputs: &ShelfInputs<'_>) -> bool {
        match self.bus {
            Some(BusLevel::Dead) => true,
            Some(BusLevel::Low) => inputs.mains != Mains::Present,
            Some(BusLevel::High) | None => false,
        }
    }

    /// BBUs sleep after a while on a dead bus, so silence changes nothing.
    fn watch_bus(&mut self, tick: &mut Tick) -> Option<PowerChange> {
        let differs = self.bus.is_some_and(|bus| (bus == BusLevel::Dead) != self.dead_since.is_some());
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
}

/// Whether BBUs carry the rack, before that has lasted long enough to be an outage.
fn is_on_battery(inputs: &ShelfInputs<'_>) -> bool {
    inputs.is_backing_up() || inputs.chain_units().filter(|unit| unit.backup).count() > 1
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
