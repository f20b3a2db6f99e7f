//! The busbar: one capacitor, fed by drooping sources and drained by a constant-power load.

use orv3_common::time::Micros;

use super::tolerance::Tolerances;

/// Up to the most that the specification allows for one shelf (table 2).
const FARADS_PER_SHELF: (f64, f64) = (0.048, 0.060);
const BLEED_OHMS_PER_SHELF: f64 = 500.0;
/// Below this the load's converters cannot hold their power, and it acts as a resistor.
pub(crate) const BROWN_OUT_VOLTS: f64 = 40.0;
const HIGHEST_VOLTS: f64 = 64.0;
/// A step is cut short if the bus would move further than this.
const MAX_STEP_VOLTS: f64 = 0.025;
/// The solver stops once the currents into and out of the bus differ by less than this.
const BALANCED_AMPS: f64 = 1e-4;

/// A regulated output behind an ORing device, which lets no current back.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source {
    pub(crate) volts: f64,
    pub(crate) droop_ohms: f64,
    pub(crate) max_amps: f64,
    pub(crate) max_watts: f64,
}

impl Source {
    pub(crate) fn amps(&self, bus_volts: f64) -> f64 {
        let on_droop_line = (self.volts - bus_volts) / self.droop_ohms;
        let at_power_limit = self.max_watts / bus_volts.max(1.0);
        on_droop_line.min(self.max_amps).min(at_power_limit).max(0.0)
    }
}

#[derive(Debug)]
pub(crate) struct Busbar {
    pub(crate) volts: f64,
    shelves: f64,
    farads_per_shelf: f64,
}

impl Busbar {
    pub(crate) fn new(shelves: usize, tolerances: &mut Tolerances) -> Self {
        Self { volts: 0.0, shelves: shelves as f64, farads_per_shelf: tolerances.between(FARADS_PER_SHELF) }
    }

    /// Shortens a step from `wanted` until the bus barely moves in it, but not below `shortest`.
    ///
    /// Returns its length, and the voltage at its end.
    pub(crate) fn choose_step(
        &self,
        sources: &[Source],
        load_watts: f64,
        wanted: Micros,
        shortest: Micros,
    ) -> (Micros, f64) {
        let mut length = wanted;
        while length > shortest {
            if let Some(volts) = self.predict(sources, load_watts, length.as_secs_f64(), MAX_STEP_VOLTS) {
                return (length, volts);
            }
            length = (length / 4).max(shortest);
        }
        // The step cannot be shortened further, so the bus may move by any amount.
        let volts = self.predict(sources, load_watts, length.as_secs_f64(), f64::INFINITY);
        (length, volts.unwrap_or(self.volts))
    }

    /// The voltage partway through a step that [`Busbar::choose_step`] gave.
    ///
    /// The search stays narrow, since a constant-power load also balances at a second, much lower voltage.
    pub(crate) fn part_of_step(&self, sources: &[Source], load_watts: f64, seconds: f64) -> Option<f64> {
        self.predict(sources, load_watts, seconds, MAX_STEP_VOLTS)
    }

    /// The voltage after `seconds`, by backward Euler. `None` if it would move by more than `max_change`.
    fn predict(&self, sources: &[Source], load_watts: f64, seconds: f64, max_change: f64) -> Option<f64> {
        // The current that would be missing if the step ended at `volts`. The solution is where this is zero.
        let shortfall = |volts: f64| {
            let load_amps = load_watts * volts / volts.max(BROWN_OUT_VOLTS).powi(2);
            let capacitor_amps = self.farads_per_shelf * (volts - self.volts) / seconds;
            let bleed_amps = volts / BLEED_OHMS_PER_SHELF;
            let supplied_amps: f64 = sources.iter().map(|source| source.amps(volts)).sum();
            load_amps + (capacitor_amps + bleed_amps) * self.shelves - supplied_amps
        };
        let mut low = (self.volts - max_change).max(0.0);
        let mut high = (self.volts + max_change).min(HIGHEST_VOLTS);
        let mut at_low = shortfall(low);
        let mut at_high = shortfall(high);
        if at_low > 0.0 || at_high < 0.0 {
            return None;
        }
        // The curve is made of straight pieces, so a secant mostly lands at once. Every second
        // guess is a bisection, which copes with the corners.
        let mut bisects = false;
        while high - low > 1e-6 {
            let secant = low - at_low * (high - low) / (at_high - at_low);
            let guess = if bisects || !secant.is_finite() { low.midpoint(high) } else { secant };
            let at_guess = shortfall(guess);
            if at_guess.abs() < BALANCED_AMPS {
                return Some(guess);
            }
            if at_guess < 0.0 {
                low = guess;
                at_low = at_guess;
            } else {
                high = guess;
                at_high = at_guess;
            }
            bisects = !bisects;
        }
        Some(low.midpoint(high))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unfed_it_falls_as_a_capacitor_under_constant_power_does() {
        let mut bus = Busbar { volts: 51.0, shelves: 1.0, farads_per_shelf: 0.060 };
        for _ in 0..20 {
            bus.volts = bus.predict(&[], 15_000.0, 50e-6, f64::INFINITY).unwrap();
        }
        let exact = (51f64.powi(2) - 2.0 * 15_000.0 * 1e-3 / 0.060).sqrt();
        assert!((bus.volts - exact).abs() < 0.03, "{} against {exact}", bus.volts);
    }

    #[test]
    fn fed_it_settles_on_the_droop_line() {
        let source =
            Source { volts: 48.0, droop_ohms: 0.5 / 63.2, max_amps: 100.0, max_watts: f64::INFINITY };
        let bus = Busbar { volts: 47.51, shelves: 1.0, farads_per_shelf: 0.060 };
        assert!((bus.predict(&[source; 5], 15_000.0, 1.0, 0.025).unwrap() - 47.5).abs() < 0.001);
        assert_eq!(bus.predict(&[source; 4], 15_000.0, 1.0, 0.025), None);
    }
}
