//! How long a pack would truly last, for the checks and the benchmark.

use super::cell::{Cell, Conditions, Thevenin};
use super::pack::{CELL_COOLING, Pack};

/// The cells' own limit, and the discharger's (table 2).
const EMPTY_GROUP_VOLTS: f64 = 2.5;
const EMPTY_MEAN_VOLTS: f64 = 2.6;
/// The latest that a thermistor within its tolerance stops a discharge.
const HOTTEST_CELSIUS: f64 = 80.0;
const FORECAST_STEPS: f64 = 30.0;

impl<const GROUPS: usize, const PARALLEL: usize> Pack<GROUPS, PARALLEL> {
    /// How long the pack would give `watts`, up to `horizon` seconds.
    ///
    /// It stops once a group is at 2.5 V or 80 °C, or the mean of the groups is at 2.6 V.
    pub(crate) fn seconds_left(&self, watts: f64, horizon: f64) -> f64 {
        // The forecast follows one string of mean cells, which carries its share of the power.
        let watts = watts / PARALLEL as f64;
        let mut cells = self.groups.each_ref().map(|group| Cell::mean_of(&group.cells));
        if self.surely_lasts(&cells, watts, horizon) {
            return horizon;
        }
        let air = self.air_under_load();
        let mut seconds = 0.0;
        let mut step_seconds: f64 = 0.5;
        while seconds < horizon {
            step_seconds = (2.0 * step_seconds).min(horizon / FORECAST_STEPS).max(1.0);
            let scales: [_; GROUPS] = std::array::from_fn(|at| self.scale_of(&self.groups[at], &cells[at]));
            let sources: [_; GROUPS] = std::array::from_fn(|at| cells[at].source(&self.model, scales[at]));
            let string = Thevenin::series(&sources);
            let amps = string.amps_for(watts);
            let is_over = string.terminal(amps) <= EMPTY_MEAN_VOLTS * GROUPS as f64
                || sources.iter().any(|source| source.terminal(amps) <= EMPTY_GROUP_VOLTS)
                || cells.iter().any(|cell| cell.celsius >= HOTTEST_CELSIUS);
            if is_over {
                return seconds;
            }
            let mut step = self.conditions(step_seconds, air.celsius, CELL_COOLING.at(air.fan));
            for (at, cell) in cells.iter_mut().enumerate() {
                step.scale = scales[at];
                step.health = self.health * self.groups[at].connected;
                step.air_celsius += PARALLEL as f64 * cell.carry(amps, &step) / air.watts_per_kelvin;
            }
            seconds += step_seconds;
        }
        horizon
    }

    /// A cheap bound that settles most forecasts: whether the pack would last with no cooling, and giving all
    /// along its highest current, which is that of the very end.
    fn surely_lasts(&self, cells: &[Cell; GROUPS], watts: f64, horizon: f64) -> bool {
        let most_amps = watts / (EMPTY_MEAN_VOLTS * GROUPS as f64);
        let mut step = self.conditions(horizon, 0.0, 0.0);
        for (group, mut cell) in self.groups.iter().zip(*cells) {
            step.health = self.health * group.connected;
            let charge_taken = most_amps * horizon / (cell.coulombs * step.health);
            step.scale = self.scale_of(group, &Cell { charge: cell.charge - charge_taken, ..cell });
            let first_volts = cell.source(&self.model, step.scale).terminal(-most_amps);
            cell.carry(-most_amps, &step);
            let last_volts = cell.source(&self.model, step.scale).terminal(-most_amps);
            let lasts = first_volts.min(last_volts) > EMPTY_MEAN_VOLTS && cell.celsius < HOTTEST_CELSIUS;
            if !lasts {
                return false;
            }
        }
        true
    }

    fn conditions(&self, seconds: f64, air_celsius: f64, watts_per_kelvin: f64) -> Conditions<'_> {
        let decays = self.model.decays(seconds);
        Conditions {
            model: &self.model,
            seconds,
            decays,
            health: self.health,
            scale: self.worn,
            air_celsius,
            watts_per_kelvin,
        }
    }
}
