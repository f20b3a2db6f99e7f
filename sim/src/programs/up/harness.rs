//! The CAN segments and lines between the rack and PMCs that run in real time.
//!
//! An `advance` outruns them. So while it lasts, a BBU's repeats count as bridged
//! if the bridge has carried the same frame within the last second, and the
//! physics waits whenever a BBU's status changes, until that frame has come through.

use std::collections::HashMap;

use orv3_common::address::Slot;
use orv3_common::can::{Frame, STATUS_PERIOD, STATUS_TIMEOUT};
use orv3_common::time::{Instant, Micros};
use pmc::host::devices::can::CanPort;
use pmc::host::devices::virtual_lines::VirtualLines;
use pmc_core::bridge::{Incoming, Packet};
use pmc_core::model::signals::{Levels, Signal};

use super::connection::Connection;
use super::gpio_sim::GpioSim;
use crate::observe::timeline::ShelfSignals;
use crate::rack::{Rack, have_same_status};

/// How long the physics waits for a changed frame to come through, or for an output line to follow its input.
const PMC_TIMEOUT: Micros = Micros::from_millis(300);
/// A flood is read over several ticks.
const FRAMES_PER_TICK: usize = 256;

impl Connection<CanPort> {
    fn receive(&mut self) -> Vec<Packet> {
        let mut packets = Vec::new();
        for _ in 0..FRAMES_PER_TICK {
            let Some(incoming) = self.with(CanPort::simulated, CanPort::receive).flatten() else { break };
            if let Incoming::Data(packet) = incoming {
                packets.push(packet);
            }
        }
        packets
    }

    fn send(&mut self, packet: &Packet) {
        if let Some(port) = &mut self.peer {
            port.send(packet).ok();
        }
    }
}

pub(super) enum GpioLines {
    Virtual(Box<Connection<VirtualLines>>),
    Kernel(GpioSim),
}

/// All that one shelf's PMC is plugged into.
pub(super) struct PmcConnections {
    pub(super) segment: Connection<CanPort>,
    /// `None` where the kernel joins the PMCs.
    pub(super) chain: Option<Connection<CanPort>>,
    pub(super) lines: GpioLines,
}

/// A BBU's latest frame.
#[derive(Clone, Copy)]
struct Latest {
    frame: Frame,
    /// In simulated time.
    sent_at: Micros,
    repeat_at: Instant,
}

struct Shelf {
    connections: PmcConnections,
    latest: [Option<Latest>; Slot::COUNT],
    /// What the bridge has delivered, by identifier.
    arrived: HashMap<u16, (Frame, Instant)>,
    /// The BBUs' own PLS and BKP_RED wires.
    wires: ShelfSignals,
    /// The PMC's outputs at the time that those wires changed, until the outputs change too.
    unanswered: Option<ShelfSignals>,
}

pub(super) struct Harness {
    shelves: Vec<Shelf>,
    /// The PSU shelves' ports on the chain, whose cables are never cut.
    psu_chains: Vec<Connection<CanPort>>,
    /// Frames that a shelf has yet to get.
    awaited: Vec<(usize, Frame)>,
    /// When the physics stops waiting for the PMCs.
    wait_until: Instant,
}

impl Harness {
    pub(super) fn new(connections: Vec<PmcConnections>, psu_chains: Vec<Connection<CanPort>>) -> Self {
        let shelf = |connections| Shelf {
            connections,
            latest: Default::default(),
            arrived: HashMap::new(),
            wires: ShelfSignals::default(),
            unanswered: None,
        };
        Self {
            shelves: connections.into_iter().map(shelf).collect(),
            psu_chains,
            awaited: Vec::new(),
            wait_until: Instant::ZERO,
        }
    }

    /// Whether an `advance` should wait for the PMCs.
    pub(super) fn is_behind(&self, now: Instant) -> bool {
        now < self.wait_until
            && (!self.awaited.is_empty() || self.shelves.iter().any(|shelf| shelf.unanswered.is_some()))
    }

    /// Sends what the physics' last step has changed.
    pub(super) fn pass_on(&mut self, rack: &mut Rack, now: Instant) {
        if now >= self.wait_until {
            self.awaited.clear();
            for shelf in &mut self.shelves {
                shelf.unanswered = None;
            }
        }
        for shelf in 0..self.shelves.len() {
            let frames = std::mem::take(&mut rack.connectors[shelf].outgoing);
            for (slot, frame) in frames.into_iter().enumerate() {
                if let Some(frame) = frame {
                    self.pass_on_frame(shelf, slot, frame, rack.time(), now);
                }
            }
            self.watch_wires(rack, shelf, now);
        }
    }

    /// A frame with a changed status is sent at once, and awaited. A repeat waits for [`Shelf::repeat_frames`].
    fn pass_on_frame(&mut self, from: usize, slot: usize, frame: Frame, time: Micros, now: Instant) {
        let sender = &mut self.shelves[from];
        if let Some(latest) = &mut sender.latest[slot]
            && have_same_status(&latest.frame, &frame)
        {
            latest.frame = frame;
            latest.sent_at = time;
            return;
        }
        sender.latest[slot] = Some(Latest { frame, sent_at: time, repeat_at: now + STATUS_PERIOD });
        sender.connections.segment.send(&frame.into());
        for (to, shelf) in self.shelves.iter().enumerate() {
            // A shelf that the bridge brings nothing to would be waited for in vain.
            if to != from && !shelf.arrived.is_empty() {
                self.awaited.push((to, frame));
            }
        }
        self.wait_until = now + PMC_TIMEOUT;
    }

    /// When the BBUs' PLS or BKP_RED wire changes, the physics waits for the PMC's outputs to follow.
    fn watch_wires(&mut self, rack: &Rack, index: usize, now: Instant) {
        let inputs = rack.controller_inputs(index);
        let is_low = |signal| inputs.get(signal) == Some(false);
        let wires = ShelfSignals { siren: is_low(Signal::PLS_IN), redundancy_lost: is_low(Signal::BKP_IN) };
        let outputs = rack.lines_to_rack(index);
        let shelf = &mut self.shelves[index];
        if wires != shelf.wires && wires != outputs {
            shelf.unanswered = Some(outputs);
            self.wait_until = now + PMC_TIMEOUT;
        }
        shelf.wires = wires;
    }

    /// Serves the PMCs, once in each tick.
    pub(super) fn tick(&mut self, rack: &mut Rack, advancing: bool, now: Instant) {
        self.carry_chain(rack);
        self.carry_psu_frames(rack);
        for (index, shelf) in self.shelves.iter_mut().enumerate() {
            for frame in shelf.connections.segment.receive().iter().filter_map(Packet::frame) {
                rack.deliver(index, &frame);
                shelf.arrived.insert(frame.id, (frame, now));
                self.awaited.retain(|(to, awaited)| !(*to == index && have_same_status(awaited, &frame)));
            }
            shelf.arrived.retain(|_, (_, at)| now - *at < STATUS_TIMEOUT);
            rack.connectors[index].repeatable = if advancing {
                shelf.arrived.values().map(|&(frame, _)| frame).collect()
            } else {
                Vec::new()
            };
            shelf.repeat_frames(rack.time(), now);

            let driven = shelf.connections.lines.exchange(rack.controller_inputs(index), now);
            rack.drive(index, driven);
            if shelf.unanswered.is_some_and(|before| before != rack.lines_to_rack(index)) {
                shelf.unanswered = None;
            }
        }
    }

    /// Gives what each PMC has sent on the chain to the others that its cable reaches.
    fn carry_chain(&mut self, rack: &Rack) {
        for from in 0..self.shelves.len() {
            let Some(chain) = &mut self.shelves[from].connections.chain else { continue };
            for packet in chain.receive() {
                for (to, shelf) in self.shelves.iter_mut().enumerate() {
                    if to != from
                        && rack.are_chained(from, to)
                        && let Some(chain) = &mut shelf.connections.chain
                    {
                        chain.send(&packet);
                    }
                }
                if !rack.connectors[from].is_cut {
                    for chain in &mut self.psu_chains {
                        chain.send(&packet);
                    }
                }
            }
        }
    }

    /// The same for what the PSU shelves' PMCs have sent.
    fn carry_psu_frames(&mut self, rack: &Rack) {
        for from in 0..self.psu_chains.len() {
            for packet in self.psu_chains[from].receive() {
                for (shelf, connector) in self.shelves.iter_mut().zip(&rack.connectors) {
                    if !connector.is_cut
                        && let Some(chain) = &mut shelf.connections.chain
                    {
                        chain.send(&packet);
                    }
                }
                for (to, chain) in self.psu_chains.iter_mut().enumerate() {
                    if to != from {
                        chain.send(&packet);
                    }
                }
            }
        }
    }
}

impl Shelf {
    /// Repeats each BBU's latest frame at the wall clock's pace, however fast or slowly simulated time runs.
    fn repeat_frames(&mut self, time: Micros, now: Instant) {
        for place in &mut self.latest {
            let Some(latest) = place else { continue };
            let has_fallen_silent = time - latest.sent_at > STATUS_PERIOD * 3 / 2;
            if has_fallen_silent {
                *place = None;
            } else if now >= latest.repeat_at {
                latest.repeat_at = now + STATUS_PERIOD;
                self.connections.segment.send(&latest.frame.into());
            }
        }
    }
}

impl GpioLines {
    /// Sets the PMC's inputs, and returns what it drives.
    fn exchange(&mut self, inputs: Levels, now: Instant) -> Levels {
        let exchange = |lines: &mut VirtualLines| {
            lines.drive(inputs);
            lines.read()
        };
        match self {
            Self::Virtual(connection) => connection.with(VirtualLines::new, exchange).unwrap_or_default(),
            Self::Kernel(chip) => chip.exchange(inputs, now),
        }
    }
}
