//! The mains and the load, either of which can switch back and forth by itself.

use orv3_common::time::{Instant, Micros};

/// Two spells that take turns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cycle {
    pub(crate) first: Micros,
    pub(crate) second: Micros,
}

#[derive(Clone, Copy, Debug)]
struct RunningCycle {
    cycle: Cycle,
    began: Instant,
}

impl RunningCycle {
    fn phase(&self, now: Instant) -> Micros {
        Micros((now - self.began).0 % (self.cycle.first + self.cycle.second).0)
    }

    fn is_in_first(&self, now: Instant) -> bool {
        self.phase(now) < self.cycle.first
    }

    fn until_change(&self, now: Instant) -> Micros {
        let end = if self.is_in_first(now) { self.cycle.first } else { self.cycle.first + self.cycle.second };
        end - self.phase(now)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Mains {
    On,
    Off,
    /// The PSUs can draw only this share of their rating.
    Sag(f64),
    /// Off, and then on.
    Flap(Cycle),
}

#[derive(Debug)]
pub(crate) struct Supply {
    /// The share of their rating that the PSUs can draw while it is on.
    mains_share: f64,
    flapping: Option<RunningCycle>,
    /// Between any peaks.
    pub(crate) load_watts: f64,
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
        self.flapping =
            if let Mains::Flap(cycle) = mains { Some(RunningCycle { cycle, began: now }) } else { None };
    }

    pub(crate) fn set_peaks(&mut self, peaks: Option<(f64, Cycle)>, now: Instant) {
        self.peaks = peaks.map(|(watts, cycle)| (watts, RunningCycle { cycle, began: now }));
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
        let share = cycle.first.as_secs_f64() / (cycle.first + cycle.second).as_secs_f64();
        self.load_watts + (watts - self.load_watts) * share
    }

    /// The height and the length of the peaks.
    pub(crate) fn peak(&self) -> Option<(f64, Micros)> {
        self.peaks.map(|(watts, peaks)| (watts, peaks.cycle.first))
    }

    /// `None` if nothing changes by itself.
    pub(crate) fn until_change(&self, now: Instant) -> Option<Micros> {
        let cycles = self.flapping.into_iter().chain(self.peaks.map(|(_, peaks)| peaks));
        cycles.map(|running| running.until_change(now)).min()
    }
}
