//! Parses a length of simulated time.

use orv3_common::time::Micros;
use pmc_core::model::typed;

use super::CommandError;

/// No single stretch of simulated time is longer.
const LONGEST_DAYS: f64 = 7300.0;

/// Parses a time such as `1500us`, `2 minutes` or `1h30m`.
pub(crate) fn parse_time(text: &str) -> Result<Micros, CommandError> {
    let seconds = typed::seconds(text).ok_or_else(|| {
        CommandError(format!("`{text}` is not a time; write it like 1500us, 20ms, 45s, 10m, 2h or 90d"))
    })?;
    if seconds > LONGEST_DAYS * 86_400.0 {
        return Err(CommandError(format!("`{text}` is over the limit of {LONGEST_DAYS} days")));
    }
    Ok(Micros((seconds * 1e6).round() as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_come_in_every_unit() {
        let times = ["1500us", "2ms", "2.5 s", "10m", "1h30m", "90d"].map(|text| parse_time(text).unwrap().0);
        assert_eq!(times, [1500, 2000, 2_500_000, 600_000_000, 5_400_000_000, 7_776_000_000_000]);
        for bad in ["", "5", "s", "-1s", "1,5s", "1e9d", "7301d", "1s5"] {
            assert!(parse_time(bad).is_err(), "{bad}");
        }
    }
}
