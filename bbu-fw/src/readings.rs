//! Measurements that have passed a plausibility check.
//!
//! A broken sense wire reads as a dead cell or a burning one. Taken at its word it
//! would condemn a good pack for ever, so it becomes unknown, which is a fault of its own.

use core::ops::RangeInclusive;

use orv3_common::units::{DeciCelsius, Milliamps, Millivolts, Rpm, Watts};

use crate::discharger::RATED_CURRENT;
use crate::io::{
    BoardTemperatures, CELL_GROUPS, Inputs, PACK_SENSORS, PackReadings, Pins, PowerReadings, Takeover,
};

const PLAUSIBLE_CELL: RangeInclusive<Millivolts> = Millivolts(500)..=Millivolts(5000);
const PLAUSIBLE_CURRENT: RangeInclusive<Milliamps> = Milliamps(-320_000)..=Milliamps(320_000);
const PLAUSIBLE_TEMPERATURE: RangeInclusive<DeciCelsius> = DeciCelsius(-400)..=DeciCelsius(1500);
/// How far the cells' sum may be from the pack's own measurement.
const PACK_MISMATCH: Millivolts = Millivolts(1000);
/// Below this, the output current's reading is the sensor's offset.
const OUTPUT_DEADBAND: Milliamps = Milliamps(300);
/// Currents that no offset explains.
const OUTPUT_LOAD: Milliamps = Milliamps(600);
const PACK_LOAD: Milliamps = Milliamps(-700);
/// Two sensors' errors, and the drop through the ORing device at a peak.
const ORING_MARGIN: Millivolts = Millivolts(700);
/// BBU_ISHARE at full load.
const SHARE_FULL_SCALE: Millivolts = Millivolts(7000);
/// The most that the sensors' errors put between a sound pack's lowest group and its mean.
const CELL_SENSOR_SPREAD: Millivolts = Millivolts(10);
/// ±2 K (7.7), and noise.
const THERMISTOR_ERROR: DeciCelsius = DeciCelsius(25);
/// Two such errors, and the warming of the air along the pack.
const UNIFORM_PACK: DeciCelsius = DeciCelsius(80);

/// The pack's voltages and current.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cells<const N: usize = CELL_GROUPS> {
    pub(crate) each: [Millivolts; N],
    pub(crate) lowest: Millivolts,
    pub(crate) highest: Millivolts,
    pub(crate) mean: Millivolts,
    pub(crate) pack: Millivolts,
    /// Positive when charging. The gauge takes the sensor's offset out.
    pub(crate) current: Milliamps,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Readings {
    pub(crate) bus: Millivolts,
    pub(crate) took_over: Option<Takeover>,
    pub(crate) pins: Pins,
    pub(crate) power: PowerReadings,
    pub(crate) cells: Option<Cells>,
    pub(crate) cell_temperatures: [Option<DeciCelsius>; PACK_SENSORS],
    pub(crate) board: Option<BoardTemperatures>,
    pub(crate) fan: Option<Rpm>,
    pub(crate) pack_answers: bool,
    pub(crate) charge_fuse_blown: bool,
    pub(crate) discharge_fuse_blown: bool,
}

impl Readings {
    pub(crate) fn check(inputs: &Inputs) -> Self {
        let pack = inputs.pack.as_ref();
        let plausible = |temperature: &DeciCelsius| PLAUSIBLE_TEMPERATURE.contains(temperature);
        let mut power = inputs.power;
        if power.output_current < OUTPUT_DEADBAND {
            power.output_current = Milliamps(0);
        }
        Self {
            bus: inputs.bus,
            took_over: inputs.took_over,
            pins: inputs.pins,
            power,
            cells: pack.and_then(Cells::check),
            cell_temperatures: cell_temperatures(pack),
            board: inputs
                .temperatures
                .filter(|t| [t.inlet, t.outlet, t.charger, t.discharger].iter().all(plausible)),
            fan: inputs.fan,
            pack_answers: pack.is_some(),
            charge_fuse_blown: pack.is_some_and(|pack| pack.charge_fuse_blown),
            discharge_fuse_blown: pack.is_some_and(|pack| pack.discharge_fuse_blown),
        }
    }

    pub(crate) fn hottest_cell(&self) -> Option<DeciCelsius> {
        self.cell_temperatures.iter().flatten().copied().max()
    }

    pub(crate) fn output_power(&self) -> Watts {
        self.bus * self.power.output_current
    }

    /// The ORing device keeps the bus from being far below the output, so such a reading is false.
    pub(crate) fn bus_is_below_output(&self) -> bool {
        self.power.output_voltage - self.bus >= ORING_MARGIN
    }

    pub(crate) fn output_shows_load(&self) -> bool {
        self.power.output_current >= OUTPUT_LOAD
    }

    pub(crate) fn pack_shows_load(&self) -> bool {
        self.cells.as_ref().is_some_and(|cells| cells.current <= PACK_LOAD)
    }

    /// By two sensors, so that one that is stuck cannot say so.
    pub(crate) fn carries_load(&self) -> bool {
        self.output_shows_load() && self.pack_shows_load()
    }

    /// The mean current of the units that drive the share bus.
    pub(crate) fn shared_current(&self) -> Milliamps {
        let share_bus = i64::from(self.power.share_bus.0.clamp(0, i32::MAX / 16));
        Milliamps((share_bus * i64::from(RATED_CURRENT.0) / i64::from(SHARE_FULL_SCALE.0)) as i32)
    }
}

impl<const N: usize> Cells<N> {
    /// The group that ends a discharge. In a balanced pack that is the mean, which has less of the sensors' error.
    pub(crate) fn weakest(&self) -> Millivolts {
        self.mean.min(self.lowest + CELL_SENSOR_SPREAD)
    }

    /// The mean, without the rounding to a millivolt.
    pub(crate) fn mean_volts(&self) -> f32 {
        let sum: i32 = self.each.iter().map(|cell| cell.0).sum();
        sum as f32 * 1e-3 / N as f32
    }

    /// How far the groups' sum is from the pack's own measurement.
    pub(crate) fn mismatch(&self) -> Millivolts {
        Millivolts((self.mean.0 * N as i32 - self.pack.0).abs())
    }

    pub(crate) fn check(pack: &PackReadings<N>) -> Option<Self> {
        let (lowest, highest) = (*pack.cells.iter().min()?, *pack.cells.iter().max()?);
        let sum = pack.cells.iter().fold(Millivolts(0), |sum, &cell| sum + cell);
        let plausible = PLAUSIBLE_CELL.contains(&lowest)
            && PLAUSIBLE_CELL.contains(&highest)
            && PLAUSIBLE_CURRENT.contains(&pack.current)
            && (-PACK_MISMATCH..=PACK_MISMATCH).contains(&(sum - pack.voltage));
        let groups = N as i32;
        plausible.then(|| {
            let mean = Millivolts((sum.0 + groups / 2) / groups);
            Self { each: pack.cells, lowest, highest, mean, pack: pack.voltage, current: pack.current }
        })
    }
}

pub(crate) fn cell_temperatures<const N: usize>(
    pack: Option<&PackReadings<N>>,
) -> [Option<DeciCelsius>; PACK_SENSORS] {
    let plausible = |sensor| Some(sensor).filter(|it| PLAUSIBLE_TEMPERATURE.contains(it));
    pack.map(|pack| pack.temperatures.map(plausible)).unwrap_or_default()
}

/// From the coldest sensor to the hottest.
pub(crate) fn spread(temperatures: impl Iterator<Item = DeciCelsius> + Clone) -> Option<DeciCelsius> {
    Some(temperatures.clone().max()? - temperatures.min()?)
}

/// Whether the cells are under 0 °C, the least at which they work (6.1), with `margin` to spare.
pub(crate) fn is_too_cold(sensors: &[Option<DeciCelsius>; PACK_SENSORS], margin: DeciCelsius) -> bool {
    let known = sensors.iter().flatten().copied();
    let Some(coldest) = known.clone().min() else { return false };
    // Sensors that agree may all be reading a pack at 0 °C, within their tolerance.
    let agree = spread(known) <= Some(UNIFORM_PACK - margin);
    coldest < if agree { margin - THERMISTOR_ERROR } else { margin }
}
