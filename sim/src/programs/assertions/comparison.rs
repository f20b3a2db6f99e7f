//! A comparison such as `bus_v >= 46 V` or `shelves[0].bbus[all].state == backup`.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::fmt;

use pmc_core::model::typed::quantity;

use super::fields::{FIELDS, Kind, Place, Value};
use super::{Shape, indices};
use crate::command::unknown;
use crate::observe::state::{RackState, state_names};

/// Each operator, and the orders that satisfy it. One that begins like another comes first.
const OPERATORS: [(&str, &[Ordering]); 9] = [
    ("==", &[Equal]),
    ("!=", &[Less, Greater]),
    ("<=", &[Less, Equal]),
    (">=", &[Greater, Equal]),
    ("≤", &[Less, Equal]),
    ("≥", &[Greater, Equal]),
    ("=", &[Equal]),
    ("<", &[Less]),
    (">", &[Greater]),
];
const LEDS: usize = 4;

pub(super) struct Comparison {
    text: String,
    field: &'static str,
    kind: Kind,
    /// It must hold in each of these.
    places: Vec<Place>,
    satisfied_by: &'static [Ordering],
    wanted: Value,
}

/// Where a comparison does not hold, and what is there instead.
#[derive(Clone)]
pub(super) struct Breach {
    place: Place,
    found: Value,
    /// How far a number is from the bound.
    pub(super) distance: f64,
}

impl Comparison {
    pub(super) fn parse(text: &str, shape: &Shape) -> Result<Self, String> {
        let (name, satisfied_by, wanted) = split(text).ok_or_else(|| {
            format!("`{text}` is no comparison; write it like `bus_v >= 46 V`, with ==, !=, <, <=, > or >=")
        })?;
        let (pattern, given_indices) = take_indices(name);
        let Some(&(field, kind)) = FIELDS.iter().find(|&&(known, _)| known == pattern) else {
            let known: Vec<&str> = FIELDS.iter().map(|&(known, _)| known).collect();
            return Err(match pmc_core::model::text::suggestion(&pattern, known) {
                Some(near) => {
                    format!("unknown field `{name}`; did you mean `{}`?", near.replace("[]", "[0]"))
                }
                None => format!("unknown field `{name}`; `shelf-sim run --help` lists them"),
            });
        };
        if field.starts_with("psu_shelves") && !shape.has_psus {
            return Err(format!("`{name}` needs `psus = true`"));
        }
        if (field.ends_with("alarms") || field.ends_with("reasons")) && !shape.has_pmcs {
            return Err(format!("`{name}` is what a PMC says, so it needs `pmc = true`"));
        }
        let wanted = parse_value(kind, name, wanted)?;
        let needs_order = satisfied_by.contains(&Less) != satisfied_by.contains(&Greater);
        if needs_order && matches!(wanted, Value::Word(_)) {
            return Err(format!("`{name}` is no number, so it takes only == and !="));
        }
        let places = places(&given_indices, shape).map_err(|problem| format!("`{name}`: {problem}"))?;
        Ok(Self { text: text.trim().into(), field, kind, places, satisfied_by, wanted })
    }

    /// The place that is furthest from satisfying it, if any is.
    pub(super) fn breach(&self, rack: &RackState) -> Option<Breach> {
        let mut worst: Option<Breach> = None;
        for &place in &self.places {
            let found = self.kind.read(rack, place);
            if found.partial_cmp(&self.wanted).is_some_and(|order| self.satisfied_by.contains(&order)) {
                continue;
            }
            let distance = match (&found, &self.wanted) {
                (Value::Number(found), Value::Number(wanted)) => (found - wanted).abs(),
                _ => 0.0,
            };
            if worst.as_ref().is_none_or(|worst| distance > worst.distance) {
                worst = Some(Breach { place, found, distance });
            }
        }
        worst
    }

    /// Such as `shelves[0].pls is true`.
    pub(super) fn describe(&self, breach: &Breach) -> String {
        let mut name = self.field.to_owned();
        for index in breach.place {
            name = name.replacen("[]", &format!("[{index}]"), 1);
        }
        format!("{name} is {}", breach.found)
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn split(text: &str) -> Option<(&str, &'static [Ordering], &str)> {
    let (name, rest) = text.split_at(text.find(['=', '!', '<', '>', '≤', '≥'])?);
    for (operator, satisfied_by) in OPERATORS {
        if let Some(value) = rest.strip_prefix(operator) {
            return Some((name.trim(), satisfied_by, value.trim().trim_matches(['"', '\''])));
        }
    }
    None
}

/// Makes `shelves[].pls` and `0` of `shelves[0].pls`.
fn take_indices(name: &str) -> (String, Vec<&str>) {
    let mut pattern = String::new();
    let mut found = Vec::new();
    let mut rest = name;
    while let Some((before, after)) = rest.split_once('[')
        && let Some((index, after)) = after.split_once(']')
    {
        pattern = pattern + before + "[]";
        found.push(index);
        rest = after;
    }
    ((pattern + rest).to_lowercase(), found)
}

fn places(given: &[&str], shape: &Shape) -> Result<Vec<Place>, String> {
    let mut places = vec![Place::default()];
    for (depth, (text, count)) in given.iter().zip([shape.shelves, shape.slots, LEDS]).enumerate() {
        let chosen = indices(text, count)?;
        for mut place in std::mem::take(&mut places) {
            for &index in &chosen {
                place[depth] = index;
                places.push(place);
            }
        }
    }
    Ok(places)
}

fn parse_value(kind: Kind, name: &str, text: &str) -> Result<Value, String> {
    let word = text.to_lowercase().replace('_', "-");
    let one_of = |known: &[&str]| {
        if known.contains(&word.as_str()) {
            Ok(Value::Word(word.clone()))
        } else {
            Err(unknown("value", text, known).to_string())
        }
    };
    let number = |unit: &str, what: &str| match quantity(text, unit) {
        // The state has four decimals, and `47100 mV` must not miss 47.1 by a rounding error.
        Some(number) => Ok(Value::Number((number * 1e9).round() / 1e9)),
        None => Err(format!("`{name}` is {what}, and `{text}` is not")),
    };
    match kind {
        Kind::Number("", _) => number("", "a number"),
        Kind::Number(unit, _) => number(unit, &format!("a number in {unit}")),
        Kind::Count(_) => number("", "the number of entries in that list"),
        Kind::Flag(_) if word == "on" || word == "off" => Ok(Value::Word((word == "on").to_string())),
        Kind::Flag(_) => one_of(&["true", "false"]),
        Kind::Choice(known, _) => one_of(known),
        Kind::State => one_of(&state_names()),
        Kind::Text(_) if word.is_empty() => Err(format!("`{name}` is compared with nothing")),
        Kind::Text(_) => Ok(Value::Word(text.to_lowercase())),
    }
}
