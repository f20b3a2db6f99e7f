//! What the cell monitor measures, and the plausibility check on it.
//!
//! A broken sense wire reads as a dead cell or a burning one. Believing it would fail a good pack for
//! ever, so an implausible reading becomes unknown, which is a fault of its own.

use core::ops::RangeInclusive;

use orv3_common::units::{DeciCelsius, Milliamps, Millivolts};

/// Groups of parallel cells in series (4.2.3).
pub const CELL_GROUPS: usize = 11;
/// Temperature sensors in the pack.
pub const PACK_SENSORS: usize = 4;

/// A charge is complete when a group is at this voltage and its current has tapered. The charger may stop
/// at 4.0 V per cell (table 3), so this leaves room for the sensors' error.
pub(crate) const NEARLY_FULL: Millivolts = Millivolts(3970);

const PLAUSIBLE_CELL: RangeInclusive<Millivolts> = Millivolts(500)..=Millivolts(5000);
const PLAUSIBLE_CURRENT: RangeInclusive<Milliamps> = Milliamps(-320_000)..=Milliamps(320_000);
pub(crate) const PLAUSIBLE_TEMPERATURE: RangeInclusive<DeciCelsius> = DeciCelsius(-400)..=DeciCelsius(1500);
/// How far the cells' sum may be from the pack's own measurement.
const PACK_MISMATCH: Millivolts = Millivolts(1000);
/// The most that the sensors' errors put between a sound pack's lowest group and its mean.
const CELL_SENSOR_SPREAD: Millivolts = Millivolts(10);
/// ±2 K (7.7), and noise.
const THERMISTOR_ERROR: DeciCelsius = DeciCelsius(25);
/// The spread of a pack at one temperature: two thermistors' errors, and the air's warming along the pack.
const UNIFORM_PACK: DeciCelsius = DeciCelsius(80);

/// What the pack's cell monitor measures.
#[derive(Clone, Copy, Debug)]
pub struct PackReadings<const GROUPS: usize = CELL_GROUPS> {
    /// Each group of cells.
    pub cells: [Millivolts; GROUPS],
    /// Each temperature sensor.
    pub temperatures: [DeciCelsius; PACK_SENSORS],
    /// The whole pack, measured on its own.
    pub voltage: Millivolts,
    /// Positive when charging.
    pub current: Milliamps,
    /// The fuse between charger and pack is open.
    pub charge_fuse_blown: bool,
    /// The fuse between pack and discharger is open.
    pub discharge_fuse_blown: bool,
}

impl<const GROUPS: usize> Default for PackReadings<GROUPS> {
    fn default() -> Self {
        Self {
            cells: [Millivolts(0); GROUPS],
            temperatures: [DeciCelsius(0); PACK_SENSORS],
            voltage: Millivolts(0),
            current: Milliamps(0),
            charge_fuse_blown: false,
            discharge_fuse_blown: false,
        }
    }
}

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

impl<const N: usize> Cells<N> {
    /// The group that ends a discharge. In a balanced pack that is the mean, which has
    /// less of the sensors' error.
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
        let lowest = *pack.cells.iter().min()?;
        let highest = *pack.cells.iter().max()?;
        let mut sum = Millivolts(0);
        for &cell in &pack.cells {
            sum = sum + cell;
        }
        let plausible = PLAUSIBLE_CELL.contains(&lowest)
            && PLAUSIBLE_CELL.contains(&highest)
            && PLAUSIBLE_CURRENT.contains(&pack.current)
            && (-PACK_MISMATCH..=PACK_MISMATCH).contains(&(sum - pack.voltage));
        if !plausible {
            return None;
        }
        let groups = N as i32;
        let mean = Millivolts((sum.0 + groups / 2) / groups);
        Some(Self { each: pack.cells, lowest, highest, mean, pack: pack.voltage, current: pack.current })
    }
}

/// The pack's temperature sensors. One that is missing or implausible is `None`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CellTemperatures(pub(crate) [Option<DeciCelsius>; PACK_SENSORS]);

impl CellTemperatures {
    pub(crate) fn check<const N: usize>(pack: Option<&PackReadings<N>>) -> Self {
        let mut checked = Self::default();
        let Some(pack) = pack else { return checked };
        for (sensor, reading) in checked.0.iter_mut().zip(&pack.temperatures) {
            if PLAUSIBLE_TEMPERATURE.contains(reading) {
                *sensor = Some(*reading);
            }
        }
        checked
    }

    pub(crate) fn known(&self) -> impl Iterator<Item = DeciCelsius> + Clone {
        self.0.iter().flatten().copied()
    }

    pub(crate) fn has_unknown(&self) -> bool {
        self.0.contains(&None)
    }

    pub(crate) fn hottest(&self) -> Option<DeciCelsius> {
        self.known().max()
    }

    pub(crate) fn spread(&self) -> Option<DeciCelsius> {
        spread(self.known())
    }

    /// Whether the cells are under 0 °C, the least at which they work (6.1), with `margin` to spare.
    pub(crate) fn is_too_cold(&self, margin: DeciCelsius) -> bool {
        let Some(coldest) = self.known().min() else { return false };
        // Sensors that agree may all be reading a pack at 0 °C, within their tolerance.
        let sensors_agree = self.spread() <= Some(UNIFORM_PACK - margin);
        let limit = if sensors_agree { margin - THERMISTOR_ERROR } else { margin };
        coldest < limit
    }
}

/// From the coldest sensor to the hottest.
pub(crate) fn spread(temperatures: impl Iterator<Item = DeciCelsius> + Clone) -> Option<DeciCelsius> {
    Some(temperatures.clone().max()? - temperatures.min()?)
}
