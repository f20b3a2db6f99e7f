//! What the firmware is told: the truth through sensors with gain error, offset, noise and lag, which can fail.

use bbu_fw::{CELL_GROUPS, PACK_SENSORS, PackReadings};
use fastrand::Rng;
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts};

use super::defects::{Defect, Defects, SensorFault, SensorName};
use super::pack::Pack;
use super::tolerance::{Tolerances, random_at, spread};

/// What a thermistor with a broken wire reads.
const OPEN_SENSOR_CELSIUS: f64 = -273.0;
/// An intermittent sensor is wrong in a third of the periods of this length.
pub(crate) const INTERMITTENT_PERIOD: Micros = Micros::from_millis(40);

/// The limits of a kind of sensor.
struct Tolerance {
    gain: f64,
    offset: f64,
    noise: f64,
    lag_seconds: f64,
}

const BUS_VOLTS: Tolerance = Tolerance { gain: 0.002, offset: 0.020, noise: 0.010, lag_seconds: 20e-6 };
const SHARE_VOLTS: Tolerance = Tolerance { gain: 0.002, offset: 0.010, noise: 0.003, lag_seconds: 100e-6 };
const OUTPUT_AMPS: Tolerance = Tolerance { gain: 0.01, offset: 0.100, noise: 0.050, lag_seconds: 100e-6 };
const AUXILIARY_VOLTS: Tolerance = Tolerance { gain: 0.005, offset: 0.020, noise: 0.010, lag_seconds: 0.010 };
const CELL_VOLTS: Tolerance = Tolerance { gain: 0.0005, offset: 0.002, noise: 0.001, lag_seconds: 0.005 };
const PACK_VOLTS: Tolerance = Tolerance { gain: 0.002, offset: 0.020, noise: 0.010, lag_seconds: 0.005 };
const PACK_AMPS: Tolerance = Tolerance { gain: 0.01, offset: 0.050, noise: 0.020, lag_seconds: 0.005 };
const CELSIUS: Tolerance = Tolerance { gain: 0.0, offset: 2.0, noise: 0.1, lag_seconds: 3.0 };
const FAN_RPM: Tolerance = Tolerance { gain: 0.02, offset: 0.0, noise: 20.0, lag_seconds: 0.1 };

/// One set of readings.
pub(crate) struct Sample<'a> {
    pub(crate) defects: &'a Defects,
    seed: u64,
    noise: Rng,
    now: Instant,
    /// The time since the last set.
    seconds: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sensor {
    gain: f64,
    offset: f64,
    noise: f64,
    lag_seconds: f64,
    /// The true value after the lag. `None` before the first reading.
    lagged: Option<f64>,
}

impl Sensor {
    fn new(tolerances: &mut Tolerances, kind: &Tolerance) -> Self {
        Self {
            gain: tolerances.factor(kind.gain),
            offset: tolerances.within(kind.offset),
            noise: kind.noise,
            lag_seconds: kind.lag_seconds * tolerances.factor(0.2),
            lagged: None,
        }
    }

    /// Its signal before it is converted: what an output current puts on the share bus.
    pub(crate) fn analogue(&self, truth: f64) -> f64 {
        truth * self.gain + self.offset
    }

    fn read_healthy(&mut self, truth: f64, sample: &mut Sample<'_>) -> f64 {
        let lagged = self.lagged.get_or_insert(truth);
        // A series stands in for the exponential, which is slow.
        let time_constants = sample.seconds / self.lag_seconds;
        let remaining = if time_constants > 8.0 {
            0.0
        } else {
            1.0 / (1.0 + time_constants * (1.0 + time_constants * (0.5 + time_constants / 6.0)))
        };
        *lagged = truth + (*lagged - truth) * remaining;
        *lagged * self.gain + self.offset + spread(&mut sample.noise, self.noise)
    }

    pub(crate) fn read(&mut self, name: SensorName, truth: f64, sample: &mut Sample<'_>) -> f64 {
        let reading = self.read_healthy(truth, sample);
        let Some((fault, since)) = sample.defects.of_sensor(name) else { return reading };
        match fault {
            SensorFault::Stuck(value) => value,
            SensorFault::Offset(by) => reading + by,
            SensorFault::Gain(factor) => reading * factor,
            SensorFault::Drift(per_second) => reading + per_second * (sample.now - since).as_secs_f64(),
            SensorFault::Intermittent(value) => {
                let is_wrong = random_at(sample.seed, sample.now.0 / INTERMITTENT_PERIOD.0).u8(..3) == 0;
                if is_wrong { value } else { reading }
            }
        }
    }
}

/// Rounds a reading to whole counts, of which `per_unit` make one unit.
pub(crate) fn counts(reading: f64, per_unit: f64) -> i32 {
    // Adding a half is much faster than `round` on processors without that instruction.
    (reading * per_unit + 0.5f64.copysign(reading)) as i32
}

/// The pack's cell monitor.
#[derive(Debug)]
pub(crate) struct PackSensors<const GROUPS: usize = CELL_GROUPS> {
    seed: u64,
    last_read: Instant,
    volts: Sensor,
    amps: Sensor,
    cells: [Sensor; GROUPS],
    temperatures: [Sensor; PACK_SENSORS],
}

impl<const GROUPS: usize> PackSensors<GROUPS> {
    pub(crate) fn new(tolerances: &mut Tolerances) -> Self {
        Self {
            seed: tolerances.random.u64(..),
            last_read: Instant::ZERO,
            volts: Sensor::new(tolerances, &PACK_VOLTS),
            amps: Sensor::new(tolerances, &PACK_AMPS),
            cells: std::array::from_fn(|_| Sensor::new(tolerances, &CELL_VOLTS)),
            temperatures: std::array::from_fn(|_| Sensor::new(tolerances, &CELSIUS)),
        }
    }

    /// Begins a set of readings, for these sensors and for the board's.
    pub(crate) fn sample<'a>(&mut self, defects: &'a Defects, now: Instant) -> Sample<'a> {
        let seconds = (now - std::mem::replace(&mut self.last_read, now)).as_secs_f64();
        Sample { defects, seed: self.seed, noise: random_at(self.seed, now.0), now, seconds }
    }

    /// Lets the next voltages skip their lag, after a command has set the pack's charge.
    pub(crate) fn reset_lag(&mut self) {
        for sensor in self.cells.iter_mut().chain([&mut self.volts]) {
            sensor.lagged = None;
        }
    }

    /// `None` if the cell monitor is silent. Faults strike the first group, and the first thermistor.
    pub(crate) fn read<const PARALLEL: usize>(
        &mut self,
        pack: &Pack<GROUPS, PARALLEL>,
        sample: &mut Sample<'_>,
    ) -> Option<PackReadings<GROUPS>> {
        let defects = sample.defects;
        if defects.has(Defect::CellMonitor) {
            return None;
        }
        let mut readings = PackReadings {
            charge_fuse_blown: defects.has(Defect::ChargeFuse),
            discharge_fuse_blown: defects.has(Defect::Fuse),
            ..PackReadings::default()
        };
        let mut pack_volts = 0.0;
        for (index, sensor) in self.cells.iter_mut().enumerate() {
            let mut volts = pack.groups[index].source.terminal(pack.amps);
            let reading = if index == 0 {
                volts = defects.value(Defect::CellVoltage).unwrap_or(volts);
                sensor.read(SensorName::CellVolts, volts, sample)
            } else {
                sensor.read_healthy(volts, sample)
            };
            readings.cells[index] = Millivolts(counts(reading, 1e3));
            pack_volts += volts;
        }
        // The thermistors sit on these groups.
        for (index, group) in [0, 3, 7, GROUPS - 1].into_iter().enumerate() {
            let sensor = &mut self.temperatures[index];
            let celsius = pack.groups[group].celsius;
            let reading = match index {
                0 => {
                    let reading = sensor.read(SensorName::CellTemperature, celsius, sample);
                    defects.value(Defect::CellTemperature).unwrap_or(reading)
                }
                1 if defects.has(Defect::CellSensor) => OPEN_SENSOR_CELSIUS,
                _ => sensor.read_healthy(celsius, sample),
            };
            readings.temperatures[index] = DeciCelsius(counts(reading, 10.0));
        }
        let volts = self.volts.read(SensorName::PackVolts, pack_volts, sample);
        let amps = self.amps.read(SensorName::PackAmps, pack.amps, sample);
        readings.voltage = Millivolts(counts(volts, 1e3));
        readings.current = Milliamps(counts(amps, 1e3));
        Some(readings)
    }
}

/// The power board's sensors.
#[derive(Debug)]
pub(crate) struct BoardSensors {
    pub(crate) bus: Sensor,
    pub(crate) output_volts: Sensor,
    pub(crate) output_amps: Sensor,
    pub(crate) share_bus: Sensor,
    pub(crate) auxiliary: Sensor,
    pub(crate) inlet: Sensor,
    pub(crate) outlet: Sensor,
    pub(crate) charger: Sensor,
    pub(crate) discharger: Sensor,
    pub(crate) fan: Sensor,
}

impl BoardSensors {
    pub(crate) fn new(tolerances: &mut Tolerances) -> Self {
        // A current that reads low makes its unit carry more, as a high set point does. This sensor's errors
        // are mirrored, so that the two add up in a unit whose parts are all at their upper limits.
        let mut output_amps = Sensor::new(tolerances, &OUTPUT_AMPS);
        output_amps.gain = 2.0 - output_amps.gain;
        output_amps.offset = -output_amps.offset;
        Self {
            bus: Sensor::new(tolerances, &BUS_VOLTS),
            output_volts: Sensor::new(tolerances, &BUS_VOLTS),
            output_amps,
            share_bus: Sensor::new(tolerances, &SHARE_VOLTS),
            auxiliary: Sensor::new(tolerances, &AUXILIARY_VOLTS),
            inlet: Sensor::new(tolerances, &CELSIUS),
            outlet: Sensor::new(tolerances, &CELSIUS),
            charger: Sensor::new(tolerances, &CELSIUS),
            discharger: Sensor::new(tolerances, &CELSIUS),
            fan: Sensor::new(tolerances, &FAN_RPM),
        }
    }
}
