//! The older `Power` resource, from which most monitors judge a chassis.
//!
//! It knows no batteries, so every module is a power supply here. A monitor takes an absent supply for a sound one
//! and never reads `Oem`. So a missing unit shows in the redundancy's health, and an outage in the power control's.

use orv3_common::address::Slot;
use pmc_core::model::readings::State;
use pmc_core::profile::{ModuleKind, Quantity};
use pmc_core::shelf::{Cause, Label, ShelfView};
use serde_json::{Value, json};

use super::schema::{array_member, enabled, extend, health, link, resource};
use super::{sensors, unit};
use crate::frontends::web::names::{unit_name, unit_path};
use crate::frontends::web::quantities::VOLTS;

pub(super) fn power(view: &ShelfView, uri: &str) -> Value {
    let mut supplies = Vec::new();
    for &slot in view.profile.slots {
        supplies.push(supply(view, uri, slot));
    }
    let properties = json!({
        "PowerControl": [control(view, uri)],
        "Voltages": voltages(view, uri),
        "Redundancy": [redundancy(view, uri)],
        "PowerSupplies": supplies,
    });
    resource(uri, "Power", "Power", properties)
}

fn control(view: &ShelfView, uri: &str) -> Value {
    let health = if view.chain_has_outage() { "Critical" } else { health(view.severity()) };
    let mut control = array_member(uri, "PowerControl", 0, "Power to the rack", enabled(health));
    // As for `PowerWatts`: batteries and capacitors have only their output to show.
    let watts = if view.profile.kind == ModuleKind::Supply {
        control["PowerCapacityWatts"] = view.capacity_watts().into();
        view.total(Quantity::InputPower)
    } else {
        view.output_watts
    };
    control["PowerConsumedWatts"] = watts.map(f64::round).into();
    control["RelatedItem"] = json!([link("/Chassis/Shelf")]);
    control
}

fn voltages(view: &ShelfView, uri: &str) -> Vec<Value> {
    let mut voltages = Vec::new();
    for sensor in sensors::of_shelf(view) {
        if sensor.kind == VOLTS {
            let mut voltage =
                array_member(uri, "Voltages", voltages.len(), &sensor.name, sensor.status(view));
            voltage["ReadingVolts"] = sensor.reading.into();
            voltages.push(voltage);
        }
    }
    voltages
}

/// It is the BKP_RED line. An update, which somebody chose to run, is only a warning.
fn redundancy(view: &ShelfView, uri: &str) -> Value {
    let is_unplanned = view.redundancy.reasons.iter().any(|reason| reason.cause != Cause::Updating);
    let health = if is_unplanned {
        "Critical"
    } else if view.redundancy.asserted {
        "Warning"
    } else {
        "OK"
    };
    let mut members = Vec::new();
    for &slot in view.profile.slots {
        if view.is_planned(slot) {
            members.push(json!({ "@odata.id": format!("{uri}#/PowerSupplies/{slot}") }));
        }
    }
    let mut redundancy = array_member(uri, "Redundancy", 0, "Redundancy", enabled(health));
    let properties = json!({
        "Mode": "N+m",
        // The whole chain shares the load, so no number holds for one shelf.
        "MinNumNeeded": null,
        "MaxNumSupported": view.profile.slots.len(),
        "RedundancySet": members,
    });
    extend(&mut redundancy, properties);
    redundancy
}

fn supply(view: &ShelfView, uri: &str, slot: Slot) -> Value {
    let kind = view.profile.kind;
    let unit = view.slot(slot);
    let mut status = unit::status(view, slot);
    // A monitor takes a supply with no health for one that has failed.
    if unit.state() == State::Updating {
        status["Health"] = "Warning".into();
    }
    let mut supply = array_member(uri, "PowerSupplies", slot.index(), &unit_name(kind, slot), status);
    let input = if kind == ModuleKind::Supply { Quantity::InputVoltage } else { Quantity::BusVoltage };
    let output_watts = unit.measure(Quantity::OutputPower).map(f64::round);
    let properties = json!({
        "PowerSupplyType": if kind == ModuleKind::Supply { "AC" } else { "DC" },
        "PowerCapacityWatts": unit.link.present.then_some(view.rated_watts),
        "LineInputVoltage": unit.measure(input),
        "LastPowerOutputWatts": output_watts,
        "PowerOutputWatts": output_watts,
        "RelatedItem": [link(&unit_path(kind, slot.get()))],
    });
    extend(&mut supply, properties);
    for (property, label) in unit::LABELS {
        if !matches!(label, Label::Hardware) {
            supply[property] = unit.label(label).into();
        }
    }
    supply
}
