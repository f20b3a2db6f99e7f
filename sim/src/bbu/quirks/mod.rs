//! Makes a unit behave on its Modbus line as other vendors' units do.
//!
//! The [`QuirkLayer`] stands between the line and the real firmware, in real time and in simulated time alike. It
//! decides which requests the firmware hears and when the replies leave. `registers` decides what the unit lacks,
//! and `noise` damages the replies. With no quirk, every byte passes straight through.

mod noise;
mod registers;

use orv3_common::address::BROADCAST;
use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::{Instant, Micros};

use super::line::{Transmission, Uart};
use crate::command::Quirk;
use crate::setup::Generation;
use registers::Plan;

/// A unit has at most this many `hole` quirks, and one of each other kind.
const MOST_HOLES: usize = 32;

/// A request that the firmware is working on.
#[derive(Debug)]
struct Asked {
    plan: Plan,
    reply_due: Instant,
}

#[derive(Debug)]
pub(crate) struct QuirkLayer {
    /// In the order in which they were given.
    quirks: Vec<Quirk>,
    address: u8,
    generation: Generation,
    random: fastrand::Rng,
    framer: Framer,
    /// The rate that the framer was made for.
    baud: Baud,
    last_byte: Instant,
    /// When a neighbour last stopped sending.
    neighbour_finished: Option<Instant>,
    /// When the latest frame that it heard or sent ended.
    frame_finished: Option<Instant>,
    asked: Option<Asked>,
    /// A reply that waits for its time.
    held: Option<(Instant, Transmission)>,
}

fn framer_for(address: u8, baud: Baud) -> Framer {
    Framer::new(baud, Role::Server([address].into_iter().collect()))
}

impl QuirkLayer {
    pub(crate) fn new(address: u8, generation: Generation, random: fastrand::Rng) -> Self {
        Self {
            quirks: Vec::new(),
            address,
            generation,
            random,
            framer: framer_for(address, Baud::DEFAULT),
            baud: Baud::DEFAULT,
            last_byte: Instant::ZERO,
            neighbour_finished: None,
            frame_finished: None,
            asked: None,
            held: None,
        }
    }

    /// Holes add up. Any other quirk takes the place of the last of its kind.
    pub(crate) fn add(&mut self, quirk: Quirk) -> Result<(), String> {
        let is_hole = |quirk: &Quirk| matches!(quirk, Quirk::Hole(..));
        self.quirks.retain(|old| *old != quirk && (is_hole(old) || old.kind() != quirk.kind()));
        if is_hole(&quirk) && self.quirks.iter().filter(|old| is_hole(old)).count() == MOST_HOLES {
            return Err(format!("it has {MOST_HOLES} holes already; one can list many ranges"));
        }
        self.quirks.push(quirk);
        Ok(())
    }

    /// Removes the quirks of one kind, or all of them.
    pub(crate) fn clear(&mut self, kind: Option<&str>) {
        self.quirks.retain(|quirk| kind.is_some_and(|kind| kind != quirk.kind()));
        if self.quirks.is_empty() {
            self.framer.clear();
        }
    }

    pub(crate) fn describe(&self) -> Vec<String> {
        self.quirks.iter().map(Quirk::to_string).collect()
    }

    /// Takes a byte that was sent at `baud`, and ended at `now`.
    pub(crate) fn receive(&mut self, firmware: &mut impl Uart, byte: u8, baud: Baud, now: Instant) {
        let own_baud = firmware.baud();
        let byte = as_heard(byte, baud, own_baud);
        if self.quirks.is_empty() {
            // A request that the firmware never answered must not shape the reply to this one.
            self.asked = None;
            firmware.receive(byte, now);
            return;
        }
        if self.baud != own_baud {
            self.baud = own_baud;
            self.framer = framer_for(self.address, own_baud);
        }
        self.framer.push(byte, now);
        self.last_byte = now;
        self.take_frames(firmware, now);
    }

    /// Notes that another unit was sending until `end`, at whatever rate.
    pub(crate) const fn note_neighbour(&mut self, end: Instant) {
        self.neighbour_finished = Some(end);
    }

    /// What the unit begins to send now.
    pub(crate) fn poll(&mut self, firmware: &mut impl Uart, now: Instant) -> Option<Transmission> {
        self.take_frames(firmware, now);
        // A reply goes out at the rate from before the request that changes it.
        let baud = firmware.baud();
        if let Some(bytes) = firmware.poll(now) {
            let Some(asked) = self.asked.take() else { return Some(Transmission { bytes, baud }) };
            let reply = Frame::decode(&bytes)?;
            let reply = Frame { address: reply.address, pdu: asked.plan.reply(reply.pdu) };
            let bytes = noise::disturb(&self.quirks, reply, &mut self.random)?;
            self.held = Some((asked.reply_due, Transmission { bytes, baud }));
        }
        let (_, transmission) = self.held.take_if(|(due, _)| *due <= now)?;
        self.frame_finished = Some(now + transmission.baud.wire_time(transmission.bytes.len()));
        Some(transmission)
    }

    /// When to call [`Self::poll`] next, unless a byte comes or the UART is due first.
    pub(crate) fn deadline(&self) -> Instant {
        let reply_due = self.held.as_ref().map_or(Instant::NEVER, |(due, _)| *due);
        reply_due.min(self.framer.deadline())
    }

    /// The firmware gets only whole frames, since it would carry out a write that it had heard.
    fn take_frames(&mut self, firmware: &mut impl Uart, now: Instant) {
        while let Some(frame) = self.framer.pop(now) {
            let screened = self.screen(frame);
            self.frame_finished = Some(self.last_byte);
            let Some(frame) = screened else { continue };
            for byte in frame.encode() {
                firmware.receive(byte, self.last_byte);
            }
        }
    }

    /// What the firmware is to hear in place of a frame.
    fn screen(&mut self, frame: Frame) -> Option<Frame> {
        if frame.address != self.address && frame.address != BROADCAST {
            return Some(frame);
        }
        // A slow unit is deaf until it has sent its reply, even if the master has given up.
        if self.held.is_some() || self.comes_too_soon(&frame) {
            return None;
        }
        let (pdu, plan) = registers::plan(&self.quirks, self.generation, frame.pdu)?;
        if frame.address == self.address {
            self.asked = Some(Asked { plan, reply_due: self.last_byte + self.draw_turnaround() });
        }
        Some(Frame { address: frame.address, pdu })
    }

    fn comes_too_soon(&self, request: &Frame) -> bool {
        let length = request.pdu.as_bytes().len() + Frame::OVERHEAD;
        let began = self.last_byte - self.baud.wire_time(length);
        for quirk in &self.quirks {
            if let Quirk::Pause { time, after_any_frame } = *quirk {
                let mut finished = self.neighbour_finished;
                if after_any_frame {
                    finished = finished.max(self.frame_finished);
                }
                return finished.is_some_and(|finished| began < finished + time);
            }
        }
        false
    }

    fn draw_turnaround(&mut self) -> Micros {
        for quirk in &self.quirks {
            if let Quirk::Slow { least, most } = quirk {
                return Micros(self.random.u64(least.0..=most.0));
            }
        }
        Micros::ZERO
    }
}

/// A byte as a UART takes it: at another rate than the sender's, it is noise.
pub(crate) fn as_heard(byte: u8, sent_at: Baud, heard_at: Baud) -> u8 {
    if sent_at == heard_at { byte } else { byte | 0xF0 }
}
