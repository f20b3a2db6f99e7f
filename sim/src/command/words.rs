//! Parses a command's numbers, and names its unknown words.

use std::ops::RangeInclusive;

use pmc_core::model::text::suggestion;

use super::CommandError;

pub(super) fn unknown(what: &str, given: &str, known: &[&str]) -> CommandError {
    CommandError(match suggestion(given, known.iter().copied()) {
        Some(near) => format!("unknown {what} `{given}`; did you mean `{near}`?"),
        None => format!("unknown {what} `{given}`; expected one of: {}", known.join(", ")),
    })
}

pub(super) fn number(name: &str, text: &str, range: &RangeInclusive<f64>) -> Result<f64, CommandError> {
    match text.parse() {
        Ok(number) if range.contains(&number) => Ok(number),
        _ => Err(CommandError(format!(
            "{name} must be from {} to {}, not `{text}`",
            range.start(),
            range.end()
        ))),
    }
}
