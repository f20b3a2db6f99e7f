//! Protections (4.10). One table holds every rule; this file applies it.
//!
//! Glitches are filtered as in ADI's reference design: a fault counts only if it
//! lasts, or keeps coming back. Time in breach fills a bucket that leaks, and the
//! fault trips when the bucket holds the rule's debounce time.

mod table;

use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros, Tick};
use orv3_common::units::{MilliampHours, Millivolts};

pub use table::Fault;
use table::RULES;

use crate::io::Outputs;
use crate::readings::{Cells, Readings};

/// The bucket leaks this many times slower than it fills.
const LEAK_DIVISOR: u64 = 4;
/// How long a signal must stay on the safe side of its release level.
const RELEASE_TIME: Micros = Micros::from_secs(2);
/// Over-current: off for this long, this many times, before it latches (4.3.2).
const RETRY_PAUSE: Micros = Micros::from_secs(1);
const RETRIES: u8 = 5;
/// Running this long without over-current earns the retries back.
const RETRIES_FORGOTTEN: Micros = Micros::from_secs(60);

/// A bus this high shows that the overload is over. When packs run empty one by one, the last
/// units always latch, and they must be ready for the next outage without a visit.
const PSUS_CARRY_IT: Millivolts = Millivolts(49_000);

/// What the rules look at.
pub(crate) struct Evidence<'a> {
    pub(crate) readings: &'a Readings,
    /// What was being driven while the readings were taken.
    pub(crate) driven: &'a Outputs,
    /// The cells, if they have been at rest for a while.
    pub(crate) settled: Option<&'a Cells>,
    pub(crate) charge_offered: MilliampHours,
    pub(crate) hears_no_peer: bool,
    pub(crate) memory_failed: bool,
}

#[derive(Clone, Copy, Debug)]
enum Limit {
    AtLeast(i32),
    AtMost(i32),
}

impl Limit {
    const fn is_met(self, value: i32) -> bool {
        match self {
            Self::AtLeast(limit) => value >= limit,
            Self::AtMost(limit) => value <= limit,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stops {
    Nothing,
    Charge,
    Discharge,
    Both,
}

#[derive(Clone, Copy, Debug)]
enum Release {
    /// Never: not by reset, loss of power or register 313.
    Permanent,
    /// By register 313, or a reset.
    Latched,
    /// By itself after a pause, and once the retries are used up, by register 313 or the return of AC.
    Retry,
    /// By itself, once the signal meets this limit.
    When(Limit),
}

struct Rule {
    fault: Fault,
    /// `None` when the rule does not apply, or its sensor cannot be believed.
    signal: fn(&Evidence<'_>) -> Option<i32>,
    trip: Limit,
    debounce: Micros,
    stops: Stops,
    release: Release,
    /// The flags that show it.
    shows: &'static [(Register, u16)],
}

/// A set of faults. The bit numbers are part of the stored format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FaultSet(pub(crate) u64);

impl FaultSet {
    const STOPS_CHARGE: Self = Self::stopping(Stops::Charge);
    const STOPS_DISCHARGE: Self = Self::stopping(Stops::Discharge);

    const fn stopping(what: Stops) -> Self {
        let (mut set, mut index) = (Self(0), 0);
        while index < RULES.len() {
            let rule = &RULES[index];
            set.set(rule.fault, rule.stops as u8 == what as u8 || matches!(rule.stops, Stops::Both));
            index += 1;
        }
        set
    }

    pub(crate) const fn contains(self, fault: Fault) -> bool {
        self.0 >> fault as u8 & 1 == 1
    }

    pub(crate) const fn set(&mut self, fault: Fault, member: bool) {
        self.0 = self.0 & !(1 << fault as u8) | (member as u64) << fault as u8;
    }

    pub(crate) const fn is_empty(self) -> bool {
        self.0 == 0
    }

    const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Fault> {
        RULES.iter().map(|rule| rule.fault).filter(move |&fault| self.contains(fault))
    }

    /// The bits that these faults set in `register`.
    pub(crate) fn flags(self, register: Register) -> u16 {
        let shown = RULES.iter().filter(|rule| self.contains(rule.fault)).flat_map(|rule| rule.shows);
        shown.filter(|shown| shown.0 == register).fold(0, |bits, shown| bits | shown.1)
    }
}

/// Time towards a trip, or for an active fault towards its release.
#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    level: Micros,
    filling: bool,
}

impl Bucket {
    fn is_full(
        &mut self,
        filling: bool,
        size: Micros,
        leaks: bool,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> bool {
        // A sample speaks for the time after it, so that one bad sample never fills the bucket.
        self.level = match (self.filling, leaks) {
            (true, _) => (self.level + elapsed).min(size),
            (false, true) => self.level - elapsed / LEAK_DIVISOR,
            (false, false) => Micros::ZERO,
        };
        self.filling = filling;
        filling && tick.reached(tick.now() + (size - self.level))
    }
}

#[derive(Debug)]
pub(crate) struct Faults {
    active: FaultSet,
    latched: FaultSet,
    /// As stored, with any that only a newer firmware knows.
    permanent: FaultSet,
    buckets: [Bucket; RULES.len()],
    retries: u8,
    last_over_current: Instant,
}

impl Faults {
    pub(crate) fn new(permanent: FaultSet) -> Self {
        let (latched, buckets) = (FaultSet::default(), [Bucket::default(); RULES.len()]);
        Self { active: permanent, latched, permanent, buckets, retries: 0, last_over_current: Instant::ZERO }
    }

    /// Returns the faults that tripped in this step.
    pub(crate) fn step(&mut self, evidence: &Evidence<'_>, elapsed: Micros, tick: &mut Tick) -> FaultSet {
        let mut tripped = FaultSet::default();
        let mut over_current = FaultSet::default();
        for (rule, bucket) in RULES.iter().zip(&mut self.buckets) {
            let meets = |limit: Limit| (rule.signal)(evidence).is_some_and(|value| limit.is_met(value));
            let is_active = self.active.contains(rule.fault);
            let changes = match rule.release {
                // Repetitive peaks are allowed (4.3.1), so only unbroken over-current counts.
                release if !is_active => bucket.is_full(
                    meets(rule.trip),
                    rule.debounce,
                    !matches!(release, Release::Retry),
                    elapsed,
                    tick,
                ),
                Release::When(limit) => bucket.is_full(meets(limit), RELEASE_TIME, false, elapsed, tick),
                Release::Retry if !self.latched.contains(rule.fault) => {
                    tick.reached(self.last_over_current + RETRY_PAUSE)
                }
                Release::Retry => {
                    bucket.is_full(evidence.readings.bus >= PSUS_CARRY_IT, RELEASE_TIME, false, elapsed, tick)
                }
                Release::Permanent | Release::Latched => false,
            };
            if !changes {
                continue;
            }
            *bucket = Bucket::default();
            self.active.set(rule.fault, !is_active);
            tripped.set(rule.fault, !is_active);
            match rule.release {
                Release::Permanent => self.permanent.set(rule.fault, true),
                Release::Latched => self.latched.set(rule.fault, true),
                Release::Retry if !is_active => over_current.set(rule.fault, true),
                Release::Retry if self.latched.contains(rule.fault) => {
                    self.latched.set(rule.fault, false);
                    self.retries = 0;
                }
                Release::Retry | Release::When(_) => {}
            }
            tick.wake_at(tick.now());
        }
        if !over_current.is_empty() {
            self.count_retry(over_current, tick.now());
        }
        tripped
    }

    fn count_retry(&mut self, faults: FaultSet, now: Instant) {
        let recent = now - core::mem::replace(&mut self.last_over_current, now) < RETRIES_FORGOTTEN;
        self.retries = if recent { self.retries.saturating_add(1) } else { 1 };
        if self.retries > RETRIES {
            self.latched.0 |= faults.0;
        }
    }

    /// Register 313. A fault whose cause remains trips again.
    pub(crate) const fn clear_latched(&mut self) {
        self.active.0 &= !self.latched.0;
        (self.latched, self.retries) = (FaultSet(0), 0);
    }

    pub(crate) const fn active(&self) -> FaultSet {
        self.active
    }

    pub(crate) const fn permanent(&self) -> FaultSet {
        self.permanent
    }

    pub(crate) const fn stopping_charge(&self) -> FaultSet {
        FaultSet(self.active.and(FaultSet::STOPS_CHARGE).0 | self.permanent.0)
    }

    pub(crate) const fn stopping_discharge(&self) -> FaultSet {
        FaultSet(self.active.and(FaultSet::STOPS_DISCHARGE).0 | self.permanent.0)
    }

    /// Whether the unit cannot back up until somebody sees to it.
    pub(crate) const fn out_of_service(&self) -> bool {
        !self.permanent.is_empty() || !self.latched.and(FaultSet::STOPS_DISCHARGE).is_empty()
    }
}
