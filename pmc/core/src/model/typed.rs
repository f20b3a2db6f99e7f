//! The one parser of what people type: quantities, lengths of time, moments and lists. Case never matters.

use std::time::UNIX_EPOCH;

use super::text::{parse_integer, timestamp};

/// A unit's spellings, in lower case, and its size among those of its kind.
type Unit = (&'static [&'static str], f64);

const TIMES: &[Unit] = &[
    (&["us", "µs", "μs", "usec", "microsecond", "microseconds"], 1e-6),
    (&["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    (&["s", "sec", "secs", "second", "seconds"], 1.0),
    (&["m", "min", "mins", "minute", "minutes"], 60.0),
    (&["h", "hr", "hrs", "hour", "hours"], 3600.0),
    (&["d", "day", "days"], 86_400.0),
    (&["w", "week", "weeks"], 7.0 * 86_400.0),
];

/// There is no milliwatt or milliohm, since without case `mW` could not be told from `MW`.
const OTHER_KINDS: &[&[Unit]] = &[
    &[(&["v", "volt", "volts"], 1.0), (&["mv", "millivolt", "millivolts"], 1e-3)],
    &[(&["a", "amp", "amps", "ampere", "amperes"], 1.0), (&["ma", "milliamp", "milliamps"], 1e-3)],
    &[(&["w", "watt", "watts"], 1.0), (&["kw", "kilowatt", "kilowatts"], 1e3)],
    &[(&["ah"], 1.0), (&["mah"], 1e-3)],
    &[(&["wh"], 1.0), (&["kwh"], 1e3)],
    &[(&["%", "percent"], 1.0)],
    &[(&["°c", "c", "ºc", "℃", "degc", "celsius"], 1.0)],
    &[(&["hz", "hertz"], 1.0), (&["khz"], 1e3)],
];

const DAY_MS: u64 = 86_400_000;

/// A number in `unit`s, such as `15 kW` for `W`. A bare number is in `unit`s already.
pub fn quantity(text: &str, unit: &str) -> Option<f64> {
    let text = text.trim().to_lowercase();
    let unit = unit.to_lowercase();
    if let Some(integer) = parse_integer(&text) {
        return Some(integer.into());
    }
    if let Ok(number) = text.parse::<f64>() {
        return number.is_finite().then_some(number);
    }
    let (number, given) = split_number(&text)?;
    if given == unit {
        return Some(number);
    }
    for kind in OTHER_KINDS {
        if let Some(unit_size) = size_in(kind, &unit) {
            return Some(number * size_in(kind, given)? / unit_size);
        }
    }
    Some(seconds(&text)? / size_in(TIMES, &unit)?)
}

/// A length of time such as `90s`, `2 minutes` or `1h30m`. Every part needs its unit.
pub fn seconds(text: &str) -> Option<f64> {
    let text = text.to_lowercase();
    let mut rest = text.trim();
    let mut total = 0.0;
    loop {
        if rest.starts_with(['+', '-']) {
            return None;
        }
        let (count, tail) = split_number(rest)?;
        let (unit, tail) = tail.split_at(tail.find(is_of_a_number).unwrap_or(tail.len()));
        total += count * size_in(TIMES, unit.trim_end())?;
        if tail.is_empty() {
            return total.is_finite().then_some(total);
        }
        rest = tail;
    }
}

/// A moment, in milliseconds since 1970: `now`, `today`, `yesterday`, `2h ago`, `14:30`, or a date with or without
/// its time. It is in UTC unless it ends in an offset.
pub fn moment(text: &str, now_ms: u64) -> Option<u64> {
    let text = text.trim();
    let today_ms = now_ms - now_ms % DAY_MS;
    let lower_case = text.to_lowercase();
    match lower_case.as_str() {
        "now" => return Some(now_ms),
        "today" => return Some(today_ms),
        "yesterday" => return Some(today_ms.saturating_sub(DAY_MS)),
        _ => {}
    }
    // Months and years are only for looking back, and there `M` is a month.
    let ago_s = match humantime::parse_duration(text.trim_end_matches(" ago")) {
        Ok(length) => Some(length.as_secs_f64()),
        Err(_) => seconds(lower_case.trim_end_matches(" ago")),
    };
    if let Some(ago_s) = ago_s {
        return Some(now_ms.saturating_sub((ago_s * 1000.0) as u64));
    }
    let now = timestamp(now_ms);
    let (today, _) = now.split_once('T')?;
    match text.find(':') {
        Some(1) => date_and_time(&format!("{today} 0{text}")),
        Some(2) => date_and_time(&format!("{today} {text}")),
        _ => date_and_time(text),
    }
}

/// Whole numbers and ranges such as `1,2`, `0-3` or `0 2 4-5`, each once and in order. None may be over `most`.
pub fn list(text: &str, most: u8) -> Option<Vec<u8>> {
    let mut numbers = Vec::new();
    for part in text.split([',', ' ']).filter(|part| !part.is_empty()) {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let first: u8 = first.parse().ok()?;
        let last: u8 = last.parse().ok()?;
        if first > last || last > most {
            return None;
        }
        numbers.extend(first..=last);
    }
    numbers.sort_unstable();
    numbers.dedup();
    if numbers.is_empty() { None } else { Some(numbers) }
}

fn is_of_a_number(c: char) -> bool {
    c.is_ascii_digit() || matches!(c, '.' | '+' | '-')
}

/// The number at the start, and what follows it.
fn split_number(text: &str) -> Option<(f64, &str)> {
    let (digits, rest) = text.split_at(text.find(|c| !is_of_a_number(c)).unwrap_or(text.len()));
    Some((digits.parse().ok()?, rest.trim_start()))
}

fn size_in(kind: &[Unit], name: &str) -> Option<f64> {
    kind.iter().find(|(names, _)| names.contains(&name)).map(|&(_, size)| size)
}

/// The seconds, or the whole time of day, may be left out.
fn date_and_time(text: &str) -> Option<u64> {
    let text = text.to_uppercase();
    let (local, east_ms) = split_offset(&text).unwrap_or((&text, 0));
    let local = local.trim_end_matches("UTC").trim_end_matches('Z').trim_end();
    for left_out in ["", ":00", " 00:00:00"] {
        if let Ok(time) = humantime::parse_rfc3339_weak(&format!("{local}{left_out}")) {
            let local_ms = time.duration_since(UNIX_EPOCH).ok()?.as_millis() as u64;
            return local_ms.checked_add_signed(-east_ms);
        }
    }
    None
}

/// Takes `+02:00` or `-05:00` off the end of a time of day.
fn split_offset(text: &str) -> Option<(&str, i64)> {
    let (local, offset) = text.split_at(text.rfind(['+', '-'])?);
    let (hours, minutes) = offset[1..].split_once(':')?;
    let hours: u8 = hours.parse().ok().filter(|&hours| hours < 24)?;
    let minutes: u8 = minutes.parse().ok().filter(|&minutes| minutes < 60)?;
    let milliseconds = (i64::from(hours) * 60 + i64::from(minutes)) * 60_000;
    Some((local, if offset.starts_with('-') { -milliseconds } else { milliseconds }))
}
