//! The master of the BBU line. It answers a request from the mirror if it can, and otherwise queues it.
//! Between requests it polls, to keep the mirror fresh.
//!
//! ```text
//!             ┌─ mirror ◄───────────┐
//! ── policy ──┤                     │
//!             └─ queue ──┬── bus ── BBU line
//!        plan ── poller ─┘
//! ```
//!
//! `dispatch` decides what goes on the bus next. Each `unit` learns how its BBU behaves from every `exchange`.

mod bus;
mod dispatch;
mod exchange;
mod mirror;
mod mirror_view;
mod plan;
mod policy;
mod poll;
mod poller;
mod queue;
mod situation;
mod unit;

use std::sync::Arc;

use orv3_common::address::{BROADCAST, Slot};
use orv3_common::registers::mailbox;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros, Tick};

use super::clients::Clients;
use super::interface::{Answer, Refusal};
use super::job::Job;
use super::rack::PartialReply;
use super::requests;
use super::settings::Settings;
use crate::model::behaviour::Behaviour;
use crate::model::readings::Readings;
use crate::model::snapshots::{BytesHeard, ShelfUpdate, SlotReport};
use crate::profile::ModbusLink;
use bus::{Bus, Heard, LineHealth};
pub(crate) use mirror_view::MirrorView;
use policy::Policy;
use poller::Poller;
use queue::Queue;
use unit::Unit;

pub(super) struct Master {
    settings: Settings,
    link: &'static ModbusLink,
    policy: Policy,
    /// One for each of the profile's slots.
    units: Vec<Unit>,
    queue: Queue,
    poller: Poller,
    bus: Bus,
    /// Whether the unit that was found last was at the faster rate.
    found_faster: Option<bool>,
    /// While the polls are paused, the slots that somebody has asked for.
    asked_in_pause: Option<[bool; Slot::COUNT]>,
}

impl Master {
    pub(super) fn new(settings: &Settings, link: &'static ModbusLink, now: Instant) -> Self {
        Self {
            settings: settings.clone(),
            link,
            policy: Policy::new(settings, link),
            units: settings.profile.slots.iter().map(|&slot| Unit::new(slot, settings, link, now)).collect(),
            queue: Queue::default(),
            poller: Poller::new(settings),
            bus: Bus::new(settings.bbu_line),
            found_faster: None,
            asked_in_pause: None,
        }
    }

    /// Takes a byte from the line. Returns `true` if it shows that the line echoes.
    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        self.bus.hear(byte, now)
    }

    pub(super) fn take_reply(&mut self, clients: &mut Clients, now: Instant) {
        while let Some(heard) = self.bus.take_frame(now) {
            match heard {
                Heard::Reply(finished) => self.finish_transaction(finished, clients, now),
                Heard::Stray(stray) => {
                    let addresses = self.settings.profile.addresses;
                    if let Some(slot) = addresses.slot_at(self.settings.rack_address, stray.frame.address) {
                        self.units[slot.index()].note_stray(&stray, now);
                    }
                }
            }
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

    /// While the polls are paused, every request goes to its unit.
    pub(super) fn set_paused(&mut self, is_paused: bool) {
        if is_paused == self.is_paused() {
            return;
        }
        self.asked_in_pause = is_paused.then_some([false; Slot::COUNT]);
        for unit in &mut self.units {
            unit.note_pause(is_paused);
        }
    }

    pub(super) const fn is_paused(&self) -> bool {
        self.asked_in_pause.is_some()
    }

    /// Answers a request at once if that is possible, and queues it if not.
    pub(super) fn admit(
        &mut self,
        job: Job,
        shelf: Option<&ShelfUpdate>,
        clients: &mut Clients,
        now: Instant,
    ) {
        if let (Some(asked), Some(slot)) = (&mut self.asked_in_pause, job.slot) {
            asked[slot.index()] = true;
        }
        if let Err(refusal) = self.check(&job, shelf) {
            self.answer(job, Answer::Refused(refusal), clients, now);
        } else if let Some(answer) = self.answer_without_line(&job, now) {
            self.answer(job, answer, clients, now);
        } else if self.queue.is_full_for(job.requester) {
            self.answer(job, Answer::Refused(Refusal::QueueFull), clients, now);
        } else {
            self.policy.admitted(job.slot, &job.request.pdu, now);
            if let Some(rack) = &mut clients.rack
                && job.requester.is_rack()
            {
                rack.note_request_needs_line();
            }
            self.queue.push(job);
        }
    }

    pub(super) fn step(&mut self, shelf: Option<&ShelfUpdate>, clients: &mut Clients, tick: &mut Tick) {
        if let Some(finished) = self.bus.time_out(tick, self.queue.rack_is_waiting()) {
            self.finish_transaction(finished, clients, tick.now());
        }
        self.expire(shelf, clients, tick);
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
        let Some(unit) = self.units.get(slot.index()) else { return SlotReport::default() };
        unit.report(self.policy.updating() == Some(slot), now)
    }

    pub(super) fn readings(&self, slot: Slot, now: Instant) -> Readings {
        self.units.get(slot.index()).map_or(Readings::NONE, |unit| unit.readings(now))
    }

    pub(super) fn behaviour(&self, slot: Slot, now: Instant) -> Option<Behaviour> {
        self.units.get(slot.index())?.behaviour(now)
    }

    /// The rate that the line must have.
    pub(super) const fn baud(&self) -> Baud {
        self.bus.baud()
    }

    /// How long it takes to read every unit's live registers once.
    pub(super) fn round(&self, now: Instant) -> Micros {
        self.units.iter().fold(Micros::ZERO, |round, unit| round + unit.round(now))
    }

    pub(super) const fn bytes_heard(&self) -> BytesHeard {
        self.bus.bytes_heard()
    }

    pub(super) fn mirror_view(&self) -> MirrorView {
        let mirror_of = |unit: &Unit| (self.address_of(unit.slot), Arc::clone(unit.mirror()));
        MirrorView(if self.may_use_mirror() {
            self.units.iter().map(mirror_of).collect()
        } else {
            Vec::new()
        })
    }

    /// A broadcast is never acknowledged, so a read behind one must wait for it.
    fn may_use_mirror(&self) -> bool {
        !self.queue.holds_broadcast() && !self.is_paused()
    }

    fn line_health(&self) -> LineHealth {
        let mut health = self.bus.health();
        health.is_lossy = self.units.iter().map(Unit::recent_losses).sum::<u32>() > 1;
        health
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
        let chain = shelf?.activity;
        if chain.outage {
            return Some(Refusal::InBackup);
        }
        // A claim can outlast its unit's restart, and must not let it begin afresh.
        let is_under_way = self.policy.updating().is_some() && register != mailbox::UNLOCK;
        // Of two updates that began at the same moment, the one in the lower shelf goes on.
        if let Some(peer) = chain.peer_updating
            && (!is_under_way || peer < self.settings.rack_address.get())
        {
            return Some(Refusal::PeerUpdating(peer));
        }
        if is_under_way {
            return None;
        }
        let is_rival =
            |other: &Slot| Some(*other) != slot && chain.units_updating[other.index()] == Some(true);
        Slot::ALL.into_iter().find(is_rival).map(Refusal::UpdateRunning)
    }

    fn answer_without_line(&self, job: &Job, now: Instant) -> Option<Answer> {
        if let Some(slot) = job.slot {
            let unit = &self.units[slot.index()];
            if let Some(span) = job.read_span()
                && self.may_use_mirror()
                && let Some(mirrored) = unit.read_mirrored(span, now)
            {
                return Some(mirrored);
            }
            let is_ignored = job.read_span().is_some_and(|span| unit.ignores(span));
            if (unit.is_absent() || is_ignored) && !self.is_part_of_update(job) {
                return Some(Answer::NoReply);
            }
        }
        self.bus.health().is_disconnected().then_some(Answer::NoReply)
    }

    /// A unit falls silent while it restarts, and its updater must get through all the same.
    fn is_part_of_update(&self, job: &Job) -> bool {
        let is_mailbox = job.slot == self.policy.updating() && requests::is_update(&job.request.pdu);
        job.slot.is_some() && (is_mailbox || self.link.is_private(&job.request.pdu))
    }

    fn expire(&mut self, shelf: Option<&ShelfUpdate>, clients: &mut Clients, tick: &mut Tick) {
        if let Some(slot) = self.policy.expire(shelf, tick) {
            self.units[slot.index()].update_ended(tick.now());
        }
        let line = self.line_health();
        for unit in &mut self.units {
            // A request under way may yet renew the lease.
            if !self.bus.is_asking(unit.slot) {
                unit.expire_lease(self.policy.updating().is_some(), tick.now());
            }
            unit.expire(line, tick);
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

    fn answer(&mut self, job: Job, answer: Answer, clients: &mut Clients, now: Instant) {
        if let Some(slot) = self.policy.answered(job.slot, &job.request.pdu, &answer, now) {
            self.units[slot.index()].update_ended(now);
        }
        clients.answer(job, answer);
    }
}
