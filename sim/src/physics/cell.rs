//! One cell: a resting voltage behind a resistor and three RC pairs.

use super::cell_model::{BRANCHES, CellModel, Scale};
use super::tolerance::Tolerances;

/// 45 g at 1 J/(g·K).
const JOULES_PER_KELVIN: f64 = 45.0;
const CAPACITY_SPREAD: f64 = 0.02;
const RESISTANCE_SPREAD: f64 = 0.08;

/// A voltage behind a resistance.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Thevenin {
    pub(crate) volts: f64,
    pub(crate) ohms: f64,
}

impl Thevenin {
    pub(super) fn parallel(sources: &[Self]) -> Self {
        let siemens: f64 = sources.iter().map(|source| 1.0 / source.ohms).sum();
        let short_circuit_amps: f64 = sources.iter().map(|source| source.volts / source.ohms).sum();
        let ohms = 1.0 / siemens;
        Self { volts: ohms * short_circuit_amps, ohms }
    }

    pub(super) fn series(sources: &[Self]) -> Self {
        Self {
            volts: sources.iter().map(|source| source.volts).sum(),
            ohms: sources.iter().map(|source| source.ohms).sum(),
        }
    }

    /// The current at which the source gives `watts`. It is negative, since current counts inwards.
    ///
    /// Asked for more than its greatest power, the source gives that, at half its voltage.
    pub(crate) fn amps_for(self, watts: f64) -> f64 {
        let discriminant = (self.volts.powi(2) - 4.0 * self.ohms * watts).max(0.0);
        (discriminant.sqrt() - self.volts) / (2.0 * self.ohms)
    }

    /// The voltage at the terminals, with `amps` flowing in.
    pub(crate) fn terminal(self, amps: f64) -> f64 {
        self.volts + amps * self.ohms
    }
}

/// What a whole group of cells shares during one step.
pub(super) struct Conditions<'a> {
    pub(super) model: &'a CellModel,
    pub(super) seconds: f64,
    /// The share of each RC pair's voltage that outlasts the step.
    pub(super) decays: [f64; BRANCHES],
    /// Capacity, as a share of new.
    pub(super) health: f64,
    pub(super) scale: Scale,
    pub(super) air_celsius: f64,
    pub(super) watts_per_kelvin: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    /// The state of charge, on the scale of its model's curve.
    pub(super) charge: f64,
    pub(super) celsius: f64,
    /// The volts across each RC pair.
    pub(super) branch_volts: [f64; BRANCHES],
    /// Its capacity when new, from a charge of 0 to 1.
    pub(super) coulombs: f64,
    /// Its resistance, as a multiple of its model's.
    pub(super) resistance: f64,
}

impl Cell {
    /// A full cell that is exactly as its model says.
    pub(super) const fn typical(model: &CellModel, celsius: f64) -> Self {
        Self {
            charge: model.full,
            celsius,
            branch_volts: [0.0; BRANCHES],
            coulombs: model.amp_hours * 3600.0,
            resistance: 1.0,
        }
    }

    pub(super) fn new(model: &CellModel, tolerances: &mut Tolerances, celsius: f64) -> Self {
        let mut cell = Self::typical(model, celsius);
        cell.coulombs *= tolerances.factor(CAPACITY_SPREAD);
        cell.resistance = tolerances.factor(RESISTANCE_SPREAD);
        cell
    }

    /// One cell that stands for several in parallel, each of which carries the same current.
    pub(super) fn mean_of(cells: &[Self]) -> Self {
        let mean = |value: &dyn Fn(&Self) -> f64| cells.iter().map(value).sum::<f64>() / cells.len() as f64;
        Self {
            charge: mean(&|cell| cell.charge),
            celsius: mean(&|cell| cell.celsius),
            branch_volts: std::array::from_fn(|index| mean(&|cell| cell.branch_volts[index])),
            coulombs: mean(&|cell| cell.coulombs),
            resistance: 1.0 / mean(&|cell| 1.0 / cell.resistance),
        }
    }

    /// The cell as it stands now.
    pub(super) fn source(&self, model: &CellModel, scale: Scale) -> Thevenin {
        Thevenin {
            volts: model.open_circuit(self.charge).0 + self.branch_volts.iter().sum::<f64>(),
            ohms: model.series_ohms * self.resistance * scale.series,
        }
    }

    /// The cell as it will stand at the end of the step, for a steady current.
    /// Sharing current by this is stable however long the step.
    pub(super) fn source_after(&self, step: &Conditions<'_>) -> Thevenin {
        let (mut volts, slope) = step.model.open_circuit(self.charge);
        let mut ohms = step.model.series_ohms * step.scale.series;
        for index in 0..BRANCHES {
            volts += self.branch_volts[index] * step.decays[index];
            ohms += step.model.branches[index].ohms * step.scale.polarisation * (1.0 - step.decays[index]);
        }
        // The charge that the step moves shifts the resting voltage, which acts as one more resistance.
        let curve_ohms = slope * step.seconds / (self.coulombs * step.health);
        Thevenin { volts, ohms: ohms * self.resistance + curve_ohms }
    }

    /// Passes `amps` in. Returns the watts that the cell gives to the air.
    pub(super) fn carry(&mut self, amps: f64, step: &Conditions<'_>) -> f64 {
        self.charge += amps * step.seconds / (self.coulombs * step.health);
        let mut overpotential = amps * step.model.series_ohms * self.resistance * step.scale.series;
        for (index, volts) in self.branch_volts.iter_mut().enumerate() {
            let settled = amps * step.model.branches[index].ohms * self.resistance * step.scale.polarisation;
            *volts = settled + (*volts - settled) * step.decays[index];
            overpotential += *volts;
        }
        // All that is lost against the resting voltage turns into heat at once.
        let heat = amps * overpotential;
        // Backward Euler, which stays stable in a step of any length.
        let inertia = JOULES_PER_KELVIN / step.seconds;
        self.celsius = (inertia * self.celsius + heat + step.watts_per_kelvin * step.air_celsius)
            / (inertia + step.watts_per_kelvin);
        step.watts_per_kelvin * (self.celsius - step.air_celsius)
    }
}
