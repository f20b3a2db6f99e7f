//! A rate limit that lets a burst through.

use orv3_common::time::{Instant, Micros};

#[derive(Clone, Copy)]
pub struct Rate {
    /// The time that each use costs.
    pub interval: Micros,
    pub burst: u64,
}

#[derive(Clone, Copy, Default)]
pub struct RateLimiter {
    /// The moment by which all uses so far will have been paid for.
    paid_until: Instant,
}

impl RateLimiter {
    pub fn available_at(self, rate: Rate) -> Instant {
        self.paid_until - rate.interval * (rate.burst - 1)
    }

    /// Uses it once, if it is available.
    pub fn take(&mut self, rate: Rate, now: Instant) -> bool {
        let available = now >= self.available_at(rate);
        if available {
            self.paid_until = self.paid_until.max(now) + rate.interval;
        }
        available
    }
}
