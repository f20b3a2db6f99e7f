//! Sensors, and the excerpts of them that other resources carry. A stale reading is null.

use orv3_common::address::Slot;
use pmc_core::model::text::timestamp;
use pmc_core::profile::Limits;
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::schema::{enabled, resource};
use crate::frontends::web::quantities::{CELSIUS, EXPORTED, ReadingKind, VOLTS, WATTS};
use crate::host::clock::{now, unix_ms};

const SENSORS: &str = "/redfish/v1/Chassis/Shelf/Sensors";

pub(super) struct Sensor {
    pub(super) id: String,
    name: String,
    kind: ReadingKind,
    reading: Option<f64>,
    limits: Limits,
    slot: Option<Slot>,
}

pub(super) fn of_shelf(view: &ShelfView) -> Vec<Sensor> {
    let sensor = |id: &str, name: &str, kind, reading| Sensor {
        id: id.into(),
        name: name.into(),
        kind,
        reading,
        limits: Limits::NONE,
        slot: None,
    };
    vec![
        sensor("BusVoltage", "Busbar voltage", VOLTS, view.bus_volts),
        sensor("OutputPower", "Power from the BBUs", WATTS, view.output_watts.map(f64::round)),
        sensor("BoardTemperature", "Controller board", CELSIUS, view.board.temperature_c),
    ]
}

pub(super) fn of_slot(view: &ShelfView, slot: Slot) -> Vec<Sensor> {
    let unit = view.slot(slot);
    let mut sensors = Vec::new();
    for exported in EXPORTED {
        let Some(feed) = view.profile.feed(exported.quantity) else { continue };
        sensors.push(Sensor {
            id: format!("Battery{slot}{}", exported.sensor),
            name: format!("Slot {slot}: {}", exported.description),
            kind: exported.kind,
            reading: unit.measure(exported.quantity),
            limits: feed.limits,
            slot: Some(slot),
        });
    }
    for (group, volts) in (1..).zip(unit.cell_volts()) {
        sensors.push(Sensor {
            id: format!("Battery{slot}Cell{group}"),
            name: format!("Slot {slot}: Cell group {group}"),
            kind: VOLTS,
            reading: volts,
            limits: view.profile.cell_limits,
            slot: Some(slot),
        });
    }
    sensors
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
        if sensor.id_without_slot().starts_with(prefix) {
            let uri = format!("{SENSORS}/{}", sensor.id);
            excerpts.push(json!({ "DataSourceUri": uri, "Reading": sensor.reading }));
        }
    }
    excerpts
}

/// The first of `excerpts`, or null.
pub(super) fn excerpt(sensors: &[Sensor], prefix: &str) -> Value {
    excerpts(sensors, prefix).into_iter().next().unwrap_or_default()
}

impl Sensor {
    fn id_without_slot(&self) -> &str {
        match self.slot {
            Some(_) => &self.id["Battery0".len()..],
            None => &self.id,
        }
    }

    pub(super) fn resource(&self, view: &ShelfView, uri: &str) -> Value {
        let properties = json!({
            "Reading": self.reading,
            "ReadingType": self.kind.name,
            "ReadingUnits": self.kind.unit,
            "ReadingTime": self.reading_time(view),
            "PhysicalContext": if self.slot.is_some() { "Battery" } else { "Chassis" },
            "Thresholds": self.thresholds(),
            "Status": self.status(view),
        });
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
