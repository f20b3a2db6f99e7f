//! What the resources of a battery and of a power supply have in common.

use orv3_common::address::Slot;
use pmc_core::model::readings::State;
use pmc_core::shelf::{Label, ShelfView};
use serde_json::{Value, json};

use super::schema::{action, child, location, oem_actions, resource};
use super::shelf_oem::overrides;
use crate::frontends::web::controls;
use crate::frontends::web::names::{names, unit_name};

pub(super) const LABELS: [(&str, Label); 6] = [
    ("Manufacturer", Label::Manufacturer),
    ("Model", Label::Model),
    ("PartNumber", Label::PartNumber),
    ("SerialNumber", Label::Serial),
    ("Version", Label::Hardware),
    ("FirmwareVersion", Label::Firmware),
];

pub(super) fn status(view: &ShelfView, slot: Slot) -> Value {
    let health = view.slot(slot).faults().map(|faults| if faults.is_empty() { "OK" } else { "Warning" });
    match view.slot(slot).state() {
        State::Absent => json!({ "State": "Absent" }),
        State::Unknown => json!({ "State": "UnavailableOffline" }),
        State::Updating => json!({ "State": "Updating" }),
        State::Fault | State::NotReady | State::NoMains => {
            json!({ "State": "UnavailableOffline", "Health": "Critical" })
        }
        State::SohTest => json!({ "State": "InTest", "Health": health }),
        State::Standby | State::Charging | State::Discharging | State::Armed | State::Supplying => {
            json!({ "State": "Enabled", "Health": health })
        }
    }
}

/// A module's place, identity, status and controls.
pub(super) fn base(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let unit = view.slot(slot);
    let schema = names(view.profile.kind).schema;
    let properties = json!({
        "Status": status(view, slot),
        "Location": location("Bay", "Slot", slot.get()),
        "HotPluggable": true,
        "Replaceable": true,
        "Metrics": child(uri, "Metrics"),
        "Oem": { "Orv3Pmc": { "@odata.type": format!("#Orv3Pmc.v1_0_0.{schema}"), "State": unit.state() } },
    });
    let mut module = resource(uri, schema, &unit_name(view.profile.kind, slot), properties);
    for (property, label) in LABELS {
        module[property] = unit.label(label).into();
    }
    add_oem(&mut module, "Faults", unit.faults().into());
    add_oem(&mut module, "ManufactureDate", unit.label(Label::Date).into());
    add_oem(&mut module, "Overrides", overrides(&unit).into());
    if unit.faults().is_some() {
        let mut advice = Vec::new();
        for entry in unit.advice() {
            advice.push(json!({ "Faults": entry.faults, "Advice": entry.advice }));
        }
        add_oem(&mut module, "Advice", advice.into());
    }
    add_controls(&mut module, view, uri, slot);
    module
}

/// An unknown value is left out, since a list cannot be null and an empty one would say that all is well.
pub(super) fn add_oem(module: &mut Value, property: &str, value: Value) {
    if !value.is_null() {
        module["Oem"]["Orv3Pmc"][property] = value;
    }
}

fn add_controls(module: &mut Value, view: &ShelfView, uri: &str, slot: Slot) {
    for name in controls::of_unit(view, slot) {
        match name {
            "Locate" => {
                let is_lit = view.slot(slot).led_override().map(|word| word & 1 != 0);
                module["LocationIndicatorActive"] = is_lit.into();
            }
            "SelfTest" => module["Actions"]["#Battery.SelfTest"] = action(uri, "Battery.SelfTest"),
            "Reset" => {
                let mut reset = action(uri, "Battery.Reset");
                reset["ResetType@Redfish.AllowableValues"] = json!(["ForceRestart"]);
                module["Actions"]["#Battery.Reset"] = reset;
            }
            _ => module["Actions"]["Oem"] = oem_actions(uri, &[name]),
        }
    }
}

/// A module's metrics, with no readings yet.
pub(super) fn base_metrics(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let schema = format!("{}Metrics", names(view.profile.kind).schema);
    resource(uri, &schema, &format!("Metrics of slot {slot}"), json!({ "Status": status(view, slot) }))
}
