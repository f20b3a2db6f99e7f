//! The rack monitor's RS-485 line in simulated time, which every controller shares. Each frame has its own rate.

use std::collections::VecDeque;

use orv3_common::rtu::Baud;
use orv3_common::time::Instant;

use crate::bbu::quirks::as_heard;

/// Bytes arrive in pieces this long, so that not every one costs a step.
const PIECE_BYTES: usize = 32;
/// The monitor keeps this many bytes that nobody has taken.
const KEPT_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Sender {
    /// The monitor, or a device that the simulator does not model.
    #[default]
    Monitor,
    /// A battery shelf's controller.
    Shelf(usize),
    PsuShelf(usize),
}

#[derive(Debug)]
pub(super) struct Piece {
    /// When its last byte does.
    arrives: Instant,
    pub(super) sender: Sender,
    baud: Baud,
    bytes: Vec<u8>,
}

impl Piece {
    pub(super) fn heard_at(&self, baud: Baud) -> Vec<u8> {
        self.bytes.iter().map(|&byte| as_heard(byte, self.baud, baud)).collect()
    }
}

#[derive(Debug, Default)]
pub(crate) struct RackLine {
    on_the_way: VecDeque<Piece>,
    /// The monitor listens at the rate of its last request.
    monitor_baud: Option<Baud>,
    /// The monitor's adapter hears itself. Only a live rack has a monitor that can notice.
    pub(crate) monitor_echoes: bool,
    /// What the monitor has heard from the controllers.
    pub(crate) heard: Vec<u8>,
    /// The last controller that the monitor heard.
    pub(crate) last_sender: Sender,
    /// A controller that sent while another station did.
    pub(crate) collided: Option<Sender>,
}

impl RackLine {
    pub(crate) fn send(&mut self, sender: Sender, bytes: &[u8], baud: Baud, now: Instant) {
        if sender == Sender::Monitor {
            self.monitor_baud = Some(baud);
        }
        let mut arrives = now;
        if let Some(last) = self.on_the_way.back() {
            if last.sender != sender {
                self.collided = Some(if sender == Sender::Monitor { last.sender } else { sender });
            }
            arrives = arrives.max(last.arrives);
        }
        for piece in bytes.chunks(PIECE_BYTES) {
            arrives = arrives + baud.wire_time(piece.len());
            self.on_the_way.push_back(Piece { arrives, sender, baud, bytes: piece.to_vec() });
        }
    }

    pub(super) fn next_arrival(&self) -> Instant {
        self.on_the_way.front().map_or(Instant::NEVER, |piece| piece.arrives)
    }

    pub(super) fn take_arrived(&mut self, now: Instant) -> Option<Piece> {
        if self.next_arrival() > now {
            return None;
        }
        let piece = self.on_the_way.pop_front()?;
        if piece.sender != Sender::Monitor && self.heard.len() < KEPT_BYTES {
            self.heard.extend(piece.heard_at(self.monitor_baud.unwrap_or(Baud::DEFAULT)));
            self.last_sender = piece.sender;
        }
        Some(piece)
    }
}
