//! The battery in a slot, and its metrics.

use orv3_common::address::Slot;
use pmc_core::model::readings::State;
use pmc_core::profile::Quantity;
use pmc_core::shelf::{Label, ShelfView};
use serde_json::{Value, json};

use super::schema::{action, child, enabled, location, oem_actions, resource};
use super::sensors::{self, excerpt, excerpts};

fn status(view: &ShelfView, slot: Slot) -> Value {
    let has_faults = view.slot(slot).faults().is_some_and(|faults| !faults.is_empty());
    let health = if has_faults { "Warning" } else { "OK" };
    match view.slot(slot).state() {
        State::Absent => json!({ "State": "Absent" }),
        State::Unknown => json!({ "State": "UnavailableOffline" }),
        State::Updating => json!({ "State": "Updating" }),
        State::Fault | State::NotReady | State::NoMains => {
            json!({ "State": "UnavailableOffline", "Health": "Critical" })
        }
        State::SohTest => json!({ "State": "InTest", "Health": health }),
        State::Standby | State::Charging | State::Discharging | State::Armed | State::Supplying => {
            enabled(health)
        }
    }
}

pub(super) fn battery(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let unit = view.slot(slot);
    let state = unit.state();
    let charge_state = match state {
        State::Absent | State::Unknown | State::Updating | State::Supplying | State::NoMains => None,
        State::Charging => Some("Charging"),
        State::Discharging | State::SohTest => Some("Discharging"),
        State::Standby | State::Armed | State::NotReady | State::Fault => Some("Idle"),
    };
    let pack = unit.pack();
    let blockers = unit.soh_blockers();
    let mut battery = resource(
        uri,
        "Battery",
        &format!("BBU in slot {slot}"),
        json!({
            "Status": status(view, slot),
            "Location": location("Bay", "Slot", slot.get()),
            "HotPluggable": true,
            "Replaceable": true,
            "Manufacturer": unit.label(Label::Manufacturer),
            "Model": unit.label(Label::Model),
            "PartNumber": unit.label(Label::PartNumber),
            "SerialNumber": unit.label(Label::Serial),
            "Version": unit.label(Label::Hardware),
            "FirmwareVersion": unit.label(Label::Firmware),
            "CapacityRatedAmpHours": unit.measure(Quantity::DesignCharge),
            "CapacityActualAmpHours": unit.measure(Quantity::FullCharge),
            "CapacityRatedWattHours": unit.measure(Quantity::DesignEnergy),
            "CapacityActualWattHours": unit.measure(Quantity::FullEnergy),
            "ChargeState": charge_state,
            "StateOfHealthPercent": excerpt(&sensors::of_slot(view, slot), "Health"),
            "LocationIndicatorActive": unit.led_override().map(|word| word & 1 != 0),
            "Metrics": child(uri, "Metrics"),
            "Actions": {
                "#Battery.SelfTest": action(uri, "Battery.SelfTest"),
                "#Battery.Reset": {
                    "target": format!("{uri}/Actions/Battery.Reset"),
                    "ResetType@Redfish.AllowableValues": ["ForceRestart"],
                },
                "Oem": oem_actions(uri, &["ClearFaults"]),
            },
            "Oem": { "Orv3Pmc": {
                "@odata.type": "#Orv3Pmc.v1_0_0.Battery",
                "State": state,
                "Faults": unit.faults(),
                "SelfTestWaitingFor": blockers,
                "CellResistanceMilliohms": pack.as_ref().and_then(|pack| pack.resistance_mohm),
                "DaysToEndOfLife": pack.as_ref().and_then(|pack| pack.days_left),
            } },
        }),
    );
    // Unknown values are left out, since a list cannot be null and an empty one would say that all is well.
    if let Some(oem) = battery["Oem"]["Orv3Pmc"].as_object_mut() {
        oem.retain(|_, value| !value.is_null());
    }
    remove_unsupported_controls(&mut battery, view);
    battery
}

/// Takes the actions and the locator out of a resource if the batteries take no commands.
pub(super) fn remove_unsupported_controls(resource: &mut Value, view: &ShelfView) {
    if !view.profile.capabilities.takes_commands
        && let Some(properties) = resource.as_object_mut()
    {
        properties.retain(|name, _| !["Actions", "LocationIndicatorActive"].contains(&name.as_str()));
    }
}

pub(super) fn metrics(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let sensors = &sensors::of_slot(view, slot);
    let mut metrics = resource(
        uri,
        "BatteryMetrics",
        &format!("Metrics of slot {slot}"),
        json!({
            "Status": status(view, slot),
            "DischargeCycles": view.slot(slot).measure(Quantity::Cycles),
            "ChargePercent": excerpt(sensors, "Charge"),
            "InputVoltage": excerpt(sensors, "InputVoltage"),
            "InputCurrentAmps": excerpt(sensors, "InputCurrent"),
            "OutputVoltages": excerpts(sensors, "OutputVoltage"),
            "OutputCurrentAmps": excerpts(sensors, "OutputCurrent"),
            "StoredEnergyWattHours": excerpt(sensors, "StoredEnergy"),
            "StoredChargeAmpHours": excerpt(sensors, "StoredCharge"),
            "TemperatureCelsius": excerpt(sensors, "Temperature"),
            "CellVoltages": excerpts(sensors, "Cell"),
        }),
    );
    // A battery that does not measure the bus has no sensor for it.
    if let Some(properties) = metrics.as_object_mut() {
        properties.retain(|name, value| name != "InputVoltage" || !value.is_null());
    }
    metrics
}
