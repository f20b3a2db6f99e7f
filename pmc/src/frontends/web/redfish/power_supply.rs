//! The power supply in a slot, and its metrics.

use orv3_common::address::Slot;
use pmc_core::profile::Quantity;
use pmc_core::shelf::{Label, ShelfView, SlotView};
use serde_json::{Value, json};

use super::sensors::{self, add_excerpts, excerpts};
use super::unit;

/// A dead line can show a few volts from its neighbours. The limit is a guess, far below any mains.
const DEAD_LINE_VOLTS: f64 = 30.0;

/// Each property of the metrics, and its sensor.
const READINGS: [(&str, &str); 6] = [
    ("InputVoltage", "InputVoltage"),
    ("InputCurrentAmps", "InputCurrent"),
    ("InputPowerWatts", "InputPower"),
    ("FrequencyHz", "InputFrequency"),
    ("OutputPowerWatts", "OutputPower"),
    ("TemperatureCelsius", "Temperature"),
];
/// Each list has the one rail, which is the busbar.
const RAILS: [(&str, &str); 3] = [
    ("RailVoltage", "OutputVoltage"),
    ("RailCurrentAmps", "OutputCurrent"),
    ("RailPowerWatts", "OutputPower"),
];

pub(super) fn power_supply(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let unit = view.slot(slot);
    let mut supply = unit::base(view, uri, slot);
    supply["PowerSupplyType"] = "AC".into();
    supply["PowerCapacityWatts"] = unit.link.present.then_some(view.rated_watts).into();
    supply["LineInputStatus"] = line_status(&unit).into();
    // No map has a PSU's nominal voltage, and the measured one would fit several.
    supply["InputNominalVoltageType"] = Value::Null;
    supply["ProductionDate"] = unit.label(Label::Date).as_deref().and_then(production_date).into();
    supply["OutputRails"] = json!([{ "PhysicalContext": "DCBus" }]);
    supply
}

/// Only a whole date, as 2026-01-31, is taken. `01/2026` may be a month or a week.
pub(super) fn production_date(date: &str) -> Option<String> {
    humantime::parse_rfc3339(&format!("{date}T00:00:00Z")).ok()?;
    Some(format!("{date}T00:00:00+00:00"))
}

fn line_status(unit: &SlotView<'_>) -> Option<&'static str> {
    if unit.has_mains()? {
        return Some("Normal");
    }
    let is_live = unit.measure(Quantity::InputVoltage).is_some_and(|volts| volts > DEAD_LINE_VOLTS);
    Some(if is_live { "OutOfRange" } else { "LossOfInput" })
}

pub(super) fn metrics(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let sensors = &sensors::of_slot(view, slot);
    let mut metrics = unit::base_metrics(view, uri, slot);
    add_excerpts(&mut metrics, sensors, &READINGS);
    for (property, sensor) in RAILS {
        metrics[property] = excerpts(sensors, sensor).into();
    }
    metrics
}
