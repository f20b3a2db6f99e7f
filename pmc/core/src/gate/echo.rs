//! Removes our own bytes from a line whose adapter hears itself.
//!
//! The echo of a function 06 write is byte for byte its acknowledgement, so an
//! unexpected echo would report writes that never happened. A read cannot be
//! mistaken like that, and the first one to come back turns removal on. Until
//! the line has shown either way, a write that comes back is taken for an echo.

use orv3_common::modbus::{READ_REGISTERS, WRITE_REGISTER};
use orv3_common::rtu::Frame;
use orv3_common::time::Instant;

/// What to do with a received byte.
pub(super) enum EchoResult {
    /// Pass it on.
    Foreign,
    /// Drop it.
    Own,
    /// These bytes, the last included, began like our own but are not.
    Released(Vec<u8>),
    /// It ends an echo that nobody expected, whose other bytes were passed on.
    Detected,
}

pub(super) struct Echo {
    removing: bool,
    /// Something that was sent has failed to come back.
    seen_clean: bool,
    /// At most one frame.
    sent: Vec<u8>,
    matched: usize,
    expires: Instant,
}

impl Echo {
    pub(super) const fn new(removing: bool) -> Self {
        Self { removing, seen_clean: false, sent: Vec::new(), matched: 0, expires: Instant::ZERO }
    }

    /// Notes the start of a new frame.
    pub(super) fn forget(&mut self) {
        self.seen_clean |= self.matched < self.sent.len();
        self.sent.clear();
        self.matched = 0;
    }

    /// Notes bytes whose echo may arrive up to `until`.
    pub(super) fn expect(&mut self, bytes: &[u8], until: Instant) {
        self.sent.extend(bytes);
        self.expires = until;
    }

    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> EchoResult {
        if now > self.expires {
            self.forget();
        }
        let may_be_echoed_write = !self.seen_clean && self.sent.get(1) == Some(&WRITE_REGISTER);
        let holding = self.removing || may_be_echoed_write;
        match self.sent.get(self.matched) {
            Some(&own) if own == byte => self.matched += 1,
            Some(_) if self.matched > 0 => {
                let held = [&self.sent[..self.matched], &[byte]].concat();
                self.forget();
                return if holding { EchoResult::Released(held) } else { EchoResult::Foreign };
            }
            _ => return EchoResult::Foreign,
        }
        if holding {
            return EchoResult::Own;
        }
        self.removing = self.matched == self.sent.len()
            && Frame::decode(&self.sent).is_some_and(|frame| frame.pdu.function() == READ_REGISTERS);
        if self.removing { EchoResult::Detected } else { EchoResult::Foreign }
    }
}
