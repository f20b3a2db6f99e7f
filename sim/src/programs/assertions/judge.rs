//! Follows a run, and decides each assertion.
//!
//! A bound is tested after every step of the physics, so it sees every value that the rack takes. The run goes on
//! after a failure, which lets the message tell how far the value went, or when the event did come.

use orv3_common::time::Micros;

use super::comparison::{Breach, Comparison};
use super::event::{EventPattern, Happening, Location};
use super::{Assertion, Claim};
use crate::observe::state::RackState;
use crate::observe::text::format_time;
use crate::rack::AnyRack;

pub(crate) struct Judge<'a> {
    cases: Vec<Case<'a>>,
    /// The failures that have not been taken yet, by their place in `cases`.
    new_failures: Vec<usize>,
}

pub(crate) struct Failure {
    /// The assertion's place in the scenario.
    pub(crate) index: usize,
    pub(crate) message: String,
}

struct Case<'a> {
    claim: &'a Claim,
    from: Micros,
    until: Micros,
    /// When it failed, and how.
    failure: Option<(Micros, String)>,
    /// A bound's furthest breach.
    worst: Option<(Micros, Breach)>,
    /// Where an event has yet to come, and the time nearest to the window at which it came there instead.
    awaited: Vec<(Location, Option<Micros>)>,
}

impl<'a> Judge<'a> {
    pub(crate) fn new(assertions: &'a [Assertion], end: Micros) -> Self {
        let mut cases = Vec::new();
        for Assertion { claim, from, until } in assertions {
            let awaited = match claim {
                Claim::Event(pattern) => pattern.locations.iter().map(|&location| (location, None)).collect(),
                _ => Vec::new(),
            };
            let from = from.unwrap_or(Micros::ZERO);
            cases.push(Case {
                claim,
                from,
                until: until.unwrap_or(end),
                failure: None,
                worst: None,
                awaited,
            });
        }
        Self { cases, new_failures: Vec::new() }
    }

    /// The next time after `now` at which a step must end.
    pub(crate) fn next_moment(&self, now: Micros) -> Option<Micros> {
        self.cases.iter().flat_map(|case| [case.from, case.until]).filter(|&moment| moment > now).min()
    }

    /// Looks at the rack once the commands of this moment have all been carried out.
    pub(crate) fn after_commands(&mut self, rack: &dyn AnyRack) {
        let now = rack.time();
        let state = rack.state();
        self.each_case(|case| match case.claim {
            Claim::That(comparison) if now == case.until => case.test(comparison, &state, now),
            // A command at the end of a stretch is what ends it, so its effect lies outside.
            Claim::Always(comparison) if (case.from..case.until).contains(&now) => {
                case.test(comparison, &state, now);
            }
            Claim::Event(pattern) if now == case.until => case.close_window(pattern),
            _ => {}
        });
    }

    pub(crate) fn after_step(&mut self, rack: &dyn AnyRack, happenings: &[Happening]) {
        let now = rack.time();
        let mut state = None;
        self.each_case(|case| match case.claim {
            Claim::Always(comparison) if case.from < now && now <= case.until => {
                case.test(comparison, state.get_or_insert_with(|| rack.state()), now);
            }
            Claim::Event(pattern) => case.look_for(pattern, happenings),
            Claim::NoEvent(pattern) => case.rule_out(pattern, happenings),
            _ => {}
        });
    }

    fn each_case(&mut self, mut look: impl FnMut(&mut Case<'a>)) {
        for (index, case) in self.cases.iter_mut().enumerate() {
            let had_failed = case.failure.is_some();
            look(case);
            if case.failure.is_some() && !had_failed {
                self.new_failures.push(index);
            }
        }
    }

    pub(crate) fn take_new_failures(&mut self) -> Vec<Failure> {
        let indices = std::mem::take(&mut self.new_failures);
        indices.into_iter().filter_map(|index| self.failure(index)).collect()
    }

    /// All so far, the earliest first.
    pub(crate) fn failures(&self) -> Vec<Failure> {
        let mut indices: Vec<usize> = (0..self.cases.len()).collect();
        indices.sort_by_key(|&index| self.cases[index].failure.as_ref().map(|(time, _)| *time));
        indices.into_iter().filter_map(|index| self.failure(index)).collect()
    }

    fn failure(&self, index: usize) -> Option<Failure> {
        let case = &self.cases[index];
        let (failed_at, how) = case.failure.as_ref()?;
        let mut message = how.clone();
        if let (Claim::Always(comparison), Some((time, breach))) = (case.claim, &case.worst)
            && time != failed_at
        {
            message += &format!("; at worst {}, at {}", comparison.describe(breach), format_time(*time));
        }
        if let Some((_, Some(time))) = case.awaited.first() {
            message += &format!("; it came at {}", format_time(*time));
        }
        Some(Failure { index, message })
    }
}

impl Case<'_> {
    fn test(&mut self, comparison: &Comparison, state: &RackState, now: Micros) {
        let Some(breach) = comparison.breach(state) else { return };
        if self.failure.is_none() {
            let how =
                format!("`{comparison}` fails at {}: {}", format_time(now), comparison.describe(&breach));
            self.failure = Some((now, how));
        }
        if self.worst.as_ref().is_none_or(|(_, worst)| breach.distance > worst.distance) {
            self.worst = Some((now, breach));
        }
    }

    fn look_for(&mut self, pattern: &EventPattern, happenings: &[Happening]) {
        for happening in happenings {
            let time = happening.time;
            if (self.from..=self.until).contains(&time) {
                self.awaited.retain(|&(location, _)| !pattern.matches(happening, location));
                continue;
            }
            let gap = |time: Micros| if time < self.from { self.from - time } else { time - self.until };
            for (location, nearest) in &mut self.awaited {
                if pattern.matches(happening, *location) && nearest.is_none_or(|other| gap(time) < gap(other))
                {
                    *nearest = Some(time);
                }
            }
        }
    }

    fn close_window(&mut self, pattern: &EventPattern) {
        if let Some((location, _)) = self.awaited.first() {
            self.failure = Some((self.until, format!("no `{pattern}`{location} {}", self.window())));
        }
    }

    fn rule_out(&mut self, pattern: &EventPattern, happenings: &[Happening]) {
        for happening in happenings {
            if self.failure.is_none()
                && (self.from..=self.until).contains(&happening.time)
                && pattern.locations.iter().any(|&location| pattern.matches(happening, location))
            {
                let place = happening.location();
                let time = format_time(happening.time);
                let how = format!("`{pattern}` came{place} at {time}, but must not {}", self.window());
                self.failure = Some((happening.time, how));
            }
        }
    }

    fn window(&self) -> String {
        format!("between {} and {}", format_time(self.from), format_time(self.until))
    }
}
