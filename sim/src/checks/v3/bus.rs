//! The bus holds for as long as the sound units can hold it, and the rack is warned before it goes.

use orv3_common::time::Micros;

use super::mains::Outage;
use super::siren::SirenCheck;
use super::truth::GroundTruth;
use super::unit::LEAST_BUS_VOLTS;
use crate::checks::findings::{Findings, Limit};
use crate::checks::timing::is_recent;
use crate::rack::Rack;

/// PSUs need this long to start and to charge the busbar.
const PSU_START: Micros = Micros::from_millis(100);
/// For this long after AC returns, PSUs give nothing at all.
const PSU_RESTART: Micros = Micros::from_millis(10);
/// One retry that the overload's end just missed, and one more (4.3.2).
const RETRY_TIME: Micros = Micros::from_millis(2500);
/// Five retries, a second apart, may be used up by this much of a fallen bus. Each fall counts as a second.
const RETRIES: Micros = Micros::from_secs(5);
/// After this long without an overload, the units have all their retries again.
const RETRIES_RESET_TIME: Micros = Micros::from_secs(61);
/// The units' clocks are not the rack's.
const CLOCK_ERROR: Micros = Micros::from_millis(10);
/// Units need this long to measure a new load, and to agree that it will not last.
const DECISION_TIME: Micros = Micros::from_millis(1500);
/// An overload owes the rack no more warning than this, unless the packs have run out too.
const OVERLOAD_WARNING: Micros = Micros::from_millis(400);

#[derive(Default)]
pub(super) struct BusCheck {
    was_down: bool,
    last_step: Micros,
    retries_used: Micros,
    /// The units may have latched, and only AC releases them.
    may_have_latched: bool,
}

impl BusCheck {
    pub(super) fn check(
        &mut self,
        rack: &Rack,
        truth: &GroundTruth,
        siren: &SirenCheck,
        findings: &mut Findings,
    ) {
        let now = truth.now;
        let elapsed = now - std::mem::replace(&mut self.last_step, now);
        let is_down = rack.bus.volts < LEAST_BUS_VOLTS;
        let has_just_fallen = is_down && !self.was_down;
        self.was_down = is_down;
        if !is_recent(truth.last_overload, RETRIES_RESET_TIME, now) {
            self.retries_used = Micros::ZERO;
        }
        if truth.mains.with_ac_since.is_some_and(|since| now - since > RETRY_TIME) {
            self.may_have_latched = false;
        }
        let psus_are_starting = truth.mains.has_ac && is_recent(truth.mains.with_ac_since, PSU_START, now);
        if !is_down || (psus_are_starting && !has_just_fallen) {
            return;
        }

        // The bus is down. What follows looks for a reason why it may be.
        let limit = truth.backup_limit() - CLOCK_ERROR;
        let psus_are_off = !truth.mains.has_ac || is_recent(truth.mains.with_ac_since, PSU_RESTART, now);
        let is_used_up =
            |outage: Option<Outage>| psus_are_off && outage.is_some_and(|outage| now - outage.began >= limit);
        let overload_effect = if truth.mains.has_ac { PSU_START } else { RETRY_TIME };
        let is_overloaded = is_recent(truth.last_overload, overload_effect, now);
        let is_time_up = is_used_up(truth.mains.outage);
        if is_time_up {
            // The units have given a whole backup.
        } else if truth.has_had_a_fault() && is_used_up(truth.mains.apparent_outage) {
            findings.limits.insert(Limit::LoweredPsus);
        } else if is_overloaded {
            self.retries_used += if has_just_fallen { Micros::from_secs(1) } else { elapsed };
            self.may_have_latched |= self.retries_used >= RETRIES;
            findings.limits.insert(Limit::Overload);
        } else if truth.mains.has_ac || !self.may_have_latched {
            let what = format!(
                "the bus is at {:.2} V, with {} sound BBUs for {} W",
                rack.bus.volts,
                truth.sound_units(),
                rack.load_watts()
            );
            findings.add("bus", now, what);
            return;
        }
        if has_just_fallen && !self.may_have_latched {
            check_warning(truth, siren, is_overloaded && !is_time_up, findings);
        }
    }
}

/// Checks that the siren sounded for long enough before the bus fell.
fn check_warning(truth: &GroundTruth, siren: &SirenCheck, is_overloaded: bool, findings: &mut Findings) {
    let Some(since) = truth.mains.without_ac_since else { return };
    // Nobody can warn of what was done to the rack a moment ago.
    let mut foreseeable = truth.now - since.max(truth.last_change);
    let packs_ran_out = truth.units.iter().any(|unit| unit.is_exhausted);
    let is_only_overloaded = is_overloaded && !packs_ran_out;
    if is_only_overloaded {
        // Peaks are legal, so an overload is known only halfway to its trip.
        foreseeable = foreseeable / 2;
    }
    let promised = if is_overloaded {
        truth.warning() - DECISION_TIME
    } else {
        truth.warning() - siren.path_delay(truth)
    };
    let mut owed = promised.min(foreseeable - DECISION_TIME);
    if is_only_overloaded {
        owed = owed.min(OVERLOAD_WARNING);
    }
    match siren.warning_given(truth) {
        Err(limit) => {
            findings.limits.insert(limit);
        }
        Ok(given) if given < owed => {
            let what = format!(
                "the bus fell after {:.1} s of siren, and {:.1} s were owed",
                given.as_secs_f64(),
                owed.as_secs_f64()
            );
            findings.add("warning", truth.now, what);
        }
        Ok(_) => {}
    }
}
