//! The truth about the rack, as `shelf-sim ctl state` prints it.

use bbu_fw::{Led, State};
use orv3_common::registers::{Encoding, Register};
use pmc_core::model::notation::Target;
use serde::Serialize;

use super::unit::ObservedUnit;
use crate::bbu::stm32::Budgets;
use crate::command::CommandError;
use crate::physics::pack::Pack;
use crate::psu::Psu;

/// The whole rack. Its figures are the physics', not the firmware's estimates.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RackState {
    /// Simulated seconds since the start.
    pub time_s: f64,
    /// Whether the PSUs have mains.
    pub ac: bool,
    /// The load that was asked for.
    pub load_w: f64,
    /// The busbar's voltage.
    pub bus_v: f64,
    /// Its lowest since the last `ac` command.
    pub min_bus_v: f64,
    /// The PSUs' current into the busbar.
    pub psu_a: f64,
    /// Whether the rack monitor hears what it sends.
    pub rack_line_echoes: bool,
    /// Each shelf.
    pub shelves: Vec<ShelfState>,
    /// The PSU shelf beside each, in a rack that has them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub psu_shelves: Vec<PsuShelfState>,
    /// What the image under QEMU has used, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emulated: Option<Budgets>,
}

/// One shelf.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ShelfState {
    /// `v2`, `v3` or `hpr`.
    pub shelf_type: &'static str,
    /// R2 R1 R0.
    pub rack_address: u8,
    /// Whether the power loss siren is asserted.
    pub pls: bool,
    /// Whether BKP_RED is asserted.
    pub redundancy_lost: bool,
    /// The reasons that the shelf's PMC gives for that, if it has one in simulated time.
    pub redundancy_reasons: Vec<String>,
    /// That PMC's alarms.
    pub alarms: Vec<String>,
    /// Where a sender hears what it sends: `bbu-line` and `rack-tap`.
    pub echoes: Vec<&'static str>,
    /// Each slot's BBU, whether it is in or not.
    pub bbus: Vec<BbuState>,
}

/// One BBU.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BbuState {
    /// Its Modbus address.
    pub address: u8,
    /// Its serial number.
    pub serial: String,
    /// Whether it is in its slot.
    pub inserted: bool,
    /// What the firmware is doing.
    #[serde(serialize_with = "serialize_state")]
    pub state: State,
    /// Its active faults.
    pub faults: Vec<&'static str>,
    /// How it differs from our units on Modbus, in the words of the `quirk` command.
    pub quirks: Vec<String>,
    /// Whether BBU_ALERT_L is low.
    pub alert: bool,
    /// BBU OK, LOW V, EOL and FAULT: each `off`, `on`, `blink` or `slow-blink`.
    pub leds: [&'static str; 4],
    /// Its current into the busbar.
    pub output_a: f64,
    /// The pack's current, negative when discharging.
    pub pack_a: f64,
    /// The pack's voltage.
    pub pack_v: f64,
    /// 0 at 3.2 V per cell, and 100 at 4.0 V.
    pub charge_percent: f64,
    /// Capacity against new.
    pub health_percent: f64,
    /// The same as a share of the design capacity, so with the cells' tolerance and any weak group. SOH measures this.
    pub capacity_percent: f64,
    /// The hottest group of cells.
    pub cell_temp_c: f64,
}

/// One PSU shelf.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PsuShelfState {
    /// The same as its battery shelf's.
    pub rack_address: u8,
    /// The alarms of its PMC, if it has one in simulated time.
    pub alarms: Vec<String>,
    /// Each slot's PSU, whether it is in or not.
    pub psus: Vec<PsuState>,
}

/// One PSU.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PsuState {
    /// Its Modbus address.
    pub address: u8,
    /// Its serial number.
    pub serial: String,
    /// Whether it is in its slot.
    pub inserted: bool,
    /// Whether it has the power to answer on Modbus.
    pub awake: bool,
    /// Whether it has mains.
    pub ac: bool,
    /// Whether its converter has failed.
    pub failed: bool,
    /// How it behaves on Modbus, in the words of the `quirk` command.
    pub quirks: Vec<String>,
    /// The mains at its input.
    pub input_v: f64,
    /// Its current from the mains.
    pub input_a: f64,
    /// Its power from the mains.
    pub input_w: f64,
    /// Its current into the busbar.
    pub output_a: f64,
    /// Its power into the busbar.
    pub output_w: f64,
    /// The air at its front.
    pub inlet_temp_c: f64,
    /// The air at its rear.
    pub outlet_temp_c: f64,
    /// Its fans' speed.
    pub fan_rpm: f64,
}

impl PsuState {
    pub(crate) fn of(psu: &Psu) -> Self {
        let unit = &psu.device.unit;
        Self {
            address: psu.address,
            serial: psu.device.serial.clone(),
            inserted: unit.inserted,
            awake: unit.is_awake(),
            ac: unit.has_ac,
            failed: unit.has_failed,
            quirks: psu.quirks.describe(),
            input_v: rounded(unit.input_volts),
            input_a: rounded(unit.input_amps()),
            input_w: rounded(unit.input_watts()),
            output_a: rounded(unit.output_amps),
            output_w: rounded(unit.output_watts()),
            inlet_temp_c: rounded(unit.inlet_celsius),
            outlet_temp_c: rounded(unit.outlet_celsius()),
            fan_rpm: unit.fan_rpm.round(),
        }
    }
}

/// The state's name in the register table.
pub(crate) fn state_name(state: State) -> String {
    Target::from(Register::ManufacturerAccess).decode(&[state as u16]).to_string()
}

/// Every name that [`state_name`] can give.
pub(crate) fn state_names() -> Vec<&'static str> {
    match Register::ManufacturerAccess.encoding() {
        Encoding::Choice(choices) => choices.iter().map(|&(_, name)| name).collect(),
        _ => Vec::new(),
    }
}

fn serialize_state<S: serde::Serializer>(state: &State, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&state_name(*state))
}

const fn led_name(led: Led) -> &'static str {
    match led {
        Led::Off => "off",
        Led::On => "on",
        Led::Blink => "blink",
        Led::SlowBlink => "slow-blink",
    }
}

/// Rounds to four decimals. Adding zero turns a minus zero into a plain one.
pub(crate) fn rounded(value: f64) -> f64 {
    (value * 1e4).round() / 1e4 + 0.0
}

impl BbuState {
    pub(crate) fn of<const GROUPS: usize, const PARALLEL: usize>(
        unit: &impl ObservedUnit,
        pack: &Pack<GROUPS, PARALLEL>,
    ) -> Self {
        Self {
            address: unit.address(),
            serial: unit.serial().into(),
            inserted: unit.is_inserted(),
            state: unit.state(),
            faults: unit.faults().map(bbu_fw::Fault::about).collect(),
            quirks: Vec::new(),
            alert: unit.is_alerting(),
            leds: unit.leds().map(led_name),
            output_a: rounded(unit.output_amps()),
            pack_a: rounded(pack.amps),
            pack_v: rounded(pack.source().terminal(pack.amps)),
            charge_percent: rounded(pack.charge() * 100.0),
            health_percent: rounded(pack.health * 100.0),
            capacity_percent: rounded(pack.capacity() * 100.0),
            cell_temp_c: rounded(pack.hottest()),
        }
    }
}

impl RackState {
    /// The line that the `state` command prints.
    pub(crate) fn to_json(&self) -> Result<String, CommandError> {
        serde_json::to_string(self).map_err(|error| CommandError(error.to_string()))
    }

    /// Whether the units are joined by a 48 V busbar, as a shelf of six is. The others have a 12 V bus each.
    pub(crate) fn has_busbar(&self) -> bool {
        self.shelves.iter().all(|shelf| shelf.bbus.len() == orv3_common::address::Slot::COUNT)
    }

    /// Every BBU, shelf by shelf.
    pub fn bbus(&self) -> impl Iterator<Item = &BbuState> {
        self.shelves.iter().flat_map(|shelf| &shelf.bbus)
    }
}
