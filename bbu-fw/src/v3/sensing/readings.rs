//! One step's measurements after their plausibility checks, and what they show of the load.

use orv3_common::units::{DeciCelsius, Milliamps, Millivolts, Rpm, Watts};

use crate::battery::cells::{CellTemperatures, Cells, PLAUSIBLE_TEMPERATURE};
use crate::v3::io::{BoardTemperatures, Inputs, Pins, PowerReadings, Takeover};
use crate::v3::ratings::RATED_CURRENT;

/// Below this, the output current's reading is the sensor's offset.
const OUTPUT_DEADBAND: Milliamps = Milliamps(300);
/// Currents that no offset explains.
const OUTPUT_LOAD: Milliamps = Milliamps(600);
const PACK_LOAD: Milliamps = Milliamps(-700);
/// Two sensors' errors, and the drop through the ORing device at a peak.
const ORING_MARGIN: Millivolts = Millivolts(700);
/// BBU_ISHARE at full load.
const SHARE_FULL_SCALE: Millivolts = Millivolts(7000);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Readings {
    pub(crate) bus: Millivolts,
    pub(crate) took_over: Option<Takeover>,
    pub(crate) pins: Pins,
    pub(crate) power: PowerReadings,
    pub(crate) cells: Option<Cells>,
    pub(crate) cell_temperatures: CellTemperatures,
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
            cell_temperatures: CellTemperatures::check(pack),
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
        self.cell_temperatures.hottest()
    }

    pub(crate) fn output_power(&self) -> Watts {
        self.bus * self.power.output_current
    }

    /// Whether the bus reads far below the output. The ORing device rules that out, so
    /// such a reading is false.
    pub(crate) fn bus_is_below_output(&self) -> bool {
        self.power.output_voltage - self.bus >= ORING_MARGIN
    }

    pub(crate) fn output_shows_load(&self) -> bool {
        self.power.output_current >= OUTPUT_LOAD
    }

    pub(crate) fn pack_shows_load(&self) -> bool {
        self.cells.as_ref().is_some_and(|cells| cells.current <= PACK_LOAD)
    }

    /// Whether the unit carries a load. Two sensors must agree, so that a stuck one cannot claim it.
    pub(crate) fn carries_load(&self) -> bool {
        self.output_shows_load() && self.pack_shows_load()
    }

    /// The mean current of the units that drive the share bus.
    pub(crate) fn shared_current(&self) -> Milliamps {
        let share_bus = i64::from(self.power.share_bus.0.clamp(0, i32::MAX / 16));
        Milliamps((share_bus * i64::from(RATED_CURRENT.0) / i64::from(SHARE_FULL_SCALE.0)) as i32)
    }
}
