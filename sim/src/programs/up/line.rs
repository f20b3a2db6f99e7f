//! An RS-485 line in real time. Each byte takes its 11 bits and reaches every other station.
//!
//! A byte is garbled if two stations send at once, or for a listener at another baud rate. A pty sends at the rate
//! that it has when its bytes are taken, and listens at the rate that it has when bytes arrive.

use std::collections::VecDeque;
use std::os::fd::BorrowedFd;

use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Instant;

use super::pty::Pty;
use crate::bbu::line::Station;
use crate::bbu::quirks::as_heard;

/// A pty is read only while fewer bytes than this wait, so a fast writer blocks as on a real port.
const TRANSMIT_BUFFER: usize = 2 * Frame::MAX_LEN;

struct Transmitter {
    /// Each with its own rate. There are at most twice [`TRANSMIT_BUFFER`].
    bytes: VecDeque<(u8, Baud)>,
    /// When the latest run of bytes began, and when its latest byte ended.
    began: Instant,
    finished: Instant,
}

impl Transmitter {
    fn send(&mut self, bytes: &[u8], baud: Baud, now: Instant) {
        if self.bytes.is_empty() {
            self.began = now;
        }
        let room = 2 * TRANSMIT_BUFFER - self.bytes.len();
        self.bytes.extend(bytes.iter().take(room).map(|&byte| (byte, baud)));
    }

    /// When the first byte will have left the wire.
    fn deadline(&self) -> Instant {
        match self.bytes.front() {
            Some((_, baud)) => self.began.max(self.finished) + baud.wire_time(1),
            None => Instant::NEVER,
        }
    }

    fn drives_wire_at(&self, moment: Instant) -> bool {
        self.began <= moment && (moment <= self.finished || !self.bytes.is_empty())
    }
}

/// A program's adapter on the line.
struct Tap {
    pty: Pty,
    echoes: bool,
    /// Its wire has failed, so that it neither hears nor is heard.
    is_cut: bool,
    /// Whether to warn if it sends at a rate that no other station has. That happens once.
    may_warn: bool,
    /// The rate that it was opened at, which never gets that warning.
    usual_baud: Baud,
}

/// The stations are the taps, and after them any BBUs or PSUs.
pub(super) struct Line {
    taps: Vec<Tap>,
    transmitters: Vec<Transmitter>,
}

impl Line {
    pub(super) fn new(ptys: Vec<Pty>, units: usize) -> Self {
        let idle = |_| Transmitter { bytes: VecDeque::new(), began: Instant::ZERO, finished: Instant::ZERO };
        Self {
            transmitters: (0..ptys.len() + units).map(idle).collect(),
            taps: ptys
                .into_iter()
                .map(|pty| Tap { usual_baud: pty.baud(), pty, echoes: false, is_cut: false, may_warn: true })
                .collect(),
        }
    }

    /// Whether a pty hears what it sends.
    pub(super) fn set_echo(&mut self, pty: usize, echoes: bool) {
        self.taps[pty].echoes = echoes;
    }

    pub(super) fn set_cut(&mut self, pty: usize, is_cut: bool) {
        self.taps[pty].is_cut = is_cut;
    }

    /// For a line whose master tries other rates on purpose.
    pub(super) fn allow_any_rate(&mut self) {
        for tap in &mut self.taps {
            tap.may_warn = false;
        }
    }

    /// The ptys that are worth waiting on: those with a client, and with room for what it writes.
    pub(super) fn to_wait_on(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let has_room = self
            .taps
            .iter()
            .zip(&self.transmitters)
            .filter(|(_, sender)| sender.bytes.len() < TRANSMIT_BUFFER);
        has_room.filter_map(|(tap, _)| tap.pty.to_wait_on())
    }

    pub(super) fn deadline<Unit: Station>(&self, units: &[Unit]) -> Instant {
        let replies = units.iter().map(Station::line_deadline);
        self.transmitters.iter().map(Transmitter::deadline).chain(replies).fold(Instant::NEVER, Instant::min)
    }

    /// Moves every byte that is due.
    pub(super) fn service<Unit: Station>(&mut self, units: &mut [Unit], now: Instant) {
        let heard = self.deliver_bytes(units, now);
        self.read_ptys(units, now);
        self.write_ptys(heard);
        self.collect_replies(units, now);
    }

    /// Gives the units the bytes that have left the wire. Returns those that reach each pty, with their rates.
    fn deliver_bytes(&mut self, units: &mut [impl Station], now: Instant) -> Vec<Vec<(u8, Baud)>> {
        let mut heard = vec![Vec::new(); self.taps.len()];
        while let Some((sender, byte, baud, at)) = self.next_byte(now) {
            for (station, (tap, heard)) in self.taps.iter().zip(&mut heard).enumerate() {
                if !tap.is_cut && (station != sender || tap.echoes) {
                    heard.push((byte, baud));
                }
            }
            for (station, unit) in (self.taps.len()..).zip(&mut *units) {
                if station == sender {
                    continue;
                }
                if sender >= self.taps.len() {
                    unit.note_neighbour(at);
                }
                unit.hear_line(byte, baud, at);
            }
        }
        heard
    }

    /// Takes what each client has written.
    fn read_ptys(&mut self, units: &[impl Station], now: Instant) {
        for station in 0..self.taps.len() {
            if self.transmitters[station].bytes.len() >= TRANSMIT_BUFFER {
                continue;
            }
            let mut buffer = [0; TRANSMIT_BUFFER];
            let written = self.taps[station].pty.read(&mut buffer);
            if !written.is_empty() && !self.taps[station].is_cut {
                let baud = self.taps[station].pty.baud();
                self.transmitters[station].send(written, baud, now);
                self.warn_if_unheard(station, baud, units);
            }
        }
    }

    fn write_ptys(&self, heard: Vec<Vec<(u8, Baud)>>) {
        for (tap, heard) in self.taps.iter().zip(heard) {
            if heard.is_empty() {
                continue;
            }
            // Nothing tells of a change of rate, and a program that only listens can make one too.
            let own_baud = tap.pty.baud();
            let bytes: Vec<u8> = heard.iter().map(|&(byte, baud)| as_heard(byte, baud, own_baud)).collect();
            tap.pty.write(&bytes);
        }
    }

    fn warn_if_unheard(&mut self, sender: usize, baud: Baud, units: &[impl Station]) {
        if baud == self.taps[sender].usual_baud || !self.taps[sender].may_warn {
            return;
        }
        let a_program_hears =
            self.taps.iter().enumerate().any(|(station, tap)| station != sender && tap.pty.baud() == baud);
        if a_program_hears || units.iter().any(|unit| unit.line_baud() == baud) {
            return;
        }
        let tap = &mut self.taps[sender];
        tap.may_warn = false;
        let path = tap.pty.path.display();
        tracing::warn!("{path} now sends at {} baud; the other devices hear only noise", baud.get());
    }

    /// Starts to send the replies that the units have ready.
    fn collect_replies(&mut self, units: &mut [impl Station], now: Instant) {
        let transmitters = &mut self.transmitters[self.taps.len()..];
        for (unit, transmitter) in units.iter_mut().zip(transmitters) {
            if let Some(reply) = unit.poll_line(now) {
                transmitter.send(&reply.bytes, reply.baud, now);
            }
            if !unit.is_on_rs485() {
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
        let (byte, baud) = self.transmitters[sender].bytes.pop_front()?;
        self.transmitters[sender].finished = at;
        let middle = at - baud.wire_time(1) / 2;
        let collided = self.transmitters.iter().filter(|station| station.drives_wire_at(middle)).count() > 1;
        Some((sender, if collided { !byte } else { byte }, baud, at))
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
    fn bytes_that_wait_behind_others_keep_the_rate_at_which_they_were_written() {
        let fast = Baud::SELECTABLE[3];
        let mut line = Line::new(Vec::new(), 1);
        line.transmitters[0].send(&[1], Baud::DEFAULT, Instant(0));
        line.transmitters[0].send(&[2], fast, Instant(10));
        assert_eq!(line.next_byte(Instant(1000)), Some((0, 1, Baud::DEFAULT, Instant(573))));
        assert_eq!(line.next_byte(Instant(1000)), Some((0, 2, fast, Instant(669))));
    }

    #[test]
    fn two_senders_garble_each_other() {
        let bytes = carried(&[(0, 0, &[1, 1, 1]), (1, 100, &[2, 2, 2])]);
        assert!(bytes.iter().all(|byte| byte.1 > 2), "{bytes:?}");
    }
}
