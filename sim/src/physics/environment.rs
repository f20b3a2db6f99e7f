//! What surrounds a rack of either kind: the mains, the load, the air and the pace of ageing.

use orv3_common::time::Instant;

use super::supply::{Mains, Peaks, Supply};

/// The temperature at which the air, and so every part, starts.
pub(crate) const AMBIENT_CELSIUS: f64 = 25.0;

#[derive(Clone, Copy, Debug)]
pub(crate) enum EnvironmentChange {
    Mains(Mains),
    /// The whole rack's load, in watts.
    Load(f64),
    /// `None` ends the peaks.
    Peaks(Option<Peaks>),
    /// In degrees Celsius.
    Ambient(f64),
    Ageing(f64),
}

#[derive(Debug)]
pub(crate) struct Environment {
    pub(crate) supply: Supply,
    /// The air at the front of the rack.
    pub(crate) ambient_celsius: f64,
    /// How many times faster than real ones the packs lose capacity.
    pub(crate) ageing: f64,
}

impl Environment {
    pub(crate) const fn new(load_watts: f64) -> Self {
        Self { supply: Supply::new(load_watts), ambient_celsius: AMBIENT_CELSIUS, ageing: 1.0 }
    }

    pub(crate) fn apply(&mut self, change: EnvironmentChange, now: Instant) {
        match change {
            EnvironmentChange::Mains(mains) => self.supply.set_mains(mains, now),
            EnvironmentChange::Load(watts) => self.supply.load_watts = watts,
            EnvironmentChange::Peaks(peaks) => self.supply.set_peaks(peaks, now),
            EnvironmentChange::Ambient(celsius) => self.ambient_celsius = celsius,
            EnvironmentChange::Ageing(factor) => self.ageing = factor,
        }
    }
}
