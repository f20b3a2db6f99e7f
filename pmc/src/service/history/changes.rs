//! Limits the events of a condition that flaps, so that the last word on it is still the true one.
//!
//! Counting repeats of a message will not do for these. It may keep "lost" and hold back "restored", or record a
//! summary of one after a newer event that says the opposite.

use orv3_common::time::{Instant, Micros};
use pmc_core::model::rate_limiter::{Rate, RateLimiter};
use pmc_core::model::records::{Event, Kind, Severity};

/// Each subject may burst to 60 repeats. After that, what has been held back is recorded every 10 s.
const RATE: Rate = Rate { interval: Micros::from_secs(10), burst: 60 };
/// A new message, a critical event and the event after a critical one have this rate besides.
const URGENT_RATE: Rate = Rate { interval: Micros::from_millis(200), burst: 500 };
/// Different messages that a subject holds back. With this many, all are recorded.
const HELD_LIMIT: usize = 32;
/// A message is new unless it is among this many of its subject's latest.
const RECENT_LIMIT: usize = 32;

/// Events of one topic and slot undo one another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Topic {
    Outage,
    Siren,
    Redundancy,
    Fault,
    Presence,
    Firmware,
    Alarm,
    Bus,
    Override,
}

impl Topic {
    /// `None` for an event that says nothing of how things now stand.
    pub(super) const fn of(kind: Kind) -> Option<Self> {
        match kind {
            Kind::OutageBegan | Kind::OutageEnded => Some(Self::Outage),
            Kind::SirenOn | Kind::SirenOff => Some(Self::Siren),
            Kind::RedundancyLost | Kind::RedundancyRestored => Some(Self::Redundancy),
            Kind::Fault | Kind::FaultCleared => Some(Self::Fault),
            Kind::Inserted | Kind::Removed => Some(Self::Presence),
            Kind::Firmware => Some(Self::Firmware),
            Kind::Alarm | Kind::AlarmCleared => Some(Self::Alarm),
            Kind::BusDead | Kind::BusRestored => Some(Self::Bus),
            Kind::Override | Kind::OverrideEnded => Some(Self::Override),
            _ => None,
        }
    }
}

/// The latest event with one message, and how many it stands for.
struct Held {
    event: Event,
    count: u32,
}

struct Subject {
    topic: Topic,
    slot: Option<u8>,
    limiter: RateLimiter,
    urgent_limiter: RateLimiter,
    last_was_critical: bool,
    /// Different messages, the latest first.
    recent: Vec<String>,
    /// In the order in which each last came.
    held: Vec<Held>,
}

/// It has at most one subject for each topic and slot.
#[derive(Default)]
pub(super) struct Changes(Vec<Subject>);

impl Changes {
    /// Returns what to record now: nothing, or what its subject had held back and then the event itself.
    pub(super) fn offer(&mut self, topic: Topic, event: &Event, now: Instant) -> Vec<Event> {
        let subject = self.subject(topic, event.slot);
        subject.hold(event);
        let is_critical = event.severity == Severity::Critical;
        let is_new = subject.remember(&event.message);
        let is_urgent = is_new || is_critical || subject.last_was_critical;
        subject.last_was_critical = is_critical;
        let may_pass = (is_urgent && subject.urgent_limiter.take(URGENT_RATE, now))
            || subject.limiter.take(RATE, now)
            || subject.held.len() == HELD_LIMIT;
        if may_pass { subject.release() } else { Vec::new() }
    }

    /// What was held back, and may now be recorded. At [`Instant::NEVER`], that is everything.
    pub(super) fn release_due(&mut self, now: Instant) -> Vec<Event> {
        let mut events = Vec::new();
        for subject in &mut self.0 {
            if !subject.held.is_empty() && (now == Instant::NEVER || subject.limiter.take(RATE, now)) {
                events.extend(subject.release());
            }
        }
        events
    }

    pub(super) fn next_due(&self) -> Instant {
        let holding = self.0.iter().filter(|subject| !subject.held.is_empty());
        holding.map(|subject| subject.limiter.available_at(RATE)).min().unwrap_or(Instant::NEVER)
    }

    fn subject(&mut self, topic: Topic, slot: Option<u8>) -> &mut Subject {
        let known = self.0.iter().position(|subject| subject.topic == topic && subject.slot == slot);
        let index = known.unwrap_or(self.0.len());
        if known.is_none() {
            self.0.push(Subject {
                topic,
                slot,
                limiter: RateLimiter::default(),
                urgent_limiter: RateLimiter::default(),
                last_was_critical: false,
                recent: Vec::new(),
                held: Vec::new(),
            });
        }
        &mut self.0[index]
    }
}

impl Subject {
    /// Returns whether the message is new.
    fn remember(&mut self, message: &str) -> bool {
        let known = self.recent.iter().position(|recent| recent == message);
        if let Some(index) = known {
            self.recent.remove(index);
        }
        self.recent.truncate(RECENT_LIMIT - 1);
        self.recent.insert(0, message.into());
        known.is_none()
    }

    fn hold(&mut self, event: &Event) {
        let mut count = 1;
        if let Some(index) = self.held.iter().position(|held| held.event.message == event.message) {
            count = self.held.remove(index).count.saturating_add(1);
        }
        self.held.push(Held { event: event.clone(), count });
    }

    fn release(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        for Held { mut event, count } in self.held.drain(..) {
            if count > 1 {
                event.message += &format!(" (the last of {count} such that came too fast to keep)");
            }
            events.push(event);
        }
        events
    }
}
