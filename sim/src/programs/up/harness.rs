//! The CAN segments and lines between the rack and PMCs that run in real time.
//!
//! An `advance` outruns them. So while it lasts, a BBU's repeats count as bridged
//! if the bridge has carried the same frame within the last second, and the
//! physics waits whenever there is news, until that has come through.

use std::collections::HashMap;
use std::io;
use std::os::unix::net::{UnixListener, UnixStream};

use orv3_common::address::Slot;
use orv3_common::can::{Frame, STATUS_PERIOD, STATUS_TIMEOUT};
use orv3_common::time::{Instant, Micros};
use pmc::bridge::{Incoming, Packet};
use pmc::devices::can::CanPort;
use pmc::devices::virtual_lines::VirtualLines;
use pmc::shelf::{Levels, Signal};

use super::gpio_sim::GpioSim;
use crate::rack::{Rack, have_same_status};

/// How long the physics waits for news to come through, or for an output line to follow its input.
const PMC_TIMEOUT: Micros = Micros::from_millis(300);
/// A flood is read over several ticks.
const FRAMES_PER_TICK: usize = 256;

/// One end of a connection, which a PMC may make and break. A kernel device has no listener.
pub(super) struct Connection<T> {
    pub(super) listener: Option<UnixListener>,
    pub(super) peer: Option<T>,
}

impl<T> Connection<T> {
    /// `None` while nobody is there, and after an error, which ends the connection.
    fn with<R>(
        &mut self,
        wrap: fn(UnixStream) -> io::Result<T>,
        work: impl FnOnce(&mut T) -> io::Result<R>,
    ) -> Option<R> {
        if let (Some(listener), None) = (&self.listener, &self.peer) {
            self.peer = listener.accept().and_then(|(stream, _)| wrap(stream)).ok();
        }
        let result = work(self.peer.as_mut()?).ok();
        self.peer.take_if(|_| result.is_none() && self.listener.is_some());
        result
    }
}

impl Connection<CanPort> {
    fn receive(&mut self) -> Vec<Packet> {
        let incoming = std::iter::from_fn(|| self.with(CanPort::simulated, CanPort::receive).flatten());
        incoming
            .take(FRAMES_PER_TICK)
            .filter_map(|it| if let Incoming::Data(packet) = it { Some(packet) } else { None })
            .collect()
    }

    fn send(&mut self, packet: &Packet) {
        self.peer.iter_mut().for_each(|port| drop(port.send(packet)));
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
    /// The BBUs' PLS and BKP_RED wires, and the PMC's lines before they last changed.
    wires: (bool, bool),
    unanswered: Option<(bool, bool)>,
}

pub(super) struct Harness {
    shelves: Vec<Shelf>,
    /// Frames that a shelf has yet to get.
    awaited: Vec<(usize, Frame)>,
    wait_until: Instant,
}

impl Harness {
    pub(super) fn new(connections: Vec<PmcConnections>) -> Self {
        let shelf = |connections| Shelf {
            connections,
            latest: Default::default(),
            arrived: HashMap::new(),
            wires: (false, false),
            unanswered: None,
        };
        Self {
            shelves: connections.into_iter().map(shelf).collect(),
            awaited: Vec::new(),
            wait_until: Instant::ZERO,
        }
    }

    /// Whether an `advance` should wait for the PMCs.
    pub(super) fn is_behind(&self, now: Instant) -> bool {
        now < self.wait_until
            && (!self.awaited.is_empty() || self.shelves.iter().any(|shelf| shelf.unanswered.is_some()))
    }

    /// Sends the news of the physics' last step.
    pub(super) fn pass_on(&mut self, rack: &mut Rack, now: Instant) {
        if now >= self.wait_until {
            self.awaited.clear();
            self.shelves.iter_mut().for_each(|shelf| shelf.unanswered = None);
        }
        for from in 0..self.shelves.len() {
            let frames = std::mem::take(&mut rack.connectors[from].outgoing);
            for (slot, frame) in
                frames.into_iter().enumerate().filter_map(|(slot, frame)| Some((slot, frame?)))
            {
                let known =
                    self.shelves[from].latest[slot].filter(|old| have_same_status(&old.frame, &frame));
                let repeat_at = known.map_or(now + STATUS_PERIOD, |old| old.repeat_at);
                self.shelves[from].latest[slot] = Some(Latest { frame, sent_at: rack.time(), repeat_at });
                if known.is_none() {
                    self.shelves[from].connections.segment.send(&frame.into());
                    let reached = (0..self.shelves.len())
                        .filter(|&to| !self.shelves[to].arrived.is_empty() && to != from);
                    self.awaited.extend(reached.map(|to| (to, frame)));
                    self.wait_until = now + PMC_TIMEOUT;
                }
            }
            let (shelf, inputs, outputs) =
                (&mut self.shelves[from], rack.controller_inputs(from), rack.lines_to_rack(from));
            let wires =
                [Signal::PLS_IN, Signal::BKP_IN].map(|signal| inputs.get(signal) == Some(false)).into();
            if std::mem::replace(&mut shelf.wires, wires) != wires && wires != outputs {
                (shelf.unanswered, self.wait_until) = (Some(outputs), now + PMC_TIMEOUT);
            }
        }
    }

    /// Serves the PMCs, once in each tick.
    pub(super) fn tick(&mut self, rack: &mut Rack, advancing: bool, now: Instant) {
        for from in 0..self.shelves.len() {
            for packet in
                self.shelves[from].connections.chain.as_mut().map(Connection::receive).unwrap_or_default()
            {
                let others = self
                    .shelves
                    .iter_mut()
                    .enumerate()
                    .filter(|(to, _)| *to != from && rack.are_chained(from, *to));
                others
                    .filter_map(|(_, shelf)| shelf.connections.chain.as_mut())
                    .for_each(|chain| chain.send(&packet));
            }
        }
        for (index, shelf) in self.shelves.iter_mut().enumerate() {
            for frame in shelf.connections.segment.receive().iter().filter_map(Packet::frame) {
                rack.deliver(index, &frame);
                shelf.arrived.insert(frame.id, (frame, now));
                self.awaited.retain(|(to, awaited)| !(*to == index && have_same_status(awaited, &frame)));
            }
            shelf.arrived.retain(|_, (_, at)| now - *at < STATUS_TIMEOUT);
            rack.connectors[index].repeatable =
                shelf.arrived.values().filter(|_| advancing).map(|it| it.0).collect();
            shelf.repeat_frames(rack.time(), now);
            let driven = shelf.connections.lines.exchange(rack.controller_inputs(index), now);
            rack.drive(index, driven);
            shelf.unanswered.take_if(|before| *before != rack.lines_to_rack(index));
        }
    }
}

impl Shelf {
    /// The wire keeps the wall clock's pace, however fast or slowly simulated time runs.
    fn repeat_frames(&mut self, time: Micros, now: Instant) {
        for place in &mut self.latest {
            place.take_if(|latest| time - latest.sent_at > STATUS_PERIOD * 3 / 2);
            if let Some(latest) = place.as_mut().filter(|latest| now >= latest.repeat_at) {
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
