//! Splits a command into words, parses its numbers, and names its unknown words.

use std::ops::RangeInclusive;

use pmc_core::model::text::suggestion;
use pmc_core::model::typed::quantity;

use super::CommandError;

/// The unit that goes with each name of a value in a command's usage.
const UNITS: [(&str, &str); 8] = [
    ("WATTS", "W"),
    ("VOLTS", "V"),
    ("AMPS", "A"),
    ("PERCENT", "%"),
    ("CELSIUS", "°C"),
    ("SECONDS", "s"),
    ("FACTOR", "x"),
    ("BYTES", "bytes"),
];
/// `write SHELF SLOT` is followed by a register and its value, which may be text.
const WORDS_BEFORE_REGISTER: usize = 3;

/// Puts names into lower case, and makes one word of `15 kW` and of `1, 2`.
pub(super) fn split(text: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let has_register = words.first().is_some_and(|name| name == "read" || name == "write");
        let continues_list = words.last().is_some_and(|last| last.ends_with(','));
        if has_register && words.len() >= WORDS_BEFORE_REGISTER && !continues_list {
            words.push(word.into());
        } else if let Some(last) = words.last_mut()
            && (continues_list || (last.ends_with(|c: char| c.is_ascii_digit()) && is_unit(word)))
        {
            last.push_str(word);
        } else if word.starts_with(char::is_alphabetic) && word.parse::<f64>().is_err() {
            words.push(word.to_lowercase());
        } else {
            // An error quotes a value as it was typed.
            words.push(word.into());
        }
    }
    words
}

fn is_unit(word: &str) -> bool {
    let one = format!("1 {}", word.trim_end_matches("/s"));
    UNITS.iter().map(|&(_, unit)| unit).chain(["rpm"]).any(|unit| quantity(&one, unit).is_some())
}

pub(crate) fn unknown(what: &str, given: &str, known: &[&str]) -> CommandError {
    CommandError(match suggestion(given, known.iter().copied()) {
        Some(near) => format!("unknown {what} `{given}`; did you mean `{near}`?"),
        None => format!("unknown {what} `{given}`; expected one of: {}", known.join(", ")),
    })
}

/// A value whose `name` in the usage tells its unit.
pub(super) fn number(name: &str, text: &str, range: &RangeInclusive<f64>) -> Result<f64, CommandError> {
    let unit = UNITS.iter().find(|&&(known, _)| known == name).map_or("", |&(_, unit)| unit);
    number_in(unit, name, text, range)
}

pub(super) fn number_in(
    unit: &str,
    name: &str,
    text: &str,
    range: &RangeInclusive<f64>,
) -> Result<f64, CommandError> {
    let limits = format!("from {} to {}", range.start(), range.end());
    match quantity(text, unit) {
        Some(number) if range.contains(&number) => Ok(number),
        None if text.parse::<f64>().is_err() => {
            Err(CommandError(format!("{name} must be a number in {unit}, {limits}, not `{text}`")))
        }
        _ => Err(CommandError(format!("{name} must be {limits}, not `{text}`"))),
    }
}
