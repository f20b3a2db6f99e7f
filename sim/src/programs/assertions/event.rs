//! What happens in a run, by the names that assertions give it, and the patterns that match it.

use std::fmt;

use bbu_fw::Fault;
use orv3_common::time::Micros;
use pmc_core::model::alarm::{Alarm, AlarmKind};
use pmc_core::model::text::{name_of, suggestion};
use strum::VariantArray;

use super::Shape;
use crate::observe::state::{state_name, state_names};
use crate::observe::timeline::{Change, Event};

/// The smallest part of the rack that an event can be of.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Scope {
    Rack,
    Shelf,
    Slot,
}

/// The events besides a BBU's states. Faults and alarms can also be named more closely.
const EVENTS: [(&str, Scope); 13] = [
    ("bus-down", Scope::Rack),
    ("bus-up", Scope::Rack),
    ("siren", Scope::Shelf),
    ("siren-off", Scope::Shelf),
    ("redundancy-lost", Scope::Shelf),
    ("redundancy-restored", Scope::Shelf),
    ("tripped", Scope::Slot),
    ("cleared", Scope::Slot),
    ("soh-result", Scope::Slot),
    ("end-of-life", Scope::Slot),
    ("end-of-life-off", Scope::Slot),
    ("alarm", Scope::Slot),
    ("psu-alarm", Scope::Slot),
];

pub(crate) struct Happening {
    pub(super) time: Micros,
    name: String,
    /// Which fault or alarm.
    detail: Option<String>,
    shelf: Option<usize>,
    slot: Option<usize>,
}

/// Where an event is looked for. `None` is anywhere.
#[derive(Clone, Copy)]
pub(super) struct Location {
    shelf: Option<usize>,
    slot: Option<usize>,
}

#[derive(Clone)]
pub(super) struct EventPattern {
    name: String,
    detail: Option<String>,
    pub(super) locations: Vec<Location>,
}

impl Happening {
    pub(crate) fn of_event(event: &Event) -> Self {
        let (name, detail) = match event.change {
            Change::State(state) => (state_name(state), None),
            Change::Tripped(fault) => ("tripped".into(), Some(fault_name(fault))),
            Change::Cleared(fault) => ("cleared".into(), Some(fault_name(fault))),
            Change::Health(_) => ("soh-result".into(), None),
            Change::EndOfLife(true) => ("end-of-life".into(), None),
            Change::EndOfLife(false) => ("end-of-life-off".into(), None),
            Change::Siren(true) => ("siren".into(), None),
            Change::Siren(false) => ("siren-off".into(), None),
            Change::RedundancyLost(true) => ("redundancy-lost".into(), None),
            Change::RedundancyLost(false) => ("redundancy-restored".into(), None),
        };
        Self { time: event.time, name, detail, shelf: Some(event.shelf), slot: event.slot }
    }

    pub(crate) fn of_alarm(alarm: &Alarm, shelf: usize, is_psu_shelf: bool, time: Micros) -> Self {
        Self {
            time,
            name: if is_psu_shelf { "psu-alarm" } else { "alarm" }.into(),
            detail: Some(alarm_name(alarm.kind)),
            shelf: Some(shelf),
            slot: alarm.slot.map(usize::from),
        }
    }

    pub(crate) fn of_bus(is_up: bool, time: Micros) -> Self {
        let name = if is_up { "bus-up" } else { "bus-down" }.into();
        Self { time, name, detail: None, shelf: None, slot: None }
    }

    pub(super) const fn location(&self) -> Location {
        Location { shelf: self.shelf, slot: self.slot }
    }
}

impl EventPattern {
    /// With no `shelves` or no `slots`, any will do.
    pub(super) fn parse(
        text: &str,
        shelves: &[usize],
        slots: &[usize],
        shape: &Shape,
    ) -> Result<Self, String> {
        let with_dashes =
            |text: &str| text.split_whitespace().collect::<Vec<_>>().join("-").replace('_', "-");
        let given = with_dashes(&text.to_lowercase());
        let known = every_pattern();
        let Some((pattern, scope)) = known.iter().find(|(known, _)| with_dashes(&known.to_string()) == given)
        else {
            let names: Vec<String> = known.iter().map(|(known, _)| known.to_string()).collect();
            return Err(match suggestion(text, names.iter().map(String::as_str)) {
                Some(near) => format!("unknown event `{text}`; did you mean `{near}`?"),
                None => format!("unknown event `{text}`; `shelf-sim run --help` lists them"),
            });
        };
        if pattern.name == "psu-alarm" && !shape.has_psus {
            return Err(format!("`{pattern}` needs `psus = true`"));
        }
        if pattern.name.ends_with("alarm") && !shape.has_pmcs {
            return Err(format!("`{pattern}` is what a PMC says, so it needs `pmc = true`"));
        }
        if *scope == Scope::Shelf && !shape.has_lines {
            return Err(format!("a V2 shelf has no line for `{pattern}`"));
        }
        if !slots.is_empty() && *scope < Scope::Slot {
            return Err(format!("`{pattern}` happens to no single unit, so it takes no `slot`"));
        }
        if !shelves.is_empty() && *scope < Scope::Shelf {
            return Err(format!("`{pattern}` happens to the whole rack, so it takes no `shelf`"));
        }

        let each_or_any = |chosen: &[usize]| -> Vec<Option<usize>> {
            if chosen.is_empty() { vec![None] } else { chosen.iter().copied().map(Some).collect() }
        };
        let mut pattern = pattern.clone();
        for shelf in each_or_any(shelves) {
            for slot in each_or_any(slots) {
                pattern.locations.push(Location { shelf, slot });
            }
        }
        Ok(pattern)
    }

    pub(super) fn matches(&self, happening: &Happening, location: Location) -> bool {
        self.name == happening.name
            && (self.detail.is_none() || self.detail == happening.detail)
            && (location.shelf.is_none() || location.shelf == happening.shelf)
            && (location.slot.is_none() || location.slot == happening.slot)
    }
}

impl fmt::Display for EventPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.detail {
            Some(detail) => write!(f, "{} {detail}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

/// Such as ` in shelf 0 slot 2`, or nothing.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.shelf, self.slot) {
            (Some(shelf), Some(slot)) => write!(f, " in shelf {shelf} slot {slot}"),
            (Some(shelf), None) => write!(f, " in shelf {shelf}"),
            (None, Some(slot)) => write!(f, " in slot {slot}"),
            (None, None) => Ok(()),
        }
    }
}

fn every_pattern() -> Vec<(EventPattern, Scope)> {
    let states = state_names().into_iter().map(|name| (name, Scope::Slot));
    let mut patterns = Vec::new();
    for (name, scope) in EVENTS.into_iter().chain(states) {
        let details = match name {
            "tripped" | "cleared" => fault_names(),
            "alarm" | "psu-alarm" => alarm_names(),
            _ => Vec::new(),
        };
        for detail in details.into_iter().map(Some).chain([None]) {
            patterns.push((EventPattern { name: name.into(), detail, locations: Vec::new() }, scope));
        }
    }
    patterns
}

/// Such as `cell-over-temperature`.
fn fault_name(fault: Fault) -> String {
    let mut name = String::new();
    for letter in format!("{fault:?}").chars() {
        if letter.is_ascii_uppercase() && !name.is_empty() {
            name.push('-');
        }
        name.push(letter.to_ascii_lowercase());
    }
    name
}

fn fault_names() -> Vec<String> {
    bbu_fw::link::unpack_faults(u64::MAX).map(fault_name).collect()
}

fn alarm_name(kind: AlarmKind) -> String {
    name_of(kind).replace('_', "-")
}

fn alarm_names() -> Vec<String> {
    AlarmKind::VARIANTS.iter().copied().map(alarm_name).collect()
}

pub(super) fn help() -> String {
    format!(
        "Events for `event` and `no_event`:\n  {}\n  a BBU's new state: {}\n  \
         after `tripped` or `cleared`, optionally: {}\n  after `alarm` or `psu-alarm`, optionally: {}",
        EVENTS.map(|(name, _)| name).join(", "),
        state_names().join(", "),
        fault_names().join(", "),
        alarm_names().join(", "),
    )
}
