//! Numbers as spreadsheets and cyclers write them.

use std::time::UNIX_EPOCH;

/// The decimal mark that a number shows for certain. `1,234` shows none: it may be a thousand and more.
pub(super) fn decimal_mark(text: &str) -> Option<char> {
    let at = text.rfind(['.', ','])?;
    let (whole, rest) = text.split_at(at);
    let (mark, other) = if rest.starts_with('.') { ('.', ',') } else { (',', '.') };
    if whole.contains(mark) {
        return Some(other);
    }
    let whole_digits = whole.trim_start_matches(['-', '+', '−']);
    let could_group_thousands = rest.len() == 4
        && rest[1..].bytes().all(|byte| byte.is_ascii_digit())
        && (1..=3).contains(&whole_digits.len())
        && !whole_digits.starts_with('0');
    (!could_group_thousands).then_some(mark)
}

/// `None` unless it is a finite number.
pub(super) fn parse(text: &str, decimal_mark: char) -> Option<f64> {
    let mut plain = String::new();
    for character in text.chars() {
        match character {
            _ if character == decimal_mark => plain.push('.'),
            '.' | ',' | '\'' | ' ' | '\u{A0}' | '\u{202F}' => {}
            '−' => plain.push('-'),
            other => plain.push(other),
        }
    }
    plain.parse().ok().filter(|number: &f64| number.is_finite())
}

/// Which of the first two numbers of a date such as `03/01/2026` is the day.
#[derive(Clone, Copy)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// Seconds from `26:03:09.5`, or from a date and time such as `2026-03-01 12:00:00` or `1.3.2026 8:00:00 PM`.
pub(super) fn parse_clock(text: &str, order: DateOrder) -> Option<f64> {
    let text = text.replace(',', ".").replace('T', " ").trim_end_matches('Z').to_lowercase();
    let words: Vec<&str> = text.split_whitespace().collect();
    let (date, time, half) = match words[..] {
        [time] => (None, time, None),
        [date, time] => (Some(date), time, None),
        [date, time, half @ ("am" | "pm")] => (Some(date), time, Some(half)),
        _ => return None,
    };
    let parts: Vec<f64> = time.split(':').map(|part| parse(part, '.')).collect::<Option<_>>()?;
    let [mut hours, minutes, seconds] = parts[..] else { return None };
    if let Some(half) = half {
        hours = hours % 12.0 + if half == "pm" { 12.0 } else { 0.0 };
    }
    let midnight = match date {
        Some(date) => parse_date(date, order)?,
        None => 0.0,
    };
    Some(midnight + 3600.0 * hours + 60.0 * minutes + seconds)
}

fn parse_date(text: &str, order: DateOrder) -> Option<f64> {
    let parts: Vec<u16> = text.split(['-', '.', '/']).map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let (year, month, day) = match (&parts[..], order) {
        (&[year @ 1970..=9999, month, day], _)
        | (&[day, month, year], DateOrder::DayFirst)
        | (&[month, day, year], DateOrder::MonthFirst) => (year, month, day),
        _ => return None,
    };
    let year = if year < 100 { 2000 + year } else { year };
    let midnight = humantime::parse_rfc3339(&format!("{year:04}-{month:02}-{day:02}T00:00:00Z")).ok()?;
    Some(midnight.duration_since(UNIX_EPOCH).ok()?.as_secs_f64())
}

/// The number without a unit behind it, and that unit: `3.70 V` or `50%`.
pub(super) fn split_unit(text: &str) -> (&str, &str) {
    let number = text.trim_end_matches(|letter: char| letter.is_alphabetic() || "%° ".contains(letter));
    (number, text[number.len()..].trim_start_matches([' ', '°']))
}
