//! The mains and the load, either of which can switch back and forth by itself.

use orv3_common::time::{Instant, Micros};

/// The lengths of two phases that alternate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cycle {
    pub(crate) first: Micros,
    pub(crate) second: Micros,
}

/// A load that rises to `watts` in the first phase of each cycle.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Peaks {
    pub(crate) watts: f64,
    pub(crate) cycle: Cycle,
}

#[derive(Clone, Copy, Debug)]
struct RunningCycle {
    cycle: Cycle,
    began: Instant,
}

impl RunningCycle {
    /// How far into the current cycle `now` is.
    fn position(&self, now: Instant) -> Micros {
        Micros((now - self.began).0 % (self.cycle.first + self.cycle.second).0)
    }

    fn is_in_first(&self, now: Instant) -> bool {
        self.position(now) < self.cycle.first
    }

    fn until_change(&self, now: Instant) -> Micros {
        let end = if self.is_in_first(now) { self.cycle.first } else { self.cycle.first + self.cycle.second };
        end - self.position(now)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Mains {
    On,
    Off,
    /// The PSUs can draw only this share of their rating.
    Sag(f64),
    /// The mains are off in the first phase of each cycle, and on in the second.
    Flap(Cycle),
}

#[derive(Debug)]
pub(crate) struct Supply {
    /// The share of their rating that the PSUs can draw while the mains are on.
    mains_share: f64,
    flapping: Option<RunningCycle>,
    /// The load between any peaks.
    pub(crate) load_watts: f64,
    /// The load during a peak, and when the peaks come.
    peaks: Option<(f64, RunningCycle)>,
}

impl Supply {
    pub(crate) const fn new(load_watts: f64) -> Self {
        Self { mains_share: f64::INFINITY, flapping: None, load_watts, peaks: None }
    }

    pub(crate) const fn set_mains(&mut self, mains: Mains, now: Instant) {
        self.mains_share = match mains {
            Mains::On | Mains::Flap(_) => f64::INFINITY,
            Mains::Off => 0.0,
            Mains::Sag(share) => share,
        };
        self.flapping = match mains {
            Mains::Flap(cycle) => Some(RunningCycle { cycle, began: now }),
            Mains::On | Mains::Off | Mains::Sag(_) => None,
        };
    }

    pub(crate) fn set_peaks(&mut self, peaks: Option<Peaks>, now: Instant) {
        self.peaks = peaks.map(|Peaks { watts, cycle }| (watts, RunningCycle { cycle, began: now }));
    }

    /// The share of their rating that the PSUs can draw now. Sound mains set no limit.
    pub(crate) fn mains_share(&self, now: Instant) -> f64 {
        if self.flapping.is_some_and(|flapping| flapping.is_in_first(now)) { 0.0 } else { self.mains_share }
    }

    pub(crate) fn watts(&self, now: Instant) -> f64 {
        match self.peaks {
            Some((watts, peaks)) if peaks.is_in_first(now) => watts,
            _ => self.load_watts,
        }
    }

    pub(crate) fn mean_watts(&self) -> f64 {
        let Some((watts, RunningCycle { cycle, .. })) = self.peaks else { return self.load_watts };
        let peak_share = cycle.first.as_secs_f64() / (cycle.first + cycle.second).as_secs_f64();
        self.load_watts + (watts - self.load_watts) * peak_share
    }

    pub(crate) fn peaks(&self) -> Option<Peaks> {
        self.peaks.map(|(watts, running)| Peaks { watts, cycle: running.cycle })
    }

    /// The time until the mains or the load next switch. `None` if neither does by itself.
    pub(crate) fn until_change(&self, now: Instant) -> Option<Micros> {
        let mains = self.flapping.map(|running| running.until_change(now));
        let load = self.peaks.map(|(_, running)| running.until_change(now));
        [mains, load].into_iter().flatten().min()
    }
}
