//! Parses what follows `quirk SHELF SLOT`.

use std::ops::RangeInclusive;

use orv3_common::time::Micros;
use pmc_core::model::text::parse_integer;

use super::quirk::{Noise, QUIRKS, Quirk, Refusal};
use super::time::parse_time;
use super::words::{number, unknown};
use super::{BbuAction, CommandError};

/// No master waits for longer.
const LONGEST_DELAY: Micros = Micros::from_secs(10);
const WORDS: RangeInclusive<u16> = 0..=u16::MAX;
const ILLEGAL_ADDRESS: Refusal = Refusal::Exception(2);
const ILLEGAL_VALUE: Refusal = Refusal::Exception(3);

pub(super) fn parse_quirk(kind: &str, values: &[&str]) -> Result<BbuAction, CommandError> {
    let quirk = match (kind, values) {
        ("clear", []) => return Ok(BbuAction::ClearQuirks(None)),
        ("clear", [kind]) => return Ok(BbuAction::ClearQuirks(Some(kind_and_usage(kind)?.0))),
        ("clear", _) => return Err(CommandError("expected `clear [KIND]`".into())),
        ("slow", [times]) => parse_slow(times)?,
        ("pause", [time]) => Quirk::Pause { time: delay(time)?, after_any_frame: false },
        ("pause", [time, "any"]) => Quirk::Pause { time: delay(time)?, after_any_frame: true },
        ("hole", [registers, how @ ..]) => {
            let ranges: Result<Vec<_>, _> = registers.split(',').map(register_range).collect();
            Quirk::Hole(ranges?, refusal(how, ILLEGAL_ADDRESS)?)
        }
        ("longest-read", [count, how @ ..]) => {
            Quirk::LongestRead(whole("COUNT", count, 1..=125)?, refusal(how, ILLEGAL_VALUE)?)
        }
        ("foreign", how) => Quirk::Foreign(refusal(how, ILLEGAL_ADDRESS)?),
        _ => {
            let (_, usage) = kind_and_usage(kind)?;
            let noise = Noise::ALL.into_iter().find(|noise| noise.name() == kind);
            let (Some(noise), [percent]) = (noise, values) else {
                return Err(CommandError(format!("expected `{usage}`")));
            };
            Quirk::Noise(noise, number("PERCENT", percent, &(0.0..=100.0))?)
        }
    };
    Ok(BbuAction::Quirk(quirk))
}

fn kind_and_usage(given: &str) -> Result<(&'static str, &'static str), CommandError> {
    let kinds = QUIRKS.map(|(usage, _)| usage.split(' ').next().unwrap_or_default());
    match kinds.iter().position(|&kind| kind == given) {
        Some(position) => Ok((kinds[position], QUIRKS[position].0)),
        None => Err(unknown("quirk", given, &kinds)),
    }
}

fn parse_slow(text: &str) -> Result<Quirk, CommandError> {
    let (first, second) = text.split_once("..").unwrap_or((text, text));
    let most = delay(second)?;
    // In `50..200ms` the unit is that of both times.
    let is_digit = |c: char| c.is_ascii_digit() || c == '.';
    let lacks_unit = !first.is_empty() && first.chars().all(is_digit);
    let unit = if lacks_unit { second.trim_start_matches(is_digit) } else { "" };
    let least = delay(&format!("{first}{unit}"))?;
    if least > most {
        return Err(backwards(text));
    }
    Ok(Quirk::Slow { least, most })
}

fn delay(text: &str) -> Result<Micros, CommandError> {
    let time = parse_time(text)?;
    if time > LONGEST_DELAY {
        return Err(CommandError(format!("TIME must be at most {}s, not `{text}`", LONGEST_DELAY.as_secs())));
    }
    Ok(time)
}

fn register_range(text: &str) -> Result<RangeInclusive<u16>, CommandError> {
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    let range = whole("a register", first, WORDS)?..=whole("a register", last, WORDS)?;
    if range.is_empty() {
        return Err(backwards(text));
    }
    Ok(range)
}

fn backwards(range: &str) -> CommandError {
    CommandError(format!("`{range}` ends before it begins"))
}

fn refusal(words: &[&str], default: Refusal) -> Result<Refusal, CommandError> {
    match *words {
        [] => Ok(default),
        ["exception", code] => Ok(Refusal::Exception(whole("CODE", code, 1..=255)? as u8)),
        ["silence"] => Ok(Refusal::Silence),
        ["filler", word] => Ok(Refusal::Filler(whole("WORD", word, WORDS)?)),
        _ => Err(CommandError(format!(
            "REFUSAL must be `exception CODE`, `silence` or `filler WORD`, not `{}`",
            words.join(" ")
        ))),
    }
}

/// In decimal, or in hexadecimal after `0x`.
fn whole(name: &str, text: &str, range: RangeInclusive<u16>) -> Result<u16, CommandError> {
    match parse_integer(text).and_then(|number| u16::try_from(number).ok()) {
        Some(number) if range.contains(&number) => Ok(number),
        _ => Err(CommandError(format!(
            "{name} must be a whole number from {} to {}, not `{text}`",
            range.start(),
            range.end()
        ))),
    }
}
