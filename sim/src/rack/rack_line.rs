//! The rack monitor's RS-485 line in simulated time, which every controller shares.

use std::collections::VecDeque;

use orv3_common::rtu::Baud;
use orv3_common::time::Instant;

/// Bytes arrive in pieces this long, so that not every one costs a step.
const PIECE_BYTES: usize = 32;
/// The monitor keeps this many bytes that nobody has taken.
const KEPT_BYTES: usize = 4096;

/// The shelf whose controller sent it, or `None` for the monitor and the PSUs.
type Sender = Option<usize>;

#[derive(Debug, Default)]
pub(crate) struct RackLine {
    /// The pieces that are on the line, each with the time at which its last byte arrives.
    on_the_way: VecDeque<(Instant, Sender, Vec<u8>)>,
    /// The monitor's adapter hears itself. Only a live rack has a monitor that can notice.
    pub(crate) monitor_echoes: bool,
    /// What the monitor has heard from the controllers.
    pub(crate) heard: Vec<u8>,
    /// The last shelf that the monitor heard.
    pub(crate) last_sender: Sender,
    /// A shelf that sent while another station did.
    pub(crate) collided: Sender,
}

impl RackLine {
    pub(crate) fn send(&mut self, sender: Sender, bytes: &[u8], now: Instant) {
        let mut end = now;
        if let Some(&(busy_until, other, _)) = self.on_the_way.back() {
            if other != sender {
                self.collided = sender.or(other);
            }
            end = end.max(busy_until);
        }
        for piece in bytes.chunks(PIECE_BYTES) {
            end = end + Baud::DEFAULT.wire_time(piece.len());
            self.on_the_way.push_back((end, sender, piece.to_vec()));
        }
    }

    pub(super) fn next_arrival(&self) -> Instant {
        self.on_the_way.front().map_or(Instant::NEVER, |&(arrival, ..)| arrival)
    }

    pub(super) fn take_arrived(&mut self, now: Instant) -> Option<(Sender, Vec<u8>)> {
        if self.next_arrival() > now {
            return None;
        }
        let (_, sender, bytes) = self.on_the_way.pop_front()?;
        if sender.is_some() && self.heard.len() < KEPT_BYTES {
            self.heard.extend(&bytes);
            self.last_sender = sender;
        }
        Some((sender, bytes))
    }
}
