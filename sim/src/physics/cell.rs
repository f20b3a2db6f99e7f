//! One high-power 18650 cell: an open-circuit voltage behind a resistor and one RC pair.

use super::tolerance::Tolerances;

/// 2.0 Ah from 2.5 V to 4.2 V, which is 1.05 on the curve's scale.
const COULOMBS: f64 = 2.0 * 3600.0 / 1.05;
const SERIES_OHMS: f64 = 0.013;
const POLARISATION_OHMS: f64 = 0.007;
pub(super) const POLARISATION_SECONDS: f64 = 20.0;
/// 45 g at 1 J/(g·K).
const JOULES_PER_KELVIN: f64 = 45.0;
const CAPACITY_SPREAD: f64 = 0.02;
const RESISTANCE_SPREAD: f64 = 0.08;

/// Charge against open-circuit volts. The last point at each end is an extrapolation.
#[rustfmt::skip]
const CURVE: [(f64, f64); 30] = [
    (-0.15, 1.000), (-0.05, 2.555), (-0.03, 2.835), (-0.01, 3.092), (0.00, 3.200), (0.01, 3.288),
    (0.02, 3.354), (0.03, 3.400), (0.05, 3.447), (0.10, 3.494), (0.15, 3.536), (0.20, 3.575),
    (0.25, 3.605), (0.30, 3.625), (0.35, 3.642), (0.40, 3.655), (0.45, 3.670), (0.50, 3.697),
    (0.55, 3.728), (0.60, 3.768), (0.65, 3.813), (0.70, 3.854), (0.75, 3.893), (0.80, 3.937),
    (0.85, 3.989), (0.90, 4.046), (0.95, 4.104), (1.00, 4.187), (1.04, 4.264), (1.20, 4.570),
];
/// The charge at 4.0 V, which a BBU calls full.
pub(super) const FULL: f64 = 0.86;

/// The open-circuit voltage, and its slope.
pub(super) fn open_circuit(charge: f64) -> (f64, f64) {
    let above = CURVE.partition_point(|point| point.0 <= charge).clamp(1, CURVE.len() - 1);
    let ((low, low_volts), (high, high_volts)) = (CURVE[above - 1], CURVE[above]);
    let slope = (high_volts - low_volts) / (high - low);
    ((low_volts + slope * (charge - low)).max(0.0), slope)
}

/// A voltage behind a resistance.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Thevenin {
    pub(crate) volts: f64,
    pub(crate) ohms: f64,
}

impl Thevenin {
    pub(super) fn parallel(sources: &[Self]) -> Self {
        let ohms = 1.0 / sources.iter().map(|source| 1.0 / source.ohms).sum::<f64>();
        Self { volts: ohms * sources.iter().map(|source| source.volts / source.ohms).sum::<f64>(), ohms }
    }

    /// The current in, which is negative, that gives `watts`. Past the most that it has, its voltage collapses to half.
    pub(crate) fn amps_for(self, watts: f64) -> f64 {
        let discriminant = (self.volts.powi(2) - 4.0 * self.ohms * watts).max(0.0);
        (discriminant.sqrt() - self.volts) / (2.0 * self.ohms)
    }

    /// At the terminals, with `amps` flowing in.
    pub(crate) fn terminal(self, amps: f64) -> f64 {
        self.volts + amps * self.ohms
    }
}

/// What a whole group of cells shares during one step.
pub(super) struct Conditions {
    pub(super) seconds: f64,
    /// The part of the polarisation that outlasts the step.
    pub(super) decay: f64,
    /// Capacity, as a share of new.
    pub(super) health: f64,
    /// Resistance, as a multiple of new at 25 °C.
    pub(super) resistance: f64,
    pub(super) air_celsius: f64,
    pub(super) watts_per_kelvin: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    /// 0 at 3.2 V, and 1 at 4.187 V.
    pub(super) charge: f64,
    pub(super) celsius: f64,
    polarisation: f64,
    coulombs: f64,
    resistance: f64,
}

impl Cell {
    pub(super) fn new(tolerances: &mut Tolerances<'_>, celsius: f64) -> Self {
        Self {
            charge: FULL,
            celsius,
            polarisation: 0.0,
            coulombs: COULOMBS * tolerances.factor(CAPACITY_SPREAD),
            resistance: tolerances.factor(RESISTANCE_SPREAD),
        }
    }

    /// What it holds between 0 and 1 on the curve's scale, when new.
    pub(super) const fn coulombs(&self) -> f64 {
        self.coulombs
    }

    /// Its resistance under a steady current, when new and at 25 °C.
    pub(super) fn steady_ohms(&self) -> f64 {
        (SERIES_OHMS + POLARISATION_OHMS) * self.resistance
    }

    /// The cell as it stands now.
    pub(super) fn source(&self, resistance: f64) -> Thevenin {
        Thevenin {
            volts: open_circuit(self.charge).0 + self.polarisation,
            ohms: SERIES_OHMS * self.resistance * resistance,
        }
    }

    /// The cell as it will stand at the end of the step, for a steady current.
    /// Sharing current by this is stable however long the step.
    pub(super) fn source_after(&self, step: &Conditions) -> Thevenin {
        let (volts, slope) = open_circuit(self.charge);
        let ohms = (SERIES_OHMS + POLARISATION_OHMS * (1.0 - step.decay)) * self.resistance * step.resistance;
        Thevenin {
            volts: volts + self.polarisation * step.decay,
            ohms: ohms + slope * step.seconds / (self.coulombs * step.health),
        }
    }

    /// Passes `amps` in. Returns the watts that the cell gives to the air.
    pub(super) fn carry(&mut self, amps: f64, step: &Conditions) -> f64 {
        let scale = self.resistance * step.resistance;
        self.charge += amps * step.seconds / (self.coulombs * step.health);
        self.polarisation =
            self.polarisation * step.decay + amps * POLARISATION_OHMS * scale * (1.0 - step.decay);
        let heat =
            amps * amps * SERIES_OHMS * scale + self.polarisation.powi(2) / (POLARISATION_OHMS * scale);
        let inertia = JOULES_PER_KELVIN / step.seconds;
        self.celsius = (inertia * self.celsius + heat + step.watts_per_kelvin * step.air_celsius)
            / (inertia + step.watts_per_kelvin);
        step.watts_per_kelvin * (self.celsius - step.air_celsius)
    }
}
