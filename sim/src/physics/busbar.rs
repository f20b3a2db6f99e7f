//! The busbar: one capacitor, fed by drooping sources and drained by a constant-power load.

use orv3_common::time::Micros;

use super::tolerance::Tolerances;

/// Up to the most that the specification allows for one shelf (table 2).
const FARADS_PER_SHELF: (f64, f64) = (0.048, 0.060);
const BLEED_OHMS_PER_SHELF: f64 = 500.0;
/// Below this the load's converters cannot hold their power, and it acts as a resistor.
pub(crate) const BROWN_OUT_VOLTS: f64 = 40.0;
const HIGHEST_VOLTS: f64 = 64.0;
const MAX_STEP_VOLTS: f64 = 0.025;
/// Currents that are this near to adding up do.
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
        ((self.volts - bus_volts) / self.droop_ohms)
            .min(self.max_amps)
            .min(self.max_watts / bus_volts.max(1.0))
            .max(0.0)
    }
}

#[derive(Debug)]
pub(crate) struct Busbar {
    pub(crate) volts: f64,
    shelves: f64,
    farads_per_shelf: f64,
}

impl Busbar {
    pub(crate) fn new(shelves: usize, tolerances: &mut Tolerances<'_>) -> Self {
        Self { volts: 0.0, shelves: shelves as f64, farads_per_shelf: tolerances.between(FARADS_PER_SHELF) }
    }

    /// A step, from `wanted` down to `shortest`, in which the bus barely moves, and the voltage at its end.
    pub(crate) fn choose_step(
        &self,
        sources: &[Source],
        load_watts: f64,
        wanted: Micros,
        shortest: Micros,
    ) -> (Micros, f64) {
        let mut length = wanted;
        loop {
            let most = if length > shortest { MAX_STEP_VOLTS } else { f64::INFINITY };
            match self.predict(sources, load_watts, length.as_secs_f64(), most) {
                None if length > shortest => length = (length / 4).max(shortest),
                volts => return (length, volts.unwrap_or(self.volts)),
            }
        }
    }

    /// The voltage partway through a calm step. A wider search could find the low balance of a constant-power load.
    pub(crate) fn part_of_step(&self, sources: &[Source], load_watts: f64, seconds: f64) -> Option<f64> {
        self.predict(sources, load_watts, seconds, MAX_STEP_VOLTS)
    }

    /// The voltage after `seconds`, by backward Euler. `None` if it would move by more than `most`.
    fn predict(&self, sources: &[Source], load_watts: f64, seconds: f64, most: f64) -> Option<f64> {
        let shortfall = |volts: f64| {
            let load = load_watts * volts / volts.max(BROWN_OUT_VOLTS).powi(2);
            let own = self.farads_per_shelf * (volts - self.volts) / seconds + volts / BLEED_OHMS_PER_SHELF;
            load + own * self.shelves - sources.iter().map(|source| source.amps(volts)).sum::<f64>()
        };
        let (mut low, mut high) = ((self.volts - most).max(0.0), (self.volts + most).min(HIGHEST_VOLTS));
        let mut at_low = shortfall(low);
        let mut at_high = shortfall(high);
        if at_low > 0.0 || at_high < 0.0 {
            return None;
        }
        // The curve is made of straight pieces, so a secant mostly lands at once. Halving copes with the corners.
        let mut halves = false;
        while high - low > 1e-6 {
            let secant = low - at_low * (high - low) / (at_high - at_low);
            let guess = if halves || !secant.is_finite() { low.midpoint(high) } else { secant };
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
            halves = !halves;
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
