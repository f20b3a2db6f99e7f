//! What the firmware is told: the truth through sensors with gain error, offset and noise.

use bbu_fw::{CELL_GROUPS, PACK_SENSORS, PackReadings};
use fastrand::Rng;
use orv3_common::time::Instant;
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts};

use super::pack::Pack;
use super::spread;
use crate::command::Defect;
use crate::defects::Defects;

/// What a thermistor with a broken wire reads.
const OPEN_SENSOR_CELSIUS: f64 = -273.0;

/// The largest gain error, offset and noise of a kind of sensor.
type Tolerance = (f64, f64, f64);

const CELL_VOLTS: Tolerance = (0.0, 0.002, 0.001);
const VOLTS: Tolerance = (0.0, 0.015, 0.005);
const PACK_AMPS: Tolerance = (0.005, 0.050, 0.020);
const OUTPUT_AMPS: Tolerance = (0.005, 0.100, 0.050);
const CELSIUS: Tolerance = (0.0, 1.0, 0.1);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sensor {
    gain: f64,
    offset: f64,
    noise: f64,
}

impl Sensor {
    fn new(random: &mut Rng, (gain, offset, noise): Tolerance) -> Self {
        Self { gain: 1.0 + spread(random, gain), offset: spread(random, offset), noise }
    }

    /// The reading, in whole parts of which `per_unit` make one.
    pub(crate) fn read(&self, truth: f64, per_unit: f64, noise: &mut Rng) -> i32 {
        ((truth * self.gain + self.offset + spread(noise, self.noise)) * per_unit).round() as i32
    }
}

#[derive(Debug)]
pub(crate) struct Sensors<const GROUPS: usize = CELL_GROUPS> {
    seed: u64,
    pub(crate) bus: Sensor,
    pub(crate) output_volts: Sensor,
    pub(crate) output_amps: Sensor,
    pub(crate) share_bus: Sensor,
    pub(crate) auxiliary: Sensor,
    pub(crate) pack_volts: Sensor,
    pub(crate) pack_amps: Sensor,
    pub(crate) cells: [Sensor; GROUPS],
    pub(crate) pack_temperatures: [Sensor; PACK_SENSORS],
    pub(crate) board_temperatures: [Sensor; 4],
}

impl<const GROUPS: usize> Sensors<GROUPS> {
    pub(crate) fn new(random: &mut Rng) -> Self {
        Self {
            seed: random.u64(..),
            bus: Sensor::new(random, VOLTS),
            output_volts: Sensor::new(random, VOLTS),
            output_amps: Sensor::new(random, OUTPUT_AMPS),
            share_bus: Sensor::new(random, VOLTS),
            auxiliary: Sensor::new(random, VOLTS),
            pack_volts: Sensor::new(random, VOLTS),
            pack_amps: Sensor::new(random, PACK_AMPS),
            cells: std::array::from_fn(|_| Sensor::new(random, CELL_VOLTS)),
            pack_temperatures: std::array::from_fn(|_| Sensor::new(random, CELSIUS)),
            board_temperatures: std::array::from_fn(|_| Sensor::new(random, CELSIUS)),
        }
    }

    /// `None` if the cell monitor is silent.
    pub(crate) fn read_pack<const PARALLEL: usize>(
        &self,
        pack: &Pack<GROUPS, PARALLEL>,
        defects: &Defects,
        noise: &mut Rng,
    ) -> Option<PackReadings<GROUPS>> {
        if defects.has(Defect::CellMonitor) {
            return None;
        }
        let mut cells = pack.groups.each_ref().map(|group| group.source.terminal(pack.amps));
        let mut temperatures = [0, 3, 7, GROUPS - 1].map(|group| pack.groups[group].celsius);
        cells[0] = defects.value(Defect::CellVoltage).unwrap_or(cells[0]);
        temperatures[0] = defects.value(Defect::CellTemperature).unwrap_or(temperatures[0]);
        if defects.has(Defect::CellSensor) {
            temperatures[1] = OPEN_SENSOR_CELSIUS;
        }
        Some(PackReadings {
            cells: std::array::from_fn(|at| Millivolts(self.cells[at].read(cells[at], 1e3, noise))),
            temperatures: std::array::from_fn(|at| {
                DeciCelsius(self.pack_temperatures[at].read(temperatures[at], 10.0, noise))
            }),
            voltage: Millivolts(self.pack_volts.read(cells.iter().sum(), 1e3, noise)),
            current: Milliamps(self.pack_amps.read(pack.amps, 1e3, noise)),
            charge_fuse_blown: defects.has(Defect::ChargeFuse),
            discharge_fuse_blown: defects.has(Defect::Fuse),
        })
    }

    /// Noise depends on the time alone, so that the steps taken before do not change it.
    pub(crate) const fn noise_at(&self, now: Instant) -> Rng {
        Rng::with_seed(self.seed ^ now.0.wrapping_mul(0x9E37_79B9_7F4A_7C15))
    }
}
