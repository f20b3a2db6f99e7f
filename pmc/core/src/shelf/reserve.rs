//! How long the chain could carry its load, and whether it could spare a BBU.
//!
//! BBUs on one busbar share equally, so the weakest decides. Each shelf puts its own
//! figures in its heartbeat, and every controller adds up the same heartbeats.
//! The figures count every unit that would discharge, even one that could not give a whole backup.

use orv3_common::address::Slot;
use orv3_common::can::Heartbeat;
use orv3_common::registers::Register;

use super::endurance::{self, Endurance};
use super::inputs::{Mains, ShelfInputs, SlotInputs, falls_short};
use super::settings::Settings;
use super::status::{Limit, LoadSource, PowerState, Reserve};

/// No rack is reckoned at less than this for each unit, which would only give a time beyond every limit.
const LEAST_SHARE_WATTS: f64 = 10.0;

// In the heartbeat, a field of all ones is unknown.
pub(super) const UNKNOWN_READY: u8 = 7;
const UNKNOWN_ENERGY: u16 = 4095;
const UNKNOWN_TIME: u16 = 511;

/// Fills in this shelf's part. `elapsed_s` is the length of the outage so far, which a restart makes unknown.
/// `measured_watts` is this shelf's share of the load that the PSUs measure. Returns the weakest ready unit.
pub(super) fn fill_heartbeat(
    heartbeat: &mut Heartbeat,
    inputs: &ShelfInputs<'_>,
    settings: &Settings,
    elapsed_s: Option<f64>,
    measured_watts: Option<f64>,
    power: PowerState,
) -> Option<Slot> {
    let all_known = inputs.units.iter().all(|unit| unit.would_discharge().is_some());
    heartbeat.ready = if all_known { ready_units(inputs).count() as u8 } else { UNKNOWN_READY };
    heartbeat.time_limit = match time_to_limit_s(inputs, elapsed_s) {
        Some(seconds) => (seconds as u16).min(UNKNOWN_TIME - 1),
        None => UNKNOWN_TIME,
    };

    let is_discharging = heartbeat.discharging || inputs.any_peer(|peer| peer.discharging);
    let (load_watts, source) = match measured_watts {
        Some(watts) => (watts, LoadSource::Measured),
        None => shelf_load(inputs, settings, is_discharging, power),
    };
    heartbeat.load = load_watts as u16;
    heartbeat.load_source = source as u8;

    // A pack gives less energy at a higher power, so the figure is for the share that each unit would carry.
    let share_watts = share_watts(*heartbeat, inputs);
    heartbeat.energy = UNKNOWN_ENERGY;
    let (weakest, slot) = least_endurance(inputs, settings, share_watts)?;
    let kilojoules = weakest.seconds * share_watts / 1000.0;
    heartbeat.energy = (kilojoules as u16).min(UNKNOWN_ENERGY - 1);
    heartbeat.is_predicted = weakest.is_predicted;
    slot
}

/// Each unit that would discharge.
fn ready_units<'a>(inputs: &'a ShelfInputs<'a>) -> impl Iterator<Item = &'a SlotInputs<'a>> {
    inputs.units.iter().filter(|unit| unit.would_discharge() == Some(true))
}

/// What is left of the shortest register 289 among the ready units.
fn time_to_limit_s(inputs: &ShelfInputs<'_>, elapsed_s: Option<f64>) -> Option<f64> {
    let mut least = f64::INFINITY;
    for unit in ready_units(inputs) {
        let limit_s = unit.readings.number(Register::MaxDischargeTime)?;
        least = least.min(limit_s - elapsed_s?);
    }
    Some(least)
}

/// This shelf's load in watts, from the best source that has it when the PSUs do not.
fn shelf_load(
    inputs: &ShelfInputs<'_>,
    settings: &Settings,
    is_discharging: bool,
    power: PowerState,
) -> (f64, LoadSource) {
    let output_watts = if is_discharging { inputs.output_watts() } else { None };
    // PSUs that have mains carry a part of the load, in a shave or while they take it back.
    let is_on_battery_alone = power == PowerState::Battery && inputs.mains != Mains::Present;
    if is_on_battery_alone && let Some(watts) = output_watts {
        return (watts, LoadSource::Measured);
    }
    let shaved_watts = if power == PowerState::Shave { output_watts.unwrap_or_default() } else { 0.0 };
    let reports = inputs.units.iter().filter_map(|unit| unit.readings.number(Register::PsuPower));
    match reports.filter(|&watts| watts > 0.0).reduce(f64::max) {
        // A report from before the shave makes this too high, which errs on the safe side.
        Some(watts) => (watts + shaved_watts, LoadSource::Reported),
        None => (shaved_watts.max(settings.design_load_w.into()), LoadSource::Design),
    }
}

/// The weakest ready unit's time, and its slot. It counts as predicted only if every ready unit's is.
fn least_endurance(
    inputs: &ShelfInputs<'_>,
    settings: &Settings,
    watts: f64,
) -> Option<(Endurance, Option<Slot>)> {
    let mut least = Endurance { seconds: f64::INFINITY, is_predicted: true };
    let mut weakest = None;
    for unit in ready_units(inputs) {
        let endurance = endurance::at_load(unit.readings, settings, watts)?;
        if endurance.seconds < least.seconds {
            least.seconds = endurance.seconds;
            weakest = Some(unit.slot);
        }
        least.is_predicted &= endurance.is_predicted;
    }
    Some((least, weakest))
}

/// The chain's load over its ready units. Where a shelf does not know its own, the time is unknown anyway.
fn share_watts(own: Heartbeat, inputs: &ShelfInputs<'_>) -> f64 {
    let mut watts = 0.0;
    let mut units = 0;
    for shelf in inputs.peers().filter_map(|peer| peer.heartbeat).chain([own]) {
        watts += f64::from(shelf.load);
        units += shelf.ready;
    }
    (watts / f64::from(units.max(1))).max(LEAST_SHARE_WATTS)
}

pub(super) fn of_chain(
    own: Heartbeat,
    own_weakest: Option<Slot>,
    power: PowerState,
    inputs: &ShelfInputs<'_>,
    settings: &Settings,
) -> Reserve {
    let shelves: Vec<Heartbeat> = inputs.peers().filter_map(|peer| peer.heartbeat).chain([own]).collect();
    let load_w: u32 = shelves.iter().map(|shelf| u32::from(shelf.load)).sum();
    let worst_source = shelves.iter().map(|shelf| shelf.load_source).max();
    let ready_units = if lacks_a_heartbeat(inputs, settings) { None } else { count_ready(&shelves) };
    let can_carry = |units: u8| units > 0 && load_w <= u32::from(units) * settings.rating.most_watts();

    let mut backup = None;
    let mut survives_one_more_failure = None;
    if let Some(units) = ready_units {
        backup = if can_carry(units) {
            backup_time_s(&shelves, units, load_w)
        } else {
            Some((0, Limit::TooFewUnits))
        };

        let (certain, possible) = fully_ready_units(inputs);
        let survives_at_worst = can_carry(certain.saturating_sub(1));
        let survives_at_best = can_carry(possible.saturating_sub(1));
        if survives_at_worst == survives_at_best {
            survives_one_more_failure = Some(survives_at_worst);
        }
    }
    let mut time_left_s = backup.map(|(seconds, _)| seconds);
    let mut limited_by = backup.map(|(_, limit)| limit);
    if power == PowerState::Dead {
        time_left_s = Some(0);
        limited_by = None;
        survives_one_more_failure = Some(false);
    }
    let mut weakest_shelf = None;
    let mut weakest_slot = None;
    if limited_by == Some(Limit::WeakestPack) {
        let peers = inputs.peers().filter_map(|peer| Some((peer.heartbeat?.energy, peer.address)));
        match peers.min() {
            Some((energy, address)) if energy < own.energy => weakest_shelf = Some(address),
            _ => {
                weakest_shelf = Some(inputs.address.get());
                weakest_slot = own_weakest.map(Slot::get);
            }
        }
    }
    Reserve {
        limited_by,
        weakest_shelf,
        weakest_slot,
        shelves: shelves.len() as u8,
        ready_units,
        load_w,
        load_source: match worst_source {
            Some(0) => LoadSource::Measured,
            Some(1) => LoadSource::Reported,
            _ => LoadSource::Design,
        },
        time_left_s,
        time_is_estimate: shelves.iter().any(|shelf| !shelf.is_predicted),
        survives_one_more_failure,
    }
}

/// A shelf that is planned or heard, but sends no heartbeat, may still be on the busbar with its load or its BBUs.
pub(super) fn lacks_a_heartbeat(inputs: &ShelfInputs<'_>, settings: &Settings) -> bool {
    inputs
        .peers()
        .any(|peer| peer.heartbeat.is_none() && (peer.is_heard() || settings.peers.contains(&peer.address)))
}

fn count_ready(shelves: &[Heartbeat]) -> Option<u8> {
    let mut units = 0;
    for shelf in shelves {
        if shelf.ready == UNKNOWN_READY {
            return None;
        }
        units += shelf.ready;
    }
    Some(units)
}

/// Until the time limit, or until the weakest unit of any shelf is empty.
fn backup_time_s(shelves: &[Heartbeat], ready_units: u8, load_w: u32) -> Option<(u32, Limit)> {
    // Shelves stop together, so any that knows the limit speaks for all.
    let time_limit = shelves.iter().map(|shelf| shelf.time_limit).min()?;
    if time_limit == UNKNOWN_TIME {
        return None;
    }
    let mut seconds = u32::from(time_limit);
    for shelf in shelves {
        if shelf.energy == UNKNOWN_ENERGY {
            return None;
        }
        let chain_joules = u32::from(shelf.energy) * 1000 * u32::from(ready_units);
        seconds = seconds.min(chain_joules / load_w.max(1));
    }
    let limit = if seconds < time_limit.into() { Limit::WeakestPack } else { Limit::TimeLimit };
    Some((seconds, limit))
}

/// The least and the most BBUs in the chain that could give a whole backup.
fn fully_ready_units(inputs: &ShelfInputs<'_>) -> (u8, u8) {
    let mut certain = inputs.units.iter().filter(|unit| unit.is_ready()).count() as u8;
    let mut possible = certain;
    for peer in inputs.peers() {
        let Some(heartbeat) = peer.heartbeat else { continue };
        let falling_short = peer.units().filter(|&status| falls_short(status)).count() as u8;
        let at_most = heartbeat.ready.saturating_sub(falling_short);
        let heard_ready = peer.units().filter(|status| status.ready).count() as u8;
        possible += at_most;
        // A heartbeat does not say how many fall short, so a unit that is not heard may be one.
        certain += if heartbeat.redundancy_lost { at_most.min(heard_ready) } else { at_most };
    }
    (certain, possible)
}
