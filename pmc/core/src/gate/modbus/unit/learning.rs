//! What each reply or silence teaches the gate about a unit.

use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::pack::report::REPORT;
use orv3_common::registers::Register;
use orv3_common::registers::flags::{BbuMode, BbuStatus};
use orv3_common::time::{Instant, Micros};

use super::contact::{Failure, LONGEST_LOSS};
use super::doubt::{Doubt, Judged, Verdict};
use super::rate::OUR_PACK_DATA;
use super::{Unanswered, Unit, WHOLE_MAP};
use crate::gate::interface::Event;
use crate::gate::modbus::exchange::{Exchange, Outcome, Reading, Stray};
use crate::gate::modbus::plan::Strike;
use crate::gate::modbus::poll::{Poll, Topic};
use crate::model::behaviour::RefusalStyle;
use crate::profile::Tier;

/// The pack report changes with these.
const PACK_REPORT_TRIGGERS: [Register; 3] =
    [Register::ManufacturerAccess, Register::SohCount, Register::SohFailure];
const EXCEPTIONS_AS_ANSWER: u8 = 3;
/// After so many misses, the shelf no longer goes by old values.
const MISSES_AS_WITHHOLDING: u8 = 2;

impl Unit {
    /// Learns from a request that somebody else made.
    pub(in crate::gate::modbus) fn note_request(&mut self, exchange: &Exchange, now: Instant) {
        self.note_exchange(exchange, None, now);
        if let Some(reading) = exchange.reading() {
            let span = reading.span;
            // The requester has seen a value that the mirror lacks, and must not get the older one next.
            if self.consider(reading, false) {
                self.mirror_mut().supersede(span);
            }
        }
    }

    /// Learns from one of the gate's own requests.
    pub(in crate::gate::modbus) fn note_poll(&mut self, poll: &Poll, exchange: &Exchange, now: Instant) {
        self.note_exchange(exchange, Some(poll), now);
        let reading = exchange.reading().filter(|reading| !reading.cannot_be_true(self.link));
        match poll.topic {
            Topic::Doubt => return self.settle_doubt(reading, now),
            Topic::Rate => self.rate.note_step(exchange, now),
            Topic::Plan if reading.is_none() => self.note_planned_miss(poll.span, exchange, now),
            Topic::Plan | Topic::Contact => {}
        }
        if let Some(reading) = reading {
            self.consider(reading, poll.topic == Topic::Plan);
        }
    }

    /// Learns from a late reply. Its values are not used, since nothing proves which request it answers.
    pub(in crate::gate::modbus) fn note_stray(&mut self, stray: &Stray, now: Instant) {
        if self.is_in_step() {
            return;
        }
        self.contact.note_stray(now);
        // An exception fits any request. A unit that gives nothing else has to be taken at its word.
        if stray.frame.pdu.exception().is_some() {
            self.stray_exceptions = self.stray_exceptions.saturating_add(1);
            self.refuses_probes |= self.stray_exceptions >= EXCEPTIONS_AS_ANSWER;
            return;
        }
        if let Some(unanswered) = self.unanswered.take_if(|late| stray.frame.pdu.answers(&late.request)) {
            self.turnaround.note(stray.start - unanswered.end, now);
            self.suspect_read = None;
        }
    }

    /// What any exchange says of the unit's presence, timing and rate.
    fn note_exchange(&mut self, exchange: &Exchange, poll: Option<&Poll>, now: Instant) {
        let is_probe = poll.is_some_and(|poll| poll.topic == Topic::Contact);
        // Probes differ in length, but to the unit they are all the same.
        let read = if is_probe { Some(self.link.probe) } else { exchange.read_span() };
        let was_at_its_rate = exchange.baud == self.last_heard_baud;
        let has_restarted = self.rate.note(exchange, now);
        if let Some(reply) = exchange.reply() {
            self.last_heard_baud = exchange.baud;
            if let Some(read) = read {
                self.turnaround.note(exchange.waited, now);
                self.pause.note_reply(read, exchange.lull, now);
            }
            // It may have been reset meanwhile, or swapped.
            let was_away = self.contact.is_present() && self.contact.failures() > LONGEST_LOSS;
            if has_restarted || (is_probe && was_away) {
                self.refresh(WHOLE_MAP);
            }
            if is_probe {
                self.note_probe_reply(reply, now);
            }
            self.contact.note_reply(is_probe, now);
        } else {
            let is_silence = matches!(exchange.outcome, Outcome::Silence);
            if let Some(read) = read
                && is_silence
                && was_at_its_rate
            {
                self.pause.note_silence(read, exchange.lull);
            }
            self.note_failure(exchange, poll, now);
        }
        if self.mirror.trusted_until != self.contact.trusted_until() {
            self.mirror_mut().trusted_until = self.contact.trusted_until();
        }
    }

    fn note_probe_reply(&mut self, reply: &Pdu, now: Instant) {
        self.unanswered = None;
        self.lost_read = None;
        self.stray_exceptions = 0;
        self.refuses_probes = reply.exception().is_some();
        if let Some((span, strike)) = self.suspect_read.take()
            && !self.refuses_probes
        {
            self.strike(span, strike, now);
        }
        if !self.contact.is_present() {
            self.events.push(Event::Appeared(self.slot));
        }
    }

    fn note_failure(&mut self, exchange: &Exchange, poll: Option<&Poll>, now: Instant) {
        let is_garbled = matches!(exchange.outcome, Outcome::Garbled);
        let is_exploring =
            poll.is_some_and(|poll| poll.topic == Topic::Plan && !self.plan.has_served(poll.span));
        let was_expected = !is_garbled && is_exploring && self.plan.refusal() == Some(RefusalStyle::Silence);
        if is_garbled {
            self.corrupt_replies = self.corrupt_replies.saturating_add(1);
        } else if self.contact.is_present() && !was_expected {
            self.timeouts = self.timeouts.saturating_add(1);
        }
        if self.is_in_step() {
            self.lost_read = exchange.read_span().map(|span| span.count);
        }
        self.unanswered = Some(Unanswered { request: exchange.request.clone(), end: exchange.request_end });
        self.suspect_read = None;
        let had_whole_timeout = exchange.waited >= self.turnaround.timeout();
        let was_faster = exchange.baud != self.rate.base();
        let was_patient = poll.is_some_and(|poll| poll.is_patient);
        self.contact.note_failure(
            Failure { is_garbled, was_faster, was_patient, had_whole_timeout, was_expected },
            now,
        );
        if self.contact.is_present() && self.contact.failures() == LONGEST_LOSS + 1 {
            self.mirror_mut().withhold(WHOLE_MAP);
        }
    }

    /// A planned read gave no values. That may be a refusal, in any of the styles that units have.
    fn note_planned_miss(&mut self, span: Span, exchange: &Exchange, now: Instant) {
        self.count_miss(span, exchange.sent);
        let style = match &exchange.outcome {
            Outcome::Garbled => None,
            Outcome::Silence if self.pause.may_explain_miss(exchange.lull) && !self.plan.is_hole(span) => {
                return;
            }
            Outcome::Silence => Some(RefusalStyle::Silence),
            Outcome::Reply(reply) => match reply.exception() {
                Some(Exception(code)) => Some(RefusalStyle::Exception(code)),
                None => return,
            },
        };
        let is_standard = [Exception::ILLEGAL_ADDRESS, Exception::ILLEGAL_VALUE]
            .into_iter()
            .any(|Exception(code)| style == Some(RefusalStyle::Exception(code)));
        let strike =
            Strike { style, is_plain: is_standard || (style.is_some() && style == self.told.refusal) };
        if is_standard {
            self.strike(span, strike, now);
        } else {
            self.suspect_read = Some((span, strike));
        }
    }

    fn count_miss(&mut self, span: Span, sent: Instant) {
        if self.plan.missed(span, sent) >= MISSES_AS_WITHHOLDING {
            self.mirror_mut().withhold(span);
        }
    }

    fn strike(&mut self, span: Span, strike: Strike, now: Instant) {
        let Some(hole) = self.plan.strike(span, strike, now) else { return };
        self.mirror_mut().forget(hole);
        if self.link.map.at(hole.first).is_some_and(|entry| entry.span.first == hole.first) {
            self.events.push(Event::Hole(self.slot, hole));
        }
    }

    /// Stores a reading, unless it cannot be true or needs a second read. Returns `true` if it needs one.
    fn consider(&mut self, reading: Reading, is_planned: bool) -> bool {
        if reading.cannot_be_true(self.link) {
            return false;
        }
        let doubted = Doubt::doubted(&reading, self.link, &self.mirror);
        if !doubted.is_empty() {
            self.release_doubt();
            self.doubt.hold(reading, doubted, is_planned);
            return true;
        }
        self.doubt.note_sound(reading.span);
        if is_planned {
            self.plan.served(&reading);
        }
        self.store(&reading, &[]);
        false
    }

    fn settle_doubt(&mut self, second: Option<Reading>, now: Instant) {
        let Some(Judged { reading, is_planned, verdict }) = self.doubt.judge(second.as_ref(), self.link)
        else {
            return;
        };
        let flickering = match verdict {
            Verdict::Confirmed => Vec::new(),
            Verdict::Flickering(addresses) => addresses,
            Verdict::Contradicted | Verdict::Padded if !is_planned => {
                return self.plan.make_due(reading.span);
            }
            Verdict::Contradicted => return self.count_miss(reading.span, reading.taken),
            Verdict::Padded => {
                self.count_miss(reading.span, reading.taken);
                return self.strike(reading.span, Strike { style: None, is_plain: false }, now);
            }
        };
        if flickering.is_empty() && self.mirror.contradicts_identity(&reading) {
            self.forget();
            self.events.push(Event::Replaced(self.slot));
        }
        if is_planned {
            self.plan.served(&reading);
        }
        self.store(&reading, &flickering);
    }

    /// Also makes those reads due whose values the new ones put in doubt.
    fn store(&mut self, reading: &Reading, flickering: &[u16]) {
        let triggers_before = PACK_REPORT_TRIGGERS.map(|register| self.mirror.word(register));
        let mode_before = self.mirror.word(Register::BbuMode);
        let was_stopped = self.is_stopped();
        self.mirror_mut().store(reading, flickering);
        self.include_own_blocks(reading);
        if PACK_REPORT_TRIGGERS.map(|register| self.mirror.word(register)) != triggers_before {
            self.plan.make_due(REPORT);
        }
        // A restart ends a forced detach, with no write that the gate could see.
        if was_stopped == Some(true) && self.is_stopped() == Some(false) {
            self.plan.make_role_due(Register::ControlMode);
        }
        let Some(bits) = self.mirror.word(Register::BbuMode) else { return };
        let mode = BbuMode::from_bits_retain(bits);
        self.backing_up =
            self.is_battery && mode.contains(BbuMode::DISCHARGE) && !mode.contains(BbuMode::SOH_TEST);
        // The status words have reads of their own during an update.
        if mode_before.is_some_and(|before| before != bits) && self.link.status_blocks.contains(&reading.span)
        {
            for block in self.link.blocks_in(Tier::Live) {
                self.plan.make_due(block);
            }
        }
    }

    /// A unit that describes its pack as ours does is asked for a pack report, and one that gives it is ours.
    fn include_own_blocks(&mut self, reading: &Reading) {
        if self.max_age == Micros::ZERO {
            return;
        }
        if let Some(pack_data) = self.link.map.span_of(Register::PackData)
            && pack_data.addresses().map(|address| reading.at(address)).eq(OUR_PACK_DATA.map(Some))
        {
            self.plan.include(&[REPORT]);
        }
        if self.mirror.is_ours() {
            self.plan.include(self.link.gap_blocks);
        }
    }

    fn is_stopped(&self) -> Option<bool> {
        let status = BbuStatus::from_bits_retain(self.mirror.word(Register::BbuStatus)?);
        Some(status.contains(BbuStatus::DISCHARGE_NOT_ALLOWED))
    }
}
