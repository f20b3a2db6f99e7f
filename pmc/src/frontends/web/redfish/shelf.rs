//! The shelf, which Redfish shows both as power equipment and as a chassis.

use orv3_common::address::Slot;
use pmc_core::shelf::{ShelfView, SignalState};
use serde_json::{Value, json};

use super::battery::{self, remove_unsupported_controls};
use super::path::parse_slot;
use super::schema::{child, collection, enabled, health, link, location, oem_actions, resource};
use super::sensors::{self, excerpt};
use crate::frontends::web::error::ApiError;

pub(super) fn read(view: &ShelfView, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    Ok(match path {
        ["PowerEquipment"] => resource(
            uri,
            "PowerEquipment",
            "Power equipment",
            json!({ "PowerShelves": child(uri, "PowerShelves"), "Status": status(view) }),
        ),
        ["PowerEquipment", "PowerShelves"] => collection(uri, "PowerDistribution", ["Shelf"]),
        ["PowerEquipment", "PowerShelves", "Shelf"] => equipment(view, uri),
        ["PowerEquipment", "PowerShelves", "Shelf", "Metrics"] => {
            resource(uri, "PowerDistributionMetrics", "Shelf metrics", power_and_temperature(view))
        }
        ["Chassis"] => collection(uri, "Chassis", ["Shelf"]),
        ["Chassis", "Shelf", rest @ ..] => read_chassis(view, uri, rest)?,
        _ => return Err(ApiError::not_found()),
    })
}

/// `rest` is the path below the chassis.
fn read_chassis(view: &ShelfView, uri: &str, rest: &[&str]) -> Result<Value, ApiError> {
    Ok(match rest {
        [] => chassis(view, uri),
        ["PowerSubsystem"] => resource(
            uri,
            "PowerSubsystem",
            "Power subsystem",
            json!({ "Batteries": child(uri, "Batteries"), "Status": status(view) }),
        ),
        ["PowerSubsystem", "Batteries"] => collection(uri, "Battery", view.profile.slots),
        ["PowerSubsystem", "Batteries", id] => battery::battery(view, uri, shelf_slot(view, id)?),
        ["PowerSubsystem", "Batteries", id, "Metrics"] => battery::metrics(view, uri, shelf_slot(view, id)?),
        ["ThermalSubsystem"] => resource(
            uri,
            "ThermalSubsystem",
            "Thermal subsystem",
            json!({ "ThermalMetrics": child(uri, "ThermalMetrics") }),
        ),
        ["ThermalSubsystem", "ThermalMetrics"] => thermal_metrics(view, uri),
        ["EnvironmentMetrics"] => {
            resource(uri, "EnvironmentMetrics", "Environment", power_and_temperature(view))
        }
        ["Sensors"] => collection(uri, "Sensor", sensors::all(view).iter().map(|sensor| &sensor.id)),
        ["Sensors", id] => match sensors::all(view).iter().find(|sensor| sensor.id == *id) {
            Some(sensor) => sensor.resource(view, uri),
            None => return Err(ApiError::not_found()),
        },
        _ => return Err(ApiError::not_found()),
    })
}

/// Parses a slot's number, and checks that this shelf has such a slot.
fn shelf_slot(view: &ShelfView, segment: &str) -> Result<Slot, ApiError> {
    let slot = parse_slot(segment)?;
    if !view.profile.slots.contains(&slot) {
        return Err(ApiError::not_found());
    }
    Ok(slot)
}

fn status(view: &ShelfView) -> Value {
    enabled(health(view.severity()))
}

fn power_and_temperature(view: &ShelfView) -> Value {
    let sensors = sensors::of_shelf(view);
    json!({
        "PowerWatts": excerpt(&sensors, "OutputPower"),
        "TemperatureCelsius": excerpt(&sensors, "BoardTemperature"),
    })
}

fn thermal_metrics(view: &ShelfView, uri: &str) -> Value {
    let mut readings = vec![excerpt(&sensors::of_shelf(view), "BoardTemperature")];
    for &slot in view.profile.slots {
        readings.push(excerpt(&sensors::of_slot(view, slot), "Temperature"));
    }
    resource(uri, "ThermalMetrics", "Temperatures", json!({ "TemperatureReadingsCelsius": readings }))
}

fn add_identity_and_status(resource: &mut Value, view: &ShelfView) {
    let fru = view.board.fru.clone().unwrap_or_default();
    resource["Manufacturer"] = fru.manufacturer.into();
    resource["Model"] = fru.model.into();
    resource["PartNumber"] = fru.part_number.into();
    resource["SerialNumber"] = fru.serial.into();
    resource["Version"] = fru.version.into();
    resource["Status"] = status(view);
}

fn reasons(signal: &SignalState) -> Value {
    signal.reasons.iter().map(|reason| reason.message.as_str()).collect()
}

fn equipment(view: &ShelfView, uri: &str) -> Value {
    let properties = json!({
        "EquipmentType": "BatteryShelf",
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "Metrics": child(uri, "Metrics"),
        "Links": { "Chassis": [link("/Chassis/Shelf")], "ManagedBy": [link("/Managers/PMC")] },
        "Actions": { "Oem": oem_actions(uri, &["ForcedDischarge", "Detach", "Resume", "LimitCharge"]) },
        "Oem": { "Orv3Pmc": {
            "@odata.type": "#Orv3Pmc.v1_0_0.Shelf",
            "RackAddress": view.address.get(),
            "Outage": view.outage.is_some(),
            "PowerLossSiren": view.siren.asserted,
            "PowerLossSirenReasons": reasons(&view.siren),
            "RedundancyLost": view.redundancy.asserted,
            "RedundancyLostReasons": reasons(&view.redundancy),
            "BackupSecondsRemaining": view.reserve.and_then(|reserve| reserve.time_left_s),
            "BackupSecondsEstimated": view.reserve.map(|reserve| reserve.time_is_estimate),
            "LoadWatts": view.reserve.map(|reserve| reserve.load_w),
            "LoadSource": view.reserve.map(|reserve| format!("{:?}", reserve.load_source)),
            "SurvivesOneMoreFailure": view.reserve.and_then(|reserve| reserve.survives_one_more_failure),
            "Alarms": view.alarms.iter().map(|alarm| alarm.message.as_str()).collect::<Value>(),
        } },
    });
    let mut equipment = resource(uri, "PowerDistribution", "Battery shelf", properties);
    add_identity_and_status(&mut equipment, view);
    remove_unsupported_controls(&mut equipment, view);
    equipment
}

fn chassis(view: &ShelfView, uri: &str) -> Value {
    let properties = json!({
        "ChassisType": "Shelf",
        "PowerState": "On",
        "Location": location("Slot", "Rack address", view.address.get()),
        "Links": {
            "ManagedBy": [link("/Managers/PMC")],
            "PowerDistribution": link("/PowerEquipment/PowerShelves/Shelf"),
        },
    });
    let mut chassis = resource(uri, "Chassis", "Battery shelf", properties);
    for name in ["PowerSubsystem", "ThermalSubsystem", "EnvironmentMetrics", "Sensors"] {
        chassis[name] = child(uri, name);
    }
    add_identity_and_status(&mut chassis, view);
    chassis
}
