//! Keeps a repeating fault or a flood of requests from drowning a log, and counts what it holds back.

use orv3_common::time::{Instant, Micros};
use pmc_core::model::rate_limiter::{Rate, RateLimiter};

/// One message may come this often in a period. The rest are counted, and told at its end.
const REPEATS: u32 = 5;
pub(crate) const PERIOD: Micros = Micros::from_mins(1);
/// Messages whose repeats are tracked at once.
const TRACKED: usize = 256;
/// For messages that differ, within one class.
const CLASS_RATE: Rate = Rate { interval: Micros::from_millis(200), burst: 500 };

struct Run<T> {
    text: String,
    since: Instant,
    count: u32,
    latest: T,
}

struct Class<C, T> {
    class: C,
    allowance: RateLimiter,
    /// How many were over the rate, since when, and the latest of them.
    over: Option<(u32, Instant, T)>,
}

/// `C` sorts messages into a fixed set of classes, so that one cannot use up another's share.
pub(crate) struct Throttle<C, T> {
    runs: Vec<Run<T>>,
    classes: Vec<Class<C, T>>,
}

impl<C: PartialEq, T: Clone> Throttle<C, T> {
    pub(crate) const fn new() -> Self {
        Self { runs: Vec::new(), classes: Vec::new() }
    }

    pub(crate) fn admits(&mut self, class: C, text: &str, message: &T, now: Instant) -> bool {
        let has_room = self.runs.len() < TRACKED;
        match self.runs.iter_mut().find(|run| run.text == text) {
            Some(run) => {
                (run.count, run.latest) = (run.count.saturating_add(1), message.clone());
                if run.count > REPEATS {
                    return false;
                }
            }
            None if has_room => {
                self.runs.push(Run { text: text.into(), since: now, count: 1, latest: message.clone() })
            }
            None => {}
        }
        self.admits_any(class, message, now)
    }

    /// As [`Throttle::admits`], for a message of which every repeat matters.
    pub(crate) fn admits_any(&mut self, class: C, message: &T, now: Instant) -> bool {
        let index = self.classes.iter().position(|known| known.class == class).unwrap_or_else(|| {
            self.classes.push(Class { class, allowance: RateLimiter::default(), over: None });
            self.classes.len() - 1
        });
        let class = &mut self.classes[index];
        let admitted = class.allowance.take(CLASS_RATE, now);
        if !admitted {
            let (count, since) = class.over.as_ref().map_or((0, now), |over| (over.0, over.1));
            class.over = Some((count.saturating_add(1), since, message.clone()));
        }
        admitted
    }

    /// For each period that is over, the last message that was held back and a note to add to it.
    pub(crate) fn summaries(&mut self, now: Instant) -> Vec<(T, String)> {
        let repeats = (self.runs.extract_if(.., |run| now - run.since >= PERIOD))
            .filter(|run| run.count > REPEATS)
            .map(|run| (run.latest, format!(" ({} more times in a minute)", run.count - REPEATS)));
        let floods =
            (self.classes.iter_mut().filter_map(|class| class.over.take_if(|over| now - over.1 >= PERIOD)))
                .map(|(count, _, latest)| {
                    (latest, format!(" (the last of {count} such that came too fast to keep)"))
                });
        repeats.chain(floods).collect()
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
        let (mut throttle, now) = (Throttle::new(), Instant::ZERO + PERIOD * 10);
        assert_eq!((0..9000).filter(|n| throttle.admits("write", &n.to_string(), n, now)).count(), 500);
        assert!(throttle.admits("outage", "AC is lost", &0, now));
        assert_eq!(
            throttle.summaries(now + PERIOD),
            [(8999, " (the last of 8500 such that came too fast to keep)".into())]
        );
    }
}
