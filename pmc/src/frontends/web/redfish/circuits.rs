//! A PSU shelf's circuits: the mains of each PSU, and the one branch, which is the busbar.
//!
//! The controller cannot see the building's wiring or breakers, so their ratings are null.

use orv3_common::address::Slot;
use pmc_core::shelf::ShelfView;
use serde_json::{Value, json};

use super::path::parse_slot;
use super::schema::{collection, enabled, extend, resource};
use super::sensors::{self, add_excerpts};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::stores::meters::Tally;

/// Each property, and its sensor.
const OF_MAINS: [(&str, &str); 5] = [
    ("Voltage", "InputVoltage"),
    ("CurrentAmps", "InputCurrent"),
    ("PowerWatts", "InputPower"),
    ("FrequencyHz", "InputFrequency"),
    ("EnergykWh", "InputEnergy"),
];
const OF_BRANCH: [(&str, &str); 5] = [
    ("Voltage", "BusVoltage"),
    ("CurrentAmps", "OutputCurrent"),
    ("PowerWatts", "OutputPower"),
    ("PowerLoadPercent", "Load"),
    ("EnergykWh", "OutputEnergy"),
];

/// `rest` is the path below the shelf.
pub(super) fn read(view: &ShelfView, tally: &Tally, uri: &str, rest: &[&str]) -> Result<Value, ApiError> {
    let (mut circuit, slot, readings) = match rest {
        ["Mains"] => {
            return Ok(collection(uri, "Circuit", view.profile.slots.iter().map(|slot| format!("AC{slot}"))));
        }
        ["Branches"] => return Ok(collection(uri, "Circuit", ["DC"])),
        ["Mains", id] => {
            let slot = parse_slot(view.profile, id.strip_prefix("AC").unwrap_or_default())?;
            (mains(view, uri, slot), Some(slot), OF_MAINS)
        }
        ["Branches", "DC"] => (branch(view, uri), None, OF_BRANCH),
        _ => return Err(ApiError::not_found()),
    };
    let mut sensors = sensors::all(view, tally);
    sensors.retain(|sensor| sensor.slot == slot);
    add_excerpts(&mut circuit, &sensors, &readings);
    Ok(circuit)
}

/// `is_live` is `None` while it is not known.
fn circuit(uri: &str, name: &str, is_live: Option<bool>, properties: Value) -> Value {
    let status = match is_live {
        Some(true) => enabled("OK"),
        Some(false) => enabled("Critical"),
        None => json!({ "State": "UnavailableOffline", "Health": null }),
    };
    let common = json!({
        "Status": status,
        "PowerState": is_live.map(|is_live| if is_live { "On" } else { "Off" }),
        "ElectricalContext": "Total",
        "PhaseWiringType": null,
        "RatedCurrentAmps": null,
        "Links": { "Outlets": [] },
    });
    let mut circuit = resource(uri, "Circuit", name, common);
    extend(&mut circuit, properties);
    circuit
}

fn mains(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let properties = json!({ "CircuitType": "Mains", "VoltageType": "AC", "NominalVoltage": null });
    circuit(uri, &format!("Mains of slot {slot}"), view.slot(slot).has_mains(), properties)
}

fn branch(view: &ShelfView, uri: &str) -> Value {
    let properties = json!({
        "CircuitType": "Branch",
        "VoltageType": "DC",
        "NominalVoltage": "DC48V",
        // The shelf has no switch, and a PSU starts when its mains returns.
        "PowerRestorePolicy": "AlwaysOn",
    });
    circuit(uri, "Output to the busbar", view.capacity_watts().map(|watts| watts > 0.0), properties)
}
