//! The other BBUs' status on CAN (4.13.15), and when this unit sends its own.

use orv3_common::address::{BbuAddress, RackAddress, Slot};
use orv3_common::can::{Frame, STATUS_PERIOD, STATUS_TIMEOUT, Sender, Status};
use orv3_common::time::{Instant, Micros, Tick};

/// Room for every other BBU of the longest chain.
const CAPACITY: usize = RackAddress::COUNT * Slot::COUNT - 1;
/// A new unit is sent this unit's status after this long. When a whole chain wakes, the delay keeps those
/// frames within the bridge's rate.
const NEW_PEER_DELAY: Micros = Micros::from_millis(20);

/// Whether so many of the units heard outvote this one. One against one settles nothing.
pub(crate) const fn is_majority(votes: usize, heard: usize) -> bool {
    votes >= 2 && 2 * votes > heard
}

#[derive(Clone, Copy, Debug)]
struct Peer {
    address: BbuAddress,
    status: Status,
    heard: Instant,
}

#[derive(Debug, Default)]
pub(crate) struct Peers {
    /// In the order of their addresses.
    peers: heapless::Vec<Peer, CAPACITY>,
    /// A bit for each of those units, so that a frame finds its place without a search.
    known: u64,
    sent: Option<(Status, Instant)>,
    /// A unit has appeared, and should not have to wait a period to learn what this one is doing.
    has_new_peer: bool,
}

impl Peers {
    pub(crate) fn receive(&mut self, frame: &Frame, own: BbuAddress, now: Instant) {
        let Some((address, status)) = Status::decode(frame) else { return };
        if address == own {
            return;
        }
        let peer = Peer { address, status, heard: now };
        let bit = 1 << address.node();
        let place = (self.known & (bit - 1)).count_ones() as usize;
        if self.known & bit != 0 {
            // A unit that has dropped out of a forced discharge may have restarted, and
            // would take its dips for an outage.
            let before = self.peers[place].status;
            self.has_new_peer |= before.discharging && !before.backup && !status.discharging;
            self.peers[place] = peer;
        } else if self.peers.insert(place, peer).is_ok() {
            self.known |= bit;
            self.has_new_peer = true;
        }
    }

    /// The frame to send: at once on a change, and otherwise once in each period.
    pub(crate) fn frame_to_send(&mut self, status: Status, own: BbuAddress, now: Instant) -> Option<Frame> {
        if let Some((mut sent, at)) = self.sent {
            // The measurements change all the time, and wait for the period.
            sent.bus = status.bus;
            sent.current = status.current;
            let period = if self.has_new_peer { NEW_PEER_DELAY } else { STATUS_PERIOD };
            if sent == status && now - at < period {
                return None;
            }
        }
        self.has_new_peer = false;
        self.sent = Some((status, now));
        Some(status.encode(own))
    }

    /// Forgets the units that have fallen silent. Only a unit that is already late sets a deadline.
    pub(crate) fn expire(&mut self, tick: &mut Tick) {
        self.peers.retain(|peer| {
            let is_late = tick.now() - peer.heard > STATUS_PERIOD;
            let is_gone = is_late && tick.reached(peer.heard + STATUS_TIMEOUT);
            if is_gone {
                self.known &= !(1 << peer.address.node());
            }
            !is_gone
        });
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (BbuAddress, &Status)> {
        self.peers.iter().map(|peer| (peer.address, &peer.status))
    }

    /// The units whose frames pass through no bridge, and so are never late, each with when it was heard.
    pub(crate) fn in_shelf(&self, rack: RackAddress) -> impl Iterator<Item = (&Status, Instant)> {
        self.peers.iter().filter(move |peer| peer.address.rack == rack).map(|peer| (&peer.status, peer.heard))
    }

    pub(crate) fn len(&self) -> usize {
        self.peers.len()
    }

    pub(crate) fn count(&self, test: impl Fn(&Status) -> bool) -> usize {
        self.peers.iter().filter(|peer| test(&peer.status)).count()
    }

    pub(crate) fn any(&self, test: impl Fn(&Status) -> bool) -> bool {
        self.peers.iter().any(|peer| test(&peer.status))
    }
}
