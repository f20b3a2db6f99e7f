//! A battery cycler with one typical cell in its chamber, as a pack's maker would use it.

use pmc::service::pack::{Measurements, Reading, Run};

use super::cell::{Cell, Conditions};
use super::cell_model::CellModel;

const CHAMBER_CELSIUS: [f64; 4] = [0.0, 10.0, 25.0, 50.0];
const HIGHEST_VOLTS: f64 = 4.15;
const LOWEST_VOLTS: f64 = 2.5;
/// The slow discharge takes 20 hours, in this many readings.
const SLOW_READINGS: f64 = 600.0;
/// About what a backup takes.
const LOAD_AMPS: f64 = 14.0;
/// The seconds between readings, under each load and in the rest after it.
const LOAD_STEPS: [f64; 9] = [0.5, 1.0, 2.0, 4.0, 8.0, 10.0, 10.0, 10.0, 10.0];
const REST_STEPS: [f64; 8] = [0.5, 2.0, 5.0, 12.0, 30.0, 90.0, 240.0, 600.0];
const FINEST_STEP_SECONDS: f64 = 2.0;

/// One cell under test, and the readings that have been taken of it.
struct Channel<'a> {
    model: &'a CellModel,
    cell: Cell,
    amp_hours_out: f64,
    readings: Vec<Reading>,
}

impl<'a> Channel<'a> {
    fn new(model: &'a CellModel, charge: f64, celsius: f64) -> Self {
        let mut cell = Cell::typical(model, celsius);
        cell.charge = charge;
        let mut channel = Self { model, cell, amp_hours_out: 0.0, readings: Vec::new() };
        channel.read(0.0, 0.0);
        channel
    }

    /// The chamber holds the cell at its temperature. Returns whether the cell has more to give.
    fn discharge(&mut self, amps: f64, seconds: f64) -> bool {
        let model = self.model;
        let celsius = self.cell.celsius;
        let parts = (seconds / FINEST_STEP_SECONDS).ceil().min(5.0);
        for _ in 0..parts as usize {
            let step = Conditions {
                model,
                seconds: seconds / parts,
                decays: model.decays(seconds / parts),
                health: 1.0,
                scale: model.scale(model.worn(1.0), celsius, self.cell.charge),
                air_celsius: celsius,
                watts_per_kelvin: 0.0,
            };
            self.cell.carry(-amps, &step);
            self.cell.celsius = celsius;
        }
        self.amp_hours_out += amps * seconds / 3600.0;
        self.read(amps, seconds) > LOWEST_VOLTS
    }

    /// Alternates a load of `amps` with a rest, until the cell reaches its lowest voltage under the load.
    fn pulse_until_empty(&mut self, amps: f64) {
        let stretch = (LOAD_AMPS / amps).sqrt();
        let mut has_more = true;
        while has_more {
            for seconds in LOAD_STEPS {
                has_more = self.discharge(amps, seconds * stretch);
                if !has_more {
                    break;
                }
            }
            for seconds in REST_STEPS {
                self.discharge(0.0, seconds);
            }
        }
    }

    /// Takes a reading, and returns its voltage.
    fn read(&mut self, amps: f64, seconds: f64) -> f64 {
        let celsius = self.cell.celsius;
        let scale = self.model.scale(self.model.worn(1.0), celsius, self.cell.charge);
        let volts = self.cell.source(self.model, scale).terminal(-amps);
        self.readings.push(Reading { seconds, amps, amp_hours_out: self.amp_hours_out, volts, celsius });
        volts
    }

    fn finish(self, what: &str) -> Run {
        Run { label: format!("{what} at {:.0} °C", self.cell.celsius), readings: self.readings }
    }
}

/// A slow discharge, and at each temperature a backup's current in steps with rests between.
pub(crate) fn characterise(model: &CellModel) -> Measurements {
    let mut top = model.full;
    while model.open_circuit(top).0 < HIGHEST_VOLTS {
        top += 0.001;
    }
    let mut measurements = Measurements::default();
    let mut slow = Channel::new(model, top, 25.0);
    while slow.discharge(model.amp_hours / 20.0, 20.0 * 3600.0 / SLOW_READINGS) {}
    measurements.runs.push(slow.finish("a slow discharge"));

    for celsius in CHAMBER_CELSIUS {
        let mut channel = Channel::new(model, model.full, celsius);
        // The cold ends a heavy load early, so a lighter one goes on from there.
        for amps in [LOAD_AMPS, LOAD_AMPS / 3.0] {
            channel.pulse_until_empty(amps);
        }
        measurements.runs.push(channel.finish("steps"));
    }
    measurements
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Cells;

    /// The millivolts that the model gives after this discharge from full.
    fn millivolts_after(name: &str, celsius: f64, amps: f64, seconds: u32) -> f64 {
        let cells: Cells = name.parse().unwrap();
        let mut channel = Channel::new(&cells.model, 1.0, celsius);
        for _ in 0..seconds {
            channel.discharge(amps, 1.0);
        }
        1e3 * channel.readings.last().unwrap().volts
    }

    #[test]
    fn the_models_give_voltages_that_were_measured_and_not_fitted() {
        // The HG2 in chambers at 10 and 40 °C, each at the can's temperature at that moment.
        let measured = [
            ("lg-hg2", 11.9, 5.8, 660, 3523.0),
            ("lg-hg2", 40.2, 6.0, 780, 3564.0),
            ("lg-hg2", 40.6, 6.0, 1200, 3347.0),
        ];
        for (name, celsius, amps, seconds, millivolts) in measured {
            let modelled = millivolts_after(name, celsius, amps, seconds);
            assert!((modelled - millivolts).abs() < 25.0, "{name} at {celsius} °C: {modelled}");
        }
    }

    #[test]
    fn relaxation_lasts_for_half_an_hour() {
        // A 30Q has 20 to 46 mV to go a minute after 6 minutes at 3 A, and under 5 mV after 30 minutes.
        let cells: Cells = "samsung-30q".parse().unwrap();
        let mut channel = Channel::new(&cells.model, 0.7, 21.0);
        let rested = cells.model.open_circuit(0.7 - 0.3 / cells.model.amp_hours).0;
        let mut left_after = |amps, seconds| {
            channel.discharge(amps, seconds);
            1e3 * (rested - channel.readings.last().unwrap().volts)
        };
        left_after(3.0, 360.0);
        assert!((20.0..46.0).contains(&left_after(0.0, 60.0)));
        assert!((2.0..15.0).contains(&left_after(0.0, 540.0)));
        assert!((0.2..5.0).contains(&left_after(0.0, 1200.0)));
    }
}
