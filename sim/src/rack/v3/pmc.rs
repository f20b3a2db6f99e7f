//! One controller on the wires of a V3 shelf: its BBU line, the rack line, CAN and its GPIO lines.
//!
//! On a PSU shelf the BBU line leads to the PSUs, and there is only the chain beside the two serial lines.

use std::collections::VecDeque;

use orv3_common::modbus::READ_REGISTERS;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};
use pmc_core::bridge::{Incoming, Packet, Port};
use pmc_core::gate::Line;
use pmc_core::model::signals::{Levels, Signal};

use crate::bbu::line::{Station, Transmission};
use crate::bbu::quirks::as_heard;
use crate::physics::defects::Wire;
use crate::rack::controller::Controller;
use crate::rack::rack_line::Piece;
use crate::rack::wires::{BABBLE_PERIOD, Wires};

/// Replies arrive in pieces this long, as from a USB adapter, so that not every byte costs a step.
const PIECE_BYTES: usize = 32;

#[derive(Debug)]
pub(super) struct Pmc {
    pub(super) controller: Controller,
    /// As electrical levels.
    inputs: Levels,
    /// The request that is on the BBU line.
    request: Option<InFlight>,
    /// The pieces of the replies that are on it, each with its sender's slot. No unit understands a request that
    /// is sent meanwhile, so this holds at most one reply from each.
    reply: VecDeque<(usize, InFlight)>,
    next_junk: Instant,
    noise: Noise,
}

#[derive(Debug)]
struct InFlight {
    arrives: Instant,
    bytes: Vec<u8>,
    baud: Baud,
    /// Another station sent at the same time.
    collided: bool,
}

impl InFlight {
    fn new(bytes: Vec<u8>, baud: Baud, begins: Instant) -> Self {
        Self { arrives: begins + baud.wire_time(bytes.len()), bytes, baud, collided: false }
    }

    fn on_the_wire(&self) -> impl Iterator<Item = u8> {
        self.bytes.iter().map(|&byte| if self.collided { !byte } else { byte })
    }
}

/// What a controller did in one step.
#[derive(Default)]
pub(super) struct Traffic {
    pub(super) rack_line: Vec<Vec<u8>>,
    pub(super) can: Vec<(Port, Packet)>,
    pub(super) wrote_to_a_bbu: bool,
    pub(super) answered_a_client: bool,
}

#[derive(Debug)]
struct Noise {
    /// Of the frames that it damages.
    share: f64,
    random: fastrand::Rng,
}

impl Noise {
    fn strikes(&mut self) -> bool {
        self.share > 0.0 && self.random.f64() < self.share
    }

    /// Half of the frames that it strikes are lost, and the others have one bit flipped.
    fn disturb(&mut self, frame: &mut Vec<u8>) {
        if !self.strikes() {
            return;
        }
        let at = self.random.usize(..2 * frame.len().max(1));
        match frame.get_mut(at) {
            Some(byte) => *byte ^= 1 << self.random.u8(..8),
            None => frame.clear(),
        }
    }
}

/// Between electrical levels and asserted ones, either way.
fn invert_active_low(levels: &Levels) -> Levels {
    let mut inverted = Levels::default();
    for signal in Signal::all() {
        inverted.set(signal, levels.get(signal).map(|level| level != signal.is_active_low()));
    }
    inverted
}

impl Pmc {
    /// `config` is a configuration file's text.
    pub(super) fn new(config: &str, now: Instant) -> Option<Self> {
        Some(Self {
            controller: Controller::new(config, now)?,
            inputs: Levels::default(),
            request: None,
            reply: VecDeque::new(),
            next_junk: now,
            noise: Noise { share: 0.0, random: fastrand::Rng::with_seed(now.0) },
        })
    }

    pub(super) const fn set_noise(&mut self, share: f64) {
        self.noise.share = share;
    }

    pub(super) fn set_inputs(&mut self, inputs: Levels, now: Instant) {
        if inputs != self.inputs {
            self.inputs = inputs;
            self.controller.deadline = now;
        }
    }

    /// As electrical levels.
    pub(super) fn outputs(&self) -> Levels {
        self.controller.report.as_ref().map(|view| invert_active_low(&view.outputs)).unwrap_or_default()
    }

    pub(super) fn hear_can(&mut self, port: Port, packet: Packet, now: Instant) {
        // CAN checks its frames, so a damaged one is a lost one.
        if !self.noise.strikes()
            && let Some(bridge) = &mut self.controller.logic.bridge
        {
            bridge.receive(port, Incoming::Data(packet), now);
        }
        self.controller.deadline = now;
    }

    pub(super) fn hear_rack_line(&mut self, piece: &Piece, now: Instant) {
        self.hear_serial(Line::Rack, &piece.heard_at(self.controller.rack_baud), now);
    }

    fn hear_serial(&mut self, line: Line, bytes: &[u8], now: Instant) {
        self.controller.logic.gate.receive(line, bytes, now);
        self.controller.deadline = now;
    }

    /// Takes what the shelf's noisy wires carry, if it is time for more.
    pub(super) fn hear_junk(&mut self, wires: &Wires, now: Instant) {
        if now < self.next_junk {
            return;
        }
        self.next_junk = now + BABBLE_PERIOD;
        if let Some(bytes) = wires.junk(Wire::Rs485, now) {
            self.hear_serial(Line::Bbu, &bytes, now);
        }
        if let Some(bytes) = wires.junk(Wire::RackLine, now) {
            self.hear_serial(Line::Rack, &bytes, now);
        }
        if let Some([high, low, data @ ..]) = wires.junk(Wire::Can, now) {
            // Noise that passes CAN's checksum does not also bear our signature.
            let id = u16::from_be_bytes([high, low]) & 0x7FF;
            self.hear_can(Port::Shelf, Packet { id: id.into(), length: 7, data }, now);
        }
    }

    pub(super) fn step(&mut self, bbus: &mut [impl Station], bbu_line_echoes: bool, now: Instant) -> Traffic {
        let answers_before = self.controller.answers_waiting();
        let wrote_to_a_bbu = self.deliver_request(bbus, bbu_line_echoes, now);
        self.carry_replies(bbus, now);
        let mut traffic = Traffic { wrote_to_a_bbu, ..Traffic::default() };
        for (line, mut bytes) in self.controller.step(self.asserted_levels(), &mut traffic.can, now) {
            match line {
                Line::Rack => traffic.rack_line.push(bytes),
                Line::Bbu => {
                    self.noise.disturb(&mut bytes);
                    self.request = Some(InFlight::new(bytes, self.controller.bbu_baud, now));
                    if !self.reply.is_empty() {
                        self.garble_bbu_line();
                    }
                }
            }
        }
        traffic.answered_a_client = self.controller.answers_waiting() != answers_before;

        let next_piece = self.reply.front().map(|(_, piece)| piece);
        let arrivals = self.request.iter().chain(next_piece).map(|bytes| bytes.arrives);
        let uarts = bbus.iter().map(Station::line_deadline);
        let next_on_line = arrivals.chain(uarts).fold(Instant::NEVER, Instant::min);
        self.controller.deadline = self.controller.deadline.min(next_on_line).max(now + Micros(1));
        traffic
    }

    /// The controller takes an output line to work if it has a level.
    fn asserted_levels(&self) -> Levels {
        let mut levels = invert_active_low(&self.inputs);
        for signal in Signal::all().filter(|signal| signal.is_output()) {
            levels.set(signal, Some(false));
        }
        levels
    }

    /// Gives the BBUs a request that has arrived. Returns whether it was a write.
    fn deliver_request(&mut self, bbus: &mut [impl Station], echoes: bool, now: Instant) -> bool {
        let Some(request) = self.request.take_if(|request| request.arrives <= now) else { return false };
        for bbu in bbus {
            for byte in request.on_the_wire() {
                bbu.hear_line(byte, request.baud, now);
            }
        }
        if echoes {
            self.hear_bbu_line(&request, now);
        }
        request.bytes.get(1).is_some_and(|&function| function != READ_REGISTERS)
    }

    /// Gives the controller the pieces that have arrived, and starts the replies that are due.
    fn carry_replies(&mut self, bbus: &mut [impl Station], now: Instant) {
        while self.reply.front().is_some_and(|(_, piece)| piece.arrives <= now)
            && let Some((sender, piece)) = self.reply.pop_front()
        {
            self.hear_bbu_line(&piece, now);
            for (slot, bbu) in bbus.iter_mut().enumerate() {
                if slot != sender {
                    bbu.note_neighbour(piece.arrives);
                }
            }
        }
        for (slot, bbu) in bbus.iter_mut().enumerate() {
            if let Some(reply) = bbu.poll_line(now) {
                self.queue_reply(slot, reply, now);
            }
        }
    }

    fn hear_bbu_line(&mut self, sent: &InFlight, now: Instant) {
        let bytes: Vec<u8> =
            sent.on_the_wire().map(|byte| as_heard(byte, sent.baud, self.controller.bbu_baud)).collect();
        self.controller.logic.gate.receive(Line::Bbu, &bytes, now);
    }

    fn queue_reply(&mut self, slot: usize, mut reply: Transmission, now: Instant) {
        self.noise.disturb(&mut reply.bytes);
        let line_is_busy = self.request.is_some() || !self.reply.is_empty();
        let mut begins = self.reply.back().map_or(now, |(_, piece)| piece.arrives);
        for bytes in reply.bytes.chunks(PIECE_BYTES) {
            let piece = InFlight::new(bytes.to_vec(), reply.baud, begins);
            begins = piece.arrives;
            self.reply.push_back((slot, piece));
        }
        if line_is_busy && !reply.bytes.is_empty() {
            self.garble_bbu_line();
        }
    }

    /// Two stations send at once, as when a slow unit answers a request that the controller has given up.
    fn garble_bbu_line(&mut self) {
        if let Some(request) = &mut self.request {
            request.collided = true;
        }
        for (_, piece) in &mut self.reply {
            piece.collided = true;
        }
    }
}
