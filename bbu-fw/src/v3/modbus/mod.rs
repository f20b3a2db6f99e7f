//! The Modbus server (5): functions 03, 06 and 0x10.

mod read;
mod write;

use orv3_common::address::{BROADCAST, BbuAddress};
use orv3_common::modbus::{Exception, MAX_READ, Pdu, Request, Span};
use orv3_common::pack::report::{PROFILE, REPORT};
use orv3_common::registers::{MAP_END, Register, mailbox};
use orv3_common::rtu::{Baud, Frame, Framer, Role};
use orv3_common::time::Instant;

use crate::update::Updater;
use crate::v3::unit::Bbu;

impl Bbu {
    /// Carries out a request and returns its reply. A write takes effect in the next step.
    pub fn serve(&mut self, request: &Pdu) -> Pdu {
        self.updater.iter_mut().for_each(Updater::note_request);
        let outcome = request.request().and_then(|parsed| match parsed {
            Request::Read(span) => self.read(span),
            Request::Write(span, values) => self.write(span, values).map(|()| request.acknowledgement()),
            Request::Other(_) => Err(Exception::ILLEGAL_FUNCTION),
        });
        outcome.unwrap_or_else(|exception| request.refusal(exception))
    }

    fn read(&self, span: Span) -> Result<Pdu, Exception> {
        let part_of = |block: Span, words: &[u16]| {
            let part = words
                .get(usize::from(span.first - block.first)..)
                .and_then(|rest| rest.get(..span.count.into()));
            part.map(Pdu::read_reply).ok_or(Exception::ILLEGAL_ADDRESS)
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
            _ => self.memory.shown.get(usize::from(address.checked_sub(mailbox::LOG_RECORD.first)?)).copied(),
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
}

impl Default for ModbusPort {
    fn default() -> Self {
        Self::new(None, Baud::DEFAULT)
    }
}

impl ModbusPort {
    fn new(address: Option<BbuAddress>, baud: Baud) -> Self {
        let own = address.into_iter().map(BbuAddress::modbus).collect();
        Self { address, baud, framer: Framer::new(baud, Role::Server(own)), reply: None }
    }

    /// The rate that the UART must have. A reply goes out at the rate from before its [`ModbusPort::poll`].
    pub const fn baud(&self) -> Baud {
        self.baud
    }

    /// Takes a received byte.
    pub fn receive(&mut self, byte: u8, now: Instant, bbu: &mut Bbu) {
        self.follow(bbu);
        self.framer.push(byte, now);
        self.serve(now, bbu);
    }

    /// Returns the reply to send now, if there is one.
    pub fn poll(&mut self, now: Instant, bbu: &mut Bbu) -> Option<Frame> {
        self.serve(now, bbu);
        let reply = self.reply.take_if(|_| now >= self.framer.line_free_at());
        self.follow(bbu);
        reply
    }

    /// When to call [`ModbusPort::poll`] next, unless a byte comes first.
    pub fn deadline(&self) -> Instant {
        self.reply.as_ref().map_or(Instant::NEVER, |_| self.framer.line_free_at()).min(self.framer.deadline())
    }

    fn follow(&mut self, bbu: &Bbu) {
        if self.address != bbu.address() || (self.baud != bbu.baud() && self.reply.is_none()) {
            *self = Self::new(bbu.address(), bbu.baud());
        }
    }

    fn serve(&mut self, now: Instant, bbu: &mut Bbu) {
        while let Some(Frame { address, pdu }) = self.framer.pop(now) {
            let Some(own) = bbu.address().map(BbuAddress::modbus) else { continue };
            let reply = (address == own || address == BROADCAST).then(|| bbu.serve(&pdu));
            self.reply = reply.filter(|_| address == own).map(|pdu| Frame { address, pdu });
        }
    }
}
