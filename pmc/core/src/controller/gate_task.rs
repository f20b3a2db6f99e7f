//! The gate, and what it exchanges with the shelf.

use std::sync::Arc;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Instant;

use super::shared_state::{SharedState, lock};
use crate::gate::{self, Action, Answer, Gate, Line, SlotReport, Source, Ticket};
use crate::model::behaviour::Behaviour;
use crate::model::readings::Readings;
use crate::model::snapshots::SNAPSHOT_PERIOD;
use crate::shelf::pmm;

/// The gate's events that may wait for the shelf. Further ones are lost, and counted.
const EVENT_LIMIT: usize = 1024;

pub struct GateTask {
    pub(super) gate: Gate,
    settings: gate::Settings,
    pmm_entries: Vec<pmm::Entry>,
    shared: Arc<SharedState>,
    last_ticket: Ticket,
    /// The host's requests that have no answer yet. The gate's queue bounds them.
    unanswered: Vec<Ticket>,
    next_snapshot: Instant,
    shares_mirror: bool,
}

pub struct GateStep {
    pub actions: Vec<Action>,
    /// The rate that the BBU line must have before the actions are carried out.
    pub bbu_baud: Baud,
    pub deadline: Instant,
    pub wake_shelf: bool,
    /// The gate has started afresh at this address.
    pub new_address: Option<RackAddress>,
    /// Events that the shelf had no room for.
    pub lost_events: usize,
}

impl GateTask {
    /// Nobody waits for the answers to the shelf's own requests. Their outcomes reach it as events.
    const SHELF_TICKET: Ticket = Ticket(0);

    pub(super) fn new(
        settings: gate::Settings,
        pmm_entries: Vec<pmm::Entry>,
        shared: Arc<SharedState>,
        now: Instant,
    ) -> Self {
        Self {
            gate: Gate::new(settings.clone(), now),
            settings,
            pmm_entries,
            shared,
            last_ticket: Self::SHELF_TICKET,
            unanswered: Vec::new(),
            next_snapshot: now,
            shares_mirror: false,
        }
    }

    /// From now on, keeps the mirror where other threads can answer from it. That costs a copy at each change.
    pub const fn share_mirror(&mut self) {
        self.shares_mirror = true;
    }

    /// For a host that lets the shelf read the address pins first: starts the gate now, at that address.
    pub fn start(&mut self, now: Instant) {
        if let Some(view) = self.shared.shelf_view(now) {
            self.settings.rack_address = view.address;
        }
        self.gate = Gate::new(self.settings.clone(), now);
    }

    pub fn receive(&mut self, line: Line, bytes: &[u8], now: Instant) {
        if line == Line::Rack {
            self.follow_shelf(now);
        }
        self.gate.receive(line, bytes, now);
    }

    pub fn set_connected(&mut self, line: Line, connected: bool, now: Instant) {
        self.gate.set_connected(line, connected, now);
    }

    /// Takes a front end's request. Exactly one [`Action::Answer`] with this ticket follows.
    pub fn submit(&mut self, source: Source, request: Frame, now: Instant) -> Ticket {
        self.last_ticket.0 += 1;
        self.unanswered.push(self.last_ticket);
        self.follow_shelf(now);
        self.gate.submit(self.last_ticket, source, request, now);
        self.last_ticket
    }

    pub fn step(&mut self, now: Instant) -> GateStep {
        let mut step = GateStep {
            actions: Vec::new(),
            bbu_baud: self.settings.bbu_line.baud,
            deadline: now,
            wake_shelf: false,
            new_address: None,
            lost_events: 0,
        };
        let requests = std::mem::take(&mut *lock(&self.shared.shelf_requests));
        for request in requests {
            self.gate.submit(Self::SHELF_TICKET, Source::Controller, request, now);
        }
        if now >= self.next_snapshot {
            self.exchange_snapshots(&mut step, now);
        }
        let (actions, deadline) = self.gate.step(now);
        for action in actions {
            match &action {
                Action::Answer(Self::SHELF_TICKET, _) => continue,
                Action::Answer(ticket, _) => self.unanswered.retain(|other| other != ticket),
                Action::Report(event) => self.pass_to_shelf(event, &mut step),
                Action::Send(..) => {}
            }
            step.actions.push(action);
        }
        // Before the host sends a write or its answer, so that no later read gets a value from before it.
        if self.shares_mirror {
            let mirrors = self.gate.mirror_view();
            if !self.shared.mirrors.load().is_same(&mirrors) {
                self.shared.mirrors.store(Arc::new(mirrors));
            }
        }
        step.bbu_baud = self.gate.bbu_baud();
        step.deadline = deadline.min(self.next_snapshot);
        step
    }

    /// Whether bytes on the BBU line may be left unread until the next step, which is then due within 16 ms.
    pub fn bbu_line_can_wait(&self, now: Instant) -> bool {
        self.gate.bbu_line_can_wait(now)
    }

    pub const fn rack_address(&self) -> RackAddress {
        self.settings.rack_address
    }

    pub fn slots(&self, now: Instant) -> [SlotReport; Slot::COUNT] {
        self.gate.slots(now)
    }

    pub fn readings(&self, slot: Slot, now: Instant) -> Readings {
        self.gate.readings(slot, now)
    }

    /// `None` for an empty slot, and for a battery on SMBus.
    pub fn behaviour(&self, slot: Slot, now: Instant) -> Option<Behaviour> {
        self.gate.behaviour(slot, now)
    }

    /// A request is judged by the view that its sender can see, which may be newer than the last exchange.
    fn follow_shelf(&mut self, now: Instant) {
        if let Some(view) = self.shared.shelf_view(now) {
            self.gate.set_chain_activity(view.chain_activity());
        }
    }

    fn exchange_snapshots(&mut self, step: &mut GateStep, now: Instant) {
        if let Some(view) = self.shared.shelf_view(now) {
            if view.address != self.settings.rack_address {
                self.move_to(view.address, step, now);
            }
            self.gate.set_shelf_update(pmm::shelf_update(&self.pmm_entries, &view));
        }
        let batteries = lock(&self.shared.batteries).clone();
        self.gate.set_batteries(batteries);
        let snapshot = Arc::new(self.gate.snapshot(now));
        *lock(&self.shared.gate_snapshot) = snapshot;
        self.next_snapshot = now + SNAPSHOT_PERIOD;
        step.wake_shelf = true;
    }

    /// Nothing that the gate has learnt holds at another address.
    fn move_to(&mut self, address: RackAddress, step: &mut GateStep, now: Instant) {
        self.settings.rack_address = address;
        self.gate = Gate::new(self.settings.clone(), now);
        for ticket in self.unanswered.drain(..) {
            step.actions.push(Action::Answer(ticket, Box::new(Answer::NoReply)));
        }
        step.new_address = Some(address);
    }

    fn pass_to_shelf(&self, event: &gate::Event, step: &mut GateStep) {
        // These are only for the host's log.
        if matches!(event, gate::Event::Hole(..) | gate::Event::EchoDetected(_)) {
            return;
        }
        let mut events = lock(&self.shared.gate_events);
        if events.len() < EVENT_LIMIT {
            events.push(event.clone());
            step.wake_shelf = true;
        } else {
            step.lost_events += 1;
        }
    }
}
