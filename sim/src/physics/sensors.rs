//! What the firmware is told: the truth through sensors with gain error, offset and noise.

use bbu_fw::{CELL_GROUPS, PACK_SENSORS};
use fastrand::Rng;
use orv3_common::time::Instant;

use super::spread;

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
pub(crate) struct Sensors {
    seed: u64,
    pub(crate) bus: Sensor,
    pub(crate) output_volts: Sensor,
    pub(crate) output_amps: Sensor,
    pub(crate) share_bus: Sensor,
    pub(crate) auxiliary: Sensor,
    pub(crate) pack_volts: Sensor,
    pub(crate) pack_amps: Sensor,
    pub(crate) cells: [Sensor; CELL_GROUPS],
    pub(crate) pack_temperatures: [Sensor; PACK_SENSORS],
    pub(crate) board_temperatures: [Sensor; 4],
}

impl Sensors {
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

    /// Noise depends on the time alone, so that the steps taken before do not change it.
    pub(crate) const fn noise_at(&self, now: Instant) -> Rng {
        Rng::with_seed(self.seed ^ now.0.wrapping_mul(0x9E37_79B9_7F4A_7C15))
    }
}
