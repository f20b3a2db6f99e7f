//! `pmc status` for people.

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;
use pmc_core::model::readings::State;
use pmc_core::shelf::LoadSource;

use crate::frontends::control::Client;
use crate::host::terminal::{say, say_json, table};
use crate::service::status::{Overview, ShelfStatus, SlotStatus};

const HEADINGS: [&str; 11] =
    ["SLOT", "ADDR", "STATE", "CHARGE", "HEALTH", "PACK", "CURRENT", "OUTPUT", "CELLS", "SERIAL", "NOTES"];

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// A watch outlasts a restart of the daemon.
pub(super) fn run(client: &Client, watch: bool, json: bool) -> Result<()> {
    let mut status = Ok(client.status()?);
    loop {
        let time = pmc_core::model::text::timestamp(crate::host::clock::unix_ms());
        let clear = if std::io::stdout().is_terminal() { CLEAR_SCREEN } else { "" };
        match (&status, watch, json) {
            (Ok(status), false, true) => return say_json(status),
            (Ok(status), false, false) => return say(render(status)),
            (Ok(status), true, true) => say(serde_json::to_string(status)?),
            (Ok(status), true, false) => say(format!("{clear}{time}\n{}\n", render(status))),
            (Err(error), _, true) => say(serde_json::json!({ "error": error })),
            (Err(error), _, false) => say(format!("{clear}{time}\n{error}\n")),
        }?;
        std::thread::sleep(Duration::from_secs(1));
        status = client.status().map_err(|error| format!("{error:#}"));
    }
}

fn render(status: &ShelfStatus) -> String {
    let rows: Vec<_> =
        std::iter::once(HEADINGS.map(String::from).to_vec()).chain(status.slots.iter().map(row)).collect();
    let stuck = || vec!["Alarm: the shelf's logic has stalled, probably in a GPIO driver".into()];
    let heading = [vec![summary(status)], status.overview.as_ref().map_or_else(stuck, overview)].concat();
    format!("{}\n\n{}", heading.join("\n"), table("lllrrrrrrll", &rows))
}

fn overview(overview: &Overview) -> Vec<String> {
    let reserve = overview.reserve;
    let estimated = if reserve.time_is_estimate { " (estimated)" } else { "" };
    let time = reserve.time_left_s.map_or("unknown".into(), |seconds| format!("{seconds} s{estimated}"));
    let load = match reserve.load_source {
        LoadSource::Measured => "measured",
        LoadSource::Reported => "reported",
        LoadSource::Design => "design load",
    };
    let units = reserve.ready_units.map(|units| format!(", {units} BBUs ready")).unwrap_or_default();
    let shelves =
        if reserve.shelves > 1 { format!(" in {} shelves", reserve.shelves) } else { String::new() };
    let spare = match reserve.survives_one_more_failure {
        Some(true) => "; survives one more failure",
        Some(false) => "; would NOT survive one more failure",
        None => "",
    };
    let kilowatts = f64::from(reserve.load_w) / 1000.0;
    let mut lines = vec![format!("Backup: {time} at {kilowatts:.1} kW ({load}){units}{shelves}{spare}")];
    for (name, verdict) in [("Siren", &overview.pls), ("Redundancy lost", &overview.redundancy_lost)] {
        lines.extend(verdict.asserted.then(|| format!("{name}: {}", verdict.why())));
    }
    lines.extend(overview.alarms.iter().map(|alarm| format!("Alarm: {}", alarm.message)));
    lines
}

fn summary(status: &ShelfStatus) -> String {
    let slots = || status.slots.iter();
    let mut parts = vec![format!(
        "{} of {} BBUs present",
        slots().filter(|slot| slot.present).count(),
        status.slots.len()
    )];
    if let Some(bus_v) = status.bus_volts() {
        parts.push(format!("bus {bus_v:.2} V"));
    }
    if status.discharging_slots().next().is_some() {
        let total: Option<f64> = status.discharging_slots().map(|slot| slot.output_w).sum();
        parts.push(
            total.map_or("ON BATTERY".into(), |watts| format!("ON BATTERY at {:.1} kW", watts / 1000.0)),
        );
    }
    if status.overview.as_ref().is_some_and(|overview| overview.pls.asserted) {
        parts.push("POWER LOSS SIREN".into());
    }
    format!("Shelf at rack address {}: {}", status.rack_address, parts.join(", "))
}

fn row(slot: &SlotStatus) -> Vec<String> {
    let unknown = || String::from(if slot.present { "?" } else { "-" });
    let show = |value: Option<f64>, decimals: usize, unit| {
        value.map_or_else(unknown, |value| format!("{value:.decimals$} {unit}"))
    };
    vec![
        slot.slot.to_string(),
        format!("{:#04x}", slot.address),
        state_name(slot.state).into(),
        show(slot.charge_percent, 0, "%"),
        show(slot.health_percent, 0, "%"),
        show(slot.pack_v, 1, "V"),
        show(slot.pack_a, 1, "A"),
        show(slot.output_w, 0, "W"),
        show(slot.cell_temp_c, 0, "°C"),
        slot.serial.clone().unwrap_or_else(unknown),
        notes(slot),
    ]
}

pub(super) const fn state_name(state: State) -> &'static str {
    match state {
        State::Absent => "absent",
        State::Unknown => "unknown",
        State::Updating => "updating",
        State::Standby => "standby",
        State::Charging => "charging",
        State::Discharging => "discharging",
        State::Armed => "armed",
        State::SohTest => "SOH test",
        State::NotReady => "not ready",
        State::Fault => "FAULT",
    }
}

fn notes(slot: &SlotStatus) -> String {
    let siren = (slot.siren == Some(true)).then(|| "siren".to_owned());
    let corrupt = (slot.corrupt_replies > 0).then(|| format!("corrupt replies: {}", slot.corrupt_replies));
    let notes: Vec<String> =
        siren.into_iter().chain(slot.faults.iter().flatten().cloned()).chain(corrupt).collect();
    notes.join(", ")
}
