//! The gate between whoever asks (the rack monitor, Modbus TCP, the command line) and the shelf's modules.
//!
//! ```text
//! rack line ── rack ──┐    ┌── pmm      the controller's own registers
//!                     ├────┼── modbus   BBUs on their own line
//! submit() ───────────┘    └── smbus    Smart Batteries, each on its own bus
//! ```
//!
//! The gate does no I/O and reads no clock. Its host tells it what arrived and when, calls [`Gate::step`],
//! carries out the actions, and comes back by the deadline.

mod clients;
mod echo;
#[warn(missing_docs)]
mod interface;
mod job;
mod modbus;
pub mod pmm;
mod rack;
mod requests;
mod settings;
pub mod smbus;
mod wire;

use orv3_common::address::Slot;
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros, Tick};

use crate::model::behaviour::Behaviour;
use crate::model::readings::Readings;
pub use crate::model::snapshots::SlotReport;
use crate::model::snapshots::{ChainActivity, GateSnapshot, ShelfUpdate};
use crate::profile::Link;
use clients::Clients;
pub use interface::{Action, Answer, Event, Line, Refusal, Source, Ticket, UserName};
use job::{Job, Requester};
use modbus::Master;
pub(crate) use modbus::MirrorView;
use pmm::PmmRegisters;
use rack::RackPort;
use settings::QUEUE_TIMEOUT;
pub use settings::{FastBaud, LineSettings, RackSettings, Settings, UnitSettings};
use smbus::{Batteries, LatestReadings};

/// The gate of one shelf.
pub struct Gate {
    settings: Settings,
    clients: Clients,
    pmm: PmmRegisters,
    modules: Modules,
}

/// The way to the modules, by the profile's link.
enum Modules {
    Modbus(Box<Master>),
    Smbus(Batteries),
}

impl Gate {
    /// A gate that knows nothing of its slots yet, with both lines connected.
    pub fn new(settings: Settings, now: Instant) -> Self {
        let rack = settings.rack.map(|rack| RackPort::new(rack, settings.profile, settings.own_addresses()));
        let modules = match settings.profile.link {
            Link::Modbus(link) => Modules::Modbus(Box::new(Master::new(&settings, link, now))),
            Link::Smbus(link) => Modules::Smbus(Batteries::new(&settings, link)),
        };
        Self {
            pmm: PmmRegisters::new(settings.profile.pmm.is_complete),
            settings,
            clients: Clients { rack, actions: Vec::new() },
            modules,
        }
    }

    /// Takes bytes that arrived on a line.
    pub fn receive(&mut self, line: Line, bytes: &[u8], now: Instant) {
        for &byte in bytes {
            let began_to_echo = match (line, &mut self.modules, &mut self.clients.rack) {
                (Line::Bbu, Modules::Modbus(master), _) => master.hear(byte, now),
                (Line::Rack, _, Some(rack)) => rack.hear(byte, now),
                _ => false,
            };
            if began_to_echo {
                self.clients.report(Event::EchoDetected(line));
            }
            self.take_frames(now);
        }
    }

    /// Notes that a line's device has gone, or come back.
    pub fn set_connected(&mut self, line: Line, connected: bool, now: Instant) {
        match (line, &mut self.modules, &mut self.clients.rack) {
            (Line::Bbu, Modules::Modbus(master), _) => {
                master.set_connected(connected, &mut self.clients, now)
            }
            (Line::Rack, _, Some(rack)) => rack.reset(),
            _ => {}
        }
    }

    /// Takes a request from a front end other than the rack line.
    ///
    /// Exactly one [`Action::Answer`] with this ticket follows.
    pub fn submit(&mut self, ticket: Ticket, source: Source, request: Frame, now: Instant) {
        self.admit(Requester::Client(ticket, source), request, now + QUEUE_TIMEOUT, now);
    }

    /// Does all that is due. Returns what the host must do now, and when to call again.
    pub fn step(&mut self, now: Instant) -> (Vec<Action>, Instant) {
        let mut tick = Tick::new(now);
        self.take_frames(now);
        let is_paused = self.pmm.pause_holds(self.is_in_outage(now), &mut tick);
        if let Modules::Modbus(master) = &mut self.modules {
            master.set_paused(is_paused);
            master.step(self.pmm.current(now), &mut self.clients, &mut tick);
            if let Some(rack) = &mut self.clients.rack {
                rack.set_partial_reply(master.unfinished_reply());
            }
        }
        if let Some(rack) = &mut self.clients.rack
            && let Some(bytes) = rack.step(&mut tick)
        {
            self.clients.actions.push(Action::Send(Line::Rack, bytes));
        }
        (std::mem::take(&mut self.clients.actions), tick.deadline())
    }

    /// What is known of each slot, without asking it.
    pub fn slots(&self, now: Instant) -> [SlotReport; Slot::COUNT] {
        Slot::ALL.map(|slot| match &self.modules {
            Modules::Modbus(master) => master.report(slot, now),
            Modules::Smbus(batteries) => batteries.report(slot, now),
        })
    }

    /// Whether bytes on the BBU line may be left unread until the next step, which is then due within 16 ms.
    pub(crate) fn bbu_line_can_wait(&self, now: Instant) -> bool {
        self.master().is_some_and(|master| master.line_can_wait(now))
    }

    /// The rate that the BBU line must have for what the latest step sent.
    pub(crate) fn bbu_baud(&self) -> Baud {
        self.master().map_or(self.settings.bbu_line.baud, Master::baud)
    }

    /// `None` for an empty slot, and for a battery on SMBus.
    pub(crate) fn behaviour(&self, slot: Slot, now: Instant) -> Option<Behaviour> {
        self.master()?.behaviour(slot, now)
    }

    pub(crate) fn mirror_view(&self) -> MirrorView {
        self.master().map(Master::mirror_view).unwrap_or_default()
    }

    fn master(&self) -> Option<&Master> {
        match &self.modules {
            Modules::Modbus(master) => Some(master),
            Modules::Smbus(_) => None,
        }
    }

    pub(crate) fn snapshot(&self, now: Instant) -> GateSnapshot {
        GateSnapshot {
            taken: now,
            slots: self.slots(now),
            readings: Slot::ALL.map(|slot| self.readings(slot, now)),
            monitor_time: self.pmm.monitor_time(now),
            rack_line_errors: self.clients.rack.as_ref().map_or(0, RackPort::damaged_frames),
            bbu_line_bytes: self.master().map(Master::bytes_heard).unwrap_or_default(),
            round: self.master().map_or(Micros::ZERO, |master| master.round(now)),
            max_age: self.settings.max_age,
            is_paused: self.master().is_some_and(Master::is_paused),
        }
    }

    pub(crate) fn readings(&self, slot: Slot, now: Instant) -> Readings {
        match &self.modules {
            Modules::Modbus(master) => master.readings(slot, now),
            Modules::Smbus(batteries) => batteries.readings(slot, now),
        }
    }

    /// Without a recent update, the controller's own address is silent.
    pub(crate) fn set_shelf_update(&mut self, shelf_update: Option<ShelfUpdate>) {
        self.pmm.shelf_update = shelf_update;
    }

    pub(crate) const fn set_chain_activity(&mut self, activity: ChainActivity) {
        if let Some(shelf_update) = &mut self.pmm.shelf_update {
            shelf_update.activity = activity;
        }
    }

    pub(crate) fn set_batteries(&mut self, latest: LatestReadings) {
        if let Modules::Smbus(batteries) = &mut self.modules {
            batteries.latest = latest;
        }
    }

    fn take_frames(&mut self, now: Instant) {
        if let Modules::Modbus(master) = &mut self.modules {
            master.take_reply(&mut self.clients, now);
        }
        while let Some(taken) = self.clients.rack.as_mut().and_then(|rack| rack.take_request(now)) {
            self.admit(Requester::Rack(taken.exchange), taken.request, taken.give_up, now);
        }
    }

    /// Every request passes here, whoever sent it.
    fn admit(&mut self, requester: Requester, request: Frame, deadline: Instant, now: Instant) {
        let rack_address = self.settings.rack_address;
        let slot = self.settings.profile.addresses.slot_at(rack_address, request.address);
        let job = Job::new(requester, slot, request, deadline);
        if job.request.address == self.settings.profile.controller_address(rack_address) {
            let answer = self.serve_pmm(&job, now).unwrap_or_else(Answer::Refused);
            self.clients.answer(job, answer);
            return;
        }
        if job.slot.is_some() && !requests::only_reads(&job.request.pdu) {
            self.pmm.prolong_pause(now);
        }
        match &mut self.modules {
            Modules::Modbus(master) => master.admit(job, self.pmm.current(now), &mut self.clients, now),
            Modules::Smbus(batteries) => {
                let answer = batteries.serve(&job, now).unwrap_or_else(Answer::Refused);
                self.clients.answer(job, answer);
            }
        }
    }

    fn is_in_outage(&self, now: Instant) -> bool {
        let chain_has_outage = self.pmm.current(now).is_some_and(|shelf| shelf.activity.outage);
        chain_has_outage || self.master().is_some_and(Master::is_backing_up)
    }

    fn serve_pmm(&mut self, job: &Job, now: Instant) -> Result<Answer, Refusal> {
        if !requests::only_reads(&job.request.pdu) && self.settings.is_read_only(job.requester.source()) {
            return Err(Refusal::TcpIsReadOnly);
        }
        let busy = self.is_in_outage(now).then_some(Refusal::InBackup);
        let answer = self.pmm.serve(&job.request.pdu, busy, now);
        for slot in self.pmm.resets.drain(..) {
            self.clients.report(Event::ResetOrdered(slot));
        }
        answer
    }
}
