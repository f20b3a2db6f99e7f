//! Sensors, and the excerpts of them that other resources carry. A stale reading is null.

use orv3_common::address::Slot;
use pmc_core::model::text::timestamp;
use pmc_core::profile::{Limits, ModuleKind, Quantity};
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::schema::{enabled, resource};
use crate::frontends::web::names::names;
use crate::frontends::web::quantities::{CELSIUS, PERCENT, ReadingKind, VOLTS, WATTS, exported};
use crate::host::clock::{now, unix_ms};

const SENSORS: &str = "/redfish/v1/Chassis/Shelf/Sensors";

pub(super) struct Sensor {
    pub(super) id: String,
    /// The length of the start of the id that names its slot, such as `Battery0`.
    slot_prefix_len: usize,
    name: String,
    kind: ReadingKind,
    reading: Option<f64>,
    limits: Limits,
    place: Place,
    slot: Option<Slot>,
}

/// Redfish's `PhysicalContext` and `PhysicalSubContext`.
type Place = (&'static str, Option<&'static str>);

pub(super) fn of_shelf(view: &ShelfView) -> Vec<Sensor> {
    let mut sensors = Vec::new();
    let mut add = |id: &str, name: &str, kind, context, reading| {
        sensors.push(Sensor {
            id: id.into(),
            slot_prefix_len: 0,
            name: name.into(),
            kind,
            reading,
            limits: Limits::NONE,
            place: (context, None),
            slot: None,
        });
    };
    let is_supply = view.profile.kind == ModuleKind::Supply;
    let bus = if is_supply { "DCBus" } else { "Chassis" };
    let output_name = format!("Power from the {}s", view.profile.kind.noun());
    add("BusVoltage", "Busbar voltage", VOLTS, bus, view.bus_volts);
    add("OutputPower", &output_name, WATTS, bus, view.output_watts.map(f64::round));
    add("BoardTemperature", "Controller board", CELSIUS, "Chassis", view.board.temperature_c);
    if is_supply {
        let input_watts = view.total(Quantity::InputPower).map(f64::round);
        add("InputPower", "Power from the mains", WATTS, "ACInput", input_watts);
        add("Load", "Output against the rating of the PSUs that supply", PERCENT, bus, load_percent(view));
    }
    sensors
}

fn load_percent(view: &ShelfView) -> Option<f64> {
    let capacity = view.capacity_watts().filter(|&watts| watts > 0.0)?;
    Some((1000.0 * view.output_watts? / capacity).round() / 10.0)
}

pub(super) fn of_slot(view: &ShelfView, slot: Slot) -> Vec<Sensor> {
    let unit = view.slot(slot);
    let prefix = format!("{}{slot}", names(view.profile.kind).schema);
    let mut sensors = Vec::new();
    let mut add = |id: &str, name: &str, kind, reading, limits, place| {
        sensors.push(Sensor {
            id: format!("{prefix}{id}"),
            slot_prefix_len: prefix.len(),
            name: format!("Slot {slot}: {name}"),
            kind,
            reading,
            limits,
            place,
            slot: Some(slot),
        });
    };
    for exported in exported(view.profile) {
        let Some(feed) = view.profile.feed(exported.quantity) else { continue };
        let reading = unit.measure(exported.quantity);
        let place = place(view.profile.kind, exported.quantity);
        add(exported.sensor, exported.description, exported.kind, reading, feed.limits, place);
    }
    for (group, volts) in (1..).zip(unit.cell_volts()) {
        let name = format!("Cell group {group}");
        add(&format!("Cell{group}"), &name, VOLTS, volts, view.profile.cell_limits, ("Battery", None));
    }
    sensors
}

fn place(kind: ModuleKind, quantity: Quantity) -> Place {
    if kind != ModuleKind::Supply {
        return ("Battery", None);
    }
    match quantity {
        Quantity::InputVoltage | Quantity::InputCurrent | Quantity::InputPower | Quantity::InputFrequency => {
            ("PowerSupply", Some("Input"))
        }
        Quantity::OutputVoltage | Quantity::OutputCurrent | Quantity::OutputPower => {
            ("PowerSupply", Some("Output"))
        }
        Quantity::InletTemperature => ("Intake", None),
        Quantity::OutletTemperature => ("Exhaust", None),
        Quantity::FanSpeed => ("Fan", None),
        _ => ("PowerSupply", None),
    }
}

pub(super) fn all(view: &ShelfView) -> Vec<Sensor> {
    let mut sensors = of_shelf(view);
    for &slot in view.profile.slots {
        sensors.append(&mut of_slot(view, slot));
    }
    sensors
}

/// An excerpt of each sensor whose id, apart from its slot, starts with `prefix`.
pub(super) fn excerpts(sensors: &[Sensor], prefix: &str) -> Vec<Value> {
    let mut excerpts = Vec::new();
    for sensor in sensors {
        if sensor.id[sensor.slot_prefix_len..].starts_with(prefix) {
            let uri = format!("{SENSORS}/{}", sensor.id);
            excerpts.push(json!({ "DataSourceUri": uri, "Reading": sensor.reading }));
        }
    }
    excerpts
}

/// Gives each property the excerpt of its sensor. One whose sensor this kind of module lacks is left out.
pub(super) fn add_excerpts(resource: &mut Value, sensors: &[Sensor], properties: &[(&str, &str)]) {
    for &(property, sensor) in properties {
        if let Some(excerpt) = excerpts(sensors, sensor).pop() {
            resource[property] = excerpt;
        }
    }
}

impl Sensor {
    pub(super) fn resource(&self, view: &ShelfView, uri: &str) -> Value {
        let (context, sub_context) = self.place;
        let mut properties = json!({
            "Reading": self.reading,
            "ReadingType": self.kind.name,
            "ReadingUnits": self.kind.unit,
            "ReadingTime": self.reading_time(view),
            "PhysicalContext": context,
            "Thresholds": self.thresholds(),
            "Status": self.status(view),
        });
        if let Some(sub_context) = sub_context {
            properties["PhysicalSubContext"] = sub_context.into();
        }
        resource(uri, "Sensor", &self.name, properties)
    }

    fn reading_time(&self, view: &ShelfView) -> Option<String> {
        self.reading?;
        let taken = self.slot.and_then(|slot| view.slot(slot).taken()).unwrap_or(view.taken);
        let age = now() - taken;
        Some(timestamp(unix_ms().saturating_sub(age.as_millis())))
    }

    fn thresholds(&self) -> Value {
        let mut thresholds = json!({});
        if let Some(low) = self.limits.low {
            thresholds["LowerCritical"] = json!({ "Reading": low });
        }
        if let Some(high) = self.limits.high {
            thresholds["UpperCritical"] = json!({ "Reading": high });
        }
        thresholds
    }

    fn status(&self, view: &ShelfView) -> Value {
        match (self.reading, self.slot) {
            (Some(reading), _) if self.limits.are_reached_by(reading) => enabled("Critical"),
            (Some(_), _) => enabled("OK"),
            (None, Some(slot)) if !view.slot(slot).link.present => json!({ "State": "Absent" }),
            (None, _) => json!({ "State": "UnavailableOffline" }),
        }
    }
}
