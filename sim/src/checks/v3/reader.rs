//! A client that keeps reading through the controllers, and checks their replies.

use orv3_common::address::{BbuAddress, Slot};
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::{LIVE, Register};
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;
use pmc::gate::{Answer, Ticket};

use crate::rack::Rack;

const PERIOD: Micros = Micros::from_millis(130);
const OLDEST_LIVE: Micros = Micros::from_secs(1);
/// A controller stops answering for a pulled unit within this.
const SILENT_WITHIN: Micros = Micros::from_secs(2);
/// A restarted controller numbers its tickets afresh, and answers nothing from before.
const ANSWER_TIMEOUT: Micros = Micros::from_secs(4);

struct Asked {
    shelf: usize,
    ticket: Ticket,
    request: Frame,
    time: Micros,
}

pub(super) struct Reader {
    random: fastrand::Rng,
    next: Micros,
    open: Vec<Asked>,
}

impl Reader {
    pub(super) fn new(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(!seed), next: Micros::ZERO, open: Vec::new() }
    }

    /// Gives up on the requests to a controller that has been switched. `None` is every controller.
    pub(super) fn forget(&mut self, shelf: Option<usize>) {
        self.open.retain(|asked| shelf.is_some_and(|shelf| shelf != asked.shelf));
    }

    /// `last_in` is when each module was last in its slot. Returns what was wrong with a reply.
    pub(super) fn step(&mut self, rack: &mut Rack, last_in: impl Fn(usize) -> Micros) -> Option<String> {
        let now = rack.time();
        if now >= self.next {
            self.next = now + PERIOD;
            self.ask(rack, now);
        }
        let mut first_error = None;
        self.open.retain(|asked| {
            let answer =
                rack.controller(asked.shelf).and_then(|controller| controller.take_answer(asked.ticket));
            if let Some(Answer::Reply { pdu, age }) = &answer
                && first_error.is_none()
            {
                let away = asked.module(rack).map(|module| now - last_in(module));
                if let Some(what) = reply_error(&asked.request, pdu, *age, away) {
                    first_error = Some(format!("the reply for {:#04x} {what}", asked.request.address));
                }
            }
            answer.is_none() && now - asked.time < ANSWER_TIMEOUT
        });
        first_error
    }

    /// Asks any controller for any unit of the first two shelves, whether that is its own or not.
    fn ask(&mut self, rack: &mut Rack, now: Micros) {
        let shelf = self.random.usize(..rack.connectors.len());
        let first_address = [0x40, 0x60][self.random.usize(..2)];
        let address = first_address + self.random.u8(..6);
        let request = Frame { address, pdu: Pdu::read(draw_span(&mut self.random)) };
        if let Some(ticket) = rack.submit(shelf, request.clone()) {
            self.open.push(Asked { shelf, ticket, request, time: now });
        }
    }
}

impl Asked {
    /// The index of the module that was asked for, if it belongs to the controller that was asked.
    fn module(&self, rack: &Rack) -> Option<usize> {
        let bbu = BbuAddress::from_modbus(self.request.address)?;
        let own_rack = rack.shelf(self.shelf)[0].address.rack;
        if bbu.rack == own_rack { Some(self.shelf * Slot::COUNT + bbu.slot.index()) } else { None }
    }
}

/// What to read: the live registers, whose age matters, or the serial number, which shows who has answered.
pub(super) fn draw_span(random: &mut fastrand::Rng) -> Span {
    if random.bool() { LIVE } else { Register::Serial.span() }
}

/// What is wrong with a reply, if anything.
///
/// `away` is how long the unit has been out of its slot, or `None` if it is another shelf's.
pub(super) fn reply_error(
    request: &Frame,
    reply: &Pdu,
    age: Micros,
    away: Option<Micros>,
) -> Option<&'static str> {
    let Some(away) = away else { return Some("came from another shelf's controller") };
    let is_live = request.pdu == Pdu::read(LIVE);
    let fits_request = reply.answers(&request.pdu) && (is_live || has_serial_of(reply, request.address));
    if !fits_request {
        return Some("was meant for another request");
    }
    let is_stale = away > SILENT_WITHIN || (is_live && age.max(away) > OLDEST_LIVE);
    if is_stale { Some("is stale") } else { None }
}

fn has_serial_of(reply: &Pdu, address: u8) -> bool {
    let Some(text) = reply.as_bytes().get(2..) else { return false };
    // A unit that started without its memory has no serial number.
    let is_blank = text.iter().all(|&byte| byte == 0);
    is_blank || text.starts_with(format!("SIM{address:02X}").as_bytes())
}
