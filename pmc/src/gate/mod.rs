//! The gate between whoever asks (the rack monitor, Modbus TCP, the command
//! line) and the six BBUs on their own line.
//!
//! ```text
//! rack line ─ rack ─┐           ┌─ mirror ◄──────────┐
//!                   ├─ policy ──┤                    │
//! submit() ─────────┘           └─ queue ─┬─ bus ─ BBU line
//!                                 poller ─┘
//! ```
//!
//! The gate does no I/O and reads no clock. A shell tells it what arrived and
//! when, calls [`Gate::step`], carries out the actions, and comes back by the
//! deadline.

#![forbid(unsafe_code)]

mod batteries;
mod bus;
mod echo;
mod interface;
mod mirror;
mod own;
mod plan;
mod policy;
mod poller;
mod queue;
mod rack;
mod unit;
mod wire;

use orv3_common::address::{BROADCAST, BbuAddress, Slot};
use orv3_common::modbus::{Pdu, Request};
use orv3_common::registers::mailbox;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros, Tick};

use bus::{Bus, Ending, Finished, Purpose};
pub use interface::{
    Action, Answer, Bulletin, Event, Line, Refusal, Settings, SlotReport, Source, Survey, Ticket, UserName,
};
pub(crate) use interface::{LineSettings, RackSettings};
use own::OwnRegisters;
use policy::Policy;
use poller::Poller;
use queue::{Job, Queue, Requester};
use rack::RackPort;
use unit::Unit;

/// How long a request from the network or the command line may wait for the line.
const QUEUE_PATIENCE: Micros = Micros::from_secs(2);
/// After a broadcast, the time that every BBU gets to act on it.
const BROADCAST_TURNAROUND: Micros = Micros::from_millis(100);

/// The gate of one shelf.
pub struct Gate {
    settings: Settings,
    policy: Policy,
    units: [Unit; Slot::COUNT],
    queue: Queue,
    poller: Poller,
    bus: Bus,
    rack: Option<RackPort>,
    own: OwnRegisters,
    batteries: [Option<std::sync::Arc<crate::v2::Sheet>>; crate::v2::SLOTS],
    actions: Vec<Action>,
}

impl Gate {
    /// A gate that knows nothing of its slots yet, with both lines connected.
    pub fn new(settings: Settings, now: Instant) -> Self {
        Self {
            policy: Policy::new(&settings),
            units: Slot::ALL.map(|slot| Unit::new(slot, settings.max_age, now)),
            queue: Queue::default(),
            poller: Poller::new(&settings),
            bus: Bus::new(settings.bbu_line),
            rack: settings
                .rack
                .map(|rack| RackPort::new(rack, settings.own_addresses(), settings.bbu_line.baud)),
            own: OwnRegisters::default(),
            batteries: Default::default(),
            actions: Vec::new(),
            settings,
        }
    }

    /// Takes bytes that arrived on a line.
    pub fn receive(&mut self, line: Line, bytes: &[u8], now: Instant) {
        for &byte in bytes {
            let began_to_echo = match (line, &mut self.rack) {
                (Line::Bbu, _) => self.bus.hear(byte, now),
                (Line::Rack, Some(rack)) => rack.hear(byte, now),
                (Line::Rack, None) => false,
            };
            if began_to_echo {
                self.report(Event::EchoDetected(line));
            }
            self.take_frames(now);
        }
    }

    /// Notes that a line's device has gone, or come back.
    pub fn set_connected(&mut self, line: Line, connected: bool, now: Instant) {
        match (line, &mut self.rack) {
            (Line::Bbu, _) => {
                if let Some(finished) = self.bus.set_connected(connected) {
                    self.conclude(finished, now);
                }
                if connected {
                    self.units.iter_mut().for_each(|unit| unit.line_returned(now));
                }
            }
            (Line::Rack, Some(rack)) => rack.reset(),
            (Line::Rack, None) => {}
        }
    }

    /// Takes a request from a front end other than the rack line.
    ///
    /// Exactly one [`Action::Answer`] with this ticket follows.
    pub fn submit(&mut self, ticket: Ticket, source: Source, request: Frame, now: Instant) {
        self.admit(Requester::Client(ticket, source), request, now + QUEUE_PATIENCE, now);
    }

    /// Does all that is due. Returns what the shell must do now, and when to call again.
    pub fn step(&mut self, now: Instant) -> (Vec<Action>, Instant) {
        let mut tick = Tick::new(now);
        self.take_frames(now);
        self.expire(&mut tick);
        if let Some(finished) = self.bus.time_out(&mut tick, self.queue.rack_is_waiting()) {
            self.conclude(finished, now);
        }
        self.settle_queue(&mut tick);
        if !self.settings.is_v2 && self.bus.is_ready(&mut tick) {
            self.use_line(&mut tick);
        }
        if let Some(rack) = &mut self.rack {
            rack.preview(self.bus.unfinished_reply());
            if let Some(bytes) = rack.step(&mut tick) {
                self.actions.push(Action::Send(Line::Rack, bytes));
            }
        }
        (std::mem::take(&mut self.actions), tick.deadline())
    }

    /// Whether bytes on the BBU line may be left unread until the next step, which is then due within 16 ms.
    pub(crate) fn bbu_line_can_wait(&self, now: Instant) -> bool {
        self.bus.gathers_until(now).is_some()
    }

    /// What is known of each slot, without asking it.
    pub fn slots(&self, now: Instant) -> [SlotReport; Slot::COUNT] {
        if self.settings.is_v2 {
            return Slot::ALL.map(|slot| self.battery_report(slot, now));
        }
        self.units.each_ref().map(|unit| unit.report(self.policy.updating() == Some(unit.slot), now))
    }

    #[doc(hidden)]
    pub fn survey(&self, now: Instant) -> Survey {
        Survey {
            taken: now,
            slots: self.slots(now),
            readings: self.units.each_ref().map(|unit| {
                if self.settings.is_v2 { self.battery_readings(unit.slot, now) } else { unit.observe(now) }
            }),
            monitor_time: self.own.monitor_time(now),
            rack_line_errors: self.rack.as_ref().map_or(0, RackPort::damaged_frames),
        }
    }

    /// Takes the shelf's latest word. Without a recent one, the controller's own address is silent.
    #[doc(hidden)]
    pub fn inform(&mut self, bulletin: Option<Bulletin>) {
        self.own.bulletin = bulletin;
    }

    fn report(&mut self, event: Event) {
        self.actions.push(Action::Report(event));
    }

    fn take_frames(&mut self, now: Instant) {
        if let Some(finished) = self.bus.take_reply(now) {
            self.conclude(finished, now);
        }
        while let Some(asked) = self.rack.as_mut().and_then(|rack| rack.take_request(now)) {
            self.admit(Requester::Rack(asked.exchange), asked.request, asked.give_up, now);
        }
    }

    /// Answers a request at once if that is possible, and queues it if not.
    fn admit(&mut self, requester: Requester, request: Frame, deadline: Instant, now: Instant) {
        let slot = BbuAddress::from_modbus(request.address)
            .filter(|bbu| bbu.rack == self.settings.rack_address)
            .map(|bbu| bbu.slot);
        let job = Job::new(requester, slot, request, deadline);
        if job.request.address == self.settings.rack_address.controller() {
            let answer = self.serve_own(&job, now).unwrap_or_else(Answer::Refused);
            self.answer(job, answer, now);
        } else if self.settings.is_v2 {
            let answer = self.serve_battery(&job, now).unwrap_or_else(Answer::Refused);
            self.answer(job, answer, now);
        } else if let Err(refusal) = self.check(&job, now) {
            self.answer(job, Answer::Refused(refusal), now);
        } else if let Some(answer) = self.answer_without_line(&job, now) {
            self.answer(job, answer, now);
        } else if self.queue.is_full_for(requester) {
            self.answer(job, Answer::Refused(Refusal::QueueFull), now);
        } else {
            self.policy.admitted(job.slot, &job.request.pdu, now);
            self.queue.push(job);
        }
    }

    fn in_backup(&self, now: Instant) -> Option<Refusal> {
        let in_chain = self.own.current(now).is_some_and(|bulletin| bulletin.outage);
        (in_chain || self.units.iter().any(Unit::is_backing_up)).then_some(Refusal::InBackup)
    }

    fn serve_own(&mut self, job: &Job, now: Instant) -> Result<Answer, Refusal> {
        if !policy::only_reads(&job.request.pdu) && self.policy.is_read_only(job.requester.source()) {
            return Err(Refusal::TcpIsReadOnly);
        }
        let answer = self.own.serve(&job.request.pdu, self.in_backup(now), now);
        self.actions.extend(self.own.resets.drain(..).map(|slot| Action::Report(Event::ResetOrdered(slot))));
        answer
    }

    fn check(&self, job: &Job, now: Instant) -> Result<(), Refusal> {
        if job.slot.is_none() && job.request.address != BROADCAST {
            return Err(Refusal::NotOurs);
        }
        let busy = policy::mailbox_write(&job.request.pdu)
            .and_then(|register| self.in_backup(now).or_else(|| self.rival_update(job.slot, register, now)));
        self.policy.check(job.requester.source(), job.slot, &job.request.pdu, busy)
    }

    /// An update elsewhere in the chain that outranks a write to this register of a slot's mailbox.
    fn rival_update(&self, slot: Option<Slot>, register: u16, now: Instant) -> Option<Refusal> {
        let bulletin = self.own.current(now)?;
        // A claim can outlast its unit's restart, and must not let it begin afresh.
        let goes_on = self.policy.updating().is_some() && register != mailbox::UNLOCK;
        // Of two updates that began at the same moment, the one in the lower shelf goes on.
        let peer = bulletin.peer_updating.filter(|&peer| !goes_on || peer < self.settings.rack_address.get());
        let is_rival =
            |other: &Slot| Some(*other) != slot && bulletin.units_updating[other.index()] == Some(true);
        let neighbour = Slot::ALL.into_iter().find(is_rival).filter(|_| !goes_on);
        peer.map(Refusal::PeerUpdating).or(neighbour.map(Refusal::UpdateRunning))
    }

    fn answer_without_line(&self, job: &Job, now: Instant) -> Option<Answer> {
        let unit = job.slot.map(|slot| &self.units[slot.index()]);
        let mirrored = match (unit, job.request.pdu.request()) {
            // A broadcast is never acknowledged, so a read behind one must wait for it.
            (Some(unit), Ok(Request::Read(span))) if !self.queue.holds_broadcast() => unit.recall(span, now),
            _ => None,
        };
        let nobody_there = unit.is_some_and(Unit::is_absent) && !self.is_part_of_update(job);
        mirrored.or((nobody_there || !self.bus.is_connected()).then_some(Answer::NoReply))
    }

    /// A unit falls silent while it restarts, and its updater must get through all the same.
    fn is_part_of_update(&self, job: &Job) -> bool {
        job.slot.is_some() && job.slot == self.policy.updating() && policy::is_update(&job.request.pdu)
    }

    fn expire(&mut self, tick: &mut Tick) {
        if let Some(slot) = self.policy.expire(self.own.current(tick.now()), tick) {
            self.units[slot.index()].update_ended(tick.now());
        }
        for unit in &mut self.units {
            unit.expire(tick);
            self.actions.extend(unit.take_news().map(Action::Report));
        }
    }

    /// Answers the queued requests that no longer need the line, or have waited too long for it.
    fn settle_queue(&mut self, tick: &mut Tick) {
        let mut index = 0;
        while let Some(job) = self.queue.get(index) {
            let abandoned = match (job.requester, &self.rack) {
                (Requester::Rack(exchange), Some(rack)) => job.slot.is_some() && !rack.awaits(exchange),
                _ => false,
            };
            let overdue = abandoned || tick.reached(job.deadline);
            match self.answer_without_line(job, tick.now()).or(overdue.then_some(Answer::NoReply)) {
                Some(answer) => {
                    let job = self.queue.remove(index);
                    self.answer(job, answer, tick.now());
                }
                None => index += 1,
            }
        }
    }

    /// Starts the next transaction, if there is one to start.
    fn use_line(&mut self, tick: &mut Tick) {
        let now = tick.now();
        let poll = self.poller.choose(&self.units, self.policy.updating(), &self.queue, tick);
        let in_step = |job: &Job| {
            job.slot.is_none_or(|slot| self.units[slot.index()].is_in_step()) || self.is_part_of_update(job)
        };
        let job = (self.queue.next(in_step))
            .filter(|&(_, job)| job.requester.is_rack() || !self.poller.must_go_first(poll.as_ref(), now))
            .map(|(index, _)| index);

        let (purpose, slot, pdu, wait) = if let Some(index) = job {
            let job = self.queue.remove(index);
            self.poller.yielded_to(job.requester);
            self.forget_before(&job);
            let (slot, pdu) = (job.slot, job.next_request(self.rack.is_some()));
            let wait = policy::reply_time(&pdu).max(self.settings.reply_timeout);
            (Purpose::Job(Box::new(job)), slot, pdu, slot.map_or(BROADCAST_TURNAROUND, |_| wait))
        } else if let Some(poll) = poll {
            self.poller.started(&poll, now);
            (Purpose::Poll(poll), Some(poll.slot), Pdu::read(poll.span), poll.wait)
        } else {
            return;
        };
        let address = slot.map_or(BROADCAST, |slot| self.settings.rack_address.bbu(slot).modbus());
        let bytes = self.bus.start(purpose, Frame { address, pdu }, wait, tick);
        self.actions.push(Action::Send(Line::Bbu, bytes));
    }

    /// Drops what a request may change. Done before it is sent, since a write
    /// whose acknowledgement is lost has still happened.
    fn forget_before(&mut self, job: &Job) {
        for unit in self.units.iter_mut().filter(|unit| job.slot.is_none_or(|slot| slot == unit.slot)) {
            unit.forget_effects_of(&job.request.pdu);
        }
    }

    fn conclude(&mut self, finished: Finished, now: Instant) {
        let mut job = match finished.purpose {
            Purpose::Poll(poll) => {
                return self.units[poll.slot.index()].polled(&poll, &finished.exchange, now);
            }
            Purpose::Job(job) => *job,
        };
        let Some(slot) = job.slot else { return self.answer(job, Answer::Broadcast, now) };
        self.units[slot.index()].asked(&finished.exchange, now);

        let answer = match finished.exchange.ending {
            Ending::Reply(pdu) => job.collect(pdu).map(|pdu| Answer::Reply { pdu, age: Micros::ZERO }),
            Ending::Garbled if job.claim_retry() => None,
            Ending::Garbled | Ending::Silence => Some(Answer::NoReply),
        };
        if let (Some(rack), Requester::Rack(exchange), None) = (&mut self.rack, job.requester, &answer) {
            rack.retract(exchange);
        }
        match answer {
            Some(answer) => self.answer(job, answer, now),
            None => self.queue.put_back(job),
        }
    }

    fn answer(&mut self, job: Job, answer: Answer, now: Instant) {
        let Job { requester, slot, request, .. } = job;
        if let Some(slot) = self.policy.answered(slot, &request.pdu, &answer, now) {
            self.units[slot.index()].update_ended(now);
        }
        if matches!(answer, Answer::Refused(_)) || !policy::only_reads(&request.pdu) {
            let (source, request, answer) = (requester.source(), request.clone(), answer.clone());
            self.report(Event::Request(Box::new((source, request, answer))));
        }
        match (requester, &mut self.rack) {
            (Requester::Client(ticket, _), _) => self.actions.push(Action::Answer(ticket, Box::new(answer))),
            (Requester::Rack(exchange), Some(rack)) => rack.answer(exchange, answer.reply_to(&request)),
            (Requester::Rack(_), None) => {}
        }
    }
}
