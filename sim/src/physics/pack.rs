//! A pack, 11S6P unless it says otherwise: cells that share current, warm the air in turn, leak and age.

use std::sync::Arc;

use bbu_fw::CELL_GROUPS;

use super::board::{Air, Cooling, FULL_AIR_WATTS_PER_KELVIN};
use super::cell::{Cell, Conditions, Thevenin};
use super::cell_model::{CellModel, Scale};
use super::defects::{Defect, Defects};
use super::tolerance::Tolerances;

/// For one group: its own leakage, and what the cell monitor adds while the unit is awake.
const LEAK_AMPS: f64 = 0.0002;
const MONITOR_AMPS: f64 = 0.0013;
const LEAK_SPREAD: f64 = 0.3;
const BLEED_AMPS: f64 = 0.1;
/// From a cell to the air.
pub(super) const CELL_COOLING: Cooling = Cooling { still: 0.02, added_by_fan: 0.10 };
/// Capacity lost in a year at 25 °C. It doubles with every 10 K.
const FADE_PER_YEAR: f64 = 0.025;
const SECONDS_PER_YEAR: f64 = 365.0 * 86_400.0;
const LEAST_HEALTH: f64 = 0.05;

/// The cells change slowly, so short steps are summed up to this much time or charge, and applied as one.
const UPDATE_SECONDS: f64 = 0.5;
const UPDATE_COULOMBS: f64 = 3.0;

/// Cells in parallel.
#[derive(Debug)]
pub(crate) struct Group<const PARALLEL: usize> {
    pub(super) cells: [Cell; PARALLEL],
    leak_amps: f64,
    /// The share of its cells that are still connected.
    pub(super) connected: f64,
    scale: Scale,
    pub(crate) source: Thevenin,
    pub(crate) celsius: f64,
}

#[derive(Debug)]
pub(crate) struct Pack<const GROUPS: usize = CELL_GROUPS, const PARALLEL: usize = 6> {
    pub(super) model: Arc<CellModel>,
    pub(crate) groups: [Group<PARALLEL>; GROUPS],
    /// Positive when charging.
    pub(crate) amps: f64,
    /// Capacity, as a share of new.
    pub(crate) health: f64,
    /// What the loss of health does to the resistance.
    pub(super) worn: Scale,
    /// The inlet air at the last update.
    air: Air,
    /// The air behind the last cell.
    pub(crate) exhaust_celsius: f64,
    /// More leakage in the first group: a failing cell.
    extra_leak_amps: f64,
    /// A multiple of every cell's resistance.
    extra_resistance: f64,
    source: Thevenin,
    pub(crate) monitor_awake: bool,
    pending_coulombs: f64,
    pending_seconds: f64,
}

impl<const GROUPS: usize, const PARALLEL: usize> Pack<GROUPS, PARALLEL> {
    /// A new, full pack.
    pub(crate) fn new(model: &Arc<CellModel>, tolerances: &mut Tolerances, celsius: f64) -> Self {
        let group = |_| Group {
            cells: std::array::from_fn(|_| Cell::new(model, tolerances, celsius)),
            leak_amps: LEAK_AMPS * tolerances.factor(LEAK_SPREAD),
            connected: 1.0,
            scale: Scale::default(),
            source: Thevenin::default(),
            celsius,
        };
        let mut pack = Self {
            model: Arc::clone(model),
            groups: std::array::from_fn(group),
            amps: 0.0,
            health: 1.0,
            worn: model.worn(1.0),
            air: Air { celsius, fan: 0.0, watts_per_kelvin: FULL_AIR_WATTS_PER_KELVIN },
            exhaust_celsius: celsius,
            extra_leak_amps: 0.0,
            extra_resistance: 1.0,
            source: Thevenin::default(),
            monitor_awake: true,
            pending_coulombs: 0.0,
            pending_seconds: 0.0,
        };
        pack.refresh();
        pack
    }

    pub(crate) const fn source(&self) -> Thevenin {
        self.source
    }

    pub(crate) fn apply_defects(&mut self, defects: &Defects) {
        self.extra_leak_amps = defects.value(Defect::CellLeak).unwrap_or(0.0);
        self.extra_resistance = defects.value(Defect::CellResistance).unwrap_or(1.0);
        self.groups[0].connected = defects.value(Defect::WeakGroup).map_or(1.0, |percent| percent / 100.0);
        self.refresh();
    }

    /// The air that a discharge would have: a fan that turns at all would run at full speed.
    pub(super) fn air_under_load(&self) -> Air {
        if self.air.fan > 0.0 {
            Air { fan: 1.0, watts_per_kelvin: FULL_AIR_WATTS_PER_KELVIN, ..self.air }
        } else {
            self.air
        }
    }

    /// Its true capacity, as a share of that of typical new cells. Unlike `health`, it has their tolerance in it.
    pub(crate) fn capacity(&self) -> f64 {
        let coulombs: f64 = self.groups.iter().flat_map(|group| &group.cells).map(|cell| cell.coulombs).sum();
        let connected = self.groups.iter().map(|group| group.connected).fold(1.0, f64::min);
        let design_coulombs = (GROUPS * PARALLEL) as f64 * self.model.amp_hours * 3600.0;
        self.health * connected * coulombs / design_coulombs
    }

    /// The true state of charge: 0 at 3.2 V per cell, and 1 at 4.0 V.
    pub(crate) fn charge(&self) -> f64 {
        let mean = self.groups.iter().map(Group::charge).sum::<f64>() / GROUPS as f64;
        (mean - self.model.empty) / (self.model.full - self.model.empty)
    }

    pub(crate) fn hottest(&self) -> f64 {
        self.groups.iter().map(|group| group.celsius).fold(f64::MIN, f64::max)
    }

    /// Moves every cell's charge by the same amount, so that [`Pack::charge`] gives `charge`.
    pub(crate) fn set_charge(&mut self, charge: f64) {
        let shift = (charge - self.charge()) * (self.model.full - self.model.empty);
        for group in &mut self.groups {
            for cell in &mut group.cells {
                cell.charge += shift;
            }
        }
        self.refresh();
    }

    pub(crate) fn set_health(&mut self, health: f64) {
        self.health = health;
        self.worn = self.model.worn(health);
        self.refresh();
    }

    /// Passes `amps` in for `seconds`. `bleed` has a bit for each group that is being balanced.
    /// `ageing` multiplies the rate at which capacity fades.
    pub(crate) fn step(&mut self, amps: f64, seconds: f64, bleed: u16, air: Air, ageing: f64) {
        self.amps = amps;
        self.pending_coulombs += amps * seconds;
        self.pending_seconds += seconds;
        if self.pending_seconds < UPDATE_SECONDS && self.pending_coulombs.abs() < UPDATE_COULOMBS {
            return;
        }
        let seconds = std::mem::take(&mut self.pending_seconds);
        let amps = std::mem::take(&mut self.pending_coulombs) / seconds;
        self.air = air;
        let mut step = Conditions {
            model: &self.model,
            seconds,
            decays: self.model.decays(seconds),
            health: self.health,
            scale: self.worn,
            air_celsius: air.celsius,
            watts_per_kelvin: CELL_COOLING.at(air.fan),
        };
        for (index, group) in self.groups.iter_mut().enumerate() {
            let monitor_amps = if self.monitor_awake { MONITOR_AMPS } else { 0.0 };
            let defect_amps = if index == 0 { self.extra_leak_amps } else { 0.0 };
            let bleed_amps = f64::from(bleed >> index & 1) * BLEED_AMPS;
            let lost_amps = group.leak_amps + monitor_amps + defect_amps + bleed_amps;
            step.scale = group.scale;
            step.health = self.health * group.connected;
            let watts_to_air = group.carry(amps - lost_amps, &step);
            // The air passes the groups in turn, so each warms it for the next.
            step.air_celsius += watts_to_air / air.watts_per_kelvin;
        }
        self.exhaust_celsius = step.air_celsius;

        let heat_factor = ((self.hottest() - 25.0) / 10.0).exp2();
        let fade = FADE_PER_YEAR * ageing * heat_factor * seconds / SECONDS_PER_YEAR;
        self.set_health((self.health - fade).max(LEAST_HEALTH));
    }

    /// The resistance of a group whose cells are like `cell`.
    pub(super) fn scale_of(&self, group: &Group<PARALLEL>, cell: &Cell) -> Scale {
        self.model.scale(self.worn, cell.celsius, cell.charge).times(self.extra_resistance / group.connected)
    }

    /// Works out what the groups and the pack show at their terminals, after the cells have changed.
    fn refresh(&mut self) {
        self.source = Thevenin::default();
        for group in &mut self.groups {
            group.celsius = group.cells.iter().map(|cell| cell.celsius).sum::<f64>() / PARALLEL as f64;
            let scale = self.model.scale(self.worn, group.celsius, group.charge());
            group.scale = scale.times(self.extra_resistance / group.connected);
            group.source =
                Thevenin::parallel(&group.cells.each_ref().map(|cell| cell.source(&self.model, group.scale)));
            self.source.volts += group.source.volts;
            self.source.ohms += group.source.ohms;
        }
    }
}

impl<const PARALLEL: usize> Group<PARALLEL> {
    fn charge(&self) -> f64 {
        self.cells.iter().map(|cell| cell.charge).sum::<f64>() / PARALLEL as f64
    }

    /// Shares `amps` among the cells. Returns the watts that they give to the air.
    fn carry(&mut self, amps: f64, step: &Conditions<'_>) -> f64 {
        let sources = self.cells.each_ref().map(|cell| cell.source_after(step));
        let volts = Thevenin::parallel(&sources).terminal(amps);
        let mut watts_to_air = 0.0;
        for (cell, source) in self.cells.iter_mut().zip(sources) {
            let cell_amps = (volts - source.volts) / source.ohms;
            watts_to_air += cell.carry(cell_amps, step);
        }
        watts_to_air
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Parts;

    const AIR: Air = Air { celsius: 25.0, fan: 0.7, watts_per_kelvin: 15.0 };

    fn after(amps: f64, seconds: u32, steps: u32) -> Pack {
        let mut pack = Pack::new(&crate::Cells::default().model, &mut Tolerances::new(1, Parts::Drawn), 25.0);
        for _ in 0..steps {
            pack.step(amps, f64::from(seconds) / f64::from(steps), 0, AIR, 1.0);
        }
        pack
    }

    #[test]
    fn charge_is_conserved() {
        // 4.915 Ah is half of six cells' 9.83 Ah between 3.2 V and 4.0 V.
        assert!((after(-49.15, 360, 3600).charge() - 0.5).abs() < 0.004);
    }

    #[test]
    fn the_step_size_hardly_matters() {
        let fine = after(-80.0, 200, 200_000);
        let coarse = after(-80.0, 200, 200);
        assert!((fine.source().volts - coarse.source().volts).abs() < 0.01);
        assert!((fine.hottest() - coarse.hottest()).abs() < 0.2);
    }

    #[test]
    fn the_heat_is_that_of_the_resistance() {
        // 13.3 A through 16 to 20 mΩ for 60 s is 170 to 210 J, in a cell of 45 J/K.
        let rise = after(-80.0, 60, 600).hottest() - 25.0;
        assert!((3.3..4.8).contains(&rise), "{rise}");
    }

    #[test]
    fn the_forecast_is_what_a_discharge_then_gives() {
        let mut pack = after(-80.0, 270, 270);
        let forecast = pack.seconds_left(3000.0, 200.0);
        let mut seconds = 0.0;
        while pack.source().terminal(pack.amps) > 28.6 {
            pack.step(pack.source().amps_for(3000.0), 0.5, 0, AIR, 1.0);
            seconds += 0.5;
        }
        assert!(seconds > 60.0 && (forecast - seconds).abs() < 6.0, "{forecast} against {seconds}");
    }

    #[test]
    fn a_day_in_one_step_is_stable() {
        let pack = after(0.0, 86_400 * 10, 10);
        assert!((pack.charge() - (1.0 - 0.0015 * 240.0 / 9.83)).abs() < 0.003);
    }
}
