//! When the backup of an outage begins and ends, and what it took. Tests and forced discharges are not outages.

use orv3_common::time::{Instant, Micros, Tick};

use super::inputs::ShelfInputs;
use super::status::Outage;
use crate::profile::ModuleKind;

/// A unit that follows SYNC_START_L into a forced discharge claims a backup for a moment.
const CAN_PROOF: Micros = Micros::from_millis(100);
/// Over Modbus, six units are read one after another, so a test can show in the wrong one first.
const MODBUS_PROOF: Micros = Micros::from_millis(1500);
/// A shorter lull is a gap in the readings, or AC that did not stay.
const END_PROOF: Micros = Micros::from_secs(1);

/// A backup that is under way. It becomes an outage once it is proven.
struct Backup {
    began: Instant,
    last_sign: Instant,
    is_proven: bool,
    /// `None` until every unit has been read in this backup.
    energy: Option<EnergyMeter>,
}

#[derive(Clone, Copy)]
struct EnergyMeter {
    joules: f64,
    last_watts: f64,
    last_reading: Instant,
}

pub(super) enum BackupChange {
    Began(Instant),
    Ended(Instant, Outage),
}

#[derive(Default)]
pub(super) struct OutageWatch {
    backup: Option<Backup>,
}

impl OutageWatch {
    pub(super) fn current(&self) -> Option<Outage> {
        self.backup.as_ref().filter(|backup| backup.is_proven).map(Backup::summary)
    }

    /// The seconds so far, unless the outage began before `watching_since`.
    pub(super) fn elapsed(&self, watching_since: Instant) -> Option<f64> {
        match &self.backup {
            None => Some(0.0),
            Some(backup) if backup.began < watching_since => None,
            Some(backup) => Some(backup.summary().duration_s),
        }
    }

    pub(super) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        siren: bool,
        tick: &mut Tick,
    ) -> Option<BackupChange> {
        let now = tick.now();
        let by_can = match inputs.any_on_can(|status| status.siren) {
            Some(true) => Some(true),
            _ => inputs.backup_on_can(),
        };
        let forced = inputs.units.iter().any(|unit| unit.readings.is_told_to_discharge());
        let has_batteries = inputs.profile.kind == ModuleKind::Battery;
        let by_modbus = inputs.is_discharging() && (!forced || inputs.mains.is_lost());
        let by_psus = inputs.mains.is_lost() && (!has_batteries || inputs.knows_no_state());
        let is_backing_up =
            by_can.unwrap_or(by_modbus || by_psus || (siren && has_batteries && self.backup.is_some()));
        if !is_backing_up {
            return self.end_if_over(tick);
        }

        let backup =
            self.backup.get_or_insert(Backup { began: now, last_sign: now, is_proven: false, energy: None });
        backup.last_sign = now;
        // CAN shows a backup before Modbus does, and readings from before it say nothing of its power.
        let has_old_readings = by_can.is_some()
            && inputs.units.iter().any(|unit| unit.readings.taken.is_some_and(|taken| taken <= backup.began));
        if has_batteries
            && !has_old_readings
            && let Some(watts) = inputs.output_watts()
        {
            backup.add_power(watts, now);
        }

        let is_quick = by_can.is_some() || by_psus;
        let proof = if is_quick { CAN_PROOF } else { MODBUS_PROOF };
        if backup.is_proven || !tick.reached(backup.began + proof) {
            return None;
        }
        // On a slow line, the unit that would show a test may not have been read yet.
        if !is_quick && !inputs.modes_are_newer_than(backup.began) {
            return None;
        }
        backup.is_proven = true;
        Some(BackupChange::Began(backup.began))
    }

    /// Takes a step that shows no backup. An unproven backup is dropped at once, and an outage after a lull.
    fn end_if_over(&mut self, tick: &mut Tick) -> Option<BackupChange> {
        let backup = self.backup.as_ref()?;
        if !backup.is_proven {
            self.backup = None;
            return None;
        }
        if !tick.reached(backup.last_sign + END_PROOF) {
            return None;
        }
        let change = BackupChange::Ended(backup.last_sign, backup.summary());
        self.backup = None;
        Some(change)
    }
}

impl Backup {
    fn add_power(&mut self, watts: f64, now: Instant) {
        // The first reading stands for the time before it too.
        let meter = self.energy.get_or_insert(EnergyMeter {
            joules: 0.0,
            last_watts: watts,
            last_reading: self.began,
        });
        meter.joules += meter.last_watts * (now - meter.last_reading).as_secs_f64();
        meter.last_watts = watts;
        meter.last_reading = now;
    }

    fn summary(&self) -> Outage {
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        Outage {
            duration_s: tenths((self.last_sign - self.began).as_secs_f64()),
            energy_wh: self.energy.map(|meter| tenths(meter.joules / 3600.0)),
        }
    }
}
