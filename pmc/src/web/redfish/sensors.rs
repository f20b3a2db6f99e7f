//! Sensors, and the excerpts of them that other resources carry. A stale reading is null.

use orv3_common::address::Slot;
use serde_json::{Value, json};

use super::schema::resource;
use crate::daemon::clock::{now, unix_ms};
use crate::notation::timestamp;
use crate::shelf::Report;
use crate::web::quantities::{CELL_LIMITS, CELSIUS, QUANTITIES, VOLTS};

const SENSORS: &str = "/redfish/v1/Chassis/Shelf/Sensors";

pub(super) struct Sensor {
    pub(super) id: String,
    name: String,
    kind: (&'static str, &'static str),
    reading: Option<f64>,
    limits: (Option<f64>, Option<f64>),
    slot: Option<Slot>,
}

/// The shelf's own, or those of one slot.
pub(super) fn of(report: &Report, slot: Option<Slot>) -> Vec<Sensor> {
    let sensor = |id, name, kind, reading, limits| Sensor {
        id,
        name,
        kind,
        reading,
        limits: if report.is_v2 { (None, None) } else { limits },
        slot,
    };
    let Some(slot) = slot else {
        let own = [
            ("BusVoltage", "Busbar voltage", VOLTS, report.bus_volts),
            ("OutputPower", "Power from the BBUs", ("Power", "W"), report.output_watts.map(f64::round)),
            ("BoardTemperature", "Controller board", CELSIUS, report.board.temperature_c),
        ];
        return own
            .map(|(id, name, kind, reading)| sensor(id.into(), name.into(), kind, reading, (None, None)))
            .into();
    };
    let readings = &report.survey.readings[slot.index()];
    let measured = QUANTITIES.iter().filter(|it| it.is_measured(report.is_v2)).map(|it| {
        sensor(
            format!("Battery{slot}{}", it.id),
            format!("Slot {slot}: {}", it.about),
            it.kind,
            (it.value)(readings),
            it.limits,
        )
    });
    let cells = (1..).zip(readings.cell_volts()).map(|(cell, volts)| {
        sensor(
            format!("Battery{slot}Cell{cell}"),
            format!("Slot {slot}: Cell group {cell}"),
            VOLTS,
            volts,
            CELL_LIMITS,
        )
    });
    measured.chain(cells).collect()
}

pub(super) fn all(report: &Report) -> impl Iterator<Item = Sensor> {
    [None].into_iter().chain(report.slots().iter().copied().map(Some)).flat_map(|slot| of(report, slot))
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
    pub(super) fn resource(&self, report: &Report, at: &str) -> Value {
        let (low, high) = self.limits;
        let beyond =
            |reading| low.is_some_and(|low| reading <= low) || high.is_some_and(|high| reading >= high);
        let status = match (self.reading, self.slot) {
            (Some(reading), _) => {
                json!({ "State": "Enabled", "Health": if beyond(reading) { "Critical" } else { "OK" } })
            }
            (None, Some(slot)) if !report.survey.slots[slot.index()].present => json!({ "State": "Absent" }),
            (None, _) => json!({ "State": "UnavailableOffline" }),
        };
        let taken =
            self.slot.and_then(|slot| report.survey.readings[slot.index()].taken).unwrap_or(report.taken);
        let thresholds = [("LowerCritical", low), ("UpperCritical", high)].into_iter();
        let thresholds = thresholds.filter_map(|(name, limit)| Some((name, json!({ "Reading": limit? }))));
        resource(
            at,
            "Sensor",
            &self.name,
            json!({
                "Reading": self.reading,
                "ReadingType": self.kind.0,
                "ReadingUnits": self.kind.1,
                "ReadingTime": self.reading.map(|_| timestamp(unix_ms().saturating_sub((now() - taken).as_millis()))),
                "PhysicalContext": if self.slot.is_some() { "Battery" } else { "Chassis" },
                "Thresholds": thresholds.collect::<Value>(),
                "Status": status,
            }),
        )
    }
}
