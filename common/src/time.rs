//! Time as an argument. Logic is told the time, so it runs alike on a
//! microcontroller, in the daemon and in simulation.

use core::ops::{Add, AddAssign, Div, Mul, Sub};

/// A length of time in microseconds. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Micros(pub u64);

impl Micros {
    /// No time at all.
    pub const ZERO: Self = Self(0);

    /// From milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1000))
    }

    /// From seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(1_000_000))
    }

    /// From minutes.
    pub const fn from_mins(mins: u64) -> Self {
        Self::from_secs(mins.saturating_mul(60))
    }

    /// From hours.
    pub const fn from_hours(hours: u64) -> Self {
        Self::from_secs(hours.saturating_mul(3600))
    }

    /// Whole milliseconds, rounded down.
    pub const fn as_millis(self) -> u64 {
        self.0 / 1000
    }

    /// Whole seconds, rounded down.
    pub const fn as_secs(self) -> u64 {
        self.0 / 1_000_000
    }

    /// Seconds with their fraction.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

impl From<core::time::Duration> for Micros {
    fn from(duration: core::time::Duration) -> Self {
        Self(u64::try_from(duration.as_micros()).unwrap_or(u64::MAX))
    }
}

impl From<Micros> for core::time::Duration {
    fn from(span: Micros) -> Self {
        Self::from_micros(span.0)
    }
}

impl Add for Micros {
    type Output = Self;
    #[cfg_attr(target_os = "none", inline(never))]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Micros {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Micros {
    type Output = Self;
    #[cfg_attr(target_os = "none", inline(never))]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Micros {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Micros {
    type Output = Self;
    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}

/// A reading of a monotonic clock, in microseconds from any origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(pub u64);

impl Instant {
    /// The clock's origin.
    pub const ZERO: Self = Self(0);
    /// The deadline of something with nothing to wait for.
    pub const NEVER: Self = Self(u64::MAX);
}

impl Add<Micros> for Instant {
    type Output = Self;
    #[cfg_attr(target_os = "none", inline(never))]
    fn add(self, span: Micros) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Micros> for Instant {
    type Output = Self;
    #[cfg_attr(target_os = "none", inline(never))]
    fn sub(self, span: Micros) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

impl Sub for Instant {
    type Output = Micros;
    #[cfg_attr(target_os = "none", inline(never))]
    fn sub(self, earlier: Self) -> Micros {
        Micros(self.0.saturating_sub(earlier.0))
    }
}

/// The time of one step, which also collects the step's next deadline.
///
/// Every timer is tested through [`Tick::reached`], so a timer that matters
/// cannot be left out of the deadline.
#[derive(Debug)]
pub struct Tick {
    now: Instant,
    next: Instant,
}

impl Tick {
    /// Starts a step at `now`.
    pub const fn new(now: Instant) -> Self {
        Self { now, next: Instant::NEVER }
    }

    /// The time of this step.
    pub const fn now(&self) -> Instant {
        self.now
    }

    /// Whether `moment` has come. If not, another step is due by then.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn reached(&mut self, moment: Instant) -> bool {
        if moment > self.now {
            self.wake_at(moment);
        }
        moment <= self.now
    }

    /// Asks for another step by `moment`.
    pub fn wake_at(&mut self, moment: Instant) {
        self.next = self.next.min(moment);
    }

    /// When the next step is due, unless an input changes first.
    pub const fn deadline(&self) -> Instant {
        self.next
    }
}

/// Tells when a condition has been true for long enough, without a break.
#[derive(Clone, Copy, Debug, Default)]
pub struct Held(Option<Instant>);

impl Held {
    /// Whether `condition` is true now, and has been true for `length`.
    pub fn after(&mut self, length: Micros, condition: bool, tick: &mut Tick) -> bool {
        if !condition {
            self.0 = None;
            return false;
        }
        let since = *self.0.get_or_insert(tick.now());
        tick.reached(since + length)
    }

    /// Starts the count again, if it is running.
    pub fn restart(&mut self, tick: &mut Tick) {
        self.0 = None;
        tick.wake_at(tick.now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tick_keeps_the_earliest_moment_still_ahead() {
        let mut tick = Tick::new(Instant(100));
        assert!(tick.reached(Instant(100)));
        assert_eq!(tick.deadline(), Instant::NEVER);
        assert!(!tick.reached(Instant(300)));
        assert!(!tick.reached(Instant(200)));
        assert!(!tick.reached(Instant(400)));
        assert_eq!(tick.deadline(), Instant(200));
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(Instant(5) - Instant(9), Micros::ZERO);
        assert_eq!(Instant::NEVER + Micros(1), Instant::NEVER);
        assert_eq!(Micros::from_hours(u64::MAX), Micros(u64::MAX));
    }
}
