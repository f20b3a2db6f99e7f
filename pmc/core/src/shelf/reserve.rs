//! How long the chain could carry its load, and whether it could spare a BBU.
//!
//! BBUs on one busbar share equally, so the weakest decides. Each shelf sums
//! itself up in its heartbeat, and every controller adds up the same heartbeats.
//! Those count every unit that would discharge, even one that could not give a whole backup.

use orv3_common::can::Heartbeat;
use orv3_common::registers::Register;

use super::endurance;
use super::inputs::{ShelfInputs, falls_short};
use super::settings::Settings;
use super::status::{LoadSource, Reserve};
use crate::model::readings::Readings;

/// No rack is reckoned at less than this for each unit, which would only give a time beyond every limit.
const LEAST_SHARE_WATTS: f64 = 10.0;
const UNKNOWN_READY: u8 = 7;
const UNKNOWN_ENERGY: u16 = 4095;
const UNKNOWN_TIME: u16 = 511;

/// Fills in this shelf's part. `elapsed_s` is the length of the outage so far, which a restart makes unknown.
pub(super) fn sum_up(
    heartbeat: &mut Heartbeat,
    inputs: &ShelfInputs<'_>,
    settings: &Settings,
    elapsed_s: Option<f64>,
) {
    let ready =
        || inputs.units.iter().filter(|unit| unit.would_discharge() == Some(true)).map(|unit| unit.modbus);
    let least = |figure: &dyn Fn(&Readings) -> Option<f64>, unknown: u16| {
        let least = ready().try_fold(f64::INFINITY, |least, readings| Some(least.min(figure(readings)?)));
        least.map_or(unknown, |least| (least as u16).min(unknown - 1))
    };
    let time_limit = least(&|it| Some(it.number(Register::MaxDischargeTime)? - elapsed_s?), UNKNOWN_TIME);
    let all_known = inputs.units.iter().all(|unit| unit.would_discharge().is_some());

    let on_battery = heartbeat.discharging || inputs.any_peer(|peer| peer.discharging);
    let reported = inputs.units.iter().filter_map(|unit| unit.modbus.number(Register::PsuPower));
    let (watts, source) = (inputs
        .output_watts()
        .filter(|_| on_battery)
        .map(|watts| (watts, LoadSource::Measured)))
    .or(reported.filter(|&watts| watts > 0.0).reduce(f64::max).map(|watts| (watts, LoadSource::Reported)))
    .unwrap_or((settings.design_load_w.into(), LoadSource::Design));

    heartbeat.ready = if all_known { ready().count() as u8 } else { UNKNOWN_READY };
    heartbeat.time_limit = time_limit;
    (heartbeat.load, heartbeat.load_source) = (watts as u16, source as u8);

    // A pack gives less energy at a higher power, so the figure is for the share that each unit would carry.
    let share = share_watts(*heartbeat, inputs);
    let rating = &settings.profile.rating;
    let endurances: Option<Vec<_>> =
        ready().map(|readings| endurance::at_load(readings, rating, share)).collect();
    heartbeat.energy = UNKNOWN_ENERGY;
    if let Some(endurances) = endurances {
        let seconds = endurances.iter().map(|unit| unit.seconds).fold(f64::INFINITY, f64::min);
        heartbeat.energy = ((seconds * share / 1000.0) as u16).min(UNKNOWN_ENERGY - 1);
        heartbeat.is_predicted = endurances.iter().all(|unit| unit.is_predicted);
    }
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

pub(super) fn of_chain(own: Heartbeat, inputs: &ShelfInputs<'_>, settings: &Settings) -> Reserve {
    let shelves: Vec<Heartbeat> = inputs.peers().filter_map(|peer| peer.heartbeat).chain([own]).collect();
    // A shelf without a heartbeat may still be on the busbar, with its load or its BBUs.
    let is_whole = (inputs.peers())
        .all(|peer| peer.heartbeat.is_some() || !(peer.is_heard() || settings.peers.contains(&peer.address)));
    let ready = |shelf: &Heartbeat| (is_whole && shelf.ready != UNKNOWN_READY).then_some(shelf.ready);
    let ready_units: Option<u8> = shelves.iter().map(ready).sum();
    let load_w: u32 = shelves.iter().map(|shelf| u32::from(shelf.load)).sum();
    let carry = |units: u8| units > 0 && load_w <= u32::from(units) * settings.profile.rating.most_watts;
    let seconds = |units: u8, shelf: &Heartbeat| {
        let by_energy = u32::from(shelf.energy) * 1000 * u32::from(units) / load_w.max(1);
        (shelf.energy != UNKNOWN_ENERGY).then_some(by_energy)
    };
    // Shelves stop together, so any that knows the limit speaks for all.
    let time_limit =
        shelves.iter().map(|shelf| shelf.time_limit).min().filter(|&limit| limit != UNKNOWN_TIME);
    let time_left = |units| match carry(units) {
        true => shelves
            .iter()
            .try_fold(u32::from(time_limit?), |least, shelf| Some(least.min(seconds(units, shelf)?))),
        false => Some(0),
    };
    Reserve {
        shelves: shelves.len() as u8,
        ready_units,
        load_w,
        load_source: match shelves.iter().map(|shelf| shelf.load_source).max() {
            Some(0) => LoadSource::Measured,
            Some(1) => LoadSource::Reported,
            _ => LoadSource::Design,
        },
        time_left_s: ready_units.and_then(time_left),
        time_is_estimate: shelves.iter().any(|shelf| !shelf.is_predicted),
        survives_one_more_failure: ready_units.and_then(|_| {
            let (certain, possible) = fully_ready_units(inputs);
            let survives = carry(certain.saturating_sub(1));
            (survives == carry(possible.saturating_sub(1))).then_some(survives)
        }),
    }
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
