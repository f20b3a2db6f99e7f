//! Applies a fault table (4.10): debounces each rule, trips it, and releases it.
//!
//! Each generation has a table of its own, in `v3/protection/table.rs` and `v2/fault_table.rs`.
//! `fault` lists the faults, `rule` says what a row of a table holds, and `cell_signals` has the signals
//! that both tables watch.
//!
//! Glitches are filtered as in ADI's reference design: a fault counts only if it
//! lasts, or keeps coming back. Time in breach fills a bucket that leaks, and the
//! fault trips when the bucket holds the rule's debounce time.

mod cell_signals;
mod fault;
mod rule;

use core::marker::PhantomData;

use orv3_common::time::{Instant, Micros, Tick};

pub(crate) use cell_signals::CellSignals;
pub use fault::Fault;
pub(crate) use fault::FaultSet;
pub(crate) use rule::{FaultTable, Limit, NO, Release, Rule, Stops, YES, ms, only_if, rules, yes_if};

/// The bucket leaks this many times slower than it fills.
const LEAK_DIVISOR: u64 = 4;
/// How long a signal must stay on the safe side of its release level.
const RELEASE_TIME: Micros = Micros::from_secs(2);
/// Over-current: off for this long, this many times, before it latches (4.3.2).
const RETRY_PAUSE: Micros = Micros::from_secs(1);
/// The pause may be cut to this, to join another unit's retry.
const SHORTEST_PAUSE: Micros = Micros::from_millis(200);
const RETRIES: u8 = 5;
/// Running this long without over-current earns the retries back.
const RETRIES_FORGOTTEN: Micros = Micros::from_secs(60);

/// The faults of a table that stop `what`, alone or with the other direction.
const fn faults_stopping<T: FaultTable>(what: Stops) -> FaultSet {
    let mut set = FaultSet(0);
    let mut index = 0;
    while index < T::RULES.len() {
        let rule = &T::RULES[index];
        set.set(rule.fault, rule.stops as u8 == what as u8 || matches!(rule.stops, Stops::Both));
        index += 1;
    }
    set
}

const fn retried_faults<T: FaultTable>() -> FaultSet {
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
enum WhenClear {
    Holds,
    Leaks,
    Empties,
}

impl Bucket {
    /// Accounts for the time since the last step, and returns whether the bucket has reached `size`.
    fn is_full(
        &mut self,
        filling: bool,
        size: Micros,
        when_clear: WhenClear,
        elapsed: Micros,
        tick: &mut Tick,
    ) -> bool {
        // The elapsed time counts by the previous sample, so that one bad sample never fills the bucket.
        self.level = match (self.filling, when_clear) {
            (true, _) => (self.level + elapsed).min(size),
            (false, WhenClear::Holds) => self.level,
            (false, WhenClear::Leaks) => self.level - elapsed / LEAK_DIVISOR,
            (false, WhenClear::Empties) => Micros::ZERO,
        };
        self.filling = filling;
        filling && tick.reached(tick.now() + (size - self.level))
    }
}

/// The state of every rule of the table `T`, whose length is `N`.
#[derive(Debug)]
pub(crate) struct Faults<T, const N: usize> {
    table: PhantomData<T>,
    active: FaultSet,
    latched: FaultSet,
    /// The permanent faults as stored, with any that only a newer firmware knows.
    permanent: FaultSet,
    buckets: [Bucket; N],
    retries: u8,
    last_over_current: Instant,
}

impl<T: FaultTable, const N: usize> Faults<T, N> {
    const STOPS_CHARGE: FaultSet = faults_stopping::<T>(Stops::Charge);
    const STOPS_DISCHARGE: FaultSet = faults_stopping::<T>(Stops::Discharge);
    const RETRIED: FaultSet = retried_faults::<T>();

    pub(crate) fn new(permanent: FaultSet) -> Self {
        Self {
            table: PhantomData,
            active: permanent,
            latched: FaultSet::default(),
            permanent,
            buckets: [Bucket::default(); N],
            retries: 0,
            last_over_current: Instant::ZERO,
        }
    }

    /// Returns the faults that tripped in this step.
    pub(crate) fn step(&mut self, inputs: &T::Inputs<'_>, elapsed: Micros, tick: &mut Tick) -> FaultSet {
        let mut tripped = FaultSet::default();
        let mut over_current = FaultSet::default();
        for (rule, bucket) in T::RULES.iter().zip(&mut self.buckets) {
            let meets = |limit: Limit| (rule.signal)(inputs).is_some_and(|value| limit.is_met(value));
            let is_active = self.active.contains(rule.fault);
            // An inactive fault counts towards its trip, and an active one towards its release.
            let toggles = match rule.release {
                // Repetitive peaks are allowed (4.3.1), so only unbroken over-current counts.
                Release::Retry if !is_active => {
                    let when_clear =
                        if T::sheds_load(inputs) { WhenClear::Holds } else { WhenClear::Empties };
                    bucket.is_full(meets(rule.trip), rule.debounce, when_clear, elapsed, tick)
                }
                _ if !is_active => {
                    bucket.is_full(meets(rule.trip), rule.debounce, WhenClear::Leaks, elapsed, tick)
                }
                Release::When(limit) => {
                    bucket.is_full(meets(limit), RELEASE_TIME, WhenClear::Empties, elapsed, tick)
                }
                Release::Retry if !self.latched.contains(rule.fault) => {
                    tick.reached(self.last_over_current + RETRY_PAUSE)
                }
                Release::Retry => bucket.is_full(
                    T::overload_is_over(inputs),
                    RELEASE_TIME,
                    WhenClear::Empties,
                    elapsed,
                    tick,
                ),
                Release::Permanent | Release::Latched => false,
            };
            if !toggles {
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
        let recent = now - self.last_over_current < RETRIES_FORGOTTEN;
        self.last_over_current = now;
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
    pub(crate) fn overload_is_near(&self, tick: &mut Tick) -> bool {
        for (rule, bucket) in T::RULES.iter().zip(&self.buckets) {
            let is_counting = matches!(rule.release, Release::Retry) && bucket.filling;
            if is_counting && tick.reached(tick.now() + (rule.debounce / 2 - bucket.level)) {
                return true;
            }
        }
        false
    }

    /// Releases the latched faults, for register 313. A fault whose cause remains trips again.
    pub(crate) const fn clear_latched(&mut self) {
        self.active.0 &= !self.latched.0;
        self.latched = FaultSet(0);
        self.retries = 0;
    }

    /// A fault whose cause remains trips again.
    pub(crate) fn clear_all_but_permanent(&mut self) {
        if self.active != self.permanent {
            *self = Self::new(self.permanent);
        }
    }

    /// Whether a fault lasts until somebody sees to it.
    pub(crate) const fn has_latched(&self) -> bool {
        !self.permanent.is_empty() || !self.latched.is_empty()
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
