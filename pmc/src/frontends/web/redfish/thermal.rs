//! The shelf's temperatures and fans, as `ThermalMetrics` and as the older `Thermal`, which most clients still read.

use pmc_core::profile::Quantity;
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::schema::{array_member, child, enabled, extend, link, resource};
use super::sensors::{self, Sensor};
use crate::frontends::web::names::unit_path;
use crate::frontends::web::quantities::{CELSIUS, RPM};

/// The temperatures of the modules' insides, as opposed to those of the air.
const INSIDE: [Quantity; 2] = [Quantity::CellTemperature, Quantity::Temperature];

pub(super) fn subsystem(view: &ShelfView, uri: &str) -> Value {
    let properties =
        json!({ "ThermalMetrics": child(uri, "ThermalMetrics"), "Status": overall_status(view) });
    resource(uri, "ThermalSubsystem", "Thermal subsystem", properties)
}

pub(super) fn metrics(view: &ShelfView, uri: &str) -> Value {
    let sensors = sensors::instantaneous(view);
    let mut readings = Vec::new();
    for sensor in &sensors {
        if sensor.kind == CELSIUS && sensor.quantity.is_none_or(|quantity| INSIDE.contains(&quantity)) {
            let mut excerpt = sensor.excerpt();
            excerpt["DeviceName"] = sensor.device_name(view).into();
            excerpt["PhysicalContext"] = sensor.place.0.into();
            readings.push(excerpt);
        }
    }
    let inlets = coolest_first(&sensors, &[Quantity::InletTemperature]);
    let mut summary = json!({
        // A shelf has no sensor in the room. The air that is least warmed on its way in comes closest.
        "Ambient": excerpt(inlets.first()),
        "Intake": excerpt(inlets.last()),
        "Internal": excerpt(coolest_first(&sensors, &INSIDE).last()),
    });
    if view.profile.feed(Quantity::OutletTemperature).is_some() {
        summary["Exhaust"] = excerpt(coolest_first(&sensors, &[Quantity::OutletTemperature]).last());
    }
    let properties = json!({ "TemperatureReadingsCelsius": readings, "TemperatureSummaryCelsius": summary });
    resource(uri, "ThermalMetrics", "Temperatures", properties)
}

/// The sensors of these quantities that have a reading.
fn coolest_first<'a>(sensors: &'a [Sensor], quantities: &[Quantity]) -> Vec<&'a Sensor> {
    let mut found: Vec<&Sensor> = Vec::new();
    for sensor in sensors {
        if sensor.reading.is_some() && sensor.quantity.is_some_and(|quantity| quantities.contains(&quantity))
        {
            let place = found.partition_point(|cooler| cooler.reading <= sensor.reading);
            found.insert(place, sensor);
        }
    }
    found
}

fn excerpt(sensor: Option<&&Sensor>) -> Value {
    sensor.map_or_else(|| json!({ "Reading": null }), |sensor| sensor.excerpt())
}

pub(super) fn thermal(view: &ShelfView, uri: &str) -> Value {
    let mut temperatures = Vec::new();
    let mut fans = Vec::new();
    for sensor in sensors::instantaneous(view) {
        let (list, name, properties) = if sensor.kind == CELSIUS {
            let properties = json!({
                "ReadingCelsius": sensor.reading,
                "LowerThresholdCritical": sensor.limits.low,
                "UpperThresholdCritical": sensor.limits.high,
            });
            (&mut temperatures, "Temperatures", properties)
        } else if sensor.kind == RPM {
            let rpm = sensor.reading.map(|rpm| rpm.round() as u32);
            (&mut fans, "Fans", json!({ "Reading": rpm, "ReadingUnits": "RPM" }))
        } else {
            continue;
        };
        let mut member = array_member(uri, name, list.len(), &sensor.name, status(view, &sensor));
        member["PhysicalContext"] = sensor.place.0.into();
        if let Some(slot) = sensor.slot {
            member["RelatedItem"] = json!([link(&unit_path(view.profile.kind, slot.get()))]);
        }
        extend(&mut member, properties);
        list.push(member);
    }
    let properties = json!({ "Temperatures": temperatures, "Fans": fans, "Status": overall_status(view) });
    resource(uri, "Thermal", "Temperatures and fans", properties)
}

/// A fan may rest, so only its module can tell that it has failed.
fn status(view: &ShelfView, sensor: &Sensor) -> Value {
    if sensor.kind == RPM
        && let Some(faults) = sensor.slot.and_then(|slot| view.slot(slot).faults())
        && faults.iter().any(|fault| fault.to_ascii_lowercase().contains("fan"))
    {
        return enabled("Critical");
    }
    sensor.status(view)
}

fn overall_status(view: &ShelfView) -> Value {
    let mut health = Value::Null;
    for sensor in sensors::instantaneous(view) {
        if [CELSIUS, RPM].contains(&sensor.kind)
            && health != "Critical"
            && let Some(own) = status(view, &sensor).get("Health")
        {
            health = own.clone();
        }
    }
    json!({ "State": "Enabled", "Health": health })
}
