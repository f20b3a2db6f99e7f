//! Puts the next request or poll on the line, and takes its outcome back to whoever wants it.

use orv3_common::address::{BROADCAST, Slot};
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros, Tick};

use super::Master;
use super::bus::{Finished, Purpose};
use super::exchange::{Exchange, Outcome};
use super::poll::{Poll, Timing};
use super::poller::Demand;
use super::situation::Situation;
use super::unit::Unit;
use crate::gate::clients::Clients;
use crate::gate::interface::{Action, Answer, Line};
use crate::gate::job::{Job, Requester};

/// After a broadcast, the time that every BBU gets to act on it.
const BROADCAST_TURNAROUND: Micros = Micros::from_millis(100);
/// Between its two copies, the time that a USB adapter gets to send the first at the right rate.
const DRAIN_TIME: Micros = Micros::from_millis(20);
/// A monitor that has more to ask does so within this time of a reply.
const NEXT_REQUEST: Micros = Micros::from_millis(30);
/// The same for an updater, which is a script.
const NEXT_UPDATE_REQUEST: Micros = Micros::from_millis(100);

impl Master {
    /// Sends the next request or poll, if there is one and the line has been quiet for long enough.
    pub(super) fn start_transaction(&mut self, clients: &mut Clients, tick: &mut Tick) {
        let poll = self.next_poll(clients, tick);
        let bytes = if let Some(index) = self.job_ahead_of(poll.as_ref(), tick) {
            self.start_job(index, clients.rack.is_some(), tick)
        } else {
            poll.and_then(|poll| self.start_poll(poll, tick))
        };
        clients.actions.extend(bytes.map(|bytes| Action::Send(Line::Bbu, bytes)));
    }

    fn next_poll(&self, clients: &Clients, tick: &mut Tick) -> Option<Poll> {
        let gives_way = self.policy.is_transferring(tick) && !self.is_backing_up();
        let longest_turnaround = self.units.iter().map(Unit::longest_turnaround).max().unwrap_or_default();
        let situation = Situation {
            now: tick.now(),
            line: self.line_health(),
            found_faster: self.found_faster,
            longest_turnaround,
            gives_way,
            is_paused: self.is_paused(),
        };
        let patience = if gives_way { NEXT_UPDATE_REQUEST } else { NEXT_REQUEST };
        let next_request = clients.rack.as_ref().and_then(|rack| rack.expects_request_at(patience, tick));
        let demand = Demand {
            queue: &self.queue,
            updating: self.policy.updating(),
            next_request,
            asked_in_pause: self.asked_in_pause,
        };
        self.poller.choose(&self.units, situation, demand, tick)
    }

    /// The place in the queue of the request that goes before this poll, if one does.
    fn job_ahead_of(&self, poll: Option<&Poll>, tick: &Tick) -> Option<usize> {
        let now = tick.now();
        let can_go = |job: &Job| {
            let Some(slot) = job.slot else { return self.units.iter().all(|unit| now >= unit.ready_at()) };
            let unit = &self.units[slot.index()];
            now >= unit.ready_at() && (unit.is_in_step() || self.is_part_of_update(job))
        };
        let (index, job) = self.queue.next(can_go)?;
        let poll_goes_first = poll.is_some_and(|poll| self.poller.must_go_before(poll, job.requester, now));
        (!poll_goes_first).then_some(index)
    }

    /// Returns the bytes to send.
    fn start_poll(&mut self, poll: Poll, tick: &mut Tick) -> Option<Vec<u8>> {
        if !self.bus.has_paused_for(poll.timing, tick) {
            return None;
        }
        let request = Frame { address: self.address_of(poll.slot), pdu: poll.request() };
        Some(self.bus.start(Purpose::Poll(poll), request, poll.timing, tick))
    }

    /// Returns the bytes to send.
    fn start_job(&mut self, index: usize, has_rack_line: bool, tick: &mut Tick) -> Option<Vec<u8>> {
        let job = self.queue.get(index)?;
        let unit = job.slot.map(|slot| &self.units[slot.index()]);
        let pdu = job.next_request(self.link, unit.and_then(Unit::longest_read), has_rack_line);
        let timing = match unit {
            Some(unit) => unit.job_timing(&pdu, tick.now()),
            None => self.broadcast_timing(job, tick.now()),
        };
        if !self.bus.has_paused_for(timing, tick) {
            return None;
        }
        let hides_rate = unit.is_some_and(Unit::hides_rate);
        let mut job = self.queue.remove(index);
        job.is_rewritten =
            hides_rate && job.read_span().is_some_and(|span| self.link.map.touches(span, Register::BaudRate));
        self.poller.yielded_to(job.requester);
        // This comes before the request is sent, since a write whose acknowledgement is lost has still happened.
        for unit in &mut self.units {
            if job.slot.is_none_or(|slot| slot == unit.slot) {
                unit.forget_effects_of(&job.request.pdu);
            }
        }
        let address = job.slot.map_or(BROADCAST, |slot| self.address_of(slot));
        Some(self.bus.start(Purpose::Job(Box::new(job)), Frame { address, pdu }, timing, tick))
    }

    /// A broadcast goes out once at each rate, the faster first. Each unit hears one of the two.
    fn broadcast_timing(&self, job: &Job, now: Instant) -> Timing {
        let mut timing = Timing {
            baud: self.settings.bbu_line.baud,
            pause: Micros::ZERO,
            wait: BROADCAST_TURNAROUND,
            hurried_wait: BROADCAST_TURNAROUND,
        };
        for unit in &self.units {
            let own = unit.job_timing(&job.request.pdu, now);
            timing.pause = timing.pause.max(own.pause);
            if unit.is_fast() && own.baud.get() > timing.baud.get() && !job.sent_fast {
                timing = Timing { baud: own.baud, wait: DRAIN_TIME, hurried_wait: DRAIN_TIME, ..timing };
            }
        }
        timing
    }

    pub(super) const fn address_of(&self, slot: Slot) -> u8 {
        self.settings.profile.addresses.of(self.settings.rack_address, slot)
    }

    pub(super) fn finish_transaction(&mut self, finished: Finished, clients: &mut Clients, now: Instant) {
        let Finished { purpose, mut exchange } = finished;
        if let Some(slot) = purpose.slot() {
            let unit = &self.units[slot.index()];
            if unit.hides_rate() {
                self.show_base_rate(&mut exchange);
            }
            if !unit.is_present() && exchange.reply().is_some() {
                self.found_faster = Some(exchange.baud != self.settings.bbu_line.baud);
            }
        }
        match purpose {
            Purpose::Job(job) => self.finish_job(*job, exchange, clients, now),
            Purpose::Poll(poll) => {
                self.poller.finished(&poll, now - exchange.sent + poll.timing.pause, now);
                self.units[poll.slot.index()].note_poll(&poll, &exchange, now);
            }
        }
    }

    /// Register 288 reads to the rack as it would if the gate had moved no unit.
    fn show_base_rate(&self, exchange: &mut Exchange) {
        let Some(Span { first: address, .. }) = self.link.map.span_of(Register::BaudRate) else { return };
        if let Some(mut reading) = exchange.reading()
            && reading.at(address).and_then(Baud::from_code).is_some()
            && let Some(code) = self.settings.bbu_line.baud.code()
        {
            reading.values[usize::from(address - reading.span.first)] = code;
            exchange.outcome = Outcome::Reply(Pdu::read_reply(&reading.values));
        }
    }

    fn finish_job(&mut self, mut job: Job, exchange: Exchange, clients: &mut Clients, now: Instant) {
        let Some(slot) = job.slot else {
            if exchange.baud == self.settings.bbu_line.baud {
                self.answer(job, Answer::Broadcast, clients, now);
            } else {
                job.sent_fast = true;
                self.queue.put_back(job);
            }
            return;
        };
        self.units[slot.index()].note_request(&exchange, now);

        let cannot_be_true = exchange.reading().is_some_and(|reading| reading.cannot_be_true(self.link));
        let answer = match exchange.outcome {
            Outcome::Reply(_) if cannot_be_true && job.claim_retry() => None,
            Outcome::Reply(pdu) => job.collect(pdu).map(|pdu| Answer::Reply { pdu, age: Micros::ZERO }),
            Outcome::Garbled if job.claim_retry() => None,
            Outcome::Garbled | Outcome::Silence => Some(Answer::NoReply),
        };
        if let Some(answer) = answer {
            self.answer(job, answer, clients, now);
            return;
        }
        // The job needs the line once more: for a second try, or for the rest of a long read.
        if let Requester::Rack(exchange) = job.requester
            && let Some(rack) = &mut clients.rack
        {
            rack.retract(exchange);
        }
        self.queue.put_back(job);
    }
}
