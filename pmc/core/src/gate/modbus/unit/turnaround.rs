//! How long a unit takes to begin its replies, and so how long to wait for one.

use orv3_common::time::{Instant, Micros};

/// The least wait for a reply to begin: a real unit's 5 ms, a USB adapter's 16, and room to spare.
const SHORTEST_WAIT: Micros = Micros::from_millis(40);
const SHORTEST_TIMEOUT: Micros = Micros::from_millis(250);
const LONGEST_TIMEOUT: Micros = Micros::from_secs(1);
/// How long a probe of a quick or missing unit may keep the rack monitor waiting.
const HURRIED_WAIT: Micros = Micros::from_millis(25);
/// The usual turnaround is a moving average over about this many replies.
const AVERAGED_REPLIES: u64 = 8;
/// A slower unit may also be an erratic one, so its first replies get the whole timeout.
const QUICK: Micros = Micros::from_millis(20);
/// An extreme is remembered for between one and two of these.
const WINDOW: Micros = Micros::from_mins(5);

#[derive(Clone, Copy)]
struct Extremes {
    shortest: Micros,
    longest: Micros,
}

impl Extremes {
    const NONE: Self = Self { shortest: Micros(u64::MAX), longest: Micros::ZERO };
}

pub(super) struct Turnaround {
    /// The longest, if the configuration gives it.
    told: Option<Micros>,
    /// The timeout, if the configuration gives it.
    fixed_timeout: Option<Micros>,
    usual: Micros,
    replies: u64,
    current: Extremes,
    earlier: Extremes,
    window_ends: Instant,
}

impl Turnaround {
    pub(super) const fn new(told: Option<Micros>, fixed_timeout: Option<Micros>) -> Self {
        Self {
            told,
            fixed_timeout,
            usual: Micros::ZERO,
            replies: 0,
            current: Extremes::NONE,
            earlier: Extremes::NONE,
            window_ends: Instant::ZERO,
        }
    }

    pub(super) fn note(&mut self, turnaround: Micros, now: Instant) {
        let turnaround = turnaround.min(LONGEST_TIMEOUT);
        if now >= self.window_ends {
            self.earlier = std::mem::replace(&mut self.current, Extremes::NONE);
            self.window_ends = now + WINDOW;
        }
        self.current.shortest = self.current.shortest.min(turnaround);
        self.current.longest = self.current.longest.max(turnaround);
        self.replies = (self.replies + 1).min(AVERAGED_REPLIES);
        self.usual = (self.usual * (self.replies - 1) + turnaround) / self.replies;
    }

    pub(super) const fn usual(&self) -> Micros {
        self.usual
    }

    pub(super) fn shortest(&self) -> Micros {
        self.current.shortest.min(self.earlier.shortest).min(self.usual)
    }

    pub(super) fn longest(&self) -> Micros {
        self.current.longest.max(self.earlier.longest)
    }

    /// The wait for a reply that must not be missed.
    pub(super) fn timeout(&self) -> Micros {
        // One late reply of a quick unit must not make its removal take seconds to notice.
        let expected = if self.usual > QUICK { self.longest().max(self.usual * 2) } else { self.usual * 2 };
        let learnt = (SHORTEST_WAIT + expected).clamp(SHORTEST_TIMEOUT, LONGEST_TIMEOUT);
        self.fixed_timeout.unwrap_or(learnt).max(self.told_wait())
    }

    /// The wait for a routine poll. A unit that has just died should cost the others little time.
    pub(super) fn poll_wait(&self) -> Micros {
        if self.replies < AVERAGED_REPLIES && self.usual > QUICK {
            return self.timeout();
        }
        self.within_limits(SHORTEST_WAIT + self.longest() * 2)
    }

    /// The wait for a unit that is not known, but may be like one with this turnaround.
    pub(super) fn wait_as_for(&self, longest: Micros) -> Micros {
        (SHORTEST_WAIT + longest * 2).min(self.fixed_timeout.unwrap_or(LONGEST_TIMEOUT))
    }

    /// The wait for one of several probes.
    pub(super) fn probe_wait(&self) -> Micros {
        self.within_limits(SHORTEST_WAIT + self.usual * 2)
    }

    /// The same, while the rack monitor is waiting for the line.
    pub(super) fn hurried_wait(&self) -> Micros {
        self.within_limits(HURRIED_WAIT.max(self.usual * 2))
    }

    fn within_limits(&self, wait: Micros) -> Micros {
        wait.max(self.told_wait()).min(self.timeout())
    }

    fn told_wait(&self) -> Micros {
        self.told.map_or(Micros::ZERO, |longest| longest + SHORTEST_WAIT)
    }
}
