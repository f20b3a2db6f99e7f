//! Parses a length of simulated time.

use orv3_common::time::Micros;

use super::CommandError;

/// No single stretch of simulated time is longer.
const LONGEST_DAYS: f64 = 7300.0;

/// Parses a time such as `1500us`, `2.5 s` or `1h30m`.
pub(crate) fn parse_time(text: &str) -> Result<Micros, CommandError> {
    // Each unit, in microseconds.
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
    let mut rest = text.trim();
    let mut micros = 0.0;
    loop {
        let (digits, tail) = rest.split_at(rest.find(|c| !is_digit(c)).unwrap_or(rest.len()));
        let (unit, tail) = tail.split_at(tail.find(is_digit).unwrap_or(tail.len()));
        let (_, size) = UNITS.iter().find(|(name, _)| *name == unit.trim()).ok_or_else(malformed)?;
        let count: f64 = digits.parse().map_err(|_| malformed())?;
        micros += count * size;
        if micros > LONGEST_DAYS * 86_400e6 {
            return Err(CommandError(format!("`{text}` is over the limit of {LONGEST_DAYS} days")));
        }
        if tail.is_empty() {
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
}
