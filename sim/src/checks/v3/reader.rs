//! A client that keeps reading through the controllers, and judges their replies.

use orv3_common::address::{BbuAddress, Slot};
use orv3_common::modbus::Pdu;
use orv3_common::registers::{LIVE, Register};
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;
use pmc::gate::{Answer, Ticket};

use crate::rack::Rack;

const PERIOD: Micros = Micros::from_millis(130);
const OLDEST_LIVE: Micros = Micros::from_secs(1);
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

    pub(super) fn forget(&mut self, shelf: Option<usize>) {
        self.open.retain(|asked| shelf.is_some_and(|shelf| shelf != asked.shelf));
    }

    /// `last_in` is when each module was last in its slot. Returns what was wrong with a reply.
    pub(super) fn step(&mut self, rack: &mut Rack, last_in: impl Fn(usize) -> Micros) -> Option<String> {
        let now = rack.time();
        if now >= self.next {
            self.next = now + PERIOD;
            let (shelf, address) = (
                self.random.usize(..rack.connectors.len()),
                [0x40, 0x60][self.random.usize(..2)] + self.random.u8(..6),
            );
            let request = Frame {
                address,
                pdu: Pdu::read(if self.random.bool() { LIVE } else { Register::Serial.span() }),
            };
            self.open.extend(rack.submit(shelf, request.clone()).map(|ticket| Asked {
                shelf,
                ticket,
                request,
                time: now,
            }));
        }
        let mut wrong = None;
        self.open.retain(|asked| {
            let answer =
                rack.controller(asked.shelf).and_then(|controller| controller.take_answer(asked.ticket));
            if let Some(Answer::Reply { pdu, age }) = &answer {
                let own = rack.shelf(asked.shelf)[0].address.rack;
                let slot = BbuAddress::from_modbus(asked.request.address)
                    .filter(|bbu| bbu.rack == own)
                    .map(|bbu| bbu.slot);
                let away = slot.map(|slot| now - last_in(asked.shelf * Slot::COUNT + slot.index()));
                wrong = wrong.take().or(reply_error(&asked.request, pdu, *age, away)
                    .map(|what| format!("the reply for {:#04x} {what}", asked.request.address)));
            }
            answer.is_none() && now - asked.time < ANSWER_TIMEOUT
        });
        wrong
    }
}

/// `away` is how long the unit has been out, or `None` if it is another shelf's.
pub(super) fn reply_error(
    request: &Frame,
    reply: &Pdu,
    age: Micros,
    away: Option<Micros>,
) -> Option<&'static str> {
    let is_live = request.pdu == Pdu::read(LIVE);
    // A unit that started without its memory has no serial number.
    let has_right_serial = reply.as_bytes().get(2..).is_some_and(|text| {
        text.starts_with(format!("SIM{:02X}", request.address).as_bytes())
            || text.iter().all(|&byte| byte == 0)
    });
    match away {
        None => Some("came from another shelf's controller"),
        Some(_) if !reply.answers(&request.pdu) || !(is_live || has_right_serial) => {
            Some("was meant for another request")
        }
        Some(away) if away > SILENT_WITHIN || (is_live && age.max(away) > OLDEST_LIVE) => Some("is stale"),
        Some(_) => None,
    }
}
