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
//! Like the gate, the bridge does no I/O and reads no clock.

mod interface;
mod link;
mod outbox;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Frame, Heartbeat, STATUS_PERIOD, STATUS_TIMEOUT, Status};
use orv3_common::time::{Instant, Micros, Tick};

use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::snapshots::{CanSnapshot, Counters};
pub use interface::{Devices, Incoming, Layout, Packet, Port};
use link::{Link, ROUND_TRIP, Trouble};
use outbox::{LIFETIME, Waiting};

/// On a ring, the wait for each step of the address.
const TURN: Micros = Micros::from_millis(2);
/// A shelf that returns first empties a queue of old frames, and is not heard for this long.
const QUARANTINE: Micros = Micros::from_millis(50);
/// How long an alarm outlasts its last sign.
const ALARM_HOLD: Micros = Micros::from_secs(2);

type Heard<T> = Option<(T, Instant)>;

fn fresh<T: Copy>(heard: Heard<T>, now: Instant) -> Option<T> {
    heard.filter(|(_, at)| now - *at < STATUS_TIMEOUT).map(|(value, _)| value)
}

/// What has come from one rack address.
#[derive(Default)]
struct Origin {
    units: [Heard<Status>; Slot::COUNT],
    heartbeat: Heard<Heartbeat>,
    last_on_chain: Option<Instant>,
    trusted_from: Instant,
    last_on_wrong_side: Option<Instant>,
}

pub struct Bridge {
    address: RackAddress,
    layout: Layout,
    links: [Option<Link>; 2],
    origins: [Origin; RackAddress::COUNT],
    announced: Heard<Heartbeat>,
    sent: Heard<Heartbeat>,
    chain_on_shelf: Option<Instant>,
    flooded: Option<Instant>,
    /// When the shell was to step again. Frames read long after that may be as old.
    due: Instant,
}

impl Bridge {
    /// Without a chain port, it only listens to the shelf.
    pub fn new(address: RackAddress, layout: Layout, has_chain: bool) -> Self {
        Self {
            address,
            layout,
            links: [Some(Link::new(Port::Shelf, layout)), has_chain.then(|| Link::new(Port::Chain, layout))],
            origins: Default::default(),
            announced: None,
            sent: None,
            chain_on_shelf: None,
            flooded: None,
            due: Instant::NEVER,
        }
    }

    /// Takes the shelf's address and what to say of it. One that is not renewed lapses.
    pub fn announce(&mut self, address: RackAddress, heartbeat: Heartbeat, at: Instant) {
        if std::mem::replace(&mut self.address, address) != address {
            self.origins = Default::default();
        }
        self.announced = Some((heartbeat, at));
    }

    /// Notes that a port's device has gone, and why, or has come back.
    pub fn set_connected(&mut self, port: Port, state: Result<(), String>, now: Instant) {
        let Some(link) = self.link(port) else { return };
        match state {
            Ok(()) if link.is_down() => link.set_trouble(None, now),
            Ok(()) => {}
            Err(reason) => self.lose(port, Trouble::Down(reason), now),
        }
    }

    pub fn receive(&mut self, port: Port, incoming: Incoming, now: Instant) {
        let stale = now > self.due + LIFETIME;
        let Some(link) = self.link(port) else { return };
        match incoming {
            Incoming::Data(packet) => {
                link.counters.received += 1;
                link.set_trouble(None, now);
                if stale { link.counters.expired += 1 } else { self.route(port, packet, now) }
            }
            Incoming::Fd => link.counters.fd += 1,
            Incoming::BusOff => self.lose(port, Trouble::BusOff, now),
            Incoming::Restarted => link.set_trouble(None, now),
            Incoming::OtherError => link.counters.errors += 1,
        }
    }

    /// Sends what is due. Both ports should have been read first. Returns when to call again.
    pub fn step(&mut self, devices: &mut impl Devices, now: Instant) -> Instant {
        let mut tick = Tick::new(now);
        // Often enough that a stall shows.
        tick.wake_at(now + LIFETIME / 2);
        self.queue_heartbeat(&mut tick);
        for port in Port::BOTH {
            self.link(port).into_iter().for_each(|link| link.step(devices, &mut tick));
        }
        for origin in &self.origins {
            let times =
                origin.units.iter().flatten().map(|unit| unit.1).chain(origin.heartbeat.map(|it| it.1));
            times.for_each(|heard| _ = tick.reached(heard + STATUS_TIMEOUT));
        }
        self.due = tick.deadline();
        self.due
    }

    pub fn snapshot(&self, now: Instant) -> CanSnapshot {
        CanSnapshot {
            taken: now,
            units: self.origins.each_ref().map(|origin| origin.units.map(|unit| fresh(unit, now))),
            peers: self.origins.each_ref().map(|origin| fresh(origin.heartbeat, now)),
            alarms: self.alarms(now),
            counters: self.links.each_ref().map(|link| link.as_ref().map(|link| link.counters)),
        }
    }

    fn link(&mut self, port: Port) -> Option<&mut Link> {
        self.links[port as usize].as_mut()
    }

    fn count(&mut self, port: Port, counter: impl FnOnce(&mut Counters) -> &mut u64) {
        if let Some(link) = self.link(port) {
            *counter(&mut link.counters) += 1;
        }
    }

    /// Forgets at once whoever was heard through the port.
    fn lose(&mut self, port: Port, trouble: Trouble, now: Instant) {
        self.link(port).into_iter().for_each(|link| link.set_trouble(Some(trouble.clone()), now));
        for (rack, origin) in (0..).zip(&mut self.origins) {
            if (rack == self.address.get()) == (port == Port::Shelf) {
                (origin.units, origin.heartbeat) = Default::default();
            }
        }
    }

    fn route(&mut self, port: Port, packet: Packet, now: Instant) {
        let ours = packet.frame().and_then(|frame| Some((frame, frame.rack()?)));
        let is_heartbeat = ours.is_some_and(|(frame, _)| Heartbeat::decode(&frame).is_some());
        match (ours, self.layout) {
            (Some((frame, rack)), layout) if is_heartbeat || layout == Layout::Ours => {
                self.route_by_origin(port, frame, rack, now);
            }
            (_, Layout::Foreign) => {
                self.link(port).into_iter().for_each(|link| link.note_carried(packet, now + ROUND_TRIP));
                self.forward(port, Waiting { packet, heard: now, not_before: now }, false);
            }
            (_, Layout::Ours) => self.count(port, |counters| &mut counters.unknown),
        }
    }

    fn route_by_origin(&mut self, port: Port, frame: Frame, rack: RackAddress, now: Instant) {
        let (heartbeat, status) = (Heartbeat::decode(&frame), Status::decode(&frame));
        if heartbeat.is_some() && port == Port::Shelf {
            self.chain_on_shelf = Some(now);
            return;
        }
        let origin = &mut self.origins[usize::from(rack.get())];
        if (rack == self.address) != (port == Port::Shelf) {
            origin.last_on_wrong_side = Some(now);
            // A twin's heartbeat may equal ours, and it must hear ours all the same.
            let link = self.link(port).filter(|_| heartbeat.is_none());
            return link.into_iter().for_each(|link| link.note_carried(frame.into(), now + LIFETIME));
        }
        if port == Port::Chain {
            if origin.last_on_chain.replace(now).is_some_and(|last| now - last >= STATUS_PERIOD * 2) {
                origin.trusted_from = now + QUARANTINE;
            }
            if now < origin.trusted_from {
                return self.count(port, |counters| &mut counters.expired);
            }
        }
        if let Some((_, heartbeat)) = heartbeat {
            origin.heartbeat = Some((heartbeat, now));
            return;
        }
        if let Some((sender, status)) = status {
            origin.units[sender.slot.index()] = Some((status, now));
        }
        let on_ring = origin.last_on_wrong_side.is_some_and(|last| now - last < STATUS_TIMEOUT);
        let wait = if on_ring { TURN * (1 + u64::from(self.address.get())) } else { Micros::ZERO };
        self.forward(
            port,
            Waiting { packet: frame.into(), heard: now, not_before: now + wait },
            status.is_some(),
        );
    }

    fn forward(&mut self, from: Port, waiting: Waiting, is_status: bool) {
        let Some(link) = self.link(from.other()) else { return };
        let outbox = &mut link.outbox;
        if !(if is_status { outbox.push_status(waiting) } else { outbox.push_other(waiting) }) {
            self.count(from, |counters| &mut counters.over_rate);
            self.flooded = Some(waiting.heard);
        }
    }

    fn queue_heartbeat(&mut self, tick: &mut Tick) {
        let now = tick.now();
        let Some(heartbeat) = fresh(self.announced, now) else { return };
        if self.sent.is_some_and(|(sent, at)| sent == heartbeat && !tick.reached(at + STATUS_PERIOD)) {
            return;
        }
        self.sent = Some((heartbeat, now));
        let waiting = Waiting { packet: heartbeat.encode(self.address).into(), heard: now, not_before: now };
        self.link(Port::Chain).into_iter().for_each(|link| _ = link.outbox.push_status(waiting));
    }

    fn alarms(&self, now: Instant) -> Vec<Alarm> {
        let lately = |moment: Option<Instant>| moment.is_some_and(|moment| now - moment < ALARM_HOLD);
        let own = self.address.get();
        let misplaced = |rack: &u8| lately(self.origins[usize::from(*rack)].last_on_wrong_side);
        let stranger = (0..RackAddress::COUNT as u8).filter(|&rack| rack != own).find(misplaced);
        let wiring = match stranger {
            _ if lately(self.chain_on_shelf) => Some("can.shelf is wired to a chain segment".into()),
            Some(rack) => Some(format!(
                "can.shelf carries BBUs of rack address {rack}, and this shelf is at {own}: \
                 two segments are joined, or the address is wrong"
            )),
            None => None,
        };
        let duplicate = (misplaced(&own) && !lately(self.chain_on_shelf))
            .then(|| format!("another shelf in the chain has rack address {own}"));
        let flood =
            lately(self.flooded).then(|| "a CAN sender is over its rate, and is being held back".into());
        let problem = |port: Port| self.links[port as usize].as_ref()?.problem();
        [
            (AlarmKind::ShelfCan, problem(Port::Shelf)),
            (AlarmKind::ChainCan, problem(Port::Chain)),
            (AlarmKind::CanWiring, wiring),
            (AlarmKind::DuplicateAddress, duplicate),
            (AlarmKind::CanFlood, flood),
        ]
        .into_iter()
        .filter_map(|(kind, message)| Some(Alarm::new(kind, message?)))
        .collect()
    }
}
