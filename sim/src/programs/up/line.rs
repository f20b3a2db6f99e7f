//! An RS-485 line in real time. Each byte takes its 11 bits and reaches every other station.
//!
//! A byte is garbled if two stations send at once, or for a listener at another baud rate.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;

use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Instant;

use super::pty::Pty;
use crate::bbu::v3::Module;

/// A pty is read only while fewer bytes than this wait, so a fast writer blocks as on a real port.
const TRANSMIT_BUFFER: usize = 2 * Frame::MAX_LEN;

struct Transmitter {
    bytes: VecDeque<u8>,
    baud: Baud,
    /// When the first of them will have left the wire.
    byte_done: Instant,
    /// When the latest run of bytes began, and when its latest byte ended.
    began: Instant,
    finished: Instant,
}

impl Transmitter {
    fn send(&mut self, bytes: &[u8], baud: Baud, now: Instant) {
        if self.bytes.is_empty() {
            self.baud = baud;
            self.began = now;
            self.byte_done = now + baud.wire_time(1);
        }
        self.bytes.extend(bytes.iter().take(2 * TRANSMIT_BUFFER - self.bytes.len()));
    }

    fn deadline(&self) -> Instant {
        if self.bytes.is_empty() { Instant::NEVER } else { self.byte_done }
    }

    /// Whether it drove the wire in the middle of a byte that ended at `end`.
    fn overlaps(&self, end: Instant) -> bool {
        let middle = end - self.baud.wire_time(1) / 2;
        self.began <= middle && (middle <= self.finished || !self.bytes.is_empty())
    }
}

/// The stations are the ptys, and after them any BBUs.
pub(super) struct Line {
    ptys: Vec<(Pty, Baud)>,
    transmitters: Vec<Transmitter>,
}

impl Line {
    pub(super) fn new(ptys: Vec<Pty>, bbus: usize) -> Self {
        let idle = |_| Transmitter {
            bytes: VecDeque::new(),
            baud: Baud::DEFAULT,
            byte_done: Instant::ZERO,
            began: Instant::ZERO,
            finished: Instant::ZERO,
        };
        Self {
            transmitters: (0..ptys.len() + bbus).map(idle).collect(),
            ptys: ptys.into_iter().map(|pty| (pty, Baud::DEFAULT)).collect(),
        }
    }

    /// The ptys that are worth waiting on: those with a client, and with room for what it writes.
    pub(super) fn to_wait_on(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let has_room = self
            .ptys
            .iter()
            .zip(&self.transmitters)
            .filter(|(_, sender)| sender.bytes.len() < TRANSMIT_BUFFER);
        has_room.filter_map(|((pty, _), _)| pty.to_wait_on())
    }

    pub(super) fn deadline(&self, bbus: &[Module]) -> Instant {
        let replies = bbus.iter().map(|bbu| bbu.firmware.uart_deadline());
        self.transmitters.iter().map(Transmitter::deadline).chain(replies).fold(Instant::NEVER, Instant::min)
    }

    /// Moves every byte that is due.
    pub(super) fn service(&mut self, bbus: &mut [Module], now: Instant) {
        let heard = self.deliver_bytes(bbus, now);
        self.serve_ptys(heard, now);
        self.collect_replies(bbus, now);
    }

    /// Gives the BBUs the bytes that have left the wire. Returns what each pty has heard.
    fn deliver_bytes(&mut self, bbus: &mut [Module], now: Instant) -> Vec<Vec<u8>> {
        let mut heard = vec![Vec::new(); self.ptys.len()];
        while let Some((sender, byte, baud, at)) = self.next_byte(now) {
            let as_heard_at = |own: Baud| if own == baud { byte } else { byte | 0xF0 };
            for (station, ((_, own), heard)) in self.ptys.iter().zip(&mut heard).enumerate() {
                if station != sender {
                    heard.push(as_heard_at(*own));
                }
            }
            for (station, bbu) in (self.ptys.len()..).zip(&mut *bbus) {
                if station != sender && bbu.is_on_rs485() {
                    bbu.firmware.uart_receive(as_heard_at(bbu.firmware.uart_baud()), at);
                }
            }
        }
        heard
    }

    /// Takes what each client has written, and gives it what it has heard.
    fn serve_ptys(&mut self, heard: Vec<Vec<u8>>, now: Instant) {
        for (((pty, baud), transmitter), heard) in self.ptys.iter_mut().zip(&mut self.transmitters).zip(heard)
        {
            if transmitter.bytes.len() < TRANSMIT_BUFFER {
                let mut buffer = [0; TRANSMIT_BUFFER];
                let written = pty.read(&mut buffer);
                if !written.is_empty() {
                    follow_baud(pty, baud);
                    transmitter.send(written, *baud, now);
                }
            }
            if !heard.is_empty() {
                pty.write(&heard);
            }
        }
    }

    /// Starts to send the replies that the BBUs have ready.
    fn collect_replies(&mut self, bbus: &mut [Module], now: Instant) {
        let transmitters = &mut self.transmitters[self.ptys.len()..];
        for (bbu, transmitter) in bbus.iter_mut().zip(transmitters) {
            let baud = bbu.firmware.uart_baud();
            if let Some(reply) = bbu.firmware.uart_poll(now) {
                transmitter.send(&reply, baud, now);
            }
            if !bbu.is_on_rs485() {
                transmitter.bytes.clear();
            }
        }
    }

    /// The next byte that has left the wire by `now`: its sender, value, rate and time.
    fn next_byte(&mut self, now: Instant) -> Option<(usize, u8, Baud, Instant)> {
        let (sender, at) =
            self.transmitters.iter().map(Transmitter::deadline).enumerate().min_by_key(|&(_, at)| at)?;
        if at > now {
            return None;
        }
        let collided = self.transmitters.iter().filter(|transmitter| transmitter.overlaps(at)).count() > 1;
        let transmitter = &mut self.transmitters[sender];
        let byte = transmitter.bytes.pop_front()?;
        transmitter.finished = at;
        transmitter.byte_done = at + transmitter.baud.wire_time(1);
        Some((sender, if collided { !byte } else { byte }, transmitter.baud, at))
    }
}

fn follow_baud(pty: &Pty, known: &mut Baud) {
    let baud = pty.baud();
    let has_changed = baud != *known;
    *known = baud;
    if has_changed && baud != Baud::DEFAULT {
        tracing::warn!(
            "{} now sends at {} baud; devices at 19200 hear only noise",
            pty.path.display(),
            baud.get()
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each byte's sender, value and time, after these stations began to send at these times.
    fn carried(sends: &[(usize, u64, &[u8])]) -> Vec<(usize, u8, u64)> {
        let mut line = Line::new(Vec::new(), 2);
        for &(station, at, bytes) in sends {
            line.transmitters[station].send(bytes, Baud::DEFAULT, Instant(at));
        }
        std::iter::from_fn(|| line.next_byte(Instant(1_000_000)))
            .map(|(sender, byte, _, at)| (sender, byte, at.0))
            .collect()
    }

    #[test]
    fn each_byte_takes_eleven_bits() {
        assert_eq!(carried(&[(0, 0, &[1, 2]), (1, 5000, &[3])]), [(0, 1, 573), (0, 2, 1146), (1, 3, 5573)]);
    }

    #[test]
    fn two_senders_garble_each_other() {
        let bytes = carried(&[(0, 0, &[1, 1, 1]), (1, 100, &[2, 2, 2])]);
        assert!(bytes.iter().all(|byte| byte.1 > 2), "{bytes:?}");
    }
}
