//! The Modbus server (5): functions 03, 06 and 0x10.
//!
//! [`ModbusPort`] finds the requests on the line, and [`Bbu::serve`] answers them from `read` and `write`.

mod read;
mod write;

use orv3_common::address::{BROADCAST, BbuAddress};
use orv3_common::modbus::{Exception, MAX_READ, Pdu, Request, Span};
use orv3_common::pack::report::{PROFILE, REPORT};
use orv3_common::registers::lease::{self, LEASE_TIME, LEASED_RATE};
use orv3_common::registers::{MAP_END, Register, mailbox};
use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::Instant;

use crate::v3::unit::Bbu;

impl Bbu {
    /// Carries out a request and returns its reply. A write takes effect in the next step.
    pub fn serve(&mut self, request: &Pdu) -> Pdu {
        if let Some(updater) = &mut self.updater {
            updater.note_request();
        }
        match self.carry_out(request) {
            Ok(reply) => reply,
            Err(exception) => request.refusal(exception),
        }
    }

    fn carry_out(&mut self, request: &Pdu) -> Result<Pdu, Exception> {
        match request.request()? {
            Request::Read(span) => self.read(span),
            Request::Write(span, values) => {
                self.write(span, values)?;
                Ok(request.acknowledgement())
            }
            Request::Other(_) => Err(Exception::ILLEGAL_FUNCTION),
        }
    }

    fn read(&self, span: Span) -> Result<Pdu, Exception> {
        let part_of = |block: Span, words: &[u16]| {
            let start = usize::from(span.first - block.first);
            let end = start + usize::from(span.count);
            words.get(start..end).map(Pdu::read_reply).ok_or(Exception::ILLEGAL_ADDRESS)
        };
        if REPORT.contains(span.first) {
            return part_of(REPORT, &self.pack_report());
        }
        if PROFILE.contains(span.first) {
            return part_of(PROFILE, &self.pack.profile.words);
        }
        let mut words = [0; MAX_READ as usize];
        for (word, address) in words.iter_mut().zip(span.addresses()) {
            *word = self.served_word(address).ok_or(Exception::ILLEGAL_ADDRESS)?;
        }
        part_of(span, &words)
    }

    fn served_word(&self, address: u16) -> Option<u16> {
        match address {
            ..MAP_END => Some(self.word(address)),
            mailbox::LOG_SELECT => Some(self.memory.selected),
            mailbox::LOG_STATUS => Some(self.memory.status as u16),
            mailbox::FIRMWARE_STANDING.. => self.updater.as_ref()?.read(address),
            _ => {
                let index = address.checked_sub(mailbox::LOG_RECORD.first)?;
                self.memory.selected_record.get(usize::from(index)).copied()
            }
        }
    }

    fn baud(&self) -> Baud {
        Baud::from_code(self.settings.get(Register::BaudRate) as u16).unwrap_or(Baud::DEFAULT)
    }
}

/// A BBU's end of the RS-485 line.
///
/// It keeps the UART's time, which need not be the clock that [`Bbu::step`] is given.
#[derive(Debug)]
pub struct ModbusPort {
    address: Option<BbuAddress>,
    baud: Baud,
    framer: Framer,
    reply: Option<Frame>,
    lease: Option<Lease>,
}

/// A rate that the master has lent, in place of register 288's.
#[derive(Clone, Copy, Debug)]
struct Lease {
    baud: Baud,
    ends: Instant,
}

impl Default for ModbusPort {
    fn default() -> Self {
        Self::new(None, Baud::DEFAULT)
    }
}

impl ModbusPort {
    fn new(address: Option<BbuAddress>, baud: Baud) -> Self {
        let own = address.into_iter().map(BbuAddress::modbus).collect();
        Self { address, baud, framer: Framer::new(baud, Role::Server(own)), reply: None, lease: None }
    }

    /// The rate that the UART must have. A reply goes out at the rate from before its [`ModbusPort::poll`].
    pub const fn baud(&self) -> Baud {
        self.baud
    }

    /// Takes a received byte.
    pub fn receive(&mut self, byte: u8, now: Instant, bbu: &mut Bbu) {
        self.track_settings(bbu, now);
        self.framer.push(byte, now);
        self.serve(now, bbu);
    }

    /// Returns the reply to send now, if there is one.
    pub fn poll(&mut self, now: Instant, bbu: &mut Bbu) -> Option<Frame> {
        self.serve(now, bbu);
        let reply = if now >= self.framer.line_free_at() { self.reply.take() } else { None };
        self.track_settings(bbu, now);
        reply
    }

    /// When to call [`ModbusPort::poll`] next, unless a byte comes first.
    pub fn deadline(&self) -> Instant {
        let due = match (&self.reply, self.lease) {
            (Some(_), _) => self.framer.line_free_at(),
            (None, Some(lease)) => lease.ends,
            (None, None) => Instant::NEVER,
        };
        due.min(self.framer.deadline())
    }

    /// Takes on a new address at once, and a new rate once the last reply has gone.
    fn track_settings(&mut self, bbu: &Bbu, now: Instant) {
        if self.lease.is_some_and(|lease| now >= lease.ends) {
            self.lease = None;
        }
        let lease = self.lease;
        let baud = lease.map_or(bbu.baud(), |lease| lease.baud);
        let may_change_baud = self.baud != baud && self.reply.is_none();
        if self.address != bbu.address() || may_change_baud {
            *self = Self::new(bbu.address(), baud);
            self.lease = lease;
        }
    }

    fn serve(&mut self, now: Instant, bbu: &mut Bbu) {
        while let Some(Frame { address, pdu }) = self.framer.pop(now) {
            let Some(own) = bbu.address().map(BbuAddress::modbus) else { continue };
            // Any frame cancels a reply that is still waiting for the line.
            self.reply = None;
            if address == own || address == BROADCAST {
                let reply = bbu.serve(&pdu);
                if address == own {
                    let pdu = self.serve_lease(&pdu, now).unwrap_or(reply);
                    self.reply = Some(Frame { address, pdu });
                }
            }
        }
    }

    /// Any request renews the lease. Returns the reply to one that is for the lease's own register.
    #[inline(never)]
    fn serve_lease(&mut self, request: &Pdu, now: Instant) -> Option<Pdu> {
        const REGISTER: Span = Span::new(LEASED_RATE, 1);
        let ends = now + LEASE_TIME;
        if let Some(lease) = &mut self.lease {
            lease.ends = ends;
        }
        match request.request() {
            Ok(Request::Read(REGISTER)) => Some(Pdu::read_reply(&[lease::encode(self.baud)?])),
            Ok(Request::Write(REGISTER, values)) => {
                let Some(baud) = lease::decode(values.iter().next()?) else {
                    return Some(request.refusal(Exception::ILLEGAL_VALUE));
                };
                self.lease = Some(Lease { baud, ends });
                Some(request.acknowledgement())
            }
            _ => None,
        }
    }
}
