//! What a battery shelf learns from the PSU shelves on its chain: the rack's load, and whether there is mains.
//!
//! Nothing is concluded unless every planned PSU shelf is heard, since one that is not may carry any part of the load.

use std::collections::VecDeque;

use orv3_common::can::Supply;
use orv3_common::time::{Held, Instant, Micros, Tick};

use super::inputs::{Mains, ShelfInputs, SlotInputs};
use super::reserve::lacks_a_heartbeat;
use super::settings::Settings;
use super::supply;
use super::timers::DISAGREEMENT_TIME;
use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::readings::State;
use crate::profile::Quantity;

/// While the load passes between PSUs and BBUs, their readings are of different moments, and add up to anything
/// from nothing to double. That lasts under a second, so the middle sample of three seconds is a true one.
const SAMPLES: usize = 13;
const SAMPLE_PERIOD: Micros = Micros::from_millis(250);

#[derive(Default)]
pub(super) struct PsuWatch {
    mains_lost_at: Option<Instant>,
    /// This shelf's share of the load, in watts, where it was known.
    samples: VecDeque<Option<f64>>,
    next_sample: Instant,
    trouble: Held,
}

impl PsuWatch {
    pub(super) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        settings: &Settings,
        tick: &mut Tick,
    ) -> (Mains, Option<Alarm>) {
        let shelves = heard_shelves(inputs, settings);
        self.sample(own_share(&shelves, inputs, settings), tick.now());
        let problem = problem(inputs, settings);
        let has_lasted = self.trouble.after(DISAGREEMENT_TIME, problem.is_some(), tick);
        let alarm = match problem {
            Some(problem) if has_lasted => Some(Alarm::new(AlarmKind::PsuShelf, problem)),
            _ => None,
        };
        (self.mains(&shelves, tick.now()), alarm)
    }

    /// This shelf's share of the rack's load, if the PSUs measure it.
    pub(super) fn load_watts(&self) -> Option<f64> {
        let mut sorted: Vec<f64> = self.samples.iter().flatten().copied().collect();
        if sorted.len() <= SAMPLES / 2 {
            return None;
        }
        sorted.sort_by(f64::total_cmp);
        sorted.get(sorted.len() / 2).copied()
    }

    fn sample(&mut self, watts: Option<f64>, now: Instant) {
        if now < self.next_sample {
            return;
        }
        self.next_sample = now + SAMPLE_PERIOD;
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(watts);
    }

    fn mains(&mut self, shelves: &[Supply], now: Instant) -> Mains {
        let has_mains = supply::has_mains(shelves);
        if has_mains == Some(false) {
            return Mains::Lost(now - *self.mains_lost_at.get_or_insert(now));
        }
        self.mains_lost_at = None;
        if has_mains.is_some() { Mains::Present } else { Mains::Unknown }
    }
}

/// Every PSU shelf that is heard, or none unless the planned ones all are.
fn heard_shelves(inputs: &ShelfInputs<'_>, settings: &Settings) -> Vec<Supply> {
    let heard = &inputs.can_snapshot.supplies;
    let is_heard = |address: &u8| heard[usize::from(*address)].is_some();
    if settings.psu_shelves.is_empty() || !settings.psu_shelves.iter().all(is_heard) {
        return Vec::new();
    }
    heard.iter().flatten().copied().collect()
}

/// An equal part of what the PSUs give, and what this shelf's BBUs give or take. The chain's shares add up to the load.
fn own_share(shelves: &[Supply], inputs: &ShelfInputs<'_>, settings: &Settings) -> Option<f64> {
    if shelves.is_empty() || shelves.iter().any(|shelf| !shelf.has_output) {
        return None;
    }
    // BBUs that cannot be read, here or in another shelf, may be carrying a part of the load.
    let is_unread = |unit: &SlotInputs<'_>| {
        unit.link.present && !unit.link.updating && unit.can.is_none() && unit.readings.state().is_none()
    };
    if inputs.units.iter().any(is_unread) || lacks_a_heartbeat(inputs, settings) {
        return None;
    }
    let psu_watts: f64 = shelves.iter().map(|shelf| f64::from(shelf.output)).sum();
    let peers = inputs.peers().filter(|peer| peer.heartbeat.is_some());
    let mut watts = psu_watts / (1 + peers.count()) as f64;

    let is_discharging = inputs.any_in(State::Discharging)
        || inputs.any_in(State::SohTest)
        || inputs.any_on_can(|status| status.discharging) == Some(true);
    // A rack that nobody carries is dead, so then one of the two is wrong, or has yet to be read.
    if !is_discharging && shelves.iter().all(|shelf| shelf.supplying == 0) {
        return None;
    }
    if is_discharging {
        watts += inputs.output_watts()?;
    }
    // Charging stops with the mains. The chargers' losses stay in, which errs on the safe side.
    // At other times a unit may give the current that its pack asks for.
    for unit in inputs.units.iter().filter(|unit| unit.readings.state() == Some(State::Charging)) {
        let measure = |quantity| inputs.profile.measure(quantity, unit.readings).unwrap_or_default();
        watts -= measure(Quantity::ChargingCurrent) * measure(Quantity::PackVoltage);
    }
    Some(watts.max(0.0))
}

fn problem(inputs: &ShelfInputs<'_>, settings: &Settings) -> Option<String> {
    for (address, supply) in (0..).zip(inputs.can_snapshot.supplies) {
        let what = match (settings.psu_shelves.contains(&address), supply) {
            (true, None) => "is not heard on the chain, so the load is not measured",
            (true, Some(supply)) if !supply.has_output => {
                "cannot read all of its PSUs, so the load is not measured"
            }
            (false, Some(_)) => "is heard on the chain, but is not in shelf.psu_shelves",
            _ => continue,
        };
        return Some(format!("PSU shelf {address} {what}"));
    }
    None
}
