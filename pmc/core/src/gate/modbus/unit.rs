//! One slot: whether it answers, whether its replies can be trusted, and what it said.
//!
//! ```text
//!            probe answered            no reply
//! Unasked ──────────────────► InStep ────────────► OutOfStep
//!    │                         ▲  ▲                  │   │ silent for 1.8 s
//!    │                         │  └──probe answered──┘   ▼
//!    │                         └─────probe answered─── Absent
//!    └───────────────────────silence─────────────────────▲
//! ```
//!
//! RTU has no transaction number, so a late reply could pass for the reply to
//! the next request. After a timeout a unit therefore gets nothing but probes,
//! each of another length than the reads before it. A device answers in order:
//! once a probe's reply is in, no late one can follow.

use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Pdu, Request, Span, Words};
use orv3_common::pack::report::REPORT;
use orv3_common::registers::flags::{BbuMode, BbuStatus};
use orv3_common::registers::{LIVE, MAP_END, Register, SETTINGS, mailbox};
use orv3_common::time::{Instant, Micros, Tick};

use super::bus::{Ending, Exchange};
use super::mirror::Mirror;
use super::plan::Plan;
use super::poll::{Poll, PollKind};
use crate::gate::interface::{Answer, Event};
use crate::gate::requests;
use crate::model::readings::Readings;
use crate::model::snapshots::SlotReport;
use crate::profile::ModbusLink;

/// Silence that makes a slot absent. It leaves room inside the promised 2 s.
const SILENCE_LIMIT: Micros = Micros::from_millis(1800);
/// A present unit that nothing else has asked for this long is probed.
const HEARTBEAT: Micros = Micros::from_millis(1100);
/// After a timeout, the time that a late reply gets to arrive and be dropped.
const QUIET_PERIOD: Micros = Micros::from_millis(100);
/// After an update, a unit may restart into another version and back so briefly that no poll misses it.
const VERSION_IN_DOUBT: Micros = Micros::from_mins(3);
const SEARCH_PERIOD: Micros = Micros::from_secs(1);
/// With the pack report, which lies beyond the map.
const WHOLE_MAP: Span = Span::new(0, REPORT.first + REPORT.count);
/// Only a unit that describes its pack in our firmware's words is asked for a pack report.
const OUR_PACK_DATA: [u16; 4] =
    [u16::from_be_bytes(*b"11"), u16::from_be_bytes(*b"S6"), u16::from_be_bytes(*b"P\0"), 0];
/// The pack report changes with these.
const PACK_NEWS: [Register; 3] = [Register::ManufacturerAccess, Register::SohCount, Register::SohFailure];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Contact {
    Unasked,
    InStep,
    OutOfStep,
    Absent,
}

/// A probe that a unit wants.
pub(super) struct Probe {
    pub(super) kind: PollKind,
    pub(super) span: Span,
    pub(super) due: Instant,
    /// Worth the whole timeout, in case the unit is merely slow.
    pub(super) patient: bool,
    pub(super) needs_values: bool,
}

pub(super) struct Unit {
    pub(super) slot: Slot,
    pub(super) plan: Plan,
    /// The longest of its recent reply delays.
    pub(super) turnaround: Micros,
    link: &'static ModbusLink,
    max_age: Micros,
    mirror: Mirror,
    contact: Contact,
    present: bool,
    last_reply: Instant,
    next_probe: Instant,
    failed_probes: u32,
    refuses_probes: bool,
    /// The read that put it out of step, and whether the plan had asked for it.
    unanswered: Option<(Span, bool)>,
    backing_up: bool,
    version_settles: Instant,
    timeouts: u32,
    corrupt_replies: u32,
    /// Emptied at every step.
    news: Vec<Event>,
}

impl Unit {
    pub(super) fn new(slot: Slot, link: &'static ModbusLink, max_age: Micros, now: Instant) -> Self {
        Self {
            slot,
            plan: Plan::new(link, max_age),
            turnaround: Micros::ZERO,
            link,
            max_age,
            mirror: Mirror::new(link, max_age),
            contact: Contact::Unasked,
            present: false,
            last_reply: now,
            next_probe: now,
            failed_probes: 0,
            refuses_probes: false,
            unanswered: None,
            backing_up: false,
            version_settles: now,
            timeouts: 0,
            corrupt_replies: 0,
            news: Vec::new(),
        }
    }

    pub(super) fn is_in_step(&self) -> bool {
        self.contact == Contact::InStep
    }

    pub(super) fn is_absent(&self) -> bool {
        self.contact == Contact::Absent
    }

    pub(super) const fn is_backing_up(&self) -> bool {
        self.backing_up
    }

    pub(super) fn take_news(&mut self) -> impl Iterator<Item = Event> {
        self.news.drain(..)
    }

    pub(super) fn report(&self, updating: bool, now: Instant) -> SlotReport {
        let (present, timeouts, corrupt_replies) = (self.present, self.timeouts, self.corrupt_replies);
        let (live_age, reading_identity) =
            (self.mirror.live_age(now), self.plan.has_yet_to_read(Register::Serial));
        SlotReport { present, updating, live_age, timeouts, corrupt_replies, reading_identity }
    }

    pub(super) fn observe(&self, now: Instant) -> Readings {
        self.mirror.observe(now)
    }

    pub(super) fn recall(&self, span: Span, now: Instant) -> Option<Answer> {
        if now < self.version_settles && span.overlaps(Register::FirmwareRevision.span()) {
            return None;
        }
        let (values, age) =
            self.mirror.recall(span, now).filter(|_| now - self.last_reply < SILENCE_LIMIT)?;
        Some(Answer::Reply { pdu: Pdu::read_reply(&values), age })
    }

    pub(super) fn probe(&self) -> Probe {
        let unanswered = self.unanswered.map(|(span, _)| span.count);
        // Never one register: an updater's status reads do not wait for the unit to be in step.
        let lengths = (2..=self.link.probe.count).filter(|&count| Some(count) != unanswered);
        let turn = self.failed_probes as usize % lengths.clone().count();
        let count = lengths.clone().nth(turn).unwrap_or(self.link.probe.count);
        let (kind, due, patient) = match self.contact {
            Contact::Unasked => (PollKind::Probe, self.next_probe, true),
            Contact::InStep => (PollKind::Probe, self.last_reply + HEARTBEAT, false),
            Contact::OutOfStep if self.failed_probes == 0 => (PollKind::Probe, self.next_probe, false),
            Contact::OutOfStep => (PollKind::Search, self.next_probe, self.failed_probes == 2),
            Contact::Absent => (PollKind::Search, self.next_probe, self.failed_probes % 4 == 1),
        };
        let needs_values = self.contact == Contact::OutOfStep && !self.refuses_probes;
        Probe { kind, span: Span::new(self.link.probe.first, count), due, patient, needs_values }
    }

    pub(super) fn line_returned(&mut self, now: Instant) {
        if self.is_absent() {
            (self.contact, self.last_reply, self.next_probe) = (Contact::Unasked, now, now);
        }
    }

    pub(super) fn expire(&mut self, tick: &mut Tick) {
        if !self.is_absent() && tick.reached(self.last_reply + SILENCE_LIMIT) {
            self.contact = Contact::Absent;
            self.backing_up = false;
            self.forget();
            if std::mem::take(&mut self.present) {
                self.news.push(Event::Vanished(self.slot));
            }
        }
    }

    /// Drops all that was learnt of the unit, since another may be in its place.
    pub(super) fn forget(&mut self) {
        self.mirror.forget(WHOLE_MAP);
        self.plan = Plan::new(self.link, self.max_age);
    }

    pub(super) fn update_ended(&mut self, now: Instant) {
        self.forget();
        self.version_settles = now + VERSION_IN_DOUBT;
    }

    pub(super) fn forget_effects_of(&mut self, pdu: &Pdu) {
        match pdu.request() {
            _ if requests::only_reads(pdu) => {}
            Ok(Request::Write(span, _)) if span.first == mailbox::LOG_SELECT => {}
            // A setting can show in the status words, and in other settings.
            Ok(Request::Write(span, _)) if span.first < MAP_END => {
                [span, SETTINGS, LIVE].into_iter().for_each(|span| self.refresh(span));
            }
            _ => self.refresh(WHOLE_MAP),
        }
    }

    fn refresh(&mut self, span: Span) {
        self.mirror.supersede(span);
        self.plan.hasten(span);
    }

    /// Learns from a request that somebody else made.
    pub(super) fn asked(&mut self, exchange: &Exchange, now: Instant) {
        match &exchange.ending {
            Ending::Reply(reply) => self.replied(exchange, reply, now),
            Ending::Garbled | Ending::Silence => self.failed(exchange, false, now),
        }
    }

    /// Learns from one of the poller's reads.
    pub(super) fn polled(&mut self, poll: &Poll, exchange: &Exchange, now: Instant) {
        let is_probe = matches!(poll.kind, PollKind::Probe | PollKind::Search);
        let Ending::Reply(reply) = &exchange.ending else {
            let silent = matches!(exchange.ending, Ending::Silence);
            if !is_probe {
                self.plan.postpone(poll.span, exchange.sent);
            }
            return self.failed(exchange, !is_probe && silent, now);
        };
        if is_probe {
            self.regained(reply, now);
        }
        self.replied(exchange, reply, now);
        match reply.exception() {
            _ if is_probe => {}
            None => self.plan.served(poll.span, exchange.sent),
            Some(Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) => {
                let hole = self.plan.refused(poll.span, now);
                self.found(hole);
            }
            Some(_) => self.plan.postpone(poll.span, now),
        }
    }

    fn found(&mut self, hole: Option<Span>) {
        let Some(hole) = hole else { return };
        self.mirror.forget(hole);
        if self.link.register_at(hole.first).is_some() {
            self.news.push(Event::Hole(self.slot, hole));
        }
    }

    fn regained(&mut self, reply: &Pdu, now: Instant) {
        let unanswered = self.unanswered.take();
        if self.failed_probes > 0 && self.present {
            // It was away long enough to have been reset, or swapped.
            self.refresh(WHOLE_MAP);
        } else if let (Some((span, true)), true) = (unanswered, self.present) {
            let hole = self.plan.ignored(span, now);
            self.found(hole);
        }
        (self.contact, self.failed_probes) = (Contact::InStep, 0);
        self.refuses_probes = reply.exception().is_some();
        if !std::mem::replace(&mut self.present, true) {
            self.news.push(Event::Appeared(self.slot));
        }
    }

    fn replied(&mut self, exchange: &Exchange, reply: &Pdu, now: Instant) {
        self.last_reply = now;
        self.turnaround = exchange.turnaround.max(self.turnaround * 15 / 16);
        let (Ok(Request::Read(span)), Some(values)) = (exchange.request.request(), reply.values()) else {
            return;
        };
        if self.mirror.contradicts_identity(span, values) {
            self.forget();
            self.news.push(Event::Replaced(self.slot));
        }
        self.store(span, values, exchange.sent);
        let pack_data = usize::from(Register::PackData.address().wrapping_sub(span.first));
        if values.iter().skip(pack_data).take(OUR_PACK_DATA.len()).eq(OUR_PACK_DATA) {
            self.plan.include(REPORT);
        }
        let mode = span.addresses().zip(values.iter()).find(|&(at, _)| at == Register::BbuMode.address());
        if let Some(mode) = mode.map(|(_, bits)| BbuMode::from_bits_retain(bits)) {
            self.backing_up = mode.contains(BbuMode::DISCHARGE) && !mode.contains(BbuMode::SOH_TEST);
        }
    }

    /// Also makes those slow reads due whose values the new ones put in doubt.
    fn store(&mut self, span: Span, values: Words<'_>, sent: Instant) {
        let pack_news = PACK_NEWS.map(|register| self.mirror.word(register));
        let was_stopped = self.is_stopped();
        self.mirror.store(span, values, sent);
        if PACK_NEWS.map(|register| self.mirror.word(register)) != pack_news {
            self.plan.hasten(REPORT);
        }
        // A restart ends a forced detach, with no write that the gate could see.
        if was_stopped == Some(true) && self.is_stopped() == Some(false) {
            self.plan.hasten(Register::ControlMode.span());
        }
    }

    fn is_stopped(&self) -> Option<bool> {
        let status = BbuStatus::from_bits_retain(self.mirror.word(Register::BbuStatus)?);
        Some(status.contains(BbuStatus::DISCHARGE_NOT_ALLOWED))
    }

    fn failed(&mut self, exchange: &Exchange, planned: bool, now: Instant) {
        let garbled = matches!(exchange.ending, Ending::Garbled);
        self.corrupt_replies = self.corrupt_replies.saturating_add(garbled.into());
        self.timeouts = self.timeouts.saturating_add((self.present && !garbled).into());
        if self.is_in_step() {
            self.contact = Contact::OutOfStep;
            self.next_probe = if garbled { now } else { now + QUIET_PERIOD };
            if let Ok(Request::Read(span)) = exchange.request.request() {
                self.unanswered = Some((span, planned));
            }
            return;
        }
        self.failed_probes = self.failed_probes.wrapping_add(1);
        if self.contact == Contact::Unasked && !garbled {
            self.contact = Contact::Absent;
        }
        self.next_probe = now + if self.is_absent() { SEARCH_PERIOD } else { QUIET_PERIOD * 2 };
    }
}
