//! What a scenario asserts: a value at a time, a bound throughout, and an event within a window, or its absence.
//!
//! A `comparison` tests one of the state's `fields`, and an `event` pattern what happens. Every name is resolved when
//! the scenario is read, so that a misspelt one cannot pass. The `judge` then follows the run.

mod comparison;
mod event;
mod fields;
mod judge;

use orv3_common::time::Micros;
use pmc::host::files::toml_file::{FileError, TomlFile};
use pmc_core::model::typed;
use serde::Deserialize;

use comparison::Comparison;
use event::EventPattern;
pub(super) use event::Happening;
pub(super) use judge::Judge;

use crate::command::parse_time;

/// Each is tested after every step of the physics.
const MOST_ASSERTIONS: usize = 1000;

/// What a rack has, and so what can be asserted of it.
pub(super) struct Shape {
    pub(super) shelves: usize,
    pub(super) slots: usize,
    pub(super) has_psus: bool,
    pub(super) has_pmcs: bool,
    /// PLS and BKP_RED.
    pub(super) has_lines: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an assertion with `that`, `always`, `event` or `no_event`")]
pub(super) struct Section {
    that: Option<String>,
    always: Option<String>,
    event: Option<String>,
    no_event: Option<String>,
    at: Option<String>,
    from: Option<String>,
    until: Option<String>,
    shelf: Option<Numbers>,
    slot: Option<Numbers>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number, a list such as \"0,2-4\", or \"all\"")]
enum Numbers {
    One(i64),
    Several(Vec<i64>),
    Typed(String),
}

enum Claim {
    That(Comparison),
    Always(Comparison),
    Event(EventPattern),
    NoEvent(EventPattern),
}

pub(super) struct Assertion {
    claim: Claim,
    /// `None` is the start of the run.
    from: Option<Micros>,
    /// `None` is its end. A value at a time has that time here.
    until: Option<Micros>,
}

pub(super) fn parse(
    sections: &[Section],
    shape: &Shape,
    file: &TomlFile,
) -> Result<Vec<Assertion>, FileError> {
    if sections.len() > MOST_ASSERTIONS {
        return Err(file.error_at("assert", format!("there can be at most {MOST_ASSERTIONS}")));
    }
    let mut assertions = Vec::new();
    for (index, section) in sections.iter().enumerate() {
        let parsed = section.parse(shape);
        assertions.push(parsed.map_err(|(key, problem)| file.error_at(&key_of(index, key), problem))?);
    }
    Ok(assertions)
}

/// Fails if an assertion lies beyond the end of the run, where nothing would test it.
pub(super) fn check_times(assertions: &[Assertion], end: Micros, file: &TomlFile) -> Result<(), FileError> {
    for (index, assertion) in assertions.iter().enumerate() {
        let begins_too_late = assertion.from.is_some_and(|from| from >= end);
        if begins_too_late || assertion.until.is_some_and(|until| until > end) {
            return Err(file.error_at(&key_of(index, ""), "the scenario's `duration` ends before it"));
        }
    }
    Ok(())
}

pub(super) fn key_of(index: usize, key: &str) -> String {
    format!("assert[{index}].{key}").trim_end_matches('.').into()
}

/// The names that an assertion can use, for `run --help`.
pub(super) fn help() -> String {
    format!("{}\n\n{}", fields::help(), event::help())
}

impl Assertion {
    /// The latest time that it names.
    pub(super) fn last_time(&self) -> Option<Micros> {
        self.until.or(self.from)
    }
}

/// The key that is to blame, or "" for the whole section, and what is wrong with it.
type Problem = (&'static str, String);

impl Section {
    fn parse(&self, shape: &Shape) -> Result<Assertion, Problem> {
        let comparison = |key, text| Comparison::parse(text, shape).map_err(|problem| (key, problem));
        let claim = match (&self.that, &self.always, &self.event, &self.no_event) {
            (Some(text), None, None, None) => Claim::That(comparison("that", text)?),
            (None, Some(text), None, None) => Claim::Always(comparison("always", text)?),
            (None, None, Some(text), None) => Claim::Event(self.pattern("event", text, shape)?),
            (None, None, None, Some(text)) => Claim::NoEvent(self.pattern("no_event", text, shape)?),
            _ => return Err(("", "it needs exactly one of `that`, `always`, `event` and `no_event`".into())),
        };
        if matches!(claim, Claim::That(_) | Claim::Always(_)) && (self.shelf.is_some() || self.slot.is_some())
        {
            let example = "shelves[0].bbus[2].state";
            return Err((
                "",
                format!("`shelf` and `slot` go with events; a value names them, as in `{example}`"),
            ));
        }

        let at = time("at", self.at.as_deref())?;
        let from = time("from", self.from.as_deref())?;
        let until = time("until", self.until.as_deref())?;
        if let Claim::That(_) = claim {
            if from.is_some() || until.is_some() {
                return Err(("that", "it takes `at`; for a stretch of time, use `always`".into()));
            }
            return Ok(Assertion { claim, from: None, until: at });
        }
        if at.is_some() {
            return Err(("at", "it goes with `that`; a stretch of time has `from` and `until`".into()));
        }
        if until.is_some_and(|until| until <= from.unwrap_or(Micros::ZERO)) {
            return Err(("until", "it must come after `from`".into()));
        }
        Ok(Assertion { claim, from, until })
    }

    fn pattern(&self, key: &'static str, text: &str, shape: &Shape) -> Result<EventPattern, Problem> {
        let chosen = |key, numbers: &Option<Numbers>, count| match numbers {
            Some(numbers) => indices(&numbers.to_text(), count).map_err(|problem| (key, problem)),
            None => Ok(Vec::new()),
        };
        let shelves = chosen("shelf", &self.shelf, shape.shelves)?;
        let slots = chosen("slot", &self.slot, shape.slots)?;
        EventPattern::parse(text, &shelves, &slots, shape).map_err(|problem| (key, problem))
    }
}

impl Numbers {
    fn to_text(&self) -> String {
        match self {
            Self::One(number) => number.to_string(),
            Self::Several(numbers) => numbers.iter().map(i64::to_string).collect::<Vec<_>>().join(","),
            Self::Typed(text) => text.clone(),
        }
    }
}

fn time(key: &'static str, text: Option<&str>) -> Result<Option<Micros>, Problem> {
    text.map(parse_time).transpose().map_err(|error| (key, error.to_string()))
}

/// Some of `count` places: a number, a list, or `all`. There is always at least one.
fn indices(text: &str, count: usize) -> Result<Vec<usize>, String> {
    if text.trim().eq_ignore_ascii_case("all") {
        return Ok((0..count).collect());
    }
    let last = count - 1;
    match typed::list(text, last as u8) {
        Some(numbers) => Ok(numbers.into_iter().map(usize::from).collect()),
        None => Err(format!("expected numbers from 0 to {last}, or `all`, not `{text}`")),
    }
}
