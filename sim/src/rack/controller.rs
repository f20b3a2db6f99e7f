//! A PMC in simulated time: its real gate, bridge and shelf logic, with no daemon around them.

use std::collections::VecDeque;
use std::fmt;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use orv3_common::address::{RackAddress, Slot};
use orv3_common::image::records::FILE_UNIT;
use orv3_common::modbus::Pdu;
use orv3_common::registers::mailbox;
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros};
use pmc::bridge::{Bridge, Devices, Hearing, Incoming, Layout, Packet, Port};
use pmc::config::Config;
use pmc::gate::{Action, Answer, Gate, Line, Source, Survey, Ticket};
use pmc::history::Event;
use pmc::own_map;
use pmc::shelf::{Board, Inputs, Levels, Report, SURVEY_PERIOD, Shelf, Signal};

use super::v3::{FINE_STEP, Rack};
use super::wires::{BABBLE_PERIOD, Wires};
use crate::bbu::memory::small_image;
use crate::bbu::v3::Module;
use crate::command::PmcAction;
use crate::physics::defects::Wire;

/// Replies arrive in pieces this long, as from a USB adapter, so that not every byte costs a step.
const PIECE_BYTES: usize = 32;
/// Simulated time starts at the start of 2026.
const EPOCH_UNIX_MS: u64 = 1_767_225_600_000;
const KEPT: usize = 10_000;
const OWN_TICKET: Ticket = Ticket(0);

/// One shelf's controller.
pub struct Controller {
    gate: Gate,
    bridge: Bridge,
    shelf: Shelf,
    survey: Arc<Survey>,
    hearing: Hearing,
    inputs: Levels,
    /// The request that is on the BBU line, and the pieces of its reply, each with when it has arrived.
    request: Option<(Instant, Vec<u8>)>,
    reply: VecDeque<(Instant, Vec<u8>)>,
    /// What it has sent on the rack line in this step.
    to_rack: Vec<Vec<u8>>,
    next_junk: Instant,
    next_survey: Instant,
    shelf_due: Instant,
    bridge_due: Instant,
    deadline: Instant,
    last_ticket: Ticket,
    /// What its clock showed, and when.
    clock: (u64, Instant),
    noise: Noise,
    answers: VecDeque<(Ticket, Answer)>,
    /// What it concluded last.
    pub report: Option<Report>,
    /// Its latest 10,000 events.
    pub events: VecDeque<Event>,
}

impl fmt::Debug for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Controller").finish_non_exhaustive()
    }
}

struct Noise {
    share: f64,
    random: fastrand::Rng,
}

impl Noise {
    fn strikes(&mut self) -> bool {
        self.share > 0.0 && self.random.f64() < self.share
    }

    /// Loses the frame, or flips one of its bits.
    fn disturb(&mut self, frame: &mut Vec<u8>) {
        match self.strikes().then(|| self.random.usize(..2 * frame.len().max(1))).map(|at| frame.get_mut(at))
        {
            Some(Some(byte)) => *byte ^= 1 << self.random.u8(..8),
            Some(None) => frame.clear(),
            None => {}
        }
    }
}

/// Between electrical levels and asserted ones, either way.
fn invert_active_low(levels: &Levels) -> Levels {
    let mut inverted = Levels::default();
    Signal::all().for_each(|it| inverted.set(it, levels.get(it).map(|level| level != it.is_active_low())));
    inverted
}

impl Controller {
    pub(super) fn new(address: RackAddress, peers: &[u8], raised_output: bool, now: Instant) -> Option<Self> {
        let text = format!(
            "[shelf]\nrack_address = {}\npeers = {peers:?}\nraised_output = {raised_output}\n\
             [bbu_bus]\ndevice = 'bbus'\n[rack_bus]\ndevice = 'rack'\n\
             [can]\nshelf = 'shelf'\nchain = 'chain'\n[gpio]",
            address.get()
        );
        let config = Config::parse(&text, Path::new("")).ok()?;
        Some(Self {
            gate: Gate::new(config.gate(), now),
            bridge: Bridge::new(address, Layout::Ours, true),
            shelf: Shelf::new(config.shelf(), now),
            survey: Arc::default(),
            hearing: Hearing::default(),
            inputs: Levels::default(),
            request: None,
            reply: VecDeque::new(),
            to_rack: Vec::new(),
            next_junk: now,
            next_survey: now,
            shelf_due: now,
            bridge_due: now,
            deadline: now,
            last_ticket: OWN_TICKET,
            clock: (EPOCH_UNIX_MS, Instant::ZERO),
            noise: Noise { share: 0.0, random: fastrand::Rng::with_seed(now.0) },
            answers: VecDeque::new(),
            report: None,
            events: VecDeque::new(),
        })
    }

    /// The answer to a request, once there is one.
    pub fn take_answer(&mut self, ticket: Ticket) -> Option<Answer> {
        let index = self.answers.iter().position(|answer| answer.0 == ticket)?;
        self.answers.remove(index).map(|answer| answer.1)
    }

    fn hear(&mut self, port: Port, packet: Packet, now: Instant) {
        // CAN checks its frames, so a damaged one is a lost one.
        if !self.noise.strikes() {
            self.bridge.receive(port, Incoming::Data(packet), now);
        }
        self.bridge_due = now;
        self.deadline = now;
    }

    fn hear_junk(&mut self, wires: &Wires, now: Instant) {
        if let Some(bytes) = wires.junk(Wire::Rs485, now) {
            self.gate.receive(Line::Bbu, &bytes, now);
            self.deadline = now;
        }
        if let Some(bytes) = wires.junk(Wire::RackLine, now) {
            self.hear_rack_line(&bytes, now);
        }
        if let Some([high, low, data @ ..]) = wires.junk(Wire::Can, now) {
            // Noise that passes CAN's checksum does not also bear our signature.
            let id = u16::from_be_bytes([high, low]) & 0x7FF;
            self.hear(Port::Shelf, Packet { id: id.into(), length: 7, data }, now);
        }
    }

    pub(super) fn hear_rack_line(&mut self, bytes: &[u8], now: Instant) {
        self.gate.receive(Line::Rack, bytes, now);
        self.deadline = now;
    }

    /// Returns whether a BBU was written to.
    fn run_line(&mut self, bbus: &mut [Module], now: Instant) -> bool {
        let request =
            self.request.take_if(|request| request.0 <= now).map(|request| request.1).unwrap_or_default();
        for bbu in bbus.iter_mut() {
            if bbu.is_on_rs485() {
                request.iter().for_each(|&byte| bbu.firmware.uart_receive(byte, now));
            }
            let baud = bbu.firmware.uart_baud();
            let Some(mut reply) = bbu.firmware.uart_poll(now).filter(|_| bbu.is_on_rs485()) else {
                continue;
            };
            self.noise.disturb(&mut reply);
            let mut end = self.reply.back().map_or(now, |piece| piece.0);
            for piece in reply.chunks(PIECE_BYTES) {
                end = end + baud.wire_time(piece.len());
                self.reply.push_back((end, piece.to_vec()));
            }
        }
        while let Some((_, piece)) = self.reply.front().filter(|piece| piece.0 <= now) {
            self.gate.receive(Line::Bbu, piece, now);
            self.reply.pop_front();
        }
        request.get(1).is_some_and(|&function| function != orv3_common::modbus::READ_REGISTERS)
    }

    /// Returns when it is next due.
    fn run_gate(&mut self, now: Instant) -> Instant {
        let (actions, deadline) = self.gate.step(now);
        for action in actions {
            match action {
                Action::Send(Line::Rack, bytes) => self.to_rack.push(bytes),
                Action::Send(Line::Bbu, mut bytes) => {
                    self.noise.disturb(&mut bytes);
                    self.request = Some((now + Baud::DEFAULT.wire_time(bytes.len()), bytes))
                }
                Action::Answer(OWN_TICKET, _) => {}
                Action::Answer(ticket, answer) => {
                    self.answers.truncate(KEPT - 1);
                    self.answers.push_front((ticket, *answer));
                }
                Action::Report(event) => {
                    self.shelf.note(&event, now);
                    self.shelf_due = now;
                }
            }
        }
        if now >= self.next_survey {
            (self.survey, self.next_survey, self.shelf_due) =
                (Arc::new(self.gate.survey(now)), now + SURVEY_PERIOD, now);
            self.gate.inform(self.report.as_ref().and_then(own_map::bulletin));
        }
        deadline.min(self.next_survey)
    }

    fn run_shelf(&mut self, now: Instant) {
        let mut levels = invert_active_low(&self.inputs);
        Signal::all().filter(|signal| signal.is_output()).for_each(|signal| levels.set(signal, Some(false)));
        let (survey, hearing, board) = (&self.survey, &self.hearing, &Board::default());
        let unix_ms = self.clock.0 + (now - self.clock.1).as_millis();
        let outputs =
            self.shelf.step(Inputs { levels, survey, hearing, board, alarms: Vec::new(), unix_ms }, now);
        self.bridge.announce(outputs.report.address, outputs.heartbeat, now);
        outputs
            .requests
            .into_iter()
            .for_each(|request| self.gate.submit(OWN_TICKET, Source::Controller, request, now));
        self.events.extend(outputs.events);
        self.events.drain(..self.events.len().saturating_sub(KEPT));
        (self.report, self.shelf_due) = (Some(outputs.report), outputs.deadline);
    }

    fn step(&mut self, bbus: &mut [Module], sent: &mut impl Devices, now: Instant) -> bool {
        let wrote = self.run_line(bbus, now);
        let gate_due = self.run_gate(now);
        // As in the daemon, the bridge runs only when it or the shelf has something to do.
        if now >= self.bridge_due.min(self.shelf_due) {
            let hearing = self.bridge.hearing(now);
            let is_news = hearing.differs_from(&self.hearing);
            self.hearing = hearing;
            if is_news || now >= self.shelf_due {
                self.run_shelf(now);
            }
            self.bridge_due = self.bridge.step(sent, now);
        }
        let line = self.request.iter().chain(self.reply.front()).map(|bytes| bytes.0);
        let others = [gate_due, self.shelf_due, self.bridge_due];
        self.deadline = line
            .chain(bbus.iter().map(|bbu| bbu.firmware.uart_deadline()))
            .chain(others)
            .fold(Instant::NEVER, Instant::min);
        wrote
    }
}

impl Rack {
    /// A shelf's controller, if it runs in simulated time and is on.
    #[doc(hidden)]
    pub fn controller(&mut self, shelf: usize) -> Option<&mut Controller> {
        self.controllers.get_mut(shelf)?.as_mut()
    }

    /// Gives that controller a request, as its command line would.
    #[doc(hidden)]
    pub fn submit(&mut self, shelf: usize, request: Frame) -> Option<Ticket> {
        let now = self.now;
        let controller = self.controller(shelf)?;
        (controller.last_ticket, controller.deadline) = (Ticket(controller.last_ticket.0 + 1), now);
        controller.gate.submit(controller.last_ticket, Source::Control { uid: 0 }, request, now);
        Some(controller.last_ticket)
    }

    pub(super) fn set_clock(&mut self, shelf: usize, unix_seconds: u64) {
        let now = self.now;
        self.controller(shelf)
            .into_iter()
            .for_each(|controller| controller.clock = (unix_seconds * 1000, now));
    }

    /// Queues an updater's writes, without waiting for their outcomes.
    pub(super) fn order_update(&mut self, module: usize, whole: bool) {
        static FILE: LazyLock<Vec<u8>> =
            LazyLock::new(|| small_image("updated").map(|image| image.to_file()).unwrap_or_default());
        let words: Vec<u16> = FILE.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        let blocks = words.chunks(FILE_UNIT / 2).map(|block| Pdu::write(mailbox::IMAGE_BLOCK, block));
        let [unlock, verify, leave] =
            [mailbox::UNLOCK, mailbox::VERIFY, mailbox::LEAVE_BOOT].map(|at| Pdu::write(at, &[mailbox::KEY]));
        let writes = [unlock, Pdu::write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY])]
            .into_iter()
            .chain(blocks.chain([verify, leave]).filter(|_| whole));
        let address = self.modules[module].address.modbus();
        writes.for_each(|pdu| _ = self.submit(module / Slot::COUNT, Frame { address, pdu }));
    }

    /// A controller that is off lets go of its lines.
    pub(super) fn switch_controller(&mut self, shelf: usize, order: PmcAction) {
        let address = self.shelf(shelf)[0].address.rack;
        self.connectors[shelf].has_controller = order != PmcAction::Remove;
        self.controllers[shelf] = match order {
            PmcAction::On => Controller::new(address, &self.peers_of(address), self.raised_output, self.now),
            PmcAction::Off | PmcAction::Remove => None,
        };
        self.drive(shelf, Levels::default());
    }

    /// Whether the shelf's lines to the rack are in the hands of a controller that does not run.
    pub(crate) fn controller_is_dead(&self, shelf: usize) -> bool {
        self.connectors[shelf].has_controller && self.controllers.get(shelf).is_some_and(Option::is_none)
    }

    pub(crate) fn has_running_controller(&self) -> bool {
        self.controllers.iter().any(Option::is_some)
    }

    /// What the shelf's controller concluded last, if one runs.
    pub(crate) fn report(&self, shelf: usize) -> Option<&Report> {
        self.controllers.get(shelf)?.as_ref()?.report.as_ref()
    }

    pub(crate) fn alarms(&self) -> Vec<(usize, &pmc::alarm::Alarm)> {
        let mut alarms = Vec::new();
        for shelf in 0..self.controllers.len() {
            alarms.extend(
                self.report(shelf).iter().flat_map(|report| &report.alarms).map(|alarm| (shelf, alarm)),
            );
        }
        alarms
    }

    pub(crate) fn peers_of(&self, address: RackAddress) -> Vec<u8> {
        self.shelves()
            .map(|modules| modules[0].address.rack.get())
            .filter(|&other| other != address.get())
            .collect()
    }

    /// Moves the clock to `end`, or to the first moment at which a controller does something that shows.
    pub(super) fn run_controllers_until(&mut self, end: Instant) {
        loop {
            let due = self.controllers.iter().flatten().map(|it| it.deadline).fold(end, Instant::min);
            let due = due.min(self.rack_line.next_arrival());
            self.now = due.max(self.now + FINE_STEP).min(end);
            if self.now == end || self.run_due_controllers() {
                return;
            }
        }
    }

    /// Gives each controller its news, and runs those that are then due.
    pub(super) fn step_controllers(&mut self) {
        let now = self.now;
        for shelf in 0..self.controllers.len() {
            let (inputs, frames) =
                (self.controller_inputs(shelf), std::mem::take(&mut self.connectors[shelf].outgoing));
            let Some(controller) = &mut self.controllers[shelf] else { continue };
            controller.noise.share = self.connectors[shelf].noise;
            frames.into_iter().flatten().for_each(|frame| controller.hear(Port::Shelf, frame.into(), now));
            if now >= controller.next_junk {
                controller.next_junk = now + BABBLE_PERIOD;
                controller.hear_junk(&self.connectors[shelf].wires, now);
            }
            if std::mem::replace(&mut controller.inputs, inputs) != inputs {
                (controller.shelf_due, controller.deadline) = (now, now);
            }
        }
        self.run_due_controllers();
    }

    /// Goes on until no frame is left on its way. Returns whether a BBU, a line or a client got anything.
    fn run_due_controllers(&mut self) -> bool {
        let (now, mut shows) = (self.now, self.run_rack_line());
        let is_due =
            |controller: &Option<Controller>| controller.as_ref().is_some_and(|it| it.deadline <= now);
        while let Some(shelf) = self.controllers.iter().position(is_due) {
            let Some(controller) = &mut self.controllers[shelf] else { break };
            let (mut sent, answers) = (Vec::new(), controller.answers.len());
            let wrote =
                controller.step(&mut self.modules[shelf * Slot::COUNT..][..Slot::COUNT], &mut sent, now);
            controller.deadline = controller.deadline.max(now + Micros(1));
            let outputs = controller.report.as_ref().map(|report| invert_active_low(&report.outputs));
            for bytes in std::mem::take(&mut controller.to_rack) {
                if self.connectors[shelf].wires.fault(Wire::RackLine).is_none() {
                    self.rack_line.send(Some(shelf), &bytes, now);
                }
            }
            shows |=
                wrote || controller.answers.len() != answers || sent.iter().any(|it| it.0 == Port::Shelf);
            shows |= self.drive(shelf, outputs.unwrap_or_default());
            sent.into_iter().for_each(|(port, packet)| self.carry(shelf, port, packet));
            if wrote {
                self.shorten_steps();
            }
        }
        shows
    }

    /// Sends as the rack monitor or a PSU would.
    pub(crate) fn send_on_rack_line(&mut self, bytes: &[u8]) {
        self.rack_line.send(None, bytes, self.now);
    }

    /// Gives the controllers what has arrived on the rack line. Returns whether any of it was for the monitor.
    fn run_rack_line(&mut self) -> bool {
        let mut is_reply = false;
        while let Some((sender, bytes)) = self.rack_line.take_arrived(self.now) {
            is_reply |= sender.is_some();
            for (shelf, controller) in self.controllers.iter_mut().enumerate() {
                let is_connected = self.connectors[shelf].wires.fault(Wire::RackLine).is_none();
                if let Some(controller) = controller
                    && is_connected
                    && sender != Some(shelf)
                {
                    controller.hear_rack_line(&bytes, self.now);
                }
            }
        }
        is_reply
    }

    /// A passive PMI joins its BBUs to the chain, where the other shelves' controllers hear them.
    pub(super) fn bridge_from_pmi(&mut self, to: usize, frame: orv3_common::can::Frame) {
        let now = self.now;
        if let Some(controller) = self.controller(to) {
            controller.hear(Port::Chain, frame.into(), now);
        }
    }

    fn carry(&mut self, from: usize, port: Port, packet: Packet) {
        if port == Port::Shelf {
            return packet.frame().iter().for_each(|frame| self.deliver(from, frame));
        }
        for to in 0..self.controllers.len() {
            if to == from || !self.are_chained(from, to) {
                continue;
            }
            if let Some(controller) = &mut self.controllers[to] {
                controller.hear(Port::Chain, packet, self.now);
            }
        }
    }
}
