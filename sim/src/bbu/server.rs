//! A Modbus server at one address and rate, for the units whose map the simulator itself presents.

use orv3_common::address::BROADCAST;
use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::Instant;

use super::line::Uart;

/// What a register reads if the simulator has no honest value for it.
pub(crate) const UNKNOWN: u16 = 0xFFFF;

#[derive(Debug)]
pub(crate) struct Server {
    address: u8,
    pub(crate) baud: Baud,
    framer: Framer,
    /// It waits for the silence that ends its request.
    reply: Option<Frame>,
}

impl Server {
    pub(crate) fn new(address: u8, baud: Baud) -> Self {
        let framer = Framer::new(baud, Role::Server([address].into_iter().collect()));
        Self { address, baud, framer, reply: None }
    }

    pub(crate) fn deadline(&self) -> Instant {
        let reply_due = if self.reply.is_some() { self.framer.line_free_at() } else { Instant::NEVER };
        reply_due.min(self.framer.deadline())
    }

    /// The server, with what carries out its requests. That gives `None` to stay silent.
    pub(crate) fn with(&mut self, serve: impl FnMut(&Pdu) -> Option<Pdu>) -> impl Uart {
        Serving { server: self, serve }
    }
}

struct Serving<'a, F> {
    server: &'a mut Server,
    serve: F,
}

impl<F: FnMut(&Pdu) -> Option<Pdu>> Serving<'_, F> {
    fn take_frames(&mut self, now: Instant) {
        while let Some(Frame { address, pdu }) = self.server.framer.pop(now) {
            // Any frame cancels a reply that is still waiting for the line.
            self.server.reply = None;
            if address == BROADCAST {
                (self.serve)(&pdu);
            } else if address == self.server.address {
                self.server.reply = (self.serve)(&pdu).map(|pdu| Frame { address, pdu });
            }
        }
    }
}

impl<F: FnMut(&Pdu) -> Option<Pdu>> Uart for Serving<'_, F> {
    fn receive(&mut self, byte: u8, now: Instant) {
        self.server.framer.push(byte, now);
        self.take_frames(now);
    }

    fn poll(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.take_frames(now);
        if now < self.server.framer.line_free_at() {
            return None;
        }
        Some(self.server.reply.take()?.encode().to_vec())
    }

    fn baud(&self) -> Baud {
        self.server.baud
    }
}

/// The reply to a read. One register that `word` lacks refuses all of it.
pub(crate) fn read_words(span: Span, mut word: impl FnMut(u16) -> Option<u16>) -> Result<Pdu, Exception> {
    let mut words = Vec::with_capacity(span.count.into());
    for address in span.addresses() {
        words.push(word(address).ok_or(Exception::ILLEGAL_ADDRESS)?);
    }
    Ok(Pdu::read_reply(&words))
}

/// One word of a 32-bit value, which has its high word at index 0.
pub(crate) const fn half(value: u32, index: u16) -> u16 {
    if index == 0 { (value >> 16) as u16 } else { value as u16 }
}

/// A reading in steps of `1 / steps_per_unit`. It stops short of [`UNKNOWN`].
pub(crate) fn scaled(value: f64, steps_per_unit: f64) -> u16 {
    ((value * steps_per_unit).round() as u16).min(UNKNOWN - 1)
}
