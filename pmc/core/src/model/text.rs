//! Text for people, and from them.

use orv3_common::address::Slot;
use serde::Serialize;

/// The candidate that `given` was most likely meant to be.
pub fn suggestion<'a>(given: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = given.to_lowercase().replace('-', "_").chars().take(80).collect();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase().replace('-', "_");
        let part_of_it = given.len() >= 3 && (candidate.contains(&given) || given.contains(&candidate));
        strsim::normalized_damerau_levenshtein(&given, &candidate) + if part_of_it { 0.5 } else { 0.0 }
    };
    let mut best = None;
    let mut best_likeness = 0.5;
    for candidate in candidates {
        let likeness = likeness(candidate);
        if likeness >= best_likeness {
            best = Some(candidate);
            best_likeness = likeness;
        }
    }
    best
}

/// Text with its control characters escaped, so that it stays text in a terminal or a log.
pub fn printable(text: &str) -> String {
    let escape = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    text.chars().map(escape).collect()
}

/// What a variant without fields is called in JSON.
pub fn name_of(value: impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|value| value.as_str().map(String::from)).unwrap_or_default()
}

/// Milliseconds since 1970, as RFC 3339 in UTC.
pub fn timestamp(unix_ms: u64) -> String {
    /// The end of the year 9999, beyond which the format has no digits.
    const LATEST_MS: u64 = 253_402_300_799_999;
    let time = std::time::UNIX_EPOCH + std::time::Duration::from_millis(unix_ms.min(LATEST_MS));
    humantime::format_rfc3339_millis(time).to_string()
}

/// A whole number in decimal, or in hexadecimal after `0x`.
pub fn parse_integer(text: &str) -> Option<u32> {
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

/// Such as "slot 2" or "slots 0, 3".
pub(crate) fn name_slots(is_named: impl Fn(Slot) -> bool) -> String {
    let mut numbers = Vec::new();
    for slot in Slot::ALL {
        if is_named(slot) {
            numbers.push(slot.to_string());
        }
    }
    let noun = if numbers.len() == 1 { "slot" } else { "slots" };
    format!("{noun} {}", numbers.join(", "))
}

/// Such as "90 s", "29 min" or "2 h 5 min". What is left over is dropped.
pub fn length_of_time(seconds: u32) -> String {
    let minutes = seconds / 60;
    match seconds {
        0..=300 => format!("{seconds} s"),
        301..7200 => format!("{minutes} min"),
        _ if minutes.is_multiple_of(60) => format!("{} h", minutes / 60),
        _ => format!("{} h {} min", minutes / 60, minutes % 60),
    }
}
