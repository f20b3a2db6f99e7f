//! All that a V3 unit senses, and all that it drives.

use orv3_common::time::Instant;
use orv3_common::units::{DeciCelsius, Microohms, Milliamps, Millivolts, Percent, Rpm, Watts};

use crate::battery::cells::PackReadings;
use crate::v3::leds::Leds;

/// The latest measurements. `None` stands for a chip that does not answer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inputs {
    /// The busbar, at the remote sense pins.
    pub bus: Millivolts,
    /// The connector's and the front panel's digital inputs.
    pub pins: Pins,
    /// The power board.
    pub power: PowerReadings,
    /// The pack's cell monitor.
    pub pack: Option<PackReadings>,
    /// The board's temperature monitor.
    pub temperatures: Option<BoardTemperatures>,
    /// The fan's tachometer.
    pub fan: Option<Rpm>,
    /// The board's interrupt has acted on [`Outputs::on_outage`] since the last step.
    pub took_over: Option<Takeover>,
}

/// Why the discharger was started between two steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takeover {
    /// The bus was low for 2 ms.
    BusLow,
    /// SYNC_START_L fell.
    SyncStart,
}

/// Digital inputs (4.12). `true` is asserted, whichever level that is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pins {
    /// The levels of Rack_ADD2, 1 and 0. `true` is open.
    pub rack_address: [bool; 3],
    /// The levels of A2, A1 and A0. `true` is open.
    pub slot_address: [bool; 3],
    /// PSKILL is high: the unit is not fully seated.
    pub pskill: bool,
    /// BBU_Reset is high.
    pub reset: bool,
    /// VOUT_SEL is high.
    pub vout_sel: bool,
    /// The CHK button is down.
    pub check_button: bool,
    /// The open-collector wires that are low, through this unit or another.
    pub wires: Pulls,
}

/// The open-collector signals. `true` is low.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
pub struct Pulls {
    /// SYNC_START_L.
    pub sync_start: bool,
    /// SYNC_STOP_L.
    pub sync_stop: bool,
    /// SOH_L.
    pub soh: bool,
    /// PLS_L, the power loss siren.
    pub siren: bool,
    /// BKP_RED_L.
    pub redundancy_lost: bool,
}

/// What the power board measures.
#[derive(Clone, Copy, Debug, Default)]
pub struct PowerReadings {
    /// The discharger's output, before the ORing device.
    pub output_voltage: Millivolts,
    /// The discharger's current into the busbar.
    pub output_current: Milliamps,
    /// BBU_ISHARE.
    pub share_bus: Millivolts,
    /// The auxiliary 12 V supply.
    pub auxiliary: Millivolts,
}

/// The board's temperature sensors (7.9).
#[derive(Clone, Copy, Debug, Default)]
pub struct BoardTemperatures {
    /// Air at the front.
    pub inlet: DeciCelsius,
    /// Air at the rear.
    pub outlet: DeciCelsius,
    /// The charger's hot spot.
    pub charger: DeciCelsius,
    /// The discharger's hot spot.
    pub discharger: DeciCelsius,
}

/// What the converter's analogue loops are to regulate. It runs one way at a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Converter {
    /// Neither way.
    #[default]
    Off,
    /// From the busbar to the pack, at whichever limit is met first.
    Charge {
        /// The constant current.
        current: Milliamps,
        /// The constant voltage.
        voltage: Millivolts,
    },
    /// From the pack to the busbar.
    Discharge {
        /// The output at no load.
        voltage: Millivolts,
        /// How the output falls with current.
        droop: Microohms,
        /// A ceiling on the output's power, below the converter's own.
        power_limit: Option<Watts>,
        /// Whether to drive BBU_ISHARE.
        share: bool,
    },
}

impl Converter {
    /// Whether the charger is on.
    pub const fn is_charging(self) -> bool {
        matches!(self, Self::Charge { .. })
    }

    /// Whether the discharger is on.
    pub const fn is_discharging(self) -> bool {
        matches!(self, Self::Discharge { .. })
    }
}

/// What the shell must apply after a step. The default is safe: everything off and released.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outputs {
    /// The power stage.
    pub converter: Converter,
    /// What the power stage is to do if the PSUs fail before the next step.
    pub on_outage: Option<Converter>,
    /// The pack is to open its own switches, for a permanent fault.
    pub isolate_pack: bool,
    /// The shared wires to pull low.
    pub pulls: Pulls,
    /// Whether to pull this unit's own BBU_ALERT_L low.
    pub alert: bool,
    /// The cell groups to bleed, one bit each.
    pub bleed: u16,
    /// The fan's duty.
    pub fan: Percent,
    /// The front panel.
    pub leds: Leds,
    /// The microcontroller is to restart.
    pub restart: bool,
    /// When the next timer runs out. Measurements can matter sooner, and a board steps all the time.
    pub deadline: Instant,
}
