//! The commands of `shelf-sim ctl` and of scenarios.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::Micros;
use pmc::notation::{Target, printable, suggestion};

use crate::physics::defects::{DEFECTS, Damage, SENSORS, SensorFault, WIRES, Wire, WireFault};
use crate::physics::supply::{Cycle, Mains};

/// No single stretch of simulated time is longer.
const LONGEST_DAYS: f64 = 7300.0;
/// Mains and load cannot switch faster.
const SHORTEST_PHASE: Micros = Micros::from_millis(1);
const READINGS: RangeInclusive<f64> = -100_000.0..=100_000.0;

/// Each command's usage, and what it does.
pub(crate) const COMMANDS: [(&str, &str); 29] = [
    ("ac on|off", "mains for the PSUs"),
    ("sag PERCENT", "let the mains give only that share of the PSUs' rating, until `ac on`"),
    ("flap OFF_TIME ON_TIME", "let the mains go and return, again and again, until `ac on` or `ac off`"),
    ("load WATTS", "the whole rack's load"),
    ("peaks off|WATTS LENGTH GAP", "let the load rise to that for LENGTH, again and again"),
    ("advance TIME", "run that much simulated time: 1500us, or in ms, s, m, h or d"),
    ("state", "print the rack as JSON"),
    ("pull SHELF SLOT", "remove a BBU"),
    ("insert SHELF SLOT", "put the same one back"),
    ("reset SHELF SLOT", "restart its microcontroller"),
    ("press SHELF SLOT", "press its CHK button"),
    ("fault SHELF SLOT KIND [VALUE]", "make part of it fail; the kind `clear` removes the causes"),
    (
        "sensor SHELF SLOT NAME stuck|offset|gain|drift|intermittent VALUE",
        "make one of its sensors fail; drift is per second",
    ),
    (
        "wire SHELF NAME open|low|high|babble|sound",
        "make one of a shelf's wires fail, or mend it; NAME can be `all` to mend",
    ),
    ("read SHELF SLOT REGISTER", "read a register, with no line in between"),
    ("write SHELF SLOT REGISTER VALUE", "write one, in engineering units"),
    ("health SHELF SLOT PERCENT", "set its pack's true capacity"),
    ("charge SHELF SLOT PERCENT", "set its pack's true charge, and restart it so that it notices"),
    ("module SHELF SLOT fail|repair", "in a V2 shelf: the power module above that battery"),
    ("psu low|normal", "lower the PSUs to 48 V for a forced discharge, or restore them"),
    ("vout-sel [SHELF] high|low", "drive VOUT_SEL"),
    ("chain SHELF cut|join", "pull the cable to the other shelves, or put it back"),
    (
        "pmc SHELF off|on|remove",
        "in a scenario with `pmc = true`: kill its controller, start it, or put a passive PMI in its place",
    ),
    ("noise SHELF PERCENT", "the same: damage that share of its controller's Modbus and CAN frames"),
    ("clock SHELF SECONDS", "the same: set its controller's clock to this Unix time"),
    ("update SHELF SLOT whole|begin", "the same: have its controller update a BBU, or only begin to"),
    ("tear SHELF SLOT BYTES", "cut a BBU's power once it has written this much more to its EEPROM"),
    ("ambient CELSIUS", "the air at the front of the rack"),
    ("ageing FACTOR", "make packs fade this many times faster"),
];

/// A command that is malformed, or that the rack cannot carry out.
#[derive(Debug, thiserror::Error)]
#[error("{}", printable(.0))]
pub struct CommandError(pub(crate) String);

/// Some BBUs. `None` is all of them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Selection {
    pub(crate) shelf: Option<usize>,
    pub(crate) slot: Option<usize>,
}

impl Selection {
    pub(crate) fn holds(self, shelf: usize, slot: usize) -> bool {
        self.shelf.is_none_or(|chosen| chosen == shelf) && self.slot.is_none_or(|chosen| chosen == slot)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Ac(Mains),
    Load(f64),
    Peaks(Option<(f64, Cycle)>),
    Advance(Micros),
    State,
    LowerPsus(bool),
    VoutSel(Option<usize>, bool),
    /// No wire is all of them, and no fault mends.
    Wire(Option<usize>, Option<Wire>, Option<WireFault>),
    Ambient(f64),
    Ageing(f64),
    Chain(Option<usize>, bool),
    Pmc(Option<usize>, PmcAction),
    Noise(Option<usize>, f64),
    Clock(Option<usize>, u64),
    /// And whether to the end.
    Update(Selection, bool),
    Bbus(Selection, BbuAction),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PmcAction {
    On,
    Off,
    Remove,
}

#[derive(Clone, Debug)]
pub(crate) enum BbuAction {
    Insert(bool),
    Reset,
    Press,
    CutPowerAfter(usize),
    /// Whether a V2 power module works.
    Module(bool),
    Damage(Damage),
    Read(Target),
    Write(Target, Vec<u16>),
    Health(f64),
    Charge(f64),
}

/// One command, parsed from text such as `fault 0 2 cell-temp 86`.
#[derive(Clone, Debug)]
pub struct Command {
    pub(crate) action: Action,
    text: String,
}

impl Command {
    /// Fails if it names a shelf that a rack of `shelves` does not have.
    pub(crate) fn check_shelf(&self, shelves: usize) -> Result<(), CommandError> {
        match self.action {
            Action::Bbus(Selection { shelf: Some(shelf), .. }, _)
            | Action::Chain(Some(shelf), _)
            | Action::Pmc(Some(shelf), _)
            | Action::VoutSel(Some(shelf), _)
            | Action::Wire(Some(shelf), ..)
            | Action::Noise(Some(shelf), _)
            | Action::Clock(Some(shelf), _)
            | Action::Update(Selection { shelf: Some(shelf), .. }, _)
                if shelf >= shelves =>
            {
                Err(CommandError(format!(
                    "there is no shelf {shelf}: this rack has {shelves}, counted from 0"
                )))
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl FromStr for Command {
    type Err = CommandError;

    fn from_str(text: &str) -> Result<Self, CommandError> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let name = words.first().copied().unwrap_or_default();
        let names = COMMANDS.map(|command| command.0.split(' ').next().unwrap_or_default());
        let usage = COMMANDS.iter().zip(names).find(|entry| entry.1 == name).map(|entry| entry.0.0);
        let usage = usage.ok_or_else(|| unknown("command", name, &names))?;
        let action = parse_action(&words)?.ok_or_else(|| CommandError(format!("expected `{usage}`")))?;
        Ok(Self { action, text: words.join(" ") })
    }
}

fn unknown(what: &str, given: &str, known: &[&str]) -> CommandError {
    CommandError(match suggestion(given, known.iter().copied()) {
        Some(near) => format!("unknown {what} `{given}`; did you mean `{near}`?"),
        None => format!("unknown {what} `{given}`; expected one of: {}", known.join(", ")),
    })
}

/// `None` if the words do not have the command's form.
fn parse_action(words: &[&str]) -> Result<Option<Action>, CommandError> {
    Ok(Some(match *words {
        ["ac", "on"] => Action::Ac(Mains::On),
        ["ac", "off"] => Action::Ac(Mains::Off),
        ["sag", percent] => Action::Ac(Mains::Sag(number("PERCENT", percent, &(0.0..=100.0))? / 100.0)),
        ["flap", off, on] => Action::Ac(Mains::Flap(cycle(off, on)?)),
        ["peaks", "off"] => Action::Peaks(None),
        ["peaks", watts, length, gap] => {
            Action::Peaks(Some((number("WATTS", watts, &(0.0..=1e6))?, cycle(length, gap)?)))
        }
        ["wire", shelf, name, how] => return parse_wire(shelf, name, how),
        ["load", watts] => Action::Load(number("WATTS", watts, &(0.0..=1e6))?),
        ["advance", ref time @ ..] if !time.is_empty() => Action::Advance(parse_time(&time.join(" "))?),
        ["state"] => Action::State,
        ["psu", level @ ("low" | "normal")] => Action::LowerPsus(level == "low"),
        ["vout-sel", level @ ("high" | "low")] => Action::VoutSel(None, level == "high"),
        ["vout-sel", shelf, level @ ("high" | "low")] => {
            Action::VoutSel(index("SHELF", shelf, RackAddress::COUNT)?, level == "high")
        }
        ["ambient", celsius] => Action::Ambient(number("CELSIUS", celsius, &(-20.0..=70.0))?),
        ["ageing", factor] => Action::Ageing(number("FACTOR", factor, &(0.0..=1000.0))?),
        ["chain", shelf, how @ ("cut" | "join")] => {
            Action::Chain(index("SHELF", shelf, RackAddress::COUNT)?, how == "join")
        }
        ["pmc", shelf, how] => {
            let action = match how {
                "on" => PmcAction::On,
                "off" => PmcAction::Off,
                "remove" => PmcAction::Remove,
                _ => return Ok(None),
            };
            Action::Pmc(index("SHELF", shelf, RackAddress::COUNT)?, action)
        }
        ["noise", shelf, percent] => Action::Noise(
            index("SHELF", shelf, RackAddress::COUNT)?,
            number("PERCENT", percent, &(0.0..=100.0))? / 100.0,
        ),
        ["clock", shelf, time] => Action::Clock(
            index("SHELF", shelf, RackAddress::COUNT)?,
            number("SECONDS", time, &(0.0..=1e10))? as u64,
        ),
        ["update", shelf, slot, how @ ("whole" | "begin")] => {
            Action::Update(selection(shelf, slot)?, how == "whole")
        }
        [name, shelf, slot, ref rest @ ..] => {
            let Some(action) = parse_bbu_action(name, rest)? else { return Ok(None) };
            Action::Bbus(selection(shelf, slot)?, action)
        }
        _ => return Ok(None),
    }))
}

fn cycle(first: &str, second: &str) -> Result<Cycle, CommandError> {
    let cycle = Cycle { first: parse_time(first)?, second: parse_time(second)? };
    if cycle.first.min(cycle.second) < SHORTEST_PHASE {
        return Err(CommandError("each of the two times must be at least 1ms".into()));
    }
    Ok(cycle)
}

fn parse_wire(shelf: &str, name: &str, how: &str) -> Result<Option<Action>, CommandError> {
    let fault = match how {
        "open" => Some(WireFault::Open),
        "low" => Some(WireFault::Low),
        "high" => Some(WireFault::High),
        "babble" => Some(WireFault::Babble),
        "sound" => None,
        _ => return Ok(None),
    };
    let wire = WIRES.iter().find(|wire| wire.0 == name).map(|wire| wire.1);
    if wire.is_none() && (name != "all" || fault.is_some()) {
        return Err(unknown("wire", name, &WIRES.map(|wire| wire.0)));
    }
    Ok(Some(Action::Wire(index("SHELF", shelf, RackAddress::COUNT)?, wire, fault)))
}

fn parse_sensor(name: &str, how: &str, value: &str) -> Result<Option<BbuAction>, CommandError> {
    let Some(sensor) = SENSORS.iter().find(|sensor| sensor.0 == name) else {
        return Err(unknown("sensor", name, &SENSORS.map(|sensor| sensor.0)));
    };
    let fault = match how {
        "stuck" => SensorFault::Stuck,
        "offset" => SensorFault::Offset,
        "gain" => SensorFault::Gain,
        "drift" => SensorFault::Drift,
        "intermittent" => SensorFault::Intermittent,
        _ => return Ok(None),
    };
    Ok(Some(BbuAction::Damage(Damage::Sensor(sensor.1, fault(number("VALUE", value, &READINGS)?)))))
}

fn selection(shelf: &str, slot: &str) -> Result<Selection, CommandError> {
    Ok(Selection {
        shelf: index("SHELF", shelf, RackAddress::COUNT)?,
        slot: index("SLOT", slot, Slot::COUNT)?,
    })
}

fn parse_bbu_action(name: &str, words: &[&str]) -> Result<Option<BbuAction>, CommandError> {
    let reword = |error: pmc::notation::NotationError| CommandError(error.to_string());
    Ok(Some(match (name, words) {
        ("pull" | "insert", []) => BbuAction::Insert(name == "insert"),
        ("reset", []) => BbuAction::Reset,
        ("tear", [bytes]) => BbuAction::CutPowerAfter(number("BYTES", bytes, &(0.0..=65_536.0))? as usize),
        ("press", []) => BbuAction::Press,
        ("module", [how @ ("fail" | "repair")]) => BbuAction::Module(*how == "repair"),
        ("fault", ["clear"]) => BbuAction::Damage(Damage::Repaired),
        ("fault", [kind, value @ ..]) if *kind != "clear" => BbuAction::Damage(parse_defect(kind, value)?),
        ("sensor", [name, how, value]) => return parse_sensor(name, how, value),
        ("read", [register]) => BbuAction::Read(register.parse().map_err(reword)?),
        ("write", [register, value @ ..]) if !value.is_empty() => {
            let target: Target = register.parse().map_err(reword)?;
            BbuAction::Write(target, target.encode(&value.join(" ")).map_err(reword)?)
        }
        ("health", [percent]) => BbuAction::Health(number("PERCENT", percent, &(5.0..=100.0))? / 100.0),
        ("charge", [percent]) => BbuAction::Charge(number("PERCENT", percent, &(0.0..=100.0))? / 100.0),
        _ => return Ok(None),
    }))
}

fn parse_defect(name: &str, words: &[&str]) -> Result<Damage, CommandError> {
    let names: Vec<&str> = DEFECTS.iter().map(|kind| kind.name).chain(["clear"]).collect();
    let kind = DEFECTS.iter().find(|kind| kind.name == name).ok_or_else(|| unknown("fault", name, &names))?;
    match (&kind.value, words) {
        (None, []) => Ok(Damage::Part(kind.defect, 0.0)),
        (Some((unit, range)), [value]) => Ok(Damage::Part(kind.defect, number(unit, value, range)?)),
        (None, _) => Err(CommandError(format!("`{name}` takes no value"))),
        (Some((unit, _)), _) => Err(CommandError(format!("expected `{name} {unit}`"))),
    }
}

fn number(name: &str, text: &str, range: &RangeInclusive<f64>) -> Result<f64, CommandError> {
    (text.parse().ok().filter(|number| range.contains(number))).ok_or_else(|| {
        CommandError(format!("{name} must be from {} to {}, not `{text}`", range.start(), range.end()))
    })
}

fn index(name: &str, text: &str, count: usize) -> Result<Option<usize>, CommandError> {
    match text.parse() {
        _ if text == "all" => Ok(None),
        Ok(index) if index < count => Ok(Some(index)),
        _ => Err(CommandError(format!("{name} must be from 0 to {} or `all`, not `{text}`", count - 1))),
    }
}

/// A time such as `1500us`, `2.5 s` or `1h30m`.
pub(crate) fn parse_time(text: &str) -> Result<Micros, CommandError> {
    const UNITS: [(&str, f64); 8] = [
        ("us", 1.0),
        ("µs", 1.0),
        ("ms", 1e3),
        ("s", 1e6),
        ("m", 60e6),
        ("min", 60e6),
        ("h", 3600e6),
        ("d", 86_400e6),
    ];
    let malformed =
        || CommandError(format!("`{text}` is not a time; write it like 1500us, 20ms, 45s, 10m, 2h or 90d"));
    let is_digit = |c: char| c.is_ascii_digit() || c == '.';
    let (mut rest, mut micros) = (text.trim(), 0.0);
    loop {
        let (digits, tail) = rest.split_at(rest.find(|c| !is_digit(c)).unwrap_or(rest.len()));
        let (unit, tail) = tail.split_at(tail.find(is_digit).unwrap_or(tail.len()));
        let size = UNITS.iter().find(|known| known.0 == unit.trim()).ok_or_else(malformed)?.1;
        micros += digits.parse::<f64>().map_err(|_| malformed())? * size;
        if micros > LONGEST_DAYS * 86_400e6 {
            return Err(CommandError(format!("`{text}` is over the limit of {LONGEST_DAYS} days")));
        } else if tail.is_empty() {
            return Ok(Micros(micros.round() as u64));
        }
        rest = tail;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_come_in_every_unit() {
        let times = ["1500us", "2ms", "2.5 s", "10m", "1h30m", "90d"].map(|text| parse_time(text).unwrap().0);
        assert_eq!(times, [1500, 2000, 2_500_000, 600_000_000, 5_400_000_000, 7_776_000_000_000]);
        for bad in ["", "5", "s", "-1s", "1,5s", "1e9d", "7301d", "1M", "1s5"] {
            assert!(parse_time(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_mistake_is_named() {
        let cases = [
            ("pul 0 1", "unknown command `pul`; did you mean `pull`?"),
            ("ac", "expected `ac on|off`"),
            ("pull 0", "expected `pull SHELF SLOT`"),
            ("pull 0 6", "SLOT must be from 0 to 5 or `all`, not `6`"),
            ("load NaN", "WATTS must be from 0 to 1000000, not `NaN`"),
            ("fault 0 0 cell-volts 4", "unknown fault `cell-volts`; did you mean `cell-voltage`?"),
            ("fault 0 0 cell-temp", "expected `cell-temp CELSIUS`"),
            ("sensor 0 0 buss stuck 1", "unknown sensor `buss`; did you mean `bus`?"),
            ("sensor 0 0 bus offset inf", "VALUE must be from -100000 to 100000, not `inf`"),
            ("wire 0 sync-strat low", "unknown wire `sync-strat`; did you mean `sync-start`?"),
            ("wire 0 pls stuck", "expected `wire SHELF NAME open|low|high|babble|sound`"),
            ("flap 0s 1s", "each of the two times must be at least 1ms"),
            ("fault 0 0 fan 1", "`fan` takes no value"),
        ];
        for (text, message) in cases {
            assert_eq!(text.parse::<Command>().unwrap_err().to_string(), message);
        }
    }
}
