//! The longest read that a unit accepts.
//!
//! A refused read whose every part is served was too long. Trial reads then halve the range between that and the
//! longest read that was served.

use orv3_common::modbus::Span;
use orv3_common::time::{Instant, Micros};

/// The limit may have been noise, or the firmware may have changed.
const REVIEW_PERIOD: Micros = Micros::from_mins(10);
const RETRY_PERIOD: Micros = Micros::from_secs(1);
/// For a refusal that could be something else.
const STRIKES: u8 = 2;

pub(super) struct ReadLimit {
    told: Option<u16>,
    served: u16,
    too_long: Option<Span>,
    trial_due: Instant,
    strikes: u8,
    /// A read of one register more has been refused.
    is_exact: bool,
}

impl ReadLimit {
    pub(super) const fn new(told: Option<u16>) -> Self {
        Self { told, served: 0, too_long: None, trial_due: Instant::ZERO, strikes: 0, is_exact: false }
    }

    pub(super) const fn longest_served(&self) -> u16 {
        self.served
    }

    /// The length to keep to, if there is any sign of a limit.
    pub(super) fn in_force(&self) -> Option<u16> {
        self.told.or(self.too_long.map(|_| self.served.max(1)))
    }

    pub(super) fn known(&self) -> Option<u16> {
        self.told.or(self.is_exact.then_some(self.served))
    }

    pub(super) const fn is_being_sought(&self) -> bool {
        self.too_long.is_some() && !self.is_exact
    }

    /// The next trial read, and when it is due.
    pub(super) fn trial(&self) -> Option<(Span, Instant)> {
        let too_long = self.too_long?;
        Some((Span::new(too_long.first, (self.served + too_long.count).div_ceil(2)), self.trial_due))
    }

    pub(super) fn is_trial(&self, span: Span) -> bool {
        self.trial().is_some_and(|(trial, _)| trial == span)
    }

    pub(super) fn note_served(&mut self, count: u16) {
        if count <= self.served {
            return;
        }
        *self = Self {
            served: count,
            too_long: self.too_long.filter(|span| span.count > count),
            ..Self::new(self.told)
        };
    }

    /// Notes a refused read whose every part has been served.
    pub(super) fn suspect(&mut self, span: Span) {
        let is_shorter = self.too_long.is_none_or(|known| span.count < known.count);
        if self.told.is_none() && span.count > self.served && is_shorter {
            self.too_long = Some(span);
            self.trial_due = Instant::ZERO;
        }
    }

    pub(super) fn postpone_trial(&mut self, now: Instant) {
        self.trial_due = now + RETRY_PERIOD;
    }

    pub(super) fn note_refused_trial(&mut self, trial: Span, is_plain: bool, now: Instant) {
        self.strikes += 1;
        if !is_plain && !self.is_exact && self.strikes < STRIKES {
            return;
        }
        self.strikes = 0;
        self.too_long = Some(trial);
        self.is_exact = trial.count == self.served + 1;
        self.trial_due = if self.is_exact { now + REVIEW_PERIOD } else { Instant::ZERO };
    }
}
