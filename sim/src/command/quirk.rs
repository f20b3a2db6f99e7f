//! The ways in which a unit can differ from ours on its Modbus line, and the ways in which a line can echo.

use std::fmt;
use std::ops::RangeInclusive;

use orv3_common::time::Micros;

/// Each quirk's usage, and what it does.
pub(crate) const QUIRKS: [(&str, &str); 10] = [
    ("slow TIME[..TIME]", "it begins each reply that long after the request"),
    ("pause TIME [any]", "it misses a request that begins that soon after a neighbour's reply, or any frame"),
    ("hole REGISTERS [REFUSAL]", "it lacks these, such as 120..125,140; by default exception 2"),
    ("longest-read COUNT [REFUSAL]", "it reads no more registers at once; by default exception 3"),
    ("foreign [REFUSAL]", "it lacks the registers that only our firmware has; by default exception 2"),
    ("corrupt PERCENT", "that share of its replies has one bit flipped"),
    ("stray PERCENT", "that share follows 1 to 3 stray bytes"),
    ("lost PERCENT", "that share is never sent"),
    ("zeros PERCENT", "that share of its reads gives a sound frame with only zeros"),
    ("ones PERCENT", "that share gives one with only ones"),
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Quirk {
    /// From the end of a request to the start of its reply.
    Slow {
        least: Micros,
        most: Micros,
    },
    /// The silence that it needs after a neighbour's reply, or after any frame, its own included.
    Pause {
        time: Micros,
        after_any_frame: bool,
    },
    Hole(Vec<RangeInclusive<u16>>, Refusal),
    LongestRead(u16, Refusal),
    Foreign(Refusal),
    /// Strikes this percentage of the replies.
    Noise(Noise, f64),
}

/// What a unit does when it is asked for a register that it lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Exception(u8),
    Silence,
    /// A read gives this word. A write is acknowledged, and does nothing.
    Filler(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Noise {
    Corrupt,
    Stray,
    Lost,
    Zeros,
    Ones,
}

/// An adapter that can hear what it sends. A shelf of `None` stands for all of them.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Adapter {
    /// The master's, on a shelf's BBU line.
    BbuLine(Option<usize>),
    /// A controller's, on the rack line.
    RackTap(Option<usize>),
    /// The rack monitor's.
    RackLine,
}

impl Noise {
    pub(super) const ALL: [Self; 5] = [Self::Corrupt, Self::Stray, Self::Lost, Self::Zeros, Self::Ones];

    pub(super) const fn name(self) -> &'static str {
        match self {
            Self::Corrupt => "corrupt",
            Self::Stray => "stray",
            Self::Lost => "lost",
            Self::Zeros => "zeros",
            Self::Ones => "ones",
        }
    }
}

impl Quirk {
    /// The first word of its usage.
    pub(crate) const fn kind(&self) -> &'static str {
        match self {
            Self::Slow { .. } => "slow",
            Self::Pause { .. } => "pause",
            Self::Hole(..) => "hole",
            Self::LongestRead(..) => "longest-read",
            Self::Foreign(_) => "foreign",
            Self::Noise(noise, _) => noise.name(),
        }
    }
}

/// As a command would give it.
impl fmt::Display for Quirk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = |time: &Micros| time.0 as f64 / 1000.0;
        write!(f, "{} ", self.kind())?;
        match self {
            Self::Slow { least, most } if least == most => write!(f, "{}ms", millis(least)),
            Self::Slow { least, most } => write!(f, "{}ms..{}ms", millis(least), millis(most)),
            Self::Pause { time, after_any_frame: false } => write!(f, "{}ms", millis(time)),
            Self::Pause { time, after_any_frame: true } => write!(f, "{}ms any", millis(time)),
            Self::Hole(ranges, refusal) => {
                let ranges: Vec<String> = ranges.iter().map(range_text).collect();
                write!(f, "{} {refusal}", ranges.join(","))
            }
            Self::LongestRead(count, refusal) => write!(f, "{count} {refusal}"),
            Self::Foreign(refusal) => write!(f, "{refusal}"),
            Self::Noise(_, percent) => write!(f, "{percent}"),
        }
    }
}

fn range_text(range: &RangeInclusive<u16>) -> String {
    if range.start() == range.end() {
        return range.start().to_string();
    }
    format!("{}..{}", range.start(), range.end())
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exception(code) => write!(f, "exception {code}"),
            Self::Silence => f.write_str("silence"),
            Self::Filler(word) => write!(f, "filler {word:#06X}"),
        }
    }
}
