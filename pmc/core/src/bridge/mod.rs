//! The CAN bridge between a shelf's BBUs and the chain of shelves.
//!
//! A frame goes up to the chain if it comes from this shelf, and down to the
//! shelf if it comes from another. On sound wiring nothing can loop.
//!
//! On a ring, frames turn up on the wrong side. Those are remembered, and never
//! sent to a segment that has just had them. Two bridges may then feed one
//! segment, so each waits a time that grows with its address, and the slower one
//! finds its work done.
//!
//! A shelf of PSUs or capacitors has no segment of its own, and is only on the chain.
//!
//! Like the gate, the bridge does no I/O and reads no clock.

mod interface;
mod link;
mod outbox;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Frame, Heartbeat, PsuShelf, STATUS_PERIOD, STATUS_TIMEOUT, Status, Supply};
use orv3_common::time::{Instant, Micros, Tick};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::snapshots::{CanSnapshot, Counters};
pub use interface::{Devices, Incoming, Layout, Packet, Port};
use link::{Link, LinkFault, ROUND_TRIP};
use outbox::{LIFETIME, QueuedFrame};

/// On a ring, the wait for each step of the address.
const TURN: Micros = Micros::from_millis(2);
/// A shelf that returns first empties a queue of old frames, and is not heard for this long.
const QUARANTINE: Micros = Micros::from_millis(50);
/// How long an alarm outlasts its last sign.
const ALARM_HOLD: Micros = Micros::from_secs(2);

/// A message, and when it was received or sent.
#[derive(Clone, Copy)]
struct Timed<T> {
    message: T,
    at: Instant,
}

/// The message, unless it has timed out.
fn fresh<T: Copy>(timed: Option<Timed<T>>, now: Instant) -> Option<T> {
    let Timed { message, at } = timed?;
    (now - at < STATUS_TIMEOUT).then_some(message)
}

/// Whether an alarm whose last sign was at this moment still stands.
fn is_recent(moment: Option<Instant>, now: Instant) -> bool {
    moment.is_some_and(|moment| now - moment < ALARM_HOLD)
}

/// What has come from one rack address.
#[derive(Default)]
struct ShelfTraffic {
    units: [Option<Timed<Status>>; Slot::COUNT],
    heartbeat: Option<Timed<Heartbeat>>,
    last_on_chain: Option<Instant>,
    trusted_from: Instant,
    last_on_wrong_side: Option<Instant>,
}

impl ShelfTraffic {
    /// Starts the quarantine if the shelf has been silent.
    fn note_on_chain(&mut self, now: Instant) {
        if self.last_on_chain.is_some_and(|last| now - last >= STATUS_PERIOD * 2) {
            self.trusted_from = now + QUARANTINE;
        }
        self.last_on_chain = Some(now);
    }
}

pub struct Bridge {
    address: RackAddress,
    layout: Layout,
    links: [Option<Link>; 2],
    shelves: [ShelfTraffic; RackAddress::COUNT],
    /// By the rack address of each PSU shelf.
    supplies: [Option<Timed<Supply>>; RackAddress::COUNT],
    /// When another PSU shelf was last heard with this one's address.
    namesake: Option<Instant>,
    announced: Option<Timed<Frame>>,
    sent: Option<Timed<Frame>>,
    chain_on_shelf: Option<Instant>,
    flooded: Option<Instant>,
    /// When the host was to step again. Frames read long after that may be as old.
    due: Instant,
}

impl Bridge {
    /// Without a chain port, it only listens to the shelf.
    pub fn new(address: RackAddress, layout: Layout, has_chain: bool) -> Self {
        Self {
            address,
            layout,
            links: [Some(Link::new(Port::Shelf, layout)), has_chain.then(|| Link::new(Port::Chain, layout))],
            shelves: Default::default(),
            supplies: Default::default(),
            namesake: None,
            announced: None,
            sent: None,
            chain_on_shelf: None,
            flooded: None,
            due: Instant::NEVER,
        }
    }

    /// For a shelf that holds no BBUs. To it, every battery shelf is another shelf, whatever its address.
    pub fn on_chain_only(address: RackAddress) -> Self {
        let mut bridge = Self::new(address, Layout::Ours, true);
        bridge.links[Port::Shelf as usize] = None;
        bridge
    }

    /// Takes the shelf's address, and the frame that tells the chain of it. A frame that is not renewed lapses.
    pub fn announce(&mut self, address: RackAddress, frame: Frame, at: Instant) {
        if self.address != address {
            self.address = address;
            self.shelves = Default::default();
        }
        self.announced = Some(Timed { message: frame, at });
    }

    /// Notes that a port's device has gone, and why, or has come back.
    pub fn set_connected(&mut self, port: Port, state: Result<(), String>, now: Instant) {
        let Some(link) = self.link(port) else { return };
        match state {
            Ok(()) if link.is_down() => link.set_fault(None, now),
            Ok(()) => {}
            Err(reason) => self.fail_link(port, LinkFault::Down(reason), now),
        }
    }

    pub fn receive(&mut self, port: Port, incoming: Incoming, now: Instant) {
        let stale = now > self.due + LIFETIME;
        let Some(link) = self.link(port) else { return };
        match incoming {
            Incoming::Data(packet) => {
                link.counters.received += 1;
                link.set_fault(None, now);
                if stale {
                    link.counters.expired += 1;
                } else {
                    self.route(port, packet, now);
                }
            }
            Incoming::Fd => link.counters.fd += 1,
            Incoming::BusOff => self.fail_link(port, LinkFault::BusOff, now),
            Incoming::Restarted => link.set_fault(None, now),
            Incoming::OtherError => link.counters.errors += 1,
        }
    }

    /// Sends what is due. Both ports should have been read first. Returns when to call again.
    pub fn step(&mut self, devices: &mut impl Devices, now: Instant) -> Instant {
        let mut tick = Tick::new(now);
        // Often enough that a stall shows.
        tick.wake_at(now + LIFETIME / 2);
        self.queue_heartbeat(&mut tick);
        for link in self.links.iter_mut().flatten() {
            link.step(devices, &mut tick);
        }
        // The snapshot changes when a sender times out, so ask for a step then.
        for shelf in &self.shelves {
            for status in shelf.units.iter().flatten() {
                tick.reached(status.at + STATUS_TIMEOUT);
            }
            if let Some(heartbeat) = shelf.heartbeat {
                tick.reached(heartbeat.at + STATUS_TIMEOUT);
            }
        }
        for supply in self.supplies.iter().flatten() {
            tick.reached(supply.at + STATUS_TIMEOUT);
        }
        self.due = tick.deadline();
        self.due
    }

    pub fn snapshot(&self, now: Instant) -> CanSnapshot {
        CanSnapshot {
            taken: now,
            units: self.shelves.each_ref().map(|shelf| shelf.units.map(|unit| fresh(unit, now))),
            peers: self.shelves.each_ref().map(|shelf| fresh(shelf.heartbeat, now)),
            supplies: self.supplies.map(|supply| fresh(supply, now)),
            alarms: self.alarms(now),
            counters: self.links.each_ref().map(|link| link.as_ref().map(|link| link.counters)),
        }
    }

    /// The port on which a battery shelf's frames belong.
    fn port_of(&self, rack: u8) -> Port {
        let has_bbus = self.links[Port::Shelf as usize].is_some();
        if has_bbus && rack == self.address.get() { Port::Shelf } else { Port::Chain }
    }

    fn link(&mut self, port: Port) -> Option<&mut Link> {
        self.links[port as usize].as_mut()
    }

    fn count(&mut self, port: Port, counter: impl FnOnce(&mut Counters) -> &mut u64) {
        if let Some(link) = self.link(port) {
            *counter(&mut link.counters) += 1;
        }
    }

    /// Records the fault, and at once forgets whoever was heard through the port.
    fn fail_link(&mut self, port: Port, fault: LinkFault, now: Instant) {
        if let Some(link) = self.link(port) {
            link.set_fault(Some(fault), now);
        }
        if port == Port::Chain {
            self.supplies = Default::default();
        }
        for rack in 0..RackAddress::COUNT as u8 {
            if self.port_of(rack) == port {
                let shelf = &mut self.shelves[usize::from(rack)];
                shelf.units = Default::default();
                shelf.heartbeat = None;
            }
        }
    }

    fn route(&mut self, port: Port, packet: Packet, now: Instant) {
        // The controllers' own frames are ours, whoever made the BBUs.
        if let Some((PsuShelf(rack), supply)) = packet.frame().and_then(|frame| Supply::decode(&frame)) {
            self.note_supply(port, rack, supply, now);
        } else if let Some(frame) = packet.frame()
            && let Some(rack) = frame.rack()
            && (self.layout == Layout::Ours || Heartbeat::decode(&frame).is_some())
        {
            self.route_by_origin(port, frame, rack, now);
        } else if self.layout == Layout::Foreign {
            if let Some(link) = self.link(port) {
                link.note_carried(packet, now + ROUND_TRIP);
            }
            self.forward(port, QueuedFrame { packet, received: now, not_before: now }, false);
        } else {
            self.count(port, |counters| &mut counters.unknown);
        }
    }

    fn note_supply(&mut self, port: Port, rack: RackAddress, supply: Supply, now: Instant) {
        let own = self.announced.and_then(|frame| Supply::decode(&frame.message));
        if port == Port::Shelf {
            self.chain_on_shelf = Some(now);
        } else if own.is_some_and(|(sender, _)| sender == PsuShelf(rack)) {
            self.namesake = Some(now);
        } else {
            self.supplies[usize::from(rack.get())] = Some(Timed { message: supply, at: now });
        }
    }

    fn route_by_origin(&mut self, port: Port, frame: Frame, rack: RackAddress, now: Instant) {
        let heartbeat = Heartbeat::decode(&frame);
        let status = Status::decode(&frame);
        if heartbeat.is_some() && port == Port::Shelf {
            self.chain_on_shelf = Some(now);
            return;
        }
        let expected_port = self.port_of(rack.get());
        let shelf = &mut self.shelves[usize::from(rack.get())];
        if port != expected_port {
            shelf.last_on_wrong_side = Some(now);
            // A shelf with our address may send a heartbeat equal to ours, and it must hear ours all the same.
            if heartbeat.is_none()
                && let Some(link) = self.link(port)
            {
                link.note_carried(frame.into(), now + LIFETIME);
            }
            return;
        }
        if port == Port::Chain {
            shelf.note_on_chain(now);
            if now < shelf.trusted_from {
                self.count(port, |counters| &mut counters.expired);
                return;
            }
        }
        if let Some((_, heartbeat)) = heartbeat {
            shelf.heartbeat = Some(Timed { message: heartbeat, at: now });
            return;
        }
        if let Some((sender, status)) = status {
            shelf.units[sender.slot.index()] = Some(Timed { message: status, at: now });
        }
        let on_ring = shelf.last_on_wrong_side.is_some_and(|last| now - last < STATUS_TIMEOUT);
        let wait = if on_ring { TURN * (1 + u64::from(self.address.get())) } else { Micros::ZERO };
        let queued = QueuedFrame { packet: frame.into(), received: now, not_before: now + wait };
        self.forward(port, queued, status.is_some());
    }

    fn forward(&mut self, from: Port, queued: QueuedFrame, is_status: bool) {
        let Some(link) = self.link(from.other()) else { return };
        let is_within_rate =
            if is_status { link.outbox.push_status(queued) } else { link.outbox.push_other(queued) };
        if !is_within_rate {
            self.count(from, |counters| &mut counters.over_rate);
            self.flooded = Some(queued.received);
        }
    }

    fn queue_heartbeat(&mut self, tick: &mut Tick) {
        let now = tick.now();
        let Some(heartbeat) = fresh(self.announced, now) else { return };
        if let Some(sent) = self.sent
            && sent.message == heartbeat
            && !tick.reached(sent.at + STATUS_PERIOD)
        {
            return;
        }
        self.sent = Some(Timed { message: heartbeat, at: now });
        let queued = QueuedFrame { packet: heartbeat.into(), received: now, not_before: now };
        if let Some(link) = self.link(Port::Chain) {
            link.outbox.push_status(queued);
        }
    }

    fn alarms(&self, now: Instant) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (link, kind) in self.links.iter().zip([AlarmKind::ShelfCan, AlarmKind::ChainCan]) {
            if let Some(problem) = link.as_ref().and_then(Link::problem) {
                alarms.push(Alarm::new(kind, problem));
            }
        }
        if is_recent(self.chain_on_shelf, now) {
            // This miswiring explains any frames on the wrong side, so those raise no alarm of their own.
            let message = String::from("can.shelf is wired to a chain segment");
            alarms.push(Alarm::new(AlarmKind::CanWiring, message));
        } else {
            self.add_wrong_side_alarms(&mut alarms, now);
        }
        if is_recent(self.flooded, now) {
            let message = String::from("a CAN sender is over its rate, and is being held back");
            alarms.push(Alarm::new(AlarmKind::CanFlood, message));
        }
        alarms
    }

    /// For another shelf's frames on our segment, and for frames with our address on the chain.
    fn add_wrong_side_alarms(&self, alarms: &mut Vec<Alarm>, now: Instant) {
        let own = self.address.get();
        let is_misplaced = |rack: u8| is_recent(self.shelves[usize::from(rack)].last_on_wrong_side, now);
        if let Some(rack) = (0..RackAddress::COUNT as u8).find(|&rack| rack != own && is_misplaced(rack)) {
            let message = format!(
                "can.shelf carries BBUs of rack address {rack}, and this shelf is at {own}: \
                 two segments are joined, or the address is wrong"
            );
            alarms.push(Alarm::new(AlarmKind::CanWiring, message));
        }
        if is_misplaced(own) || is_recent(self.namesake, now) {
            let message = format!("another shelf in the chain has rack address {own}");
            alarms.push(Alarm::new(AlarmKind::DuplicateAddress, message));
        }
    }
}
