//! BKP_RED is asserted when a unit could not give a whole backup, and not when all is well.

use orv3_common::time::Micros;

use super::truth::{EFFICIENCY, GroundTruth, UNIT_WATTS, Unit};
use crate::bbu::v3::Module;
use crate::checks::findings::{Findings, Limit};
use crate::checks::timing::is_recent;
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
const MILD_CELSIUS: std::ops::Range<f64> = 0.0..55.0;

#[derive(Default)]
pub(super) struct RedundancyCheck {
    next: Micros,
    short_since: Option<Micros>,
    well_since: Option<Micros>,
}

/// With room for what an estimate must keep in hand.
pub(super) fn has_ample_charge(unit: &Unit, module: &Module) -> bool {
    let horizon = 1.25 * unit.backup_limit.as_secs_f64() + 25.0;
    let pack = &module.pack;
    MILD_CELSIUS.contains(&pack.hottest()) && pack.seconds_left(UNIT_WATTS / EFFICIENCY, horizon) >= horizon
}

fn falls_short(unit: &Unit, module: &Module) -> bool {
    let limit = unit.backup_limit.as_secs_f64();
    // What a damaged or worn unit can know of itself is for the matrix to say, fault by fault.
    let can_know = !unit.history.was_damaged && !unit.has_hidden_wear;
    !module.inserted
        || unit.is_detached
        || (can_know && module.pack.seconds_left(UNIT_WATTS / EFFICIENCY, limit) < limit)
}

impl RedundancyCheck {
    pub(super) fn check(&mut self, rack: &Rack, truth: &GroundTruth, findings: &mut Findings) {
        let now = truth.now;
        if !truth.has_ac || truth.sound_units() < truth.units.len() {
            self.well_since = None;
        }
        if now < self.next {
            return;
        }
        self.next = now + PERIOD;
        let units = || truth.units.iter().zip(&rack.modules);
        let is_short = truth.has_ac && units().any(|(unit, module)| falls_short(unit, module));
        self.short_since = is_short.then(|| self.short_since.unwrap_or(now));
        let is_well = truth.has_ac
            && !is_recent(truth.last_wiring_fault, WIRING_RECOVERY_TIME, now)
            && !is_recent(truth.last_update, UPDATE_TIME, now)
            && !is_recent(truth.last_overload, OVERLOAD_RECOVERY_TIME, now)
            && units().all(|(unit, module)| {
                unit.sound_since.is_some()
                    && !unit.history.was_damaged
                    && !unit.has_hidden_wear
                    && has_ample_charge(unit, module)
            });
        self.well_since = is_well.then(|| self.well_since.unwrap_or(now));

        let has_lasted = |since: Option<Micros>| {
            since.is_some_and(|since| now - since.max(truth.last_change) > REPORTING_TIME)
        };
        for shelf in 0..rack.connectors.len() {
            let is_asserted = rack.lines_to_rack(shelf).1;
            if now - truth.controller_since[shelf] <= REPORTING_TIME {
                continue;
            }
            if is_asserted && has_lasted(self.well_since) {
                findings.add("redundancy", now, Some(format!("shelf {shelf} asserts BKP_RED without cause")));
            } else if !is_asserted && has_lasted(self.short_since) {
                let wires = &rack.connectors[shelf].wires;
                if rack.controller_is_dead(shelf) {
                    findings.limits.insert(Limit::DeadController);
                } else if wires.fault(Wire::BkpOut).is_some()
                    || (wires.fault(Wire::BkpRed).is_some() && !rack.connectors[shelf].has_controller)
                {
                    findings.limits.insert(Limit::OutputWire);
                } else {
                    findings.add("redundancy", now, Some(format!("shelf {shelf} does not assert BKP_RED")));
                }
            }
        }
    }
}
