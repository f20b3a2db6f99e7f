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

/// Seconds from `26:03:09.5`, or from a date and time such as `2026-03-01 12:00:00`.
pub(super) fn parse_clock(text: &str) -> Option<f64> {
    let text = text.replace(',', ".");
    if let Ok(time) = humantime::parse_rfc3339_weak(&text) {
        return Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64());
    }
    let parts: Vec<f64> = text.split(':').map(|part| parse(part, '.')).collect::<Option<_>>()?;
    let [hours, minutes, seconds] = parts[..] else { return None };
    Some(3600.0 * hours + 60.0 * minutes + seconds)
}
