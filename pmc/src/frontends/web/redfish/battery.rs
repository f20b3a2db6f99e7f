//! The battery or capacitor bank in a slot, and its metrics.

use orv3_common::address::Slot;
use pmc_core::model::readings::State;
use pmc_core::profile::{ModuleKind, Quantity};
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::sensors::{self, add_excerpts, excerpts};
use super::unit::{self, add_oem};

const CAPACITIES: [(&str, Quantity); 4] = [
    ("CapacityRatedAmpHours", Quantity::DesignCharge),
    ("CapacityActualAmpHours", Quantity::FullCharge),
    ("CapacityRatedWattHours", Quantity::DesignEnergy),
    ("CapacityActualWattHours", Quantity::FullEnergy),
];

/// Each property of the metrics, and its sensor.
const READINGS: [(&str, &str); 6] = [
    ("ChargePercent", "Charge"),
    ("InputVoltage", "InputVoltage"),
    ("InputCurrentAmps", "InputCurrent"),
    ("StoredEnergyWattHours", "StoredEnergy"),
    ("StoredChargeAmpHours", "StoredCharge"),
    ("TemperatureCelsius", "Temperature"),
];
const LISTS: [(&str, &str); 3] =
    [("OutputVoltages", "OutputVoltage"), ("OutputCurrentAmps", "OutputCurrent"), ("CellVoltages", "Cell")];

pub(super) fn battery(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let unit = view.slot(slot);
    let charge_state = match unit.state() {
        State::Absent | State::Unknown | State::Updating | State::Supplying | State::NoMains => None,
        State::Charging => Some("Charging"),
        State::Discharging | State::SohTest => Some("Discharging"),
        State::Standby | State::Armed | State::NotReady | State::Fault => Some("Idle"),
    };
    let storage = if view.profile.kind == ModuleKind::Capacitor { "Supercapacitor" } else { "Battery" };

    let mut battery = unit::base(view, uri, slot);
    battery["ChargeState"] = charge_state.into();
    battery["EnergyStorageType"] = storage.into();
    add_measures(&mut battery, view, slot, &CAPACITIES);
    add_excerpts(&mut battery, &sensors::of_slot(view, slot), &[("StateOfHealthPercent", "Health")]);
    add_oem(&mut battery, "SelfTestWaitingFor", json!(unit.soh_blockers()));
    if let Some(pack) = unit.pack() {
        add_oem(&mut battery, "CellResistanceMilliohms", pack.resistance_mohm.into());
        add_oem(&mut battery, "DaysToEndOfLife", pack.days_left.into());
    }
    battery
}

pub(super) fn metrics(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let sensors = &sensors::of_slot(view, slot);
    let mut metrics = unit::base_metrics(view, uri, slot);
    add_measures(&mut metrics, view, slot, &[("DischargeCycles", Quantity::Cycles)]);
    add_excerpts(&mut metrics, sensors, &READINGS);
    for (property, sensor) in LISTS {
        metrics[property] = excerpts(sensors, sensor).into();
    }
    metrics
}

/// Null means that a value is not known just now, so one that the module never tells is left out.
fn add_measures(resource: &mut Value, view: &ShelfView, slot: Slot, properties: &[(&str, Quantity)]) {
    for &(property, quantity) in properties {
        if view.profile.feed(quantity).is_some() {
            resource[property] = view.slot(slot).measure(quantity).into();
        }
    }
}
