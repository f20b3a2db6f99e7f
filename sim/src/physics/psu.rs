//! The power shelves, as one source: six 3 kW PSUs beside each battery shelf.

use super::busbar::Source;
use super::tolerance::Tolerances;

pub(super) const WATTS_PER_PSU: f64 = 3000.0;
const WATTS_PER_SHELF: f64 = 6.0 * WATTS_PER_PSU;
const NORMAL_VOLTS: f64 = 51.0;
/// During a forced discharge (4.3.3).
const LOWERED_VOLTS: f64 = 48.0;
const ERROR_VOLTS: f64 = 0.1;
const DROOP_VOLTS: f64 = 0.5;
const DROOP_SPREAD: f64 = 0.1;
/// The greatest power at the lowered voltage, as a multiple of the rating.
const PEAK: f64 = 1.55;
/// Lowered PSUs raise themselves again after this long under this voltage (4.3.3).
const RESTORE_SECONDS: f64 = 10.0;
const RESTORE_VOLTS: f64 = 50.0;
/// From the return of AC to full output, once the hold-up has run out.
const START_SECONDS: f64 = 0.010;
/// What the PSUs themselves take from the hold-up, as a share of their rating.
const OWN_USE: f64 = 0.03;

#[derive(Debug)]
pub(crate) struct Psus {
    /// Whether the mains can carry the load.
    pub(crate) has_ac: bool,
    /// What the PSUs can still draw from mains that cannot carry the load.
    sag_watts: f64,
    pub(crate) amps: f64,
    /// For how long the bus has been low since the PSUs were told to lower their output.
    lowered: Option<f64>,
    /// Of the PSUs that are on the bus.
    rated_watts: f64,
    /// Whether any of them has its own feed switched on.
    is_fed: bool,
    error_volts: f64,
    droop_volts: f64,
    hold_up_volts: f64,
    hold_up_seconds: f64,
    stored_joules: f64,
    /// From 0 when stopped to 1 when running.
    started: f64,
}

impl Psus {
    pub(crate) fn new(
        shelves: usize,
        hold_up_seconds: f64,
        hold_up_volts: f64,
        tolerances: &mut Tolerances,
    ) -> Self {
        let rated_watts = WATTS_PER_SHELF * shelves as f64;
        Self {
            has_ac: true,
            sag_watts: 0.0,
            error_volts: tolerances.within(ERROR_VOLTS),
            droop_volts: DROOP_VOLTS * tolerances.factor(DROOP_SPREAD),
            amps: 0.0,
            lowered: None,
            rated_watts,
            is_fed: true,
            hold_up_volts,
            hold_up_seconds,
            stored_joules: 0.0,
            started: 0.0,
        }
    }

    pub(crate) fn set_lowered(&mut self, lowered: bool) {
        self.lowered = lowered.then_some(0.0);
    }

    /// Sets how many PSUs make up the source, and whether the mains reach them.
    pub(crate) fn set_units(&mut self, on_bus: usize, is_fed: bool) {
        self.rated_watts = WATTS_PER_PSU * on_bus as f64;
        self.is_fed = is_fed;
        self.stored_joules = self.stored_joules.min(self.hold_up_joules());
    }

    fn hold_up_joules(&self) -> f64 {
        self.rated_watts * self.hold_up_seconds
    }

    /// What the PSUs can draw from mains that give this share of their rating.
    pub(crate) fn available_watts(&self, mains_share: f64) -> f64 {
        if self.is_fed { mains_share * self.rated_watts } else { 0.0 }
    }

    /// Mains that give less than the load count as lost, but what they do give still reaches the bus.
    pub(crate) fn feed(&mut self, mains_share: f64, load_watts: f64) {
        let available = self.available_watts(mains_share);
        self.has_ac = available > load_watts;
        self.sag_watts = if self.has_ac { 0.0 } else { available };
    }

    pub(crate) const fn are_lowered(&self) -> bool {
        self.lowered.is_some()
    }

    /// What the PSUs can carry continuously.
    pub(crate) const fn rated_watts(&self) -> f64 {
        self.rated_watts
    }

    /// Whether the PSUs are starting or running down, which needs short steps.
    pub(crate) fn in_transition(&self) -> bool {
        if self.has_ac { self.started < 1.0 } else { self.stored_joules > 0.0 }
    }

    pub(crate) fn source(&self) -> Source {
        let mut volts = if self.lowered.is_some() { LOWERED_VOLTS } else { NORMAL_VOLTS };
        if !self.has_ac {
            // Assumed: PSUs signal the loss of AC by lowering their output while their hold-up lasts.
            volts = volts.min(self.hold_up_volts);
        }
        let rated_amps = self.rated_watts / (NORMAL_VOLTS - DROOP_VOLTS);
        let has_energy = self.has_ac || self.stored_joules > 0.0;
        let running = if has_energy || self.sag_watts > 0.0 { self.started } else { 0.0 };
        Source {
            volts: self.error_volts + volts,
            droop_ohms: self.droop_volts / rated_amps,
            max_amps: PEAK * rated_amps * running * NORMAL_VOLTS / LOWERED_VOLTS,
            max_watts: if has_energy { f64::INFINITY } else { self.sag_watts },
        }
    }

    pub(crate) fn step(&mut self, bus_volts: f64, seconds: f64) {
        self.amps = self.source().amps(bus_volts);
        if self.has_ac {
            self.started = (self.started + seconds / START_SECONDS).min(1.0);
            self.stored_joules = self.hold_up_joules();
        } else {
            self.stored_joules -= (self.amps * bus_volts + OWN_USE * self.rated_watts) * seconds;
            if self.sag_watts > 0.0 {
                self.started = (self.started + seconds / START_SECONDS).min(1.0);
            } else if self.stored_joules <= 0.0 {
                self.started = 0.0;
            }
        }
        if let Some(low_for) = self.lowered {
            let low_for = if bus_volts < RESTORE_VOLTS { low_for + seconds } else { 0.0 };
            self.lowered = if low_for <= RESTORE_SECONDS { Some(low_for) } else { None };
        }
    }
}
