//! The shelf, which Redfish shows both as power equipment and as a chassis.

use pmc_core::profile::ModuleKind;
use pmc_core::shelf::{ShelfView, SignalState};
use serde_json::{Value, json};

use super::path::parse_unit;
use super::schema::{child, collection, enabled, health, link, location, oem_actions, resource};
use super::sensors::{self, add_excerpts, excerpts};
use super::{battery, power_supply};
use crate::frontends::web::controls;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::names::names;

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
        ["PowerSubsystem", rest @ ..] => read_power_subsystem(view, uri, rest)?,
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

fn read_power_subsystem(view: &ShelfView, uri: &str, rest: &[&str]) -> Result<Value, ApiError> {
    let names = names(view.profile.kind);
    let is_supply = view.profile.kind == ModuleKind::Supply;
    Ok(match rest {
        [] => {
            let mut subsystem =
                resource(uri, "PowerSubsystem", "Power subsystem", json!({ "Status": status(view) }));
            subsystem[names.collection] = child(uri, names.collection);
            if is_supply {
                // Redfish counts every supply that is installed, sound or not.
                let installed = view.present_slots().len() as f64;
                subsystem["CapacityWatts"] = (installed > 0.0).then_some(installed * view.rated_watts).into();
            }
            subsystem
        }
        [units] if *units == names.collection => collection(uri, names.schema, view.profile.slots),
        [units, id, below @ ..] => {
            let slot = parse_unit(view.profile, units, id)?;
            match below {
                [] if is_supply => power_supply::power_supply(view, uri, slot),
                [] => battery::battery(view, uri, slot),
                ["Metrics"] if is_supply => power_supply::metrics(view, uri, slot),
                ["Metrics"] => battery::metrics(view, uri, slot),
                _ => return Err(ApiError::not_found()),
            }
        }
        _ => return Err(ApiError::not_found()),
    })
}

fn status(view: &ShelfView) -> Value {
    enabled(health(view.severity()))
}

fn power_and_temperature(view: &ShelfView) -> Value {
    // Redfish means the power that is drawn. Batteries and capacitors have only their output to show.
    let power = if view.profile.kind == ModuleKind::Supply { "InputPower" } else { "OutputPower" };
    let readings =
        [("PowerWatts", power), ("PowerLoadPercent", "Load"), ("TemperatureCelsius", "BoardTemperature")];
    let mut properties = json!({});
    add_excerpts(&mut properties, &sensors::of_shelf(view), &readings);
    properties
}

fn thermal_metrics(view: &ShelfView, uri: &str) -> Value {
    let mut readings = excerpts(&sensors::of_shelf(view), "BoardTemperature");
    for &slot in view.profile.slots {
        readings.extend(excerpts(&sensors::of_slot(view, slot), "Temperature"));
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
    let kind = view.profile.kind;
    let properties = json!({
        "EquipmentType": if kind == ModuleKind::Supply { "PowerShelf" } else { "BatteryShelf" },
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "Metrics": child(uri, "Metrics"),
        "Links": { "Chassis": [link("/Chassis/Shelf")], "ManagedBy": [link("/Managers/PMC")] },
        "Oem": { "Orv3Pmc": oem(view) },
    });
    let mut equipment = resource(uri, "PowerDistribution", names(kind).shelf, properties);
    add_identity_and_status(&mut equipment, view);
    let actions = controls::of_shelf(view.profile);
    if !actions.is_empty() {
        equipment["Actions"]["Oem"] = oem_actions(uri, &actions);
    }
    equipment
}

fn oem(view: &ShelfView) -> Value {
    let mut oem = json!({
        "@odata.type": "#Orv3Pmc.v1_0_0.Shelf",
        "RackAddress": view.address.get(),
        "PowerLossSiren": view.siren.asserted,
        "PowerLossSirenReasons": reasons(&view.siren),
        "RedundancyLost": view.redundancy.asserted,
        "RedundancyLostReasons": reasons(&view.redundancy),
        "Alarms": view.alarms.iter().map(|alarm| alarm.message.as_str()).collect::<Value>(),
    });
    // Capacitors discharge with mains too, so their shelf knows nothing of it.
    if view.profile.kind != ModuleKind::Capacitor {
        oem["MainsPresent"] = view.has_mains.into();
    }
    if view.profile.kind == ModuleKind::Supply {
        oem["OutputWatts"] = view.output_watts.map(f64::round).into();
        oem["AvailableWatts"] = view.capacity_watts().into();
    }
    if let Some(reserve) = view.reserve {
        oem["Outage"] = view.outage.is_some().into();
        oem["BackupSecondsRemaining"] = reserve.time_left_s.into();
        oem["BackupSecondsEstimated"] = reserve.time_is_estimate.into();
        oem["LoadWatts"] = reserve.load_w.into();
        oem["LoadSource"] = format!("{:?}", reserve.load_source).into();
        oem["SurvivesOneMoreFailure"] = reserve.survives_one_more_failure.into();
    }
    oem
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
    let mut chassis = resource(uri, "Chassis", names(view.profile.kind).shelf, properties);
    for name in ["PowerSubsystem", "ThermalSubsystem", "EnvironmentMetrics", "Sensors"] {
        chassis[name] = child(uri, name);
    }
    add_identity_and_status(&mut chassis, view);
    chassis
}
