//! What the shelf concludes, for which DMTF's schemas have no property. `Orv3Pmc_v1.xml` describes each.

use pmc_core::profile::ModuleKind;
use pmc_core::shelf::{ShelfView, SignalState, SlotView};
use serde_json::{Value, json};

fn reasons(signal: &SignalState) -> Value {
    signal.reasons.iter().map(|reason| reason.message.as_str()).collect()
}

fn problems(view: &ShelfView) -> Vec<Value> {
    let mut problems = Vec::new();
    for problem in view.problems() {
        problems.push(json!({
            "Slot": problem.slot,
            "RackAddress": problem.rack_address,
            "Message": problem.message,
            "Advice": problem.advice,
        }));
    }
    problems
}

/// A module's overrides. They are also listed in the shelf, so that one request shows all that are in force.
pub(super) fn overrides(unit: &SlotView<'_>) -> Vec<Value> {
    let mut overrides = Vec::new();
    for in_force in unit.overrides {
        overrides.push(json!({
            "Slot": unit.slot.get(),
            "Kind": format!("{:?}", in_force.kind),
            "End": format!("{:?}", in_force.end),
            "EndsInSeconds": in_force.ends_in_s,
            "Message": format!("slot {} {}", unit.slot, in_force.message),
        }));
    }
    overrides
}

pub(super) fn oem(view: &ShelfView) -> Value {
    let mut oem = json!({
        "@odata.type": "#Orv3Pmc.v1_0_0.Shelf",
        "RackAddress": view.address.get(),
        "PowerSource": format!("{:?}", view.power),
        "Overrides": view.slots().flat_map(|unit| overrides(&unit)).collect::<Value>(),
        "Problems": problems(view),
        "PowerLossSiren": view.siren.asserted,
        "PowerLossSirenReasons": reasons(&view.siren),
        "RedundancyLost": view.redundancy.asserted,
        "RedundancyLostReasons": reasons(&view.redundancy),
        "Alarms": view.alarms.iter().map(|alarm| alarm.message.as_str()).collect::<Value>(),
    });
    // Capacitors discharge with mains too, so their shelf knows nothing of it.
    if view.profile.kind != ModuleKind::Capacitor {
        oem["MainsPresent"] = view.has_mains.into();
    }
    if view.profile.kind == ModuleKind::Supply {
        oem["OutputWatts"] = view.output_watts.map(f64::round).into();
        oem["AvailableWatts"] = view.capacity_watts().into();
    }
    if let Some(reserve) = view.reserve {
        oem["Outage"] = view.outage.is_some().into();
        oem["BackupLimitedBy"] = reserve.limited_by.map(|limit| format!("{limit:?}")).into();
        oem["BackupLimitReason"] = reserve.limit_in_words().into();
        oem["BackupSecondsRemaining"] = reserve.time_left_s.into();
        oem["BackupSecondsEstimated"] = reserve.time_is_estimate.into();
        oem["LoadWatts"] = reserve.load_w.into();
        oem["LoadSource"] = format!("{:?}", reserve.load_source).into();
        oem["SurvivesOneMoreFailure"] = reserve.survives_one_more_failure.into();
    }
    oem
}
