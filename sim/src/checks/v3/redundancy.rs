//! BKP_RED is asserted when a unit could not give a whole backup, and not when all is well.

use orv3_common::time::Micros;

use super::truth::GroundTruth;
use super::unit::{PACK_WATTS, Unit};
use crate::bbu::v3::Module;
use crate::checks::findings::{Findings, Limit};
use crate::checks::timing::{is_recent, track_since};
use crate::physics::defects::Wire;
use crate::rack::Rack;

const PERIOD: Micros = Micros::from_millis(500);
/// A controller misses nobody in its first 3 s.
const REPORTING_TIME: Micros = Micros::from_secs(4);
/// A controller stops doubting a wire after this long.
const WIRING_RECOVERY_TIME: Micros = Micros::from_secs(15);
/// An update that was begun is given up after 2 min.
const UPDATE_TIME: Micros = Micros::from_secs(130);
const OVERLOAD_RECOVERY_TIME: Micros = Micros::from_secs(5);

#[derive(Default)]
pub(super) struct RedundancyCheck {
    next: Micros,
    /// Since when some unit could not have given a whole backup.
    short_since: Option<Micros>,
    /// Since when nothing has given cause for BKP_RED.
    well_since: Option<Micros>,
}

impl RedundancyCheck {
    pub(super) fn check(&mut self, rack: &Rack, truth: &GroundTruth, findings: &mut Findings) {
        let now = truth.now;
        // Even a cause that comes and goes between two looks counts.
        if !truth.mains.has_ac || truth.sound_units() < truth.units.len() {
            self.well_since = None;
        }
        if now < self.next {
            return;
        }
        self.next = now + PERIOD;
        let mut units = truth.units.iter().zip(&rack.modules);
        let is_short = truth.mains.has_ac && units.any(|(unit, module)| falls_short(unit, module));
        track_since(&mut self.short_since, is_short, now);
        track_since(&mut self.well_since, all_is_well(rack, truth), now);

        let has_lasted = |since: Option<Micros>| {
            since.is_some_and(|since| now - since.max(truth.last_change) > REPORTING_TIME)
        };
        for shelf in 0..rack.connectors.len() {
            if now - truth.controller_since[shelf] <= REPORTING_TIME {
                continue;
            }
            let is_asserted = rack.lines_to_rack(shelf).redundancy_lost;
            if is_asserted && has_lasted(self.well_since) {
                findings.add("redundancy", now, format!("shelf {shelf} asserts BKP_RED without cause"));
            } else if !is_asserted && has_lasted(self.short_since) {
                if let Some(limit) = obstacle(rack, shelf) {
                    findings.limits.insert(limit);
                } else {
                    findings.add("redundancy", now, format!("shelf {shelf} does not assert BKP_RED"));
                }
            }
        }
    }
}

fn falls_short(unit: &Unit, module: &Module) -> bool {
    if !module.inserted || unit.is_detached {
        return true;
    }
    // What a damaged or worn unit can know of itself is for the matrix to say, fault by fault.
    let limit = unit.backup_limit.as_secs_f64();
    unit.history.can_know_its_energy() && module.pack.seconds_left(PACK_WATTS, limit) < limit
}

fn all_is_well(rack: &Rack, truth: &GroundTruth) -> bool {
    let was_disturbed = is_recent(truth.last_wiring_fault, WIRING_RECOVERY_TIME, truth.now)
        || is_recent(truth.last_update, UPDATE_TIME, truth.now)
        || is_recent(truth.last_overload, OVERLOAD_RECOVERY_TIME, truth.now);
    if !truth.mains.has_ac || was_disturbed {
        return false;
    }
    truth.units.iter().zip(&rack.modules).all(|(unit, module)| {
        unit.sound_since.is_some() && unit.history.can_know_its_energy() && unit.has_ample_charge(module)
    })
}

/// What keeps a shelf's BKP_RED from reaching the rack, if anything.
fn obstacle(rack: &Rack, shelf: usize) -> Option<Limit> {
    let connector = &rack.connectors[shelf];
    // A passive PMI passes the BBUs' own wire to the rack.
    let passes_bad_wire = !connector.has_controller && connector.wires.fault(Wire::BkpRed).is_some();
    if rack.controller_is_dead(shelf) {
        Some(Limit::DeadController)
    } else if passes_bad_wire || connector.wires.fault(Wire::BkpOut).is_some() {
        Some(Limit::OutputWire)
    } else {
        None
    }
}
