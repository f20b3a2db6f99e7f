//! Keeps a repeating fault or a flood of requests from drowning a log, and counts what it holds back.

use orv3_common::time::{Instant, Micros};
use pmc_core::model::rate_limiter::{Rate, RateLimiter};

/// One message may come this often in a period. The rest are counted, and summarised at its end.
const REPEATS: u32 = 5;
pub(crate) const PERIOD: Micros = Micros::from_mins(1);
/// Messages whose repeats are tracked at once.
const TRACKED: usize = 256;
/// Each class of message may burst to 500, and then average five a second. The excess is counted in one summary.
const CLASS_RATE: Rate = Rate { interval: Micros::from_millis(200), burst: 500 };

/// How often one text has come in its period.
struct Repeats<T> {
    text: String,
    since: Instant,
    count: u32,
    latest: T,
}

/// The messages of one class that were over its rate.
struct Excess<T> {
    since: Instant,
    count: u32,
    latest: T,
}

struct Class<C, T> {
    class: C,
    limiter: RateLimiter,
    excess: Option<Excess<T>>,
}

/// `C` sorts messages into a fixed set of classes, so that one cannot use up another's share.
pub(crate) struct Throttle<C, T> {
    repeats: Vec<Repeats<T>>,
    classes: Vec<Class<C, T>>,
}

impl<C: PartialEq, T: Clone> Throttle<C, T> {
    pub(crate) const fn new() -> Self {
        Self { repeats: Vec::new(), classes: Vec::new() }
    }

    /// Whether the message may pass. Messages with the same `text` are repeats of one another.
    pub(crate) fn admits(&mut self, class: C, text: &str, message: &T, now: Instant) -> bool {
        if let Some(repeats) = self.repeats.iter_mut().find(|repeats| repeats.text == text) {
            repeats.count = repeats.count.saturating_add(1);
            repeats.latest = message.clone();
            if repeats.count > REPEATS {
                return false;
            }
        } else if self.repeats.len() < TRACKED {
            self.repeats.push(Repeats { text: text.into(), since: now, count: 1, latest: message.clone() });
        }
        self.admits_by_rate(class, message, now)
    }

    /// As [`Throttle::admits`], for a message of which every repeat matters. Only the class's rate applies.
    pub(crate) fn admits_by_rate(&mut self, class: C, message: &T, now: Instant) -> bool {
        let index = match self.classes.iter().position(|known| known.class == class) {
            Some(index) => index,
            None => {
                self.classes.push(Class { class, limiter: RateLimiter::default(), excess: None });
                self.classes.len() - 1
            }
        };
        let class = &mut self.classes[index];
        if class.limiter.take(CLASS_RATE, now) {
            return true;
        }
        let latest = message.clone();
        match &mut class.excess {
            Some(excess) => {
                excess.count = excess.count.saturating_add(1);
                excess.latest = latest;
            }
            None => class.excess = Some(Excess { since: now, count: 1, latest }),
        }
        false
    }

    /// For each period that is over, the last message that was held back and a note to add to it.
    pub(crate) fn summaries(&mut self, now: Instant) -> Vec<(T, String)> {
        let mut summaries = Vec::new();
        for repeats in self.repeats.extract_if(.., |repeats| now - repeats.since >= PERIOD) {
            if repeats.count > REPEATS {
                let note = format!(" ({} more times in a minute)", repeats.count - REPEATS);
                summaries.push((repeats.latest, note));
            }
        }
        for class in &mut self.classes {
            if let Some(excess) = class.excess.take_if(|excess| now - excess.since >= PERIOD) {
                let note = format!(" (the last of {} such that came too fast to keep)", excess.count);
                summaries.push((excess.latest, note));
            }
        }
        summaries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_is_shown_five_times_and_then_counted() {
        let mut throttle = Throttle::new();
        assert_eq!((0..100).filter(|&at| throttle.admits(0, "same", &at, Instant(at))).count(), 5);
        assert!(throttle.admits(0, "other", &0, Instant(100)));
        assert_eq!(throttle.summaries(Instant(1000)), []);
        assert_eq!(throttle.summaries(Instant::ZERO + PERIOD), [(99, " (95 more times in a minute)".into())]);
        assert!(throttle.admits(0, "same", &0, Instant::ZERO + PERIOD));
    }

    #[test]
    fn a_flood_of_one_class_leaves_the_others_alone() {
        let mut throttle = Throttle::new();
        let now = Instant::ZERO + PERIOD * 10;
        assert_eq!((0..9000).filter(|n| throttle.admits("write", &n.to_string(), n, now)).count(), 500);
        assert!(throttle.admits("outage", "AC is lost", &0, now));
        assert_eq!(
            throttle.summaries(now + PERIOD),
            [(8999, " (the last of 8500 such that came too fast to keep)".into())]
        );
    }
}
