//! The shelf, which Redfish shows both as power equipment and as a chassis.

use pmc_core::model::records::Kind;
use pmc_core::profile::ModuleKind;
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::body::Nothing;
use super::path::parse_unit;
use super::schema::{action, child, collection, enabled, health, link, location, oem_actions, resource};
use super::sensors::{self, add_excerpts};
use super::shelf_oem::oem;
use super::{battery, circuits, locator, power, power_supply, thermal};
use crate::frontends::web::controls;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::machine::{uuid, uuid_of};
use crate::frontends::web::names::names;
use crate::frontends::web::reply::{Reply, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::service::accounts::Role;

pub(super) const RESET_METRICS: &str = "PowerDistributionMetrics.ResetMetrics";

pub(super) fn read(web: &Web, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    let view = &*web.shelf_view()?;
    Ok(match path {
        ["PowerEquipment"] => resource(
            uri,
            "PowerEquipment",
            "Power equipment",
            json!({ "PowerShelves": child(uri, "PowerShelves"), "Status": status(view) }),
        ),
        ["PowerEquipment", "PowerShelves"] => collection(uri, "PowerDistribution", ["Shelf"]),
        ["PowerEquipment", "PowerShelves", "Shelf"] => equipment(web, view, uri),
        ["PowerEquipment", "PowerShelves", "Shelf", "Metrics"] => metrics(web, view, uri),
        ["PowerEquipment", "PowerShelves", "Shelf", rest @ ..] if view.profile.kind == ModuleKind::Supply => {
            circuits::read(view, &web.meters.tally(), uri, rest)?
        }
        ["Chassis"] => collection(uri, "Chassis", ["Shelf"]),
        ["Chassis", "Shelf", rest @ ..] => read_chassis(web, view, uri, rest)?,
        _ => return Err(ApiError::not_found()),
    })
}

/// `rest` is the path below the chassis.
fn read_chassis(web: &Web, view: &ShelfView, uri: &str, rest: &[&str]) -> Result<Value, ApiError> {
    let tally = &web.meters.tally();
    Ok(match rest {
        [] => chassis(web, view, uri),
        ["Power"] => power::power(view, uri),
        ["PowerSubsystem", rest @ ..] => read_power_subsystem(view, uri, rest)?,
        ["Thermal"] => thermal::thermal(view, uri),
        ["ThermalSubsystem"] => thermal::subsystem(view, uri),
        ["ThermalSubsystem", "ThermalMetrics"] => thermal::metrics(view, uri),
        ["EnvironmentMetrics"] => resource(uri, "EnvironmentMetrics", "Environment", readings(web, view)),
        ["Sensors"] => collection(uri, "Sensor", sensors::all(view, tally).iter().map(|sensor| &sensor.id)),
        ["Sensors", id] => match sensors::all(view, tally).iter().find(|sensor| sensor.id == *id) {
            Some(sensor) => sensor.resource(view, tally, uri),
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

fn readings(web: &Web, view: &ShelfView) -> Value {
    // Redfish means the power that is drawn. Batteries and capacitors have only their output to show.
    let power = if view.profile.kind == ModuleKind::Supply { "InputPower" } else { "OutputPower" };
    let readings = [
        ("PowerWatts", power),
        ("PowerLoadPercent", "Load"),
        ("EnergykWh", "InputEnergy"),
        ("TemperatureCelsius", "BoardTemperature"),
    ];
    let mut sensors = sensors::all(view, &web.meters.tally());
    sensors.retain(|sensor| sensor.slot.is_none());
    let mut properties = json!({});
    add_excerpts(&mut properties, &sensors, &readings);
    properties
}

fn metrics(web: &Web, view: &ShelfView, uri: &str) -> Value {
    let mut metrics = resource(uri, "PowerDistributionMetrics", "Shelf metrics", readings(web, view));
    if view.profile.kind == ModuleKind::Supply {
        metrics["Actions"][format!("#{RESET_METRICS}")] = action(uri, RESET_METRICS);
    }
    metrics
}

pub(super) fn reset_metrics(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Operator)?;
    if web.profile.kind != ModuleKind::Supply {
        return Err(ApiError::not_supported("only a PSU shelf counts energy and peaks"));
    }
    let Nothing {} = request.json()?;
    web.meters.reset();
    let message = format!("the energy and the peaks were reset, from {}", request.source());
    web.handles.history.record_now(Kind::Access, &message);
    Ok(no_content())
}

fn add_identity_and_status(resource: &mut Value, web: &Web, view: &ShelfView) {
    let fru = view.board.fru.clone().unwrap_or_default();
    // With a serial number, the UUID outlasts a change of the controller.
    let identity = match &fru.serial {
        Some(serial) => json!([fru.manufacturer, fru.model, serial]).to_string(),
        None => uuid(web.port),
    };
    resource["UUID"] = uuid_of(&format!("shelf {identity}")).into();
    resource["Manufacturer"] = fru.manufacturer.into();
    resource["Model"] = fru.model.into();
    resource["PartNumber"] = fru.part_number.into();
    resource["SerialNumber"] = fru.serial.into();
    resource["Version"] = fru.version.into();
    resource["Status"] = status(view);
}

fn equipment(web: &Web, view: &ShelfView, uri: &str) -> Value {
    let kind = view.profile.kind;
    let properties = json!({
        "EquipmentType": if kind == ModuleKind::Supply { "PowerShelf" } else { "BatteryShelf" },
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "Metrics": child(uri, "Metrics"),
        "Links": { "Chassis": [link("/Chassis/Shelf")], "ManagedBy": [link("/Managers/PMC")] },
        "Oem": { "Orv3Pmc": oem(view) },
    });
    let mut equipment = resource(uri, "PowerDistribution", names(kind).shelf, properties);
    add_identity_and_status(&mut equipment, web, view);
    let made = view.board.fru.as_ref().and_then(|fru| fru.manufactured.as_deref());
    equipment["ProductionDate"] = made.and_then(power_supply::production_date).into();
    if kind == ModuleKind::Supply {
        equipment["Mains"] = child(uri, "Mains");
        equipment["Branches"] = child(uri, "Branches");
    }
    let actions = controls::of_shelf(view.profile);
    if !actions.is_empty() {
        equipment["Actions"]["Oem"] = oem_actions(uri, &actions);
    }
    equipment
}

fn chassis(web: &Web, view: &ShelfView, uri: &str) -> Value {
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
    for name in ["Power", "PowerSubsystem", "Thermal", "ThermalSubsystem", "EnvironmentMetrics", "Sensors"] {
        chassis[name] = child(uri, name);
    }
    add_identity_and_status(&mut chassis, web, view);
    locator::add_to(&mut chassis, view);
    chassis
}
