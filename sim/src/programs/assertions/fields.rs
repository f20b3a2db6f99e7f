//! The fields of the rack's state that an assertion can name, as `state` prints them.
//!
//! A bound reads its field after every step of the physics, which is too often to go through JSON.

use std::fmt;

use crate::observe::state::{BbuState, PsuState, RackState, state_name};

/// The indices in a field's name, from left to right. Those that it lacks are 0.
pub(super) type Place = [usize; 3];

#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// A number in this unit.
    Number(&'static str, fn(&RackState, Place) -> f64),
    /// The length of a list.
    Count(fn(&RackState, Place) -> usize),
    Flag(fn(&RackState, Place) -> bool),
    /// One of these words.
    Choice(&'static [&'static str], fn(&RackState, Place) -> &'static str),
    /// A BBU's state.
    State,
    Text(fn(&RackState, Place) -> &str),
}

#[derive(Clone, PartialEq, PartialOrd)]
pub(super) enum Value {
    Number(f64),
    /// In lower case.
    Word(String),
}

use Kind::{Choice, Count, Flag, Number, State, Text};

pub(super) const FIELDS: &[(&str, Kind)] = &[
    ("time_s", Number("s", |rack, _| rack.time_s)),
    ("ac", Flag(|rack, _| rack.ac)),
    ("load_w", Number("W", |rack, _| rack.load_w)),
    ("bus_v", Number("V", |rack, _| rack.bus_v)),
    ("min_bus_v", Number("V", |rack, _| rack.min_bus_v)),
    ("psu_a", Number("A", |rack, _| rack.psu_a)),
    ("rack_line_echoes", Flag(|rack, _| rack.rack_line_echoes)),
    ("shelves[].shelf_type", Choice(&["v2", "v3", "hpr"], |rack, at| rack.shelves[at[0]].shelf_type)),
    ("shelves[].rack_address", Number("", |rack, at| rack.shelves[at[0]].rack_address.into())),
    ("shelves[].pls", Flag(|rack, at| rack.shelves[at[0]].pls)),
    ("shelves[].redundancy_lost", Flag(|rack, at| rack.shelves[at[0]].redundancy_lost)),
    ("shelves[].redundancy_reasons", Count(|rack, at| rack.shelves[at[0]].redundancy_reasons.len())),
    ("shelves[].alarms", Count(|rack, at| rack.shelves[at[0]].alarms.len())),
    ("shelves[].echoes", Count(|rack, at| rack.shelves[at[0]].echoes.len())),
    ("shelves[].bbus[].address", Number("", |rack, at| bbu(rack, at).address.into())),
    ("shelves[].bbus[].serial", Text(|rack, at| &bbu(rack, at).serial)),
    ("shelves[].bbus[].inserted", Flag(|rack, at| bbu(rack, at).inserted)),
    ("shelves[].bbus[].state", State),
    ("shelves[].bbus[].faults", Count(|rack, at| bbu(rack, at).faults.len())),
    ("shelves[].bbus[].quirks", Count(|rack, at| bbu(rack, at).quirks.len())),
    ("shelves[].bbus[].alert", Flag(|rack, at| bbu(rack, at).alert)),
    (
        "shelves[].bbus[].leds[]",
        Choice(&["off", "on", "blink", "slow-blink"], |rack, at| bbu(rack, at).leds[at[2]]),
    ),
    ("shelves[].bbus[].output_a", Number("A", |rack, at| bbu(rack, at).output_a)),
    ("shelves[].bbus[].pack_a", Number("A", |rack, at| bbu(rack, at).pack_a)),
    ("shelves[].bbus[].pack_v", Number("V", |rack, at| bbu(rack, at).pack_v)),
    ("shelves[].bbus[].charge_percent", Number("%", |rack, at| bbu(rack, at).charge_percent)),
    ("shelves[].bbus[].health_percent", Number("%", |rack, at| bbu(rack, at).health_percent)),
    ("shelves[].bbus[].capacity_percent", Number("%", |rack, at| bbu(rack, at).capacity_percent)),
    ("shelves[].bbus[].cell_temp_c", Number("°C", |rack, at| bbu(rack, at).cell_temp_c)),
    ("psu_shelves[].rack_address", Number("", |rack, at| rack.psu_shelves[at[0]].rack_address.into())),
    ("psu_shelves[].alarms", Count(|rack, at| rack.psu_shelves[at[0]].alarms.len())),
    ("psu_shelves[].psus[].address", Number("", |rack, at| psu(rack, at).address.into())),
    ("psu_shelves[].psus[].serial", Text(|rack, at| &psu(rack, at).serial)),
    ("psu_shelves[].psus[].inserted", Flag(|rack, at| psu(rack, at).inserted)),
    ("psu_shelves[].psus[].awake", Flag(|rack, at| psu(rack, at).awake)),
    ("psu_shelves[].psus[].ac", Flag(|rack, at| psu(rack, at).ac)),
    ("psu_shelves[].psus[].failed", Flag(|rack, at| psu(rack, at).failed)),
    ("psu_shelves[].psus[].quirks", Count(|rack, at| psu(rack, at).quirks.len())),
    ("psu_shelves[].psus[].input_v", Number("V", |rack, at| psu(rack, at).input_v)),
    ("psu_shelves[].psus[].input_a", Number("A", |rack, at| psu(rack, at).input_a)),
    ("psu_shelves[].psus[].input_w", Number("W", |rack, at| psu(rack, at).input_w)),
    ("psu_shelves[].psus[].output_a", Number("A", |rack, at| psu(rack, at).output_a)),
    ("psu_shelves[].psus[].output_w", Number("W", |rack, at| psu(rack, at).output_w)),
    ("psu_shelves[].psus[].inlet_temp_c", Number("°C", |rack, at| psu(rack, at).inlet_temp_c)),
    ("psu_shelves[].psus[].outlet_temp_c", Number("°C", |rack, at| psu(rack, at).outlet_temp_c)),
    ("psu_shelves[].psus[].fan_rpm", Number("rpm", |rack, at| psu(rack, at).fan_rpm)),
];

fn bbu(rack: &RackState, [shelf, slot, _]: Place) -> &BbuState {
    &rack.shelves[shelf].bbus[slot]
}

fn psu(rack: &RackState, [shelf, slot, _]: Place) -> &PsuState {
    &rack.psu_shelves[shelf].psus[slot]
}

impl Kind {
    /// The rack must have that place.
    pub(super) fn read(self, rack: &RackState, place: Place) -> Value {
        match self {
            Number(_, read) => Value::Number(read(rack, place)),
            Count(read) => Value::Number(read(rack, place) as f64),
            Flag(read) => Value::Word(read(rack, place).to_string()),
            Choice(_, read) => Value::Word(read(rack, place).into()),
            State => Value::Word(state_name(bbu(rack, place).state)),
            Text(read) => Value::Word(read(rack, place).to_lowercase()),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Word(word) => word.fmt(f),
        }
    }
}

pub(super) fn help() -> String {
    let mut groups: Vec<(&str, Vec<&str>)> = Vec::new();
    for &(name, _) in FIELDS {
        let (group, field) = name.rsplit_once('.').unwrap_or(("the rack", name));
        match groups.last_mut() {
            Some((last, fields)) if *last == group => fields.push(field),
            _ => groups.push((group, vec![field])),
        }
    }
    let lines: Vec<String> =
        groups.iter().map(|(group, fields)| format!("  {group}: {}", fields.join(", "))).collect();
    format!("Fields for `that` and `always`:\n{}", lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use serde_json::Value as Json;

    use super::*;
    use crate::{Rack, Setup};

    /// Each leaf's name and value, at index 1 of every list of objects.
    fn leaves(name: &str, json: &Json, found: &mut Vec<(String, Json)>) {
        match json {
            Json::Object(fields) => {
                for (key, value) in fields {
                    leaves(format!("{name}.{key}").trim_start_matches('.'), value, found);
                }
            }
            Json::Array(items) if name.ends_with("leds") || items.first().is_some_and(Json::is_object) => {
                leaves(&format!("{name}[]"), &items[1], found);
            }
            Json::Array(items) => found.push((name.into(), items.len().into())),
            _ => found.push((name.into(), json.clone())),
        }
    }

    #[test]
    fn every_field_of_the_state_can_be_named_and_reads_as_it_is_printed() {
        let mut rack = Rack::new(&Setup { psus: true, ..Setup::default() });
        for command in ["fault 1 1 cell-temp 86", "quirk 1 1 lost 1", "psu 1 1 fail", "sag 20", "advance 2s"]
        {
            rack.apply(&command.parse().unwrap()).unwrap();
        }
        let state = rack.state();
        let mut printed = Vec::new();
        leaves("", &serde_json::to_value(&state).unwrap(), &mut printed);
        assert_eq!(printed.len(), FIELDS.len());
        for (name, json) in printed {
            let &(_, kind) = FIELDS.iter().find(|(known, _)| *known == name).expect(&name);
            let expected = match json.as_f64() {
                Some(number) => Value::Number(number),
                None => Value::Word(json.to_string().trim_matches('"').to_lowercase()),
            };
            assert!(kind.read(&state, [1, 1, 1]) == expected, "{name}");
        }
    }
}
