//! A pack, 11S6P unless it says otherwise: cells that share current, warm the air in turn, leak and age.

use bbu_fw::CELL_GROUPS;

pub(crate) use super::cell::Thevenin;
use super::cell::{Cell, Conditions, FULL, POLARISATION_SECONDS};
use super::spread;

/// For one group: its own leakage, and what the cell monitor adds while the unit is awake.
const LEAK_AMPS: f64 = 0.0002;
const MONITOR_AMPS: f64 = 0.0013;
const LEAK_SPREAD: f64 = 0.3;
const BLEED_AMPS: f64 = 0.1;
/// From a cell to the air: in still air, and what the fan adds at full speed.
const COOLING_WATTS_PER_KELVIN: (f64, f64) = (0.02, 0.10);
/// Resistance falls by this share for each kelvin above 25 °C.
const RESISTANCE_PER_KELVIN: f64 = 0.012;
/// Resistance rises by this share for each share of capacity lost.
const RESISTANCE_PER_FADE: f64 = 1.5;
/// Capacity lost in a year at 25 °C. It doubles with every 10 K.
const FADE_PER_YEAR: f64 = 0.025;
const SECONDS_PER_YEAR: f64 = 365.0 * 86_400.0;
const LEAST_HEALTH: f64 = 0.05;

/// The cells change slowly, so short steps are summed up to this much time or charge, and applied as one.
const UPDATE_SECONDS: f64 = 0.5;
const UPDATE_COULOMBS: f64 = 3.0;

/// The air that passes the pack.
#[derive(Clone, Copy)]
pub(crate) struct Air {
    pub(crate) celsius: f64,
    /// The fan's speed, from 0 to 1.
    pub(crate) fan: f64,
    /// The heat that the stream carries away for each kelvin that it warms.
    pub(crate) watts_per_kelvin: f64,
}

#[derive(Debug)]
pub(crate) struct Group<const PARALLEL: usize> {
    cells: [Cell; PARALLEL],
    leak_amps: f64,
    pub(crate) source: Thevenin,
    pub(crate) celsius: f64,
}

#[derive(Debug)]
pub(crate) struct Pack<const GROUPS: usize = CELL_GROUPS, const PARALLEL: usize = 6> {
    pub(crate) groups: [Group<PARALLEL>; GROUPS],
    /// Positive when charging.
    pub(crate) amps: f64,
    /// Capacity, as a share of new.
    pub(crate) health: f64,
    /// The air behind the last cell.
    pub(crate) exhaust_celsius: f64,
    /// More leakage in the first group: a failing cell.
    pub(crate) extra_leak_amps: f64,
    pub(crate) monitor_awake: bool,
    pending_coulombs: f64,
    pending_seconds: f64,
}

impl<const GROUPS: usize, const PARALLEL: usize> Pack<GROUPS, PARALLEL> {
    /// New, and full.
    pub(crate) fn new(random: &mut fastrand::Rng, celsius: f64) -> Self {
        let group = |_| Group {
            cells: std::array::from_fn(|_| Cell::new(random, celsius)),
            leak_amps: LEAK_AMPS * (1.0 + spread(random, LEAK_SPREAD)),
            source: Thevenin::default(),
            celsius,
        };
        let mut pack = Self {
            groups: std::array::from_fn(group),
            amps: 0.0,
            health: 1.0,
            exhaust_celsius: celsius,
            extra_leak_amps: 0.0,
            monitor_awake: true,
            pending_coulombs: 0.0,
            pending_seconds: 0.0,
        };
        pack.refresh();
        pack
    }

    pub(crate) fn source(&self) -> Thevenin {
        let sum = |part: fn(&Thevenin) -> f64| self.groups.iter().map(|group| part(&group.source)).sum();
        Thevenin { volts: sum(|source| source.volts), ohms: sum(|source| source.ohms) }
    }

    /// The true state of charge: 0 at 3.2 V per cell, and 1 at 4.0 V.
    pub(crate) fn charge(&self) -> f64 {
        let cells = self.groups.iter().flat_map(|group| &group.cells);
        cells.map(|cell| cell.charge).sum::<f64>() / (GROUPS * PARALLEL) as f64 / FULL
    }

    pub(crate) fn hottest(&self) -> f64 {
        self.groups.iter().map(|group| group.celsius).fold(f64::MIN, f64::max)
    }

    /// Adds charge, on the scale of [`Pack::charge`], to the first `groups` groups.
    pub(crate) fn shift_charge(&mut self, groups: usize, by: f64) {
        self.groups
            .iter_mut()
            .take(groups)
            .flat_map(|group| &mut group.cells)
            .for_each(|cell| cell.charge += by * FULL);
        self.refresh();
    }

    pub(crate) fn set_health(&mut self, health: f64) {
        self.health = health;
        self.refresh();
    }

    /// Passes `amps` in for `seconds`. `ageing` multiplies the rate at which capacity fades.
    pub(crate) fn step(&mut self, amps: f64, seconds: f64, bleed: u16, air: Air, ageing: f64) {
        self.amps = amps;
        self.pending_coulombs += amps * seconds;
        self.pending_seconds += seconds;
        if self.pending_seconds < UPDATE_SECONDS && self.pending_coulombs.abs() < UPDATE_COULOMBS {
            return;
        }
        let seconds = std::mem::take(&mut self.pending_seconds);
        let amps = std::mem::take(&mut self.pending_coulombs) / seconds;
        let mut step = Conditions {
            seconds,
            decay: (-seconds / POLARISATION_SECONDS).exp(),
            health: self.health,
            resistance: 1.0,
            air_celsius: air.celsius,
            watts_per_kelvin: COOLING_WATTS_PER_KELVIN.0 + COOLING_WATTS_PER_KELVIN.1 * air.fan,
        };
        for (index, group) in self.groups.iter_mut().enumerate() {
            let lost = group.leak_amps
                + if self.monitor_awake { MONITOR_AMPS } else { 0.0 }
                + if index == 0 { self.extra_leak_amps } else { 0.0 }
                + f64::from(bleed >> index & 1) * BLEED_AMPS;
            step.resistance = resistance(group.celsius, self.health);
            step.air_celsius += group.carry(amps - lost, &step) / air.watts_per_kelvin;
        }
        self.exhaust_celsius = step.air_celsius;
        let fade =
            FADE_PER_YEAR * ageing * ((self.hottest() - 25.0) / 10.0).exp2() * seconds / SECONDS_PER_YEAR;
        self.set_health((self.health - fade).max(LEAST_HEALTH));
    }

    fn refresh(&mut self) {
        for group in &mut self.groups {
            group.celsius = group.cells.iter().map(|cell| cell.celsius).sum::<f64>() / PARALLEL as f64;
            let resistance = resistance(group.celsius, self.health);
            group.source = Thevenin::parallel(&group.cells.each_ref().map(|cell| cell.source(resistance)));
        }
    }
}

impl<const PARALLEL: usize> Group<PARALLEL> {
    /// Shares `amps` among the cells. Returns the watts that they give to the air.
    fn carry(&mut self, amps: f64, step: &Conditions) -> f64 {
        let sources = self.cells.each_ref().map(|cell| cell.source_after(step));
        let volts = Thevenin::parallel(&sources).terminal(amps);
        self.cells
            .iter_mut()
            .zip(sources)
            .map(|(cell, source)| cell.carry((volts - source.volts) / source.ohms, step))
            .sum()
    }
}

fn resistance(celsius: f64, health: f64) -> f64 {
    (-RESISTANCE_PER_KELVIN * (celsius - 25.0)).exp() * (1.0 + RESISTANCE_PER_FADE * (1.0 - health))
}

#[cfg(test)]
mod tests {
    use super::*;

    const AIR: Air = Air { celsius: 25.0, fan: 0.7, watts_per_kelvin: 15.0 };

    fn after(amps: f64, seconds: u32, steps: u32) -> Pack {
        let mut pack = Pack::new(&mut fastrand::Rng::with_seed(1), 25.0);
        (0..steps).for_each(|_| pack.step(amps, f64::from(seconds) / f64::from(steps), 0, AIR, 1.0));
        pack
    }

    #[test]
    fn charge_is_conserved() {
        // 4.915 Ah is half of six cells' 9.83 Ah between 3.2 V and 4.0 V.
        assert!((after(-49.15, 360, 3600).charge() - 0.5).abs() < 0.004);
    }

    #[test]
    fn the_step_size_hardly_matters() {
        let (fine, coarse) = (after(-80.0, 200, 200_000), after(-80.0, 200, 200));
        assert!((fine.source().volts - coarse.source().volts).abs() < 0.01);
        assert!((fine.hottest() - coarse.hottest()).abs() < 0.2);
    }

    #[test]
    fn the_heat_is_that_of_the_resistance() {
        // 13.3 A through 13 to 20 mΩ for 60 s is 140 to 210 J, in a cell of 45 J/K.
        let rise = after(-80.0, 60, 600).hottest() - 25.0;
        assert!((3.0..4.8).contains(&rise), "{rise}");
    }

    #[test]
    fn a_day_in_one_step_is_stable() {
        let pack = after(0.0, 86_400 * 10, 10);
        assert!((pack.charge() - (1.0 - 0.0015 * 240.0 / 9.83)).abs() < 0.003);
    }
}
