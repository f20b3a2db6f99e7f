//! Sensors, and the excerpts of them that other resources carry. A stale reading is null.

use orv3_common::address::Slot;
use pmc_core::model::text::timestamp;
use pmc_core::profile::Limits;
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::schema::resource;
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
            name: format!("Slot {slot}: {}", exported.about),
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

pub(super) fn all(view: &ShelfView) -> impl Iterator<Item = Sensor> {
    let of_slots = view.profile.slots.iter().flat_map(|&slot| of_slot(view, slot));
    of_shelf(view).into_iter().chain(of_slots)
}

/// Of each sensor whose id, after the slot, starts so.
pub(super) fn excerpts(sensors: &[Sensor], name: &str) -> Vec<Value> {
    let is_named =
        |sensor: &&Sensor| sensor.id[sensor.slot.map_or(0, |_| "Battery0".len())..].starts_with(name);
    let excerpt = |sensor: &Sensor| json!({ "DataSourceUri": format!("{SENSORS}/{}", sensor.id), "Reading": sensor.reading });
    sensors.iter().filter(is_named).map(excerpt).collect()
}

pub(super) fn excerpt(sensors: &[Sensor], name: &str) -> Value {
    excerpts(sensors, name).into_iter().next().unwrap_or_default()
}

impl Sensor {
    pub(super) fn resource(&self, view: &ShelfView, at: &str) -> Value {
        let Limits { low, high } = self.limits;
        let status = match (self.reading, self.slot) {
            (Some(reading), _) => {
                json!({ "State": "Enabled", "Health": if self.limits.are_reached_by(reading) { "Critical" } else { "OK" } })
            }
            (None, Some(slot)) if !view.slot(slot).link.present => json!({ "State": "Absent" }),
            (None, _) => json!({ "State": "UnavailableOffline" }),
        };
        let taken = self.slot.and_then(|slot| view.slot(slot).taken()).unwrap_or(view.taken);
        let thresholds = [("LowerCritical", low), ("UpperCritical", high)].into_iter();
        let thresholds = thresholds.filter_map(|(name, limit)| Some((name, json!({ "Reading": limit? }))));
        resource(
            at,
            "Sensor",
            &self.name,
            json!({
                "Reading": self.reading,
                "ReadingType": self.kind.name,
                "ReadingUnits": self.kind.unit,
                "ReadingTime": self.reading.map(|_| timestamp(unix_ms().saturating_sub((now() - taken).as_millis()))),
                "PhysicalContext": if self.slot.is_some() { "Battery" } else { "Chassis" },
                "Thresholds": thresholds.collect::<Value>(),
                "Status": status,
            }),
        )
    }
}
