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

use super::bus::{Exchange, Outcome};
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
const PACK_REPORT_TRIGGERS: [Register; 3] =
    [Register::ManufacturerAccess, Register::SohCount, Register::SohFailure];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Contact {
    Unasked,
    InStep,
    OutOfStep,
    Absent,
}

/// The next probe of a unit.
pub(super) struct Probe {
    pub(super) kind: PollKind,
    pub(super) span: Span,
    pub(super) due: Instant,
    /// Whether it gets the whole timeout, in case the unit is merely slow.
    pub(super) full_timeout: bool,
    pub(super) needs_values: bool,
}

/// The read that put a unit out of step.
#[derive(Clone, Copy)]
struct UnansweredRead {
    span: Span,
    /// Whether the plan asked for it, and it met silence. The unit may be ignoring such reads.
    was_planned: bool,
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
    unanswered: Option<UnansweredRead>,
    backing_up: bool,
    version_settles: Instant,
    timeouts: u32,
    corrupt_replies: u32,
    /// Emptied at every step.
    events: Vec<Event>,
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
            events: Vec::new(),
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

    pub(super) fn take_events(&mut self) -> impl Iterator<Item = Event> {
        self.events.drain(..)
    }

    pub(super) fn report(&self, updating: bool, now: Instant) -> SlotReport {
        SlotReport {
            present: self.present,
            updating,
            live_age: self.mirror.live_age(now),
            timeouts: self.timeouts,
            corrupt_replies: self.corrupt_replies,
            reading_identity: self.plan.has_yet_to_read(Register::Serial),
        }
    }

    pub(super) fn readings(&self, now: Instant) -> Readings {
        self.mirror.readings(now)
    }

    /// The answer to a read, if the mirror can give it.
    pub(super) fn read_mirrored(&self, span: Span, now: Instant) -> Option<Answer> {
        if now < self.version_settles && span.overlaps(Register::FirmwareRevision.span()) {
            return None;
        }
        if now - self.last_reply >= SILENCE_LIMIT {
            return None;
        }
        let (values, age) = self.mirror.read(span, now)?;
        Some(Answer::Reply { pdu: Pdu::read_reply(&values), age })
    }

    pub(super) fn probe(&self) -> Probe {
        let (kind, full_timeout) = match self.contact {
            Contact::Unasked => (PollKind::Probe, true),
            Contact::InStep => (PollKind::Probe, false),
            Contact::OutOfStep if self.failed_probes == 0 => (PollKind::Probe, false),
            Contact::OutOfStep => (PollKind::Search, self.failed_probes == 2),
            Contact::Absent => (PollKind::Search, self.failed_probes % 4 == 1),
        };
        Probe {
            kind,
            span: Span::new(self.link.probe.first, self.probe_length()),
            due: if self.is_in_step() { self.last_reply + HEARTBEAT } else { self.next_probe },
            full_timeout,
            needs_values: self.contact == Contact::OutOfStep && !self.refuses_probes,
        }
    }

    /// Each failed probe moves on to the next length, and none has that of the unanswered read.
    fn probe_length(&self) -> u16 {
        let unanswered = self.unanswered.map(|read| read.span.count);
        // Never one register: an updater's status reads do not wait for the unit to be in step.
        let mut lengths = (2..=self.link.probe.count).filter(|&count| Some(count) != unanswered);
        let turn = self.failed_probes as usize % lengths.clone().count();
        lengths.nth(turn).unwrap_or(self.link.probe.count)
    }

    pub(super) fn line_returned(&mut self, now: Instant) {
        if self.is_absent() {
            self.contact = Contact::Unasked;
            self.last_reply = now;
            self.next_probe = now;
        }
    }

    pub(super) fn expire(&mut self, tick: &mut Tick) {
        if !self.is_absent() && tick.reached(self.last_reply + SILENCE_LIMIT) {
            self.contact = Contact::Absent;
            self.backing_up = false;
            self.forget();
            if self.present {
                self.present = false;
                self.events.push(Event::Vanished(self.slot));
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
        if requests::only_reads(pdu) {
            return;
        }
        match pdu.request() {
            Ok(Request::Write(span, _)) if span.first == mailbox::LOG_SELECT => {}
            // A setting can show in the status words, and in other settings.
            Ok(Request::Write(span, _)) if span.first < MAP_END => {
                self.refresh(span);
                self.refresh(SETTINGS);
                self.refresh(LIVE);
            }
            _ => self.refresh(WHOLE_MAP),
        }
    }

    fn refresh(&mut self, span: Span) {
        self.mirror.supersede(span);
        self.plan.make_due(span);
    }

    /// Learns from a request that somebody else made.
    pub(super) fn note_request(&mut self, exchange: &Exchange, now: Instant) {
        match &exchange.outcome {
            Outcome::Reply(reply) => self.note_reply(exchange, reply, now),
            Outcome::Garbled | Outcome::Silence => self.note_failure(exchange, false, now),
        }
    }

    /// Learns from one of the poller's reads.
    pub(super) fn note_poll(&mut self, poll: &Poll, exchange: &Exchange, now: Instant) {
        let is_probe = matches!(poll.kind, PollKind::Probe | PollKind::Search);
        let Outcome::Reply(reply) = &exchange.outcome else {
            let silent = matches!(exchange.outcome, Outcome::Silence);
            if !is_probe {
                self.plan.postpone(poll.span, exchange.sent);
            }
            self.note_failure(exchange, !is_probe && silent, now);
            return;
        };
        if is_probe {
            self.note_probe_reply(reply, now);
            self.note_reply(exchange, reply, now);
            return;
        }
        self.note_reply(exchange, reply, now);
        match reply.exception() {
            None => self.plan.served(poll.span, exchange.sent),
            Some(Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) => {
                let hole = self.plan.refused(poll.span, now);
                self.note_hole(hole);
            }
            Some(_) => self.plan.postpone(poll.span, now),
        }
    }

    fn note_hole(&mut self, hole: Option<Span>) {
        let Some(hole) = hole else { return };
        self.mirror.forget(hole);
        if self.link.register_at(hole.first).is_some() {
            self.events.push(Event::Hole(self.slot, hole));
        }
    }

    fn note_probe_reply(&mut self, reply: &Pdu, now: Instant) {
        let unanswered = self.unanswered.take();
        if self.failed_probes > 0 && self.present {
            // It was away long enough to have been reset, or swapped.
            self.refresh(WHOLE_MAP);
        } else if self.present
            && let Some(read) = unanswered
            && read.was_planned
        {
            let hole = self.plan.ignored(read.span, now);
            self.note_hole(hole);
        }
        self.contact = Contact::InStep;
        self.failed_probes = 0;
        self.refuses_probes = reply.exception().is_some();
        if !self.present {
            self.present = true;
            self.events.push(Event::Appeared(self.slot));
        }
    }

    fn note_reply(&mut self, exchange: &Exchange, reply: &Pdu, now: Instant) {
        self.last_reply = now;
        self.turnaround = exchange.turnaround.max(self.turnaround * 15 / 16);
        let Ok(Request::Read(span)) = exchange.request.request() else { return };
        let Some(values) = reply.values() else { return };
        if self.mirror.contradicts_identity(span, values) {
            self.forget();
            self.events.push(Event::Replaced(self.slot));
        }
        self.store(span, values, exchange.sent);
        if words_from(Register::PackData, span, values).take(OUR_PACK_DATA.len()).eq(OUR_PACK_DATA) {
            self.plan.include(REPORT);
        }
        if let Some(bits) = words_from(Register::BbuMode, span, values).next() {
            let mode = BbuMode::from_bits_retain(bits);
            self.backing_up = mode.contains(BbuMode::DISCHARGE) && !mode.contains(BbuMode::SOH_TEST);
        }
    }

    /// Also makes those slow reads due whose values the new ones put in doubt.
    fn store(&mut self, span: Span, values: Words<'_>, sent: Instant) {
        let triggers_before = PACK_REPORT_TRIGGERS.map(|register| self.mirror.word(register));
        let was_stopped = self.is_stopped();
        self.mirror.store(span, values, sent);
        if PACK_REPORT_TRIGGERS.map(|register| self.mirror.word(register)) != triggers_before {
            self.plan.make_due(REPORT);
        }
        // A restart ends a forced detach, with no write that the gate could see.
        if was_stopped == Some(true) && self.is_stopped() == Some(false) {
            self.plan.make_due(Register::ControlMode.span());
        }
    }

    fn is_stopped(&self) -> Option<bool> {
        let status = BbuStatus::from_bits_retain(self.mirror.word(Register::BbuStatus)?);
        Some(status.contains(BbuStatus::DISCHARGE_NOT_ALLOWED))
    }

    fn note_failure(&mut self, exchange: &Exchange, was_planned: bool, now: Instant) {
        let garbled = matches!(exchange.outcome, Outcome::Garbled);
        if garbled {
            self.corrupt_replies = self.corrupt_replies.saturating_add(1);
        } else if self.present {
            self.timeouts = self.timeouts.saturating_add(1);
        }
        if self.is_in_step() {
            self.contact = Contact::OutOfStep;
            self.next_probe = if garbled { now } else { now + QUIET_PERIOD };
            if let Ok(Request::Read(span)) = exchange.request.request() {
                self.unanswered = Some(UnansweredRead { span, was_planned });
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

/// The words of a read's reply from `register` on. There are none if the read does not cover it.
fn words_from(register: Register, span: Span, values: Words<'_>) -> impl Iterator<Item = u16> {
    // For a register before the span, the offset wraps to beyond the reply's end.
    let offset = register.address().wrapping_sub(span.first);
    values.iter().skip(offset.into())
}
