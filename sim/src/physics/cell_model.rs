//! A kind of cell, as `scripts/fit_cells.py` fitted it to measurements. `docs/physics.md` gives the model.

use serde::Deserialize;

pub(crate) const BRANCHES: usize = 3;
const FITTED_CELSIUS: f64 = 25.0;
/// The coldest that was measured. The rise near empty is not taken beyond it.
const COLDEST_CELSIUS: f64 = 0.0;
/// A BBU calls a cell empty and full at these resting voltages.
const EMPTY_VOLTS: f64 = 3.2;
const FULL_VOLTS: f64 = 4.0;

/// How a resistance follows temperature and charge.
#[derive(Clone, Copy, Debug, Deserialize)]
pub(crate) struct Factor {
    cold_share: f64,
    cold_kelvin: f64,
    empty_rise: f64,
    empty_width: f64,
    empty_kelvin: f64,
}

impl Factor {
    fn at(&self, celsius: f64, charge: f64) -> f64 {
        let cold = self.cold_share * (((FITTED_CELSIUS - celsius) / self.cold_kelvin).exp() - 1.0);
        let chill = (FITTED_CELSIUS - celsius.max(COLDEST_CELSIUS)) / self.empty_kelvin;
        let near_empty = self.empty_rise * (chill - charge.max(0.0) / self.empty_width).exp();
        1.0 + cold + near_empty
    }
}

/// A resistor and a capacitor in parallel.
#[derive(Clone, Copy, Debug, Deserialize)]
pub(crate) struct Branch {
    pub(crate) ohms: f64,
    pub(crate) seconds: f64,
}

/// Multiples of the fitted series resistance and of the branches' resistances.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scale {
    pub(crate) series: f64,
    pub(crate) polarisation: f64,
}

impl Scale {
    pub(crate) const fn times(self, factor: f64) -> Self {
        Self { series: self.series * factor, polarisation: self.polarisation * factor }
    }
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct CellModel {
    /// The capacity, from a charge of 0 to 1.
    pub(crate) amp_hours: f64,
    pub(crate) series_ohms: f64,
    series: Factor,
    pub(crate) branches: [Branch; BRANCHES],
    polarisation: Factor,
    /// Health, and the multiples of the series resistance and of the polarisation that go with it.
    wear: Vec<(f64, f64, f64)>,
    /// Charge, and the resting voltage.
    curve: Vec<(f64, f64)>,
    /// The charges at which a BBU calls it empty and full.
    #[serde(skip)]
    pub(crate) empty: f64,
    #[serde(skip)]
    pub(crate) full: f64,
    /// For each hundredth of the charge, the first point above it. A search would take a fifth of a simulation's time.
    #[serde(skip)]
    first_above: Vec<usize>,
}

impl CellModel {
    pub(crate) fn parse(text: &str) -> Result<Self, toml::de::Error> {
        let model: Self = toml::from_str(text)?;
        Ok(model.with_curve(&model.curve))
    }

    /// The same cell with another resting curve, which rises from a charge of 0 to 1.
    pub(crate) fn with_curve(&self, points: &[(f64, f64)]) -> Self {
        // Abuse goes beyond what was measured, where the voltage falls or rises steeply.
        let bottom = points[0].1;
        let overcharged = (points[points.len() - 1].1 + 0.08).max(4.26);
        let below = [(-0.1, (bottom - 1.0).min(1.0)), (-0.03, bottom - 0.45)];
        let curve = [&below, points, &[(1.04, overcharged), (1.2, overcharged + 0.3)]].concat();
        let charge_at = |volts: f64| {
            let above = curve.partition_point(|point| point.1 <= volts).clamp(1, curve.len() - 1);
            let (low, low_volts) = curve[above - 1];
            let (high, high_volts) = curve[above];
            low + (high - low) * (volts - low_volts) / (high_volts - low_volts)
        };
        let mut first_above = vec![1];
        first_above.extend(
            (1..=100).map(|percent| curve.partition_point(|point| point.0 <= f64::from(percent) / 100.0)),
        );
        Self {
            empty: charge_at(EMPTY_VOLTS),
            full: charge_at(FULL_VOLTS),
            first_above,
            curve,
            ..self.clone()
        }
    }

    /// The resting voltage, and its slope.
    pub(crate) fn open_circuit(&self, charge: f64) -> (f64, f64) {
        let mut above = self.first_above[((charge * 100.0) as usize).min(100)];
        while above < self.curve.len() - 1 && self.curve[above].0 <= charge {
            above += 1;
        }
        let (low, low_volts) = self.curve[above - 1];
        let (high, high_volts) = self.curve[above];
        let slope = (high_volts - low_volts) / (high - low);
        ((low_volts + slope * (charge - low)).max(0.0), slope)
    }

    /// The resistances at this health. Below the lowest that was measured, the last slope goes on.
    pub(crate) fn worn(&self, health: f64) -> Scale {
        let above = self.wear.partition_point(|row| row.0 <= health).clamp(1, self.wear.len() - 1);
        let (low_health, low_series, low_polarisation) = self.wear[above - 1];
        let (high_health, high_series, high_polarisation) = self.wear[above];
        let share = (health - low_health) / (high_health - low_health);
        Scale {
            series: low_series + share * (high_series - low_series),
            polarisation: low_polarisation + share * (high_polarisation - low_polarisation),
        }
    }

    /// What temperature and charge make of a cell with this wear.
    pub(crate) fn scale(&self, worn: Scale, celsius: f64, charge: f64) -> Scale {
        Scale {
            series: worn.series * self.series.at(celsius, charge),
            polarisation: worn.polarisation * self.polarisation.at(celsius, charge),
        }
    }

    /// The part of each branch's voltage that outlasts this time.
    pub(crate) fn decays(&self, seconds: f64) -> [f64; BRANCHES] {
        self.branches.map(|branch| (-seconds / branch.seconds).exp())
    }
}
