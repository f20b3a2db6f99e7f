//! `pmc show` and `pmc soh`.

use anyhow::{Context, Result};
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::registers::flags::{BbuMode, SohBlockers, SohFailure};
use orv3_common::registers::{IDENTITY, LIVE, PACK, Register, SETTINGS};
use pmc_core::model::notation::Value;
use pmc_core::model::readings::State;
use pmc_core::profile::{Link, ModuleKind, Profile, Tier};
use serde_json::json;

use super::register_values::RegisterValues;
use super::slots::chosen_slots;
use super::status::state_name;
use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json, table};
use crate::service::status::SlotStatus;

const GROUPS: [&str; 4] = ["Identity", "Status and measurements", "Pack", "Settings"];

/// The reads that give each of [`GROUPS`].
fn groups(profile: &Profile) -> [Vec<Span>; 4] {
    let Link::Modbus(link) = profile.link else {
        return [IDENTITY, LIVE, PACK, SETTINGS].map(|span| vec![span]);
    };
    let mut groups: [Vec<Span>; 4] = Default::default();
    for &(block, tier) in link.tiers {
        let group = match tier {
            Tier::Identity => 0,
            Tier::Live => 1,
            Tier::Slow if link.has_setting_in(block) => 3,
            Tier::Slow if profile.kind == ModuleKind::Supply => 1,
            Tier::Slow => 2,
            Tier::Gap => continue,
        };
        groups[group].push(block);
    }
    groups
}

pub(super) fn show(client: &Client, profile: &Profile, slot: Slot, json: bool) -> Result<()> {
    let groups = groups(profile);
    let registers = RegisterValues::read(client, profile.map(), slot, &groups.concat())?;
    let slots = client.status()?.slots;
    let status = slots.get(slot.index()).context("the daemon gave no such slot")?;
    let test = (profile.kind == ModuleKind::Battery).then(|| test_in_words(&registers, slot, &slots));
    if json {
        return say_json(&json!({ "status": status, "soh_test": test, "registers": registers.to_json() }));
    }
    say(format!("Slot {slot} at {:#04x}: {}", status.address, state_name(status.state)))?;
    if !status.cell_v.is_empty() {
        let cells: Vec<String> =
            status.cell_v.iter().map(|cell| cell.map_or("?".into(), |volts| format!("{volts:.3}"))).collect();
        say(format!("Cells: {} V", cells.join(" ")))?;
    }
    match &status.faults {
        Some(faults) => say(format!("Faults: {}", Value::Flags(faults.clone())))?,
        None => say("Faults: unknown")?,
    }
    for entry in &status.advice {
        say(format!("To do: {}", entry.advice))?;
    }
    for in_force in &status.overrides {
        say(format!("Override: it {}", in_force.message))?;
    }
    if let Some(test) = test {
        say(format!("SOH test: {test}"))?;
    }
    for (name, spans) in GROUPS.into_iter().zip(groups) {
        if !spans.is_empty() {
            say(format!("\n{name}\n{}", registers.table(&spans)))?;
        }
    }
    Ok(())
}

pub(super) fn soh(client: &Client, profile: &Profile, json: bool) -> Result<()> {
    let [_, live, _, settings] = groups(profile);
    let spans = [live, settings].concat();
    let slots = client.status()?.slots;
    let mut rows = vec![["SLOT", "HEALTH", "TESTS", "LAST RESULT", "NOW"].map(String::from).to_vec()];
    let mut objects = Vec::new();
    for slot in chosen_slots(client, None)? {
        let registers = RegisterValues::read(client, profile.map(), slot, &spans)?;
        let last_result = registers.time(Register::SohTimestamp);
        let summary = test_in_words(&registers, slot, &slots);
        objects.push(json!({
            "slot": slot.get(),
            "health_percent": registers.value(Register::Soh),
            "tests": registers.value(Register::SohCount),
            "last_result": last_result,
            "summary": summary,
            "waiting_for": registers.value(Register::SohBlockers),
            "last_abandoned_for": registers.value(Register::SohFailure),
        }));
        rows.push(vec![
            slot.to_string(),
            registers.text(Register::Soh),
            registers.text(Register::SohCount),
            last_result.unwrap_or("-".into()),
            summary,
        ]);
    }
    if json { say_json(&objects) } else { say(table("lrrll", &rows)) }
}

/// Where the SOH test stands, and why the last one failed if it did.
fn test_in_words(registers: &RegisterValues, slot: Slot, slots: &[SlotStatus]) -> String {
    let progress = progress_in_words(registers, slot, slots);
    let failure = registers.word(Register::SohFailure).unwrap_or_default();
    let pack = slots.get(slot.index()).and_then(|status| status.pack.as_ref());
    if failure == SohFailure::OTHERS.bits()
        && let Some(pack) = pack
        && let Some(why) = &pack.not_measured_because
    {
        return format!("{progress}; the last gave no result, because {why}");
    }
    if failure != 0
        && let Some(why) = registers.value(Register::SohFailure)
    {
        return format!("{progress}; the last was abandoned for {why}");
    }
    progress
}

fn progress_in_words(registers: &RegisterValues, slot: Slot, slots: &[SlotStatus]) -> String {
    let mode = BbuMode::from_bits_retain(registers.word(Register::BbuMode).unwrap_or_default());
    if mode.contains(BbuMode::SOH_TEST) {
        return "discharging for its test".into();
    }
    if mode.contains(BbuMode::SOH_TEST_OCV_RELAXATION_TIME) {
        return "resting after its test, before the result".into();
    }
    let Some(blockers) = registers.word(Register::SohBlockers).map(SohBlockers::from_bits_retain) else {
        return "the BBU does not say".into();
    };
    if !blockers.is_empty() {
        let reasons: Vec<String> =
            blockers.iter().map(|blocker| blocker_in_words(blocker, registers, slots)).collect();
        format!("waiting, because {}", reasons.join(", and "))
    } else if let Some(obstacle) = obstacle(slot, slots) {
        obstacle
    } else if mode.contains(BbuMode::CHARGING) {
        "charging; nothing holds a test up".into()
    } else {
        "nothing holds a test up".into()
    }
}

/// A unit names what is in its test's way only once the test is due. This is what the shelf shows before that.
fn obstacle(slot: Slot, slots: &[SlotStatus]) -> Option<String> {
    let is_out_of_service = |unit: &&SlotStatus| matches!(unit.state, State::Fault | State::NotReady);
    let why = |unit: &SlotStatus| if unit.advice.is_empty() { "may not discharge" } else { "has a fault" };
    if let Some(own) = slots.get(slot.index()).filter(is_out_of_service) {
        return Some(format!("no test can run, because it {}", why(own)));
    }
    let other = slots.iter().find(is_out_of_service)?;
    Some(format!("a test would wait, because slot {} {}", other.slot, why(other)))
}

/// The conditions hold for the whole chain, so the culprit may be in another shelf.
fn blocker_in_words(blocker: SohBlockers, registers: &RegisterValues, slots: &[SlotStatus]) -> String {
    let who = |is_culprit: fn(&SlotStatus) -> bool| {
        slots
            .iter()
            .find(|slot| is_culprit(slot))
            .map_or("a BBU of the chain".into(), |slot| format!("slot {}", slot.slot))
    };
    match blocker {
        SohBlockers::BBU_NOT_INSTALLED => format!(
            "only {} of {} planned BBUs are installed",
            registers.text(Register::InstalledUnits),
            registers.text(Register::PlannedUnits)
        ),
        SohBlockers::BBU_FAILURE => {
            format!("{} has a fault", who(|slot| slot.faults.iter().flatten().any(|name| name != "EOL")))
        }
        SohBlockers::BBU_EOL => format!(
            "{} is at its end of life",
            who(|slot| slot.faults.iter().flatten().any(|name| name == "EOL"))
        ),
        SohBlockers::BBU_IN_BOOTLOADER_MODE => {
            format!("{} is being updated", who(|slot| slot.state == State::Updating))
        }
        SohBlockers::BBU_VOLTAGE_3900MV_PER_CELL => {
            format!("{} has yet to be charged", who(|slot| slot.state == State::Charging))
        }
        SohBlockers::CAN_FAILURE => "it hears nothing on CAN".into(),
        SohBlockers::DISCHARGE_POWER_LESS_THAN_500W => {
            "the load was under 500 W, so it tries again after 30 days".into()
        }
        SohBlockers::OTHER if registers.word(Register::ControlMode).is_none() => {
            "the shelf has not given it its turn".into()
        }
        SohBlockers::OTHER => "another BBU goes first or is busy, or a shave or detach is in force".into(),
        other => format!("of the unnamed bits {:#06x}", other.bits()),
    }
}
