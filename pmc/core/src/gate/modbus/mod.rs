//! The master of the BBU line. It answers a request from the mirror if it can, and otherwise queues it.
//! Between requests it polls, to keep the mirror fresh.
//!
//! ```text
//!             ┌─ mirror ◄───────────┐
//! ── policy ──┤                     │
//!             └─ queue ──┬── bus ── BBU line
//!        plan ── poller ─┘
//! ```

mod bus;
mod mirror;
mod plan;
mod policy;
mod poll;
mod poller;
mod queue;
mod unit;

use orv3_common::address::{BROADCAST, Slot};
use orv3_common::modbus::{Pdu, Request};
use orv3_common::registers::mailbox;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros, Tick};

use super::clients::Clients;
use super::interface::{Action, Answer, Line, Refusal};
use super::job::{Job, Requester};
use super::rack::PartialReply;
use super::requests;
use super::settings::Settings;
use crate::model::readings::Readings;
use crate::model::snapshots::{ShelfUpdate, SlotReport};
use crate::profile::ModbusLink;
use bus::{Bus, Finished, Outcome, Purpose};
use policy::Policy;
use poll::Poll;
use poller::Poller;
use queue::Queue;
use unit::Unit;

/// After a broadcast, the time that every BBU gets to act on it.
const BROADCAST_TURNAROUND: Micros = Micros::from_millis(100);

pub(super) struct Master {
    settings: Settings,
    link: &'static ModbusLink,
    policy: Policy,
    units: [Unit; Slot::COUNT],
    queue: Queue,
    poller: Poller,
    bus: Bus,
}

impl Master {
    pub(super) fn new(settings: &Settings, link: &'static ModbusLink, now: Instant) -> Self {
        Self {
            settings: settings.clone(),
            link,
            policy: Policy::new(settings, link),
            units: Slot::ALL.map(|slot| Unit::new(slot, link, settings.max_age, now)),
            queue: Queue::default(),
            poller: Poller::new(settings),
            bus: Bus::new(settings.bbu_line),
        }
    }

    /// Takes a byte from the line. Returns `true` if it shows that the line echoes.
    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        self.bus.hear(byte, now)
    }

    pub(super) fn take_reply(&mut self, clients: &mut Clients, now: Instant) {
        if let Some(finished) = self.bus.take_reply(now) {
            self.finish_transaction(finished, clients, now);
        }
    }

    pub(super) fn set_connected(&mut self, connected: bool, clients: &mut Clients, now: Instant) {
        if let Some(finished) = self.bus.set_connected(connected) {
            self.finish_transaction(finished, clients, now);
        }
        if connected {
            for unit in &mut self.units {
                unit.line_returned(now);
            }
        }
    }

    /// Answers a request at once if that is possible, and queues it if not.
    pub(super) fn admit(
        &mut self,
        job: Job,
        shelf: Option<&ShelfUpdate>,
        clients: &mut Clients,
        now: Instant,
    ) {
        if let Err(refusal) = self.check(&job, shelf) {
            self.answer(job, Answer::Refused(refusal), clients, now);
        } else if let Some(answer) = self.answer_without_line(&job, now) {
            self.answer(job, answer, clients, now);
        } else if self.queue.is_full_for(job.requester) {
            self.answer(job, Answer::Refused(Refusal::QueueFull), clients, now);
        } else {
            self.policy.admitted(job.slot, &job.request.pdu, now);
            self.queue.push(job);
        }
    }

    pub(super) fn step(&mut self, shelf: Option<&ShelfUpdate>, clients: &mut Clients, tick: &mut Tick) {
        self.expire(shelf, clients, tick);
        if let Some(finished) = self.bus.time_out(tick, self.queue.rack_is_waiting()) {
            self.finish_transaction(finished, clients, tick.now());
        }
        self.settle_queue(clients, tick);
        if self.bus.is_ready(tick) {
            self.start_transaction(clients, tick);
        }
    }

    /// As much as has arrived of a reply that the rack monitor is waiting for.
    pub(super) fn unfinished_reply(&self) -> Option<PartialReply<'_>> {
        self.bus.unfinished_reply()
    }

    pub(super) fn line_can_wait(&self, now: Instant) -> bool {
        self.bus.gathers_until(now).is_some()
    }

    pub(super) fn is_backing_up(&self) -> bool {
        self.units.iter().any(Unit::is_backing_up)
    }

    pub(super) fn report(&self, slot: Slot, now: Instant) -> SlotReport {
        self.units[slot.index()].report(self.policy.updating() == Some(slot), now)
    }

    pub(super) fn readings(&self, slot: Slot, now: Instant) -> Readings {
        self.units[slot.index()].readings(now)
    }

    fn check(&self, job: &Job, shelf: Option<&ShelfUpdate>) -> Result<(), Refusal> {
        if job.slot.is_none() && job.request.address != BROADCAST {
            return Err(Refusal::NotOurs);
        }
        let busy = match requests::mailbox_write(&job.request.pdu) {
            Some(register) => self.obstacle_to_update(job.slot, register, shelf),
            None => None,
        };
        self.policy.check(job.requester.source(), job.slot, &job.request.pdu, busy)
    }

    /// What outranks a write to this register of a slot's mailbox: a backup, or another update in the chain.
    fn obstacle_to_update(
        &self,
        slot: Option<Slot>,
        register: u16,
        shelf: Option<&ShelfUpdate>,
    ) -> Option<Refusal> {
        if self.is_backing_up() {
            return Some(Refusal::InBackup);
        }
        let shelf = shelf?;
        if shelf.outage {
            return Some(Refusal::InBackup);
        }
        // A claim can outlast its unit's restart, and must not let it begin afresh.
        let is_under_way = self.policy.updating().is_some() && register != mailbox::UNLOCK;
        // Of two updates that began at the same moment, the one in the lower shelf goes on.
        if let Some(peer) = shelf.peer_updating
            && (!is_under_way || peer < self.settings.rack_address.get())
        {
            return Some(Refusal::PeerUpdating(peer));
        }
        if is_under_way {
            return None;
        }
        let is_rival =
            |other: &Slot| Some(*other) != slot && shelf.units_updating[other.index()] == Some(true);
        Slot::ALL.into_iter().find(is_rival).map(Refusal::UpdateRunning)
    }

    fn answer_without_line(&self, job: &Job, now: Instant) -> Option<Answer> {
        if let Some(slot) = job.slot {
            let unit = &self.units[slot.index()];
            // A broadcast is never acknowledged, so a read behind one must wait for it.
            if let Ok(Request::Read(span)) = job.request.pdu.request()
                && !self.queue.holds_broadcast()
                && let Some(mirrored) = unit.read_mirrored(span, now)
            {
                return Some(mirrored);
            }
            if unit.is_absent() && !self.is_part_of_update(job) {
                return Some(Answer::NoReply);
            }
        }
        if self.bus.is_connected() { None } else { Some(Answer::NoReply) }
    }

    /// A unit falls silent while it restarts, and its updater must get through all the same.
    fn is_part_of_update(&self, job: &Job) -> bool {
        job.slot.is_some() && job.slot == self.policy.updating() && requests::is_update(&job.request.pdu)
    }

    fn expire(&mut self, shelf: Option<&ShelfUpdate>, clients: &mut Clients, tick: &mut Tick) {
        if let Some(slot) = self.policy.expire(shelf, tick) {
            self.units[slot.index()].update_ended(tick.now());
        }
        for unit in &mut self.units {
            unit.expire(tick);
            for event in unit.take_events() {
                clients.report(event);
            }
        }
    }

    /// Answers the queued requests that no longer need the line, or have waited too long for it.
    fn settle_queue(&mut self, clients: &mut Clients, tick: &mut Tick) {
        let mut index = 0;
        while let Some(job) = self.queue.get(index) {
            let is_overdue = clients.has_abandoned(job) || tick.reached(job.deadline);
            let answer = match self.answer_without_line(job, tick.now()) {
                Some(answer) => answer,
                None if is_overdue => Answer::NoReply,
                None => {
                    index += 1;
                    continue;
                }
            };
            let job = self.queue.remove(index);
            self.answer(job, answer, clients, tick.now());
        }
    }

    /// Sends the next request or poll, if there is one.
    fn start_transaction(&mut self, clients: &mut Clients, tick: &mut Tick) {
        let poll = self.poller.choose(&self.units, self.policy.updating(), &self.queue, tick);
        let bytes = if let Some(index) = self.job_ahead_of(poll.as_ref(), tick.now()) {
            let job = self.queue.remove(index);
            self.start_job(job, clients.rack.is_some(), tick)
        } else if let Some(poll) = poll {
            self.poller.started(&poll, tick.now());
            let request = Frame { address: self.address_of(poll.slot), pdu: Pdu::read(poll.span) };
            self.bus.start(Purpose::Poll(poll), request, poll.wait, tick)
        } else {
            return;
        };
        clients.actions.push(Action::Send(Line::Bbu, bytes));
    }

    /// The place in the queue of the request that goes before this poll, if one does.
    fn job_ahead_of(&self, poll: Option<&Poll>, now: Instant) -> Option<usize> {
        let can_go = |job: &Job| {
            job.slot.is_none_or(|slot| self.units[slot.index()].is_in_step()) || self.is_part_of_update(job)
        };
        let (index, job) = self.queue.next(can_go)?;
        if !job.requester.is_rack() && self.poller.must_go_first(poll, now) {
            return None;
        }
        Some(index)
    }

    /// Returns the bytes to send.
    fn start_job(&mut self, job: Job, has_rack_line: bool, tick: &mut Tick) -> Vec<u8> {
        self.poller.yielded_to(job.requester);
        // This comes before the request is sent, since a write whose acknowledgement is lost has still happened.
        for unit in &mut self.units {
            if job.slot.is_none_or(|slot| slot == unit.slot) {
                unit.forget_effects_of(&job.request.pdu);
            }
        }
        let pdu = job.next_request(self.link, has_rack_line);
        let wait = match job.slot {
            Some(_) => requests::reply_time(&pdu).max(self.settings.reply_timeout),
            None => BROADCAST_TURNAROUND,
        };
        let address = job.slot.map_or(BROADCAST, |slot| self.address_of(slot));
        self.bus.start(Purpose::Job(Box::new(job)), Frame { address, pdu }, wait, tick)
    }

    const fn address_of(&self, slot: Slot) -> u8 {
        self.settings.profile.addresses.of(self.settings.rack_address, slot)
    }

    fn finish_transaction(&mut self, finished: Finished, clients: &mut Clients, now: Instant) {
        let mut job = match finished.purpose {
            Purpose::Job(job) => *job,
            Purpose::Poll(poll) => {
                self.units[poll.slot.index()].note_poll(&poll, &finished.exchange, now);
                return;
            }
        };
        let Some(slot) = job.slot else {
            self.answer(job, Answer::Broadcast, clients, now);
            return;
        };
        self.units[slot.index()].note_request(&finished.exchange, now);

        let answer = match finished.exchange.outcome {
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

    fn answer(&mut self, job: Job, answer: Answer, clients: &mut Clients, now: Instant) {
        if let Some(slot) = self.policy.answered(job.slot, &job.request.pdu, &answer, now) {
            self.units[slot.index()].update_ended(now);
        }
        clients.answer(job, answer);
    }
}
