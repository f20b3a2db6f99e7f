//! The only wiring of gate, bridge and shelf. The daemon, the simulator and the test rigs all drive it.
//!
//! ```text
//!              gate's snapshot, events            CAN snapshot
//! ┌──────────┐ ───────────────────────► ┌───────┐ ◄─────────── ┌────────┐
//! │   gate   │                          │ shelf │              │ bridge │
//! └──────────┘ ◄─────────────────────── └───────┘ ───────────► └────────┘
//!               shelf's view, requests             heartbeat
//! ```
//!
//! The three tasks meet only in [`SharedState`], and none waits for another. So the daemon can give each a thread,
//! and a GPIO chip or a CAN driver that hangs never stops Modbus. In simulated time, [`Controller::step`] runs the
//! same tasks in turn.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::{ArcSwap, ArcSwapOption};
use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{self, STATUS_PERIOD};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Instant;

use crate::bridge::{Bridge, Devices, Incoming, Layout, Port};
use crate::gate::smbus::{LatestReadings, SbsReadings};
use crate::gate::{self, Action, Answer, Gate, Line, MirrorView, SlotReport, Source, Ticket};
use crate::model::behaviour::Behaviour;
use crate::model::readings::Readings;
use crate::model::records::{Event, Sample};
use crate::model::signals::Levels;
use crate::model::snapshots::{CanSnapshot, GateSnapshot, SNAPSHOT_PERIOD};
use crate::profile::ModuleKind;
use crate::shelf::{self, HostInputs, Shelf, ShelfView, pmm};

/// The gate's events that may wait for the shelf. Further ones are lost, and counted.
const EVENT_LIMIT: usize = 1024;
/// The shelf's requests that may wait for the gate. Further ones are dropped, and made again later.
const REQUEST_LIMIT: usize = 16;

#[derive(Clone, Debug)]
pub struct Settings {
    pub gate: gate::Settings,
    pub shelf: shelf::Settings,
    /// `None` without CAN.
    pub bridge: Option<BridgeSettings>,
}

#[derive(Clone, Copy, Debug)]
pub struct BridgeSettings {
    pub layout: Layout,
    pub has_chain: bool,
}

pub struct Controller {
    pub gate: GateTask,
    pub bridge: Option<BridgeTask>,
    pub shelf: ShelfTask,
    pub shared: Arc<SharedState>,
}

/// What the host must do after [`Controller::step`].
pub struct Outputs {
    pub actions: Vec<Action>,
    /// See [`GateStep::bbu_baud`].
    pub bbu_baud: Baud,
    /// For the history.
    pub events: Vec<Event>,
    pub samples: Vec<Sample>,
    /// The shelf's view, if it is new. Its `outputs` are the levels to drive.
    pub view: Option<Arc<ShelfView>>,
    pub deadline: Instant,
}

impl Controller {
    pub fn new(settings: Settings, now: Instant) -> Self {
        let shared = Arc::new(SharedState::default());
        let pmm_entries = pmm::entries(settings.shelf.profile, &settings.shelf.identity);
        Self {
            gate: GateTask::new(settings.gate, pmm_entries, Arc::clone(&shared), now),
            bridge: settings
                .bridge
                .map(|bridge| BridgeTask::new(bridge, &settings.shelf, Arc::clone(&shared), now)),
            shelf: ShelfTask::new(settings.shelf, Arc::clone(&shared), now),
            shared,
        }
    }

    /// Runs every task that is due or has been woken, until none is. It stands in for the daemon's threads.
    ///
    /// Call it by the deadline, and after giving a task any input.
    pub fn step(&mut self, host: &HostInputs, can: &mut impl Devices, now: Instant) -> Outputs {
        let mut outputs = Outputs {
            actions: Vec::new(),
            bbu_baud: self.gate.gate.bbu_baud(),
            events: Vec::new(),
            samples: Vec::new(),
            view: None,
            deadline: now,
        };
        let mut gate_is_due = true;
        let mut gate_deadline = now;
        let mut bridge_is_woken = false;
        // An edge on an input line wakes the shelf's thread.
        let mut shelf_is_due = now >= self.shelf.deadline || host.levels != self.shelf.levels;
        loop {
            if gate_is_due {
                let step = self.gate.step(now);
                outputs.actions.extend(step.actions);
                outputs.bbu_baud = step.bbu_baud;
                gate_deadline = step.deadline;
                shelf_is_due |= step.wake_shelf;
            }
            if let Some(bridge) = &mut self.bridge
                && (bridge_is_woken || now >= bridge.deadline)
            {
                bridge.follow_shelf();
                shelf_is_due |= bridge.step(can, now).wake_shelf;
            }
            if !shelf_is_due {
                break;
            }
            let step = self.shelf.step(host.clone(), &mut |_| {}, now);
            outputs.events.extend(step.events);
            outputs.samples.extend(step.sample);
            outputs.view = Some(step.view);
            gate_is_due = step.wake_gate;
            bridge_is_woken = step.wake_bridge;
            shelf_is_due = false;
        }
        let bridge_deadline = self.bridge.as_ref().map_or(Instant::NEVER, |bridge| bridge.deadline);
        outputs.deadline = gate_deadline.min(bridge_deadline).min(self.shelf.deadline);
        outputs
    }
}

/// The latest that each task has posted. A lock is held only to move a value in or out, never across a step.
#[derive(Default)]
pub struct SharedState {
    gate_snapshot: Mutex<Arc<GateSnapshot>>,
    gate_events: Mutex<Vec<gate::Event>>,
    can_snapshot: Mutex<Arc<CanSnapshot>>,
    /// The gate reads it for every request, so it has no lock that a thread of low priority could hold.
    shelf_view: ArcSwapOption<ShelfView>,
    shelf_requests: Mutex<Vec<Frame>>,
    /// `None` while the shelf's address is a guess, and may be another shelf's.
    announcement: Mutex<Option<Announcement>>,
    batteries: Mutex<LatestReadings>,
    /// Front ends read it all the time, so it has no lock for the gate to wait on.
    mirrors: ArcSwap<MirrorView>,
}

#[derive(Clone, Copy)]
struct Announcement {
    address: RackAddress,
    frame: can::Frame,
    taken: Instant,
}

/// A task that panicked left a whole value behind, so the others go on.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SharedState {
    /// `None` before the shelf's first step, and while a stuck device holds up the next.
    pub fn shelf_view(&self, now: Instant) -> Option<Arc<ShelfView>> {
        let view = self.shelf_view.load_full()?;
        view.is_current(now).then_some(view)
    }

    /// What the gate would answer, if it would do so from the mirror. Needs [`GateTask::share_mirror`].
    pub fn answer_from_mirror(&self, request: &Frame, now: Instant) -> Option<Answer> {
        self.mirrors.load().answer(request, now)
    }

    /// Takes a round of reads from a battery on SMBus. The host makes one in each of the profile's poll periods.
    pub fn post_battery(&self, slot: Slot, readings: SbsReadings) {
        lock(&self.batteries)[slot.index()] = Some(Arc::new(readings));
    }
}

pub struct GateTask {
    gate: Gate,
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

    fn new(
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

pub struct BridgeTask {
    bridge: Bridge,
    shared: Arc<SharedState>,
    next_snapshot: Instant,
    deadline: Instant,
}

pub struct BridgeStep {
    pub deadline: Instant,
    pub wake_shelf: bool,
}

impl BridgeTask {
    fn new(
        settings: BridgeSettings,
        shelf: &shelf::Settings,
        shared: Arc<SharedState>,
        now: Instant,
    ) -> Self {
        let bridge = match shelf.profile.kind {
            ModuleKind::Battery => Bridge::new(shelf.rack_address, settings.layout, settings.has_chain),
            ModuleKind::Capacitor | ModuleKind::Supply => Bridge::on_chain_only(shelf.rack_address),
        };
        Self { bridge, shared, next_snapshot: now, deadline: now }
    }

    pub fn receive(&mut self, port: Port, incoming: Incoming, now: Instant) {
        self.bridge.receive(port, incoming, now);
        self.deadline = now;
    }

    /// Notes that a port's device has gone, and why, or has come back.
    pub fn set_connected(&mut self, port: Port, state: Result<(), String>, now: Instant) {
        self.bridge.set_connected(port, state, now);
        self.deadline = now;
    }

    /// Takes the shelf's address and heartbeat. It comes before the ports are read, since the address routes frames.
    pub fn follow_shelf(&mut self) {
        let announcement = *lock(&self.shared.announcement);
        if let Some(Announcement { address, frame, taken }) = announcement {
            self.bridge.announce(address, frame, taken);
        }
    }

    /// Both ports should have been read first.
    pub fn step(&mut self, devices: &mut impl Devices, now: Instant) -> BridgeStep {
        self.deadline = self.bridge.step(devices, now);

        // Measurements and counters change with every frame, and can wait. Anything else wakes the shelf.
        let snapshot = self.bridge.snapshot(now);
        let posted = Arc::clone(&lock(&self.shared.can_snapshot));
        let has_changed = snapshot.differs_from(&posted);
        if has_changed || now >= self.next_snapshot {
            self.next_snapshot = now + STATUS_PERIOD;
            *lock(&self.shared.can_snapshot) = Arc::new(snapshot);
        }
        BridgeStep { deadline: self.deadline, wake_shelf: has_changed }
    }
}

pub struct ShelfTask {
    shelf: Shelf,
    shared: Arc<SharedState>,
    /// At the last step.
    levels: Levels,
    deadline: Instant,
}

pub struct ShelfStep {
    pub view: Arc<ShelfView>,
    /// For the history.
    pub events: Vec<Event>,
    pub sample: Option<Sample>,
    /// The input lines should be read again for the next step.
    pub deadline: Instant,
    pub wake_gate: bool,
    pub wake_bridge: bool,
}

impl ShelfTask {
    fn new(settings: shelf::Settings, shared: Arc<SharedState>, now: Instant) -> Self {
        Self { shelf: Shelf::new(settings, now), shared, levels: Levels::default(), deadline: now }
    }

    /// For a host that takes time between building the controller and running it. The shelf's first moments, in
    /// which it waits for CAN and Modbus before it believes a wire or misses a unit, count from here.
    pub fn start(&mut self, now: Instant) {
        self.shelf = Shelf::new(self.shelf.settings().clone(), now);
    }

    /// `drive` sets the output lines. It is called before anybody is told, so nobody sees a level that is not driven.
    pub fn step(&mut self, host: HostInputs, drive: &mut dyn FnMut(&Levels), now: Instant) -> ShelfStep {
        let gate_events = std::mem::take(&mut *lock(&self.shared.gate_events));
        for event in &gate_events {
            self.shelf.note(event, now);
        }
        let gate_snapshot = Arc::clone(&lock(&self.shared.gate_snapshot));
        let can_snapshot = Arc::clone(&lock(&self.shared.can_snapshot));
        self.levels = host.levels;
        let outputs = self.shelf.step(host, gate_snapshot, can_snapshot, now);
        self.deadline = outputs.deadline;

        drive(&outputs.view.outputs);
        let view = Arc::new(outputs.view);
        let wake_bridge = self.announce(&view, outputs.announcement);
        self.shared.shelf_view.store(Some(Arc::clone(&view)));
        let wake_gate = !outputs.requests.is_empty();
        if wake_gate {
            let mut requests = lock(&self.shared.shelf_requests);
            requests.extend(outputs.requests);
            requests.truncate(REQUEST_LIMIT);
        }
        ShelfStep {
            view,
            events: outputs.events,
            sample: outputs.sample,
            deadline: outputs.deadline,
            wake_gate,
            wake_bridge,
        }
    }

    /// Returns whether the frame has changed, and so must go out at once.
    fn announce(&self, view: &ShelfView, frame: Option<can::Frame>) -> bool {
        let new = match frame {
            Some(frame) if view.address_is_known => {
                Some(Announcement { address: view.address, frame, taken: view.taken })
            }
            _ => None,
        };
        let old = std::mem::replace(&mut *lock(&self.shared.announcement), new);
        old.map(|old| old.frame) != new.map(|new| new.frame)
    }
}
