//! The energy and the peak power of a PSU shelf and of each PSU, summed from their readings. They are kept in memory.

use std::sync::Mutex;
use std::time::Duration;

use orv3_common::address::Slot;
use orv3_common::time::Micros;
use pmc_core::profile::Quantity;
use tokio::time::MissedTickBehavior;

use crate::host::clock::{now, unix_ms};
use crate::host::lock::lock;
use crate::service::state::DaemonState;

/// Half of the time between two polls of a PSU at the mirror's default, so that each reading is seen.
const SAMPLE_PERIOD: Duration = Duration::from_millis(125);
/// Nothing is known of the power between two samples that are further apart.
const LONGEST_STEP: Micros = Micros::from_secs(2);
const JOULES_PER_KWH: f64 = 3.6e6;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Input,
    Output,
}

impl Side {
    pub(crate) const fn power(self) -> Quantity {
        match self {
            Self::Input => Quantity::InputPower,
            Self::Output => Quantity::OutputPower,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Peak {
    pub(crate) watts: f64,
    pub(crate) unix_ms: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Meter {
    joules: f64,
    last_watts: Option<f64>,
    pub(crate) peak: Option<Peak>,
    /// The time in which the power was not known, and so added nothing.
    pub(crate) unmeasured: Micros,
}

impl Meter {
    /// `None` until a power has been read.
    pub(crate) fn kilowatt_hours(&self) -> Option<f64> {
        self.peak?;
        Some(self.joules / JOULES_PER_KWH)
    }

    fn add(&mut self, watts: Option<f64>, step: Micros, unix_ms: u64) {
        match self.last_watts.zip(watts) {
            Some((before, after)) if step <= LONGEST_STEP => {
                self.joules += (before + after) / 2.0 * Duration::from(step).as_secs_f64();
            }
            _ => self.unmeasured += step,
        }
        self.last_watts = watts;
        if let Some(watts) = watts
            && self.peak.is_none_or(|peak| watts > peak.watts)
        {
            self.peak = Some(Peak { watts, unix_ms });
        }
    }
}

/// Every meter at one moment.
#[derive(Clone)]
pub(crate) struct Tally {
    /// When they began to count.
    pub(crate) since_ms: u64,
    /// By [`Side`].
    shelf: [Meter; 2],
    units: [[Meter; 2]; Slot::COUNT],
}

impl Tally {
    fn new() -> Self {
        Self { since_ms: unix_ms(), shelf: Default::default(), units: Default::default() }
    }

    /// With no slot, the shelf's.
    pub(crate) const fn meter(&self, slot: Option<Slot>, side: Side) -> Meter {
        match slot {
            Some(slot) => self.units[slot.index()][side as usize],
            None => self.shelf[side as usize],
        }
    }
}

pub(crate) struct Meters(Mutex<Tally>);

impl Meters {
    pub(crate) fn new() -> Self {
        Self(Tally::new().into())
    }

    pub(crate) fn tally(&self) -> Tally {
        lock(&self.0).clone()
    }

    pub(crate) fn reset(&self) {
        *lock(&self.0) = Tally::new();
    }

    /// Never returns.
    pub(crate) async fn record(&self, state: &DaemonState) {
        let mut ticks = tokio::time::interval(SAMPLE_PERIOD);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut last_sample = now();
        loop {
            ticks.tick().await;
            let step = now() - last_sample;
            last_sample = last_sample + step;
            let time_ms = unix_ms();
            let view = state.shelf_view();
            let mut tally = lock(&self.0);
            for side in [Side::Input, Side::Output] {
                let total = view.as_ref().and_then(|view| view.total(side.power()));
                tally.shelf[side as usize].add(total, step, time_ms);
                for slot in Slot::ALL {
                    let watts = view.as_ref().and_then(|view| view.slot(slot).measure(side.power()));
                    tally.units[slot.index()][side as usize].add(watts, step, time_ms);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_time_with_a_known_power_adds_energy() {
        let mut meter = Meter::default();
        meter.add(None, Micros::from_secs(1), 1);
        assert_eq!(meter.kilowatt_hours(), None);
        let samples = [(Some(3000.0), 1), (Some(4200.0), 1), (None, 1), (Some(900.0), 1), (Some(900.0), 60)];
        for (time_ms, (watts, seconds)) in (2..).zip(samples) {
            meter.add(watts, Micros::from_secs(seconds), time_ms);
        }
        assert_eq!(meter.kilowatt_hours(), Some(0.001));
        assert_eq!(meter.unmeasured, Micros::from_secs(64));
        assert_eq!(meter.peak.map(|peak| (peak.watts, peak.unix_ms)), Some((4200.0, 3)));
    }
}
