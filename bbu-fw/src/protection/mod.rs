//! Applies a fault table (4.10): debounces each rule, trips it, and releases it.
//!
//! Each generation has a table of its own, in `v3/protection/table.rs` and `v2/fault_table.rs`.
//!
//! Glitches are filtered as in ADI's reference design: a fault counts only if it
//! lasts, or keeps coming back. Time in breach fills a bucket that leaks, and the
//! fault trips when the bucket holds the rule's debounce time.

mod cell_signals;
mod fault;

use core::marker::PhantomData;

use orv3_common::time::{Instant, Micros, Tick};

pub(crate) use cell_signals::CellSignals;
pub use fault::Fault;
pub(crate) use fault::FaultSet;

/// The bucket leaks this many times slower than it fills.
const LEAK_DIVISOR: u64 = 4;
/// How long a signal must stay on the safe side of its release level.
const RELEASE_TIME: Micros = Micros::from_secs(2);
/// Over-current: off for this long, this many times, before it latches (4.3.2).
const RETRY_PAUSE: Micros = Micros::from_secs(1);
/// Another unit's retry is joined after only this long.
const SHORTEST_PAUSE: Micros = Micros::from_millis(200);
const RETRIES: u8 = 5;
/// Running this long without over-current earns the retries back.
const RETRIES_FORGOTTEN: Micros = Micros::from_secs(60);

/// One generation's rules.
pub(crate) trait Table: Sized + 'static {
    /// What they look at.
    type Evidence<'a>;
    /// How the battery's interface shows a fault.
    type Shows: 'static;
    const RULES: &'static [Rule<Self>];

    /// Whether an over-current that has used up its retries may be released.
    fn overload_is_over(evidence: &Self::Evidence<'_>) -> bool;

    /// Whether the unit itself has shed the load for a moment, which does not end an overload.
    fn sheds_load(_evidence: &Self::Evidence<'_>) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Limit {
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
pub(crate) enum Stops {
    Nothing,
    Charge,
    Discharge,
    Both,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Release {
    /// Never: not by reset, loss of power or register 313.
    Permanent,
    /// By register 313, or a reset.
    Latched,
    /// By itself after a pause, and once the retries are used up, by register 313 or the return of AC.
    Retry,
    /// By itself, once the signal meets this limit.
    When(Limit),
}

pub(crate) struct Rule<T: Table> {
    pub(crate) fault: Fault,
    /// `None` when the rule does not apply, or its sensor cannot be believed.
    pub(crate) signal: fn(&T::Evidence<'_>) -> Option<i32>,
    pub(crate) trip: Limit,
    pub(crate) debounce: Micros,
    pub(crate) stops: Stops,
    pub(crate) release: Release,
    pub(crate) shows: T::Shows,
}

/// Declares a table's `RULES`. Each row gives a fault, and then the other fields of its [`Rule`] in order.
macro_rules! rules {
    (for $table:ty;
     $($fault:ident: $signal:expr, $trip:expr, $debounce:expr, $stops:ident, $release:expr, $shows:expr;)*) => {
        const RULES: &[Rule<$table>] = &[$(Rule {
            fault: Fault::$fault,
            signal: $signal,
            trip: $trip,
            debounce: $debounce,
            stops: Stops::$stops,
            release: $release,
            shows: $shows,
        },)*];
    };
}
pub(crate) use rules;

/// For a signal that is a yes or a no.
pub(crate) const YES: Limit = Limit::AtLeast(1);
pub(crate) const NO: Limit = Limit::AtMost(0);

pub(crate) const fn ms(millis: u64) -> Micros {
    Micros::from_millis(millis)
}

pub(crate) fn yes_if(condition: bool) -> Option<i32> {
    Some(condition.into())
}

/// Gives a signal only while its rule applies.
pub(crate) const fn only_if(applies: bool, signal: Option<i32>) -> Option<i32> {
    if applies { signal } else { None }
}

/// The faults of a table that stop `what`, alone or with the other direction.
const fn faults_stopping<T: Table>(what: Stops) -> FaultSet {
    let mut set = FaultSet(0);
    let mut index = 0;
    while index < T::RULES.len() {
        let rule = &T::RULES[index];
        set.set(rule.fault, rule.stops as u8 == what as u8 || matches!(rule.stops, Stops::Both));
        index += 1;
    }
    set
}

const fn retried_faults<T: Table>() -> FaultSet {
    let mut set = FaultSet(0);
    let mut index = 0;
    while index < T::RULES.len() {
        let rule = &T::RULES[index];
        set.set(rule.fault, matches!(rule.release, Release::Retry));
        index += 1;
    }
    set
}

/// Time towards a trip, or for an active fault towards its release.
#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    level: Micros,
    filling: bool,
}

/// What a bucket does while it is not filling.
#[derive(Clone, Copy)]
enum Otherwise {
    Holds,
    Leaks,
    Empties,
}

impl Bucket {
    fn is_full(
        &mut self,
        filling: bool,
        size: Micros,
        otherwise: Otherwise,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> bool {
        // A sample speaks for the time after it, so that one bad sample never fills the bucket.
        self.level = match (self.filling, otherwise) {
            (true, _) => (self.level + elapsed).min(size),
            (false, Otherwise::Holds) => self.level,
            (false, Otherwise::Leaks) => self.level - elapsed / LEAK_DIVISOR,
            (false, Otherwise::Empties) => Micros::ZERO,
        };
        self.filling = filling;
        filling && tick.reached(tick.now() + (size - self.level))
    }
}

/// `N` is the length of the table.
#[derive(Debug)]
pub(crate) struct Faults<T, const N: usize> {
    table: PhantomData<T>,
    active: FaultSet,
    latched: FaultSet,
    /// As stored, with any that only a newer firmware knows.
    permanent: FaultSet,
    buckets: [Bucket; N],
    retries: u8,
    last_over_current: Instant,
}

impl<T: Table, const N: usize> Faults<T, N> {
    const STOPS_CHARGE: FaultSet = faults_stopping::<T>(Stops::Charge);
    const STOPS_DISCHARGE: FaultSet = faults_stopping::<T>(Stops::Discharge);
    const RETRIED: FaultSet = retried_faults::<T>();

    pub(crate) fn new(permanent: FaultSet) -> Self {
        let (latched, buckets) = (FaultSet::default(), [Bucket::default(); N]);
        Self {
            table: PhantomData,
            active: permanent,
            latched,
            permanent,
            buckets,
            retries: 0,
            last_over_current: Instant::ZERO,
        }
    }

    /// Returns the faults that tripped in this step.
    pub(crate) fn step(&mut self, evidence: &T::Evidence<'_>, elapsed: Micros, tick: &mut Tick) -> FaultSet {
        let mut tripped = FaultSet::default();
        let mut over_current = FaultSet::default();
        for (rule, bucket) in T::RULES.iter().zip(&mut self.buckets) {
            let meets = |limit: Limit| (rule.signal)(evidence).is_some_and(|value| limit.is_met(value));
            let is_active = self.active.contains(rule.fault);
            let changes = match rule.release {
                // Repetitive peaks are allowed (4.3.1), so only unbroken over-current counts.
                Release::Retry if !is_active => {
                    let otherwise =
                        if T::sheds_load(evidence) { Otherwise::Holds } else { Otherwise::Empties };
                    bucket.is_full(meets(rule.trip), rule.debounce, otherwise, elapsed, tick)
                }
                _ if !is_active => {
                    bucket.is_full(meets(rule.trip), rule.debounce, Otherwise::Leaks, elapsed, tick)
                }
                Release::When(limit) => {
                    bucket.is_full(meets(limit), RELEASE_TIME, Otherwise::Empties, elapsed, tick)
                }
                Release::Retry if !self.latched.contains(rule.fault) => {
                    tick.reached(self.last_over_current + RETRY_PAUSE)
                }
                Release::Retry => bucket.is_full(
                    T::overload_is_over(evidence),
                    RELEASE_TIME,
                    Otherwise::Empties,
                    elapsed,
                    tick,
                ),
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

    /// Ends the pause after an over-current, since another unit is retrying. A unit that has latched
    /// joins too: units trip at different moments, so they run out of retries at different moments.
    pub(crate) fn join_retry(&mut self, tick: &mut Tick) {
        let paused = self.active.and(Self::RETRIED);
        if !paused.is_empty() && tick.now() - self.last_over_current >= SHORTEST_PAUSE {
            self.active.0 &= !paused.0;
            self.latched.0 &= !paused.0;
            tick.wake_at(tick.now());
        }
    }

    /// Whether nothing but an over-current stops the discharger.
    pub(crate) const fn only_overloaded(&self) -> bool {
        self.stopping_discharge().0 & !Self::RETRIED.0 == 0
    }

    /// Takes on the permanent faults that the memory holds, once it has been read late.
    pub(crate) const fn adopt(&mut self, permanent: FaultSet) {
        self.permanent.0 |= permanent.0;
        self.active.0 |= permanent.0;
    }

    /// Whether an over-current is halfway to its trip.
    pub(crate) fn overload_looms(&self, tick: &mut Tick) -> bool {
        T::RULES.iter().zip(&self.buckets).any(|(rule, bucket)| {
            let is_counting = matches!(rule.release, Release::Retry) && bucket.filling;
            is_counting && tick.reached(tick.now() + (rule.debounce / 2 - bucket.level))
        })
    }

    /// Register 313. A fault whose cause remains trips again.
    pub(crate) const fn clear_latched(&mut self) {
        self.active.0 &= !self.latched.0;
        (self.latched, self.retries) = (FaultSet(0), 0);
    }

    /// Each whose cause remains trips again.
    pub(crate) fn clear_all_but_permanent(&mut self) {
        if self.active != self.permanent {
            *self = Self::new(self.permanent);
        }
    }

    /// Whether a fault lasts until somebody sees to it.
    pub(crate) const fn has_latched(&self) -> bool {
        !(self.permanent.is_empty() && self.latched.is_empty())
    }

    pub(crate) const fn active(&self) -> FaultSet {
        self.active
    }

    pub(crate) const fn permanent(&self) -> FaultSet {
        self.permanent
    }

    pub(crate) const fn stopping_charge(&self) -> FaultSet {
        FaultSet(self.active.and(Self::STOPS_CHARGE).0 | self.permanent.0)
    }

    pub(crate) const fn stopping_discharge(&self) -> FaultSet {
        FaultSet(self.active.and(Self::STOPS_DISCHARGE).0 | self.permanent.0)
    }

    /// Whether the unit cannot back up until somebody sees to it.
    pub(crate) const fn out_of_service(&self) -> bool {
        !self.permanent.is_empty() || !self.latched.and(Self::STOPS_DISCHARGE).is_empty()
    }
}
