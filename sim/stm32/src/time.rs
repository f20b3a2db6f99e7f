//! The chip's time, which is fine enough to hold a clock cycle.

use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

/// A span, or the time since power-on, in picoseconds. It holds 213 days.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub(crate) u64);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);

    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos * 1000)
    }

    pub const fn from_micros(micros: u64) -> Self {
        Self(micros * 1_000_000)
    }

    pub const fn from_millis(millis: u64) -> Self {
        Self::from_micros(millis * 1000)
    }

    /// One period of this frequency.
    pub(crate) fn period(hertz: f64) -> Self {
        Self((1e12 / hertz).round() as u64)
    }

    pub const fn as_micros(self) -> u64 {
        self.0 / 1_000_000
    }

    pub fn as_micros_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2} µs", self.as_micros_f64())
    }
}

impl Add for Time {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Time {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Time {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u32> for Time {
    type Output = Self;

    fn mul(self, times: u32) -> Self {
        Self(self.0.saturating_mul(times.into()))
    }
}

/// How many whole periods fit.
impl Div for Time {
    type Output = u64;

    fn div(self, period: Self) -> u64 {
        self.0 / period.0.max(1)
    }
}
