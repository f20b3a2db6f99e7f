//! Turns a command's text into an action, or says what is wrong with it.

use std::ops::RangeInclusive;
use std::str::FromStr;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::Micros;
use pmc_core::model::notation::Target;
use pmc_core::model::typed;

use super::parse_quirk::parse_quirk;
use super::time::parse_time;
use super::words::{self, number, number_in, unknown};
use super::{Action, Adapter, BbuAction, Command, CommandError, PmcAction, PsuAction, Selection, help};
use crate::physics::defects::{DEFECTS, Damage, SENSORS, SensorFault, WIRES, WireFault};
use crate::physics::environment::EnvironmentChange;
use crate::physics::supply::{Cycle, Mains, Peaks};

/// Mains and load cannot switch faster.
const SHORTEST_PHASE: Micros = Micros::from_millis(1);
const READINGS: RangeInclusive<f64> = -100_000.0..=100_000.0;
const WATTS: RangeInclusive<f64> = 0.0..=1e6;

/// Each command's usage, and what it does.
pub(super) const COMMANDS: [(&str, &str); 38] = [
    ("ac on|off", "mains for the PSUs"),
    ("sag PERCENT", "let the mains give only that share of the PSUs' rating, until `ac on`"),
    ("flap OFF_TIME ON_TIME", "let the mains go and return, again and again, until `ac on` or `ac off`"),
    ("load WATTS", "the whole rack's load"),
    ("peaks off|WATTS LENGTH GAP", "let the load rise to that for LENGTH, again and again"),
    ("advance TIME", "run that much simulated time: 1500us, or in ms, s, m, h or d"),
    ("state", "print the rack as JSON"),
    ("pull SHELF SLOT", "remove a BBU"),
    ("insert SHELF SLOT", "put the same one back"),
    ("replace SHELF SLOT", "put in a new, charged one with another serial number"),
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
    (
        "quirk SHELF SLOT KIND [VALUE...]",
        "make it differ from ours on Modbus; `clear` removes every quirk, and `clear KIND` one kind",
    ),
    (
        "echo rack-line|SHELF bbu-line|SHELF rack-tap on|off",
        "return what is sent to its sender: the rack monitor, a BBU line's master, or a PMC on the rack line",
    ),
    ("read SHELF SLOT REGISTER", "read a register, with no line in between"),
    ("write SHELF SLOT REGISTER VALUE", "write one, in engineering units"),
    ("health SHELF SLOT PERCENT", "set its pack's true capacity"),
    ("charge SHELF SLOT PERCENT", "set its pack's true charge, and restart it so that it notices"),
    ("module SHELF SLOT fail|repair", "in a V2 shelf: the power module above that battery"),
    ("psu low|normal", "lower the PSUs to 48 V for a forced discharge, or restore them"),
    (
        "psu SHELF SLOT pull|insert|replace|fail|repair",
        "with PSU shelves: remove a PSU, put it back, put in a new one, stop its output, or mend it",
    ),
    ("psu SHELF SLOT [claim] ac on|off", "the same: switch its own mains, or only what it reports of them"),
    ("psu SHELF SLOT misread PERCENT", "the same: it reports that share of its true current and power"),
    ("psu SHELF SLOT quirk KIND [VALUE...]", "the same: give it a quirk on Modbus"),
    ("vout-sel [SHELF] high|low", "drive VOUT_SEL"),
    ("chain SHELF cut|join", "pull the cable to the other shelves, or put it back"),
    (
        "pmc SHELF off|on|remove",
        "stop its controller, or start it; in a scenario, also put a passive PMI in its place",
    ),
    ("psu-pmc SHELF off|on", "stop the controller of its PSU shelf, or start it"),
    ("noise SHELF PERCENT", "in a scenario with `pmc = true`: damage that share of its controller's frames"),
    ("clock SHELF SECONDS", "the same: set its controller's clock to this Unix time"),
    ("update SHELF SLOT whole|begin", "the same: have its controller update a BBU, or only begin to"),
    ("tear SHELF SLOT BYTES", "cut a BBU's power once it has written this much more to its EEPROM"),
    ("ambient CELSIUS", "the air at the front of the rack"),
    ("ageing FACTOR", "make packs fade this many times faster"),
    ("help [COMMAND]", "list the commands, or explain one"),
];

impl FromStr for Command {
    type Err = CommandError;

    fn from_str(text: &str) -> Result<Self, CommandError> {
        let words = words::split(text);
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let name = words.first().copied().unwrap_or_default();
        let mut usages = COMMANDS.map(|(usage, _)| usage).to_vec();
        usages.retain(|usage| first_word(usage) == name);
        if usages.is_empty() {
            return Err(unknown_command(name));
        }
        let Some(action) = parse_action(&words)? else {
            return Err(CommandError(format!("expected `{}`", usages.join("` or `"))));
        };
        Ok(Self { action, text: text.split_whitespace().collect::<Vec<_>>().join(" ") })
    }
}

pub(super) fn unknown_command(name: &str) -> CommandError {
    let mut names = COMMANDS.map(|(usage, _)| first_word(usage)).to_vec();
    names.dedup();
    unknown("command", name, &names)
}

fn first_word(usage: &str) -> &str {
    usage.split(' ').next().unwrap_or_default()
}

/// `None` if the words do not have the command's form.
fn parse_action(words: &[&str]) -> Result<Option<Action>, CommandError> {
    if let Some(change) = parse_environment(words)? {
        return Ok(Some(Action::Environment(change)));
    }
    let action = match *words {
        ["wire", shelf, name, how] => return parse_wire(shelf, name, how),
        ["echo", ref adapter @ .., how @ ("on" | "off")] => {
            let adapter = match *adapter {
                ["rack-line"] => Adapter::RackLine,
                [shelf, "bbu-line"] => Adapter::BbuLine(shelf_index(shelf)?),
                [shelf, "rack-tap"] => Adapter::RackTap(shelf_index(shelf)?),
                _ => return Ok(None),
            };
            Action::Echo { adapter, echoes: how == "on" }
        }
        ["advance", ref time @ ..] if !time.is_empty() => Action::Advance(parse_time(&time.join(" "))?),
        ["state"] => Action::State,
        ["help"] => Action::Help(help::of_all()),
        ["help", name] => Action::Help(help::of_command(name)?),
        ["psu", level @ ("low" | "normal")] => Action::LowerPsus(level == "low"),
        ["psu", shelf, slot, ref rest @ ..] => {
            let Some(action) = parse_psu_action(rest)? else { return Ok(None) };
            Action::Psus { units: selection(shelf, slot)?, action }
        }
        ["psu-pmc", shelf, how @ ("on" | "off")] => {
            Action::PsuPmc { shelf: shelf_index(shelf)?, runs: how == "on" }
        }
        ["vout-sel", level @ ("high" | "low")] => Action::VoutSel { shelf: None, high: level == "high" },
        ["vout-sel", shelf, level @ ("high" | "low")] => {
            Action::VoutSel { shelf: shelf_index(shelf)?, high: level == "high" }
        }
        ["chain", shelf, how @ ("cut" | "join")] => {
            Action::Chain { shelf: shelf_index(shelf)?, joined: how == "join" }
        }
        ["pmc", shelf, how] => {
            let action = match how {
                "on" => PmcAction::On,
                "off" => PmcAction::Off,
                "remove" => PmcAction::Remove,
                _ => return Ok(None),
            };
            Action::Pmc { shelf: shelf_index(shelf)?, action }
        }
        ["noise", shelf, percent] => Action::Noise { shelf: shelf_index(shelf)?, share: share(percent)? },
        ["clock", shelf, time] => Action::Clock {
            shelf: shelf_index(shelf)?,
            unix_seconds: number("SECONDS", time, &(0.0..=1e10))? as u64,
        },
        ["update", shelf, slot, how @ ("whole" | "begin")] => {
            Action::Update { units: selection(shelf, slot)?, whole: how == "whole" }
        }
        [name, shelf, slot, ref rest @ ..] => {
            let Some(action) = parse_bbu_action(name, rest)? else { return Ok(None) };
            Action::Bbus { units: selection(shelf, slot)?, action }
        }
        _ => return Ok(None),
    };
    Ok(Some(action))
}

fn parse_environment(words: &[&str]) -> Result<Option<EnvironmentChange>, CommandError> {
    let change = match *words {
        ["ac", "on"] => EnvironmentChange::Mains(Mains::On),
        ["ac", "off"] => EnvironmentChange::Mains(Mains::Off),
        ["sag", percent] => EnvironmentChange::Mains(Mains::Sag(share(percent)?)),
        ["flap", off, on] => EnvironmentChange::Mains(Mains::Flap(cycle(off, on)?)),
        ["load", watts] => EnvironmentChange::Load(number("WATTS", watts, &WATTS)?),
        ["peaks", "off"] => EnvironmentChange::Peaks(None),
        ["peaks", watts, length, gap] => {
            let peaks = Peaks { watts: number("WATTS", watts, &WATTS)?, cycle: cycle(length, gap)? };
            EnvironmentChange::Peaks(Some(peaks))
        }
        ["ambient", celsius] => EnvironmentChange::Ambient(number("CELSIUS", celsius, &(-20.0..=70.0))?),
        ["ageing", factor] => EnvironmentChange::Ageing(number("FACTOR", factor, &(0.0..=1000.0))?),
        _ => return Ok(None),
    };
    Ok(Some(change))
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
    let wire = match WIRES.iter().find(|&&(known, _)| known == name) {
        Some(&(_, wire)) => Some(wire),
        // All wires can be repaired at once, but not broken.
        None if name == "all" && fault.is_none() => None,
        None => return Err(unknown("wire", name, &WIRES.map(|(known, _)| known))),
    };
    Ok(Some(Action::Wire { shelf: shelf_index(shelf)?, wire, fault }))
}

fn parse_sensor(name: &str, how: &str, value: &str) -> Result<Option<BbuAction>, CommandError> {
    let Some(&(_, sensor, unit)) = SENSORS.iter().find(|&&(known, ..)| known == name) else {
        return Err(unknown("sensor", name, &SENSORS.map(|(known, ..)| known)));
    };
    let fault = match how {
        "stuck" => SensorFault::Stuck,
        "offset" => SensorFault::Offset,
        "gain" => SensorFault::Gain,
        "drift" => SensorFault::Drift,
        "intermittent" => SensorFault::Intermittent,
        _ => return Ok(None),
    };
    let value = match how {
        "gain" => number_in("x", "VALUE", value, &READINGS)?,
        "drift" => number_in(unit, "VALUE", value.trim_end_matches("/s"), &READINGS)?,
        _ => number_in(unit, "VALUE", value, &READINGS)?,
    };
    Ok(Some(BbuAction::Damage(Damage::Sensor(sensor, fault(value)))))
}

fn selection(shelf: &str, slot: &str) -> Result<Selection, CommandError> {
    Ok(Selection { shelf: shelf_index(shelf)?, slots: slot_bits(slot)? })
}

fn parse_bbu_action(name: &str, words: &[&str]) -> Result<Option<BbuAction>, CommandError> {
    let reword = |error: pmc_core::model::notation::NotationError| CommandError(error.to_string());
    let action = match (name, words) {
        ("pull" | "insert", []) => BbuAction::Insert(name == "insert"),
        ("replace", []) => BbuAction::Replace,
        ("reset", []) => BbuAction::Reset,
        ("tear", [bytes]) => BbuAction::CutPowerAfter(number("BYTES", bytes, &(0.0..=65_536.0))? as usize),
        ("press", []) => BbuAction::Press,
        ("module", [how @ ("fail" | "repair")]) => BbuAction::Module(*how == "repair"),
        ("fault", ["clear"]) => BbuAction::Damage(Damage::Repaired),
        ("fault", [kind, value @ ..]) if *kind != "clear" => BbuAction::Damage(parse_defect(kind, value)?),
        ("sensor", [name, how, value]) => return parse_sensor(name, how, value),
        ("quirk", [kind, values @ ..]) => parse_quirk(kind, values)?,
        ("read", [register]) => BbuAction::Read(register.parse().map_err(reword)?),
        ("write", [register, value @ ..]) if !value.is_empty() => {
            let target: Target = register.parse().map_err(reword)?;
            BbuAction::Write(target, target.encode(&value.join(" ")).map_err(reword)?)
        }
        ("health", [percent]) => BbuAction::Health(number("PERCENT", percent, &(5.0..=100.0))? / 100.0),
        ("charge", [percent]) => BbuAction::Charge(share(percent)?),
        _ => return Ok(None),
    };
    Ok(Some(action))
}

fn parse_psu_action(words: &[&str]) -> Result<Option<PsuAction>, CommandError> {
    let action = match *words {
        [how @ ("pull" | "insert")] => PsuAction::Insert(how == "insert"),
        ["replace"] => PsuAction::Replace,
        ["fail"] => PsuAction::Fail,
        ["repair"] => PsuAction::Repair,
        ["ac", how @ ("on" | "off")] => PsuAction::Feed(how == "on"),
        ["claim", "ac", how @ ("on" | "off")] => PsuAction::Claim(how == "on"),
        ["misread", percent] => PsuAction::Misread(number("PERCENT", percent, &(0.0..=1000.0))? / 100.0),
        ["quirk", kind, ref values @ ..] => match parse_quirk(kind, values)? {
            BbuAction::Quirk(quirk) => PsuAction::Quirk(quirk),
            BbuAction::ClearQuirks(kind) => PsuAction::ClearQuirks(kind),
            _ => return Ok(None),
        },
        _ => return Ok(None),
    };
    Ok(Some(action))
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

/// Parses a percentage into a share from 0 to 1.
fn share(percent: &str) -> Result<f64, CommandError> {
    Ok(number("PERCENT", percent, &(0.0..=100.0))? / 100.0)
}

/// `None` for `all`.
fn shelf_index(text: &str) -> Result<Option<usize>, CommandError> {
    if text == "all" {
        return Ok(None);
    }
    match text.parse() {
        Ok(index) if index < RackAddress::COUNT => Ok(Some(index)),
        _ => Err(out_of_range("SHELF", text, RackAddress::COUNT)),
    }
}

/// One bit for each slot in a list, or `None` for `all`.
fn slot_bits(text: &str) -> Result<Option<u8>, CommandError> {
    if text == "all" {
        return Ok(None);
    }
    let slots =
        typed::list(text, Slot::COUNT as u8 - 1).ok_or_else(|| out_of_range("SLOT", text, Slot::COUNT))?;
    Ok(Some(slots.into_iter().map(|slot| 1 << slot).sum()))
}

fn out_of_range(name: &str, text: &str, count: usize) -> CommandError {
    CommandError(format!("{name} must be from 0 to {} or `all`, not `{text}`", count - 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_taken_as_people_type_them() {
        let cases = [
            ("load 12kW", "load 12000"),
            ("LOAD 15 kW", "load 15000"),
            ("ac ON", "ac on"),
            ("charge 0 ALL 100%", "charge 0 all 100"),
            ("sag 40 %", "sag 40"),
            ("ambient 30C", "ambient 30"),
            ("ambient -5 °C", "ambient -5"),
            ("advance 2 minutes", "advance 120s"),
            ("advance 1 Hour 30 min", "advance 90m"),
            ("peaks 20 kW 100 ms 2 s", "peaks 20000 100ms 2s"),
            ("fault 0 2 Cell-Voltage 4250 mV", "fault 0 2 cell-voltage 4.25"),
            ("fault 0 2 RS485", "fault 0 2 rs485"),
            ("sensor 0 0 fan stuck 3000 rpm", "sensor 0 0 fan stuck 3000"),
            ("sensor 0 0 bus drift -0.2 V/s", "sensor 0 0 bus drift -0.2"),
            ("quirk 0 0 slow 50..200 ms", "quirk 0 0 slow 50ms..200ms"),
            ("quirk 0 0 pause 5 ms any", "quirk 0 0 pause 5ms any"),
            ("ageing 30x", "ageing 30"),
            ("pull 0 1, 2,3", "pull 0 1-3"),
            ("Read 0 1, 2 SOH", "read 0 1-2 SOH"),
        ];
        let action = |text: &str| format!("{:?}", text.parse::<Command>().unwrap().action);
        for (typed, plain) in cases {
            assert_eq!(action(typed), action(plain));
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
            ("load 48 V", "WATTS must be a number in W, from 0 to 1000000, not `48V`"),
            ("load 1,500", "WATTS must be a number in W, from 0 to 1000000, not `1,500`"),
            ("ambient 86F", "CELSIUS must be a number in °C, from -20 to 70, not `86F`"),
            ("help lod", "unknown command `lod`; did you mean `load`?"),
            ("fault 0 0 cell-volts 4", "unknown fault `cell-volts`; did you mean `cell-voltage`?"),
            ("fault 0 0 cell-temp", "expected `cell-temp CELSIUS`"),
            ("sensor 0 0 buss stuck 1", "unknown sensor `buss`; did you mean `bus`?"),
            ("sensor 0 0 bus offset inf", "VALUE must be from -100000 to 100000, not `inf`"),
            ("wire 0 sync-strat low", "unknown wire `sync-strat`; did you mean `sync-start`?"),
            ("wire 0 pls stuck", "expected `wire SHELF NAME open|low|high|babble|sound`"),
            ("psu 0 6 pull", "SLOT must be from 0 to 5 or `all`, not `6`"),
            ("psu 0 0 misread -1", "PERCENT must be from 0 to 1000, not `-1`"),
            ("psu-pmc 0 remove", "expected `psu-pmc SHELF off|on`"),
            ("flap 0s 1s", "each of the two times must be at least 1ms"),
            ("fault 0 0 fan 1", "`fan` takes no value"),
            ("quirk 0 0", "expected `quirk SHELF SLOT KIND [VALUE...]`"),
            ("quirk 0 0 slw 1ms", "unknown quirk `slw`; did you mean `slow`?"),
            ("quirk 0 0 clear holes", "unknown quirk `holes`; did you mean `hole`?"),
            ("quirk 0 0 slow", "expected `slow TIME[..TIME]`"),
            ("quirk 0 0 slow 200..50ms", "`200..50ms` ends before it begins"),
            ("quirk 0 0 pause 11s", "TIME must be at most 10s, not `11s`"),
            ("quirk 0 0 hole 9..8", "`9..8` ends before it begins"),
            ("quirk 0 0 hole 1,", "a register must be a whole number from 0 to 65535, not ``"),
            ("quirk 0 0 hole 1 exception 0", "CODE must be a whole number from 1 to 255, not `0`"),
            (
                "quirk 0 0 foreign filler",
                "REFUSAL must be `exception CODE`, `silence` or `filler WORD`, not `filler`",
            ),
            ("quirk 0 0 longest-read 126", "COUNT must be a whole number from 1 to 125, not `126`"),
            ("quirk 0 0 lost 101", "PERCENT must be from 0 to 100, not `101`"),
            ("echo 0 rack-line on", "expected `echo rack-line|SHELF bbu-line|SHELF rack-tap on|off`"),
        ];
        for (text, message) in cases {
            assert_eq!(text.parse::<Command>().unwrap_err().to_string(), message);
        }
    }
}
