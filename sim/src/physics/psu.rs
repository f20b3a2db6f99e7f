//! The power shelves, as one source: six 3 kW PSUs beside each battery shelf.

use super::busbar::Source;

const WATTS_PER_SHELF: f64 = 18_000.0;
const NORMAL_VOLTS: f64 = 51.0;
/// During a forced discharge (4.3.3).
const LOWERED_VOLTS: f64 = 48.0;
const DROOP_VOLTS: f64 = 0.5;
const PEAK: f64 = 1.55;
/// Lowered PSUs raise themselves again after this long under this voltage (4.3.3).
const RESTORE: (f64, f64) = (10.0, 50.0);
/// From the return of AC to full output, once the hold-up has run out.
const START_SECONDS: f64 = 0.010;
/// What the PSUs themselves take from the hold-up, as a share of their rating.
const OWN_USE: f64 = 0.03;

#[derive(Debug)]
pub(crate) struct Psus {
    pub(crate) has_ac: bool,
    pub(crate) amps: f64,
    /// For how long the bus has been low since they were told to lower their output.
    lowered: Option<f64>,
    rated_watts: f64,
    hold_up_volts: f64,
    hold_up_joules: f64,
    stored_joules: f64,
    /// From 0 when stopped to 1 when running.
    started: f64,
}

impl Psus {
    pub(crate) fn new(shelves: usize, hold_up_seconds: f64, hold_up_volts: f64) -> Self {
        let rated_watts = WATTS_PER_SHELF * shelves as f64;
        let hold_up_joules = rated_watts * hold_up_seconds;
        Self {
            has_ac: true,
            amps: 0.0,
            lowered: None,
            rated_watts,
            hold_up_volts,
            hold_up_joules,
            stored_joules: 0.0,
            started: 0.0,
        }
    }

    pub(crate) fn set_lowered(&mut self, lowered: bool) {
        self.lowered = lowered.then_some(0.0);
    }

    /// Whether they are starting or running down, which takes short steps.
    pub(crate) fn in_transition(&self) -> bool {
        if self.has_ac { self.started < 1.0 } else { self.stored_joules > 0.0 }
    }

    pub(crate) fn source(&self) -> Source {
        let volts = if self.lowered.is_some() { LOWERED_VOLTS } else { NORMAL_VOLTS };
        let rated_amps = self.rated_watts / (NORMAL_VOLTS - DROOP_VOLTS);
        let running = if self.has_ac || self.stored_joules > 0.0 { self.started } else { 0.0 };
        Source {
            volts: if self.has_ac { volts } else { volts.min(self.hold_up_volts) },
            droop_ohms: DROOP_VOLTS / rated_amps,
            max_amps: PEAK * rated_amps * running * NORMAL_VOLTS / LOWERED_VOLTS,
            max_watts: f64::INFINITY,
        }
    }

    pub(crate) fn step(&mut self, bus_volts: f64, seconds: f64) {
        self.amps = self.source().amps(bus_volts);
        if self.has_ac {
            self.started = (self.started + seconds / START_SECONDS).min(1.0);
            self.stored_joules = self.hold_up_joules;
        } else {
            self.stored_joules -= (self.amps * bus_volts + OWN_USE * self.rated_watts) * seconds;
            self.started = if self.stored_joules > 0.0 { self.started } else { 0.0 };
        }
        let (patience, floor) = RESTORE;
        let low_for = self.lowered.map(|low_for| if bus_volts < floor { low_for + seconds } else { 0.0 });
        self.lowered = low_for.filter(|&low_for| low_for <= patience);
    }
}
