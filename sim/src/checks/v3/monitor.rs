//! A rack monitor on the shared line: it polls BBUs and PSUs, and checks what the controllers send.

use orv3_common::address::{BbuAddress, Slot};
use orv3_common::modbus::Pdu;
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Micros;

use super::reader::{draw_span, reply_error};
use super::truth::GroundTruth;
use crate::checks::timing::is_recent;
use crate::rack::{Rack, Sender};

/// rackmon's 300 ms, and the request's own time on the wire.
const TIMEOUT: Micros = Micros::from_millis(310);
const PERIOD: Micros = Micros::from_millis(430);
const FIRST_PSU: u8 = 0xC0;
/// A PSU answers this long after the request began.
const PSU_TURNAROUND: Micros = Micros::from_millis(15);
/// A controller may need this long to find a unit again.
const FINDING_TIME: Micros = Micros::from_secs(5);
const UPDATE_TIME: Micros = Micros::from_secs(130);

pub(super) struct Monitor {
    random: fastrand::Rng,
    /// The request that awaits its reply, and when it was sent.
    asked: Option<(Frame, Micros)>,
    psu_reply: Option<Frame>,
    next: Micros,
}

impl Monitor {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed.rotate_left(32)),
            asked: None,
            psu_reply: None,
            next: Micros::ZERO,
        }
    }

    /// Returns what was wrong on the line.
    pub(super) fn step(&mut self, rack: &mut Rack, truth: &GroundTruth) -> Option<String> {
        let now = truth.now;
        if let Some(Sender::Shelf(shelf)) = rack.rack_line.collided.take() {
            return Some(format!("shelf {shelf} sent on the rack line over another station"));
        }
        if let Some((request, since)) = &self.asked {
            if now - *since >= PSU_TURNAROUND
                && let Some(reply) = self.psu_reply.take()
            {
                rack.send_on_rack_line(&reply.encode(), Baud::DEFAULT);
            }
            if now - *since < TIMEOUT {
                return None;
            }
            let error = check_reply(request, *since, rack, truth);
            let address = request.address;
            self.asked = None;
            return error.map(|what| format!("on the rack line, the reply for {address:#04x} {what}"));
        }
        if !std::mem::take(&mut rack.rack_line.heard).is_empty() {
            return Some("a controller sent on the rack line after the monitor had given up".into());
        }
        if now >= self.next && rack.has_running_controller() {
            self.next = now + PERIOD;
            self.ask(rack, now);
        }
        None
    }

    fn ask(&mut self, rack: &mut Rack, now: Micros) {
        let first_address = [0x40, 0x60, 0x40, 0x60, FIRST_PSU][self.random.usize(..5)];
        let address = first_address + self.random.u8(..6);
        let span = draw_span(&mut self.random);
        if address >= FIRST_PSU {
            let words: Vec<u16> = span.addresses().map(|_| self.random.u16(..)).collect();
            self.psu_reply = Some(Frame { address, pdu: Pdu::read_reply(&words) });
        }
        let request = Frame { address, pdu: Pdu::read(span) };
        rack.send_on_rack_line(&request.encode(), Baud::DEFAULT);
        self.asked = Some((request, now));
    }
}

/// Takes what the monitor has heard since it sent `request`, and returns what is wrong with it.
fn check_reply(request: &Frame, asked: Micros, rack: &mut Rack, truth: &GroundTruth) -> Option<&'static str> {
    let heard = std::mem::take(&mut rack.rack_line.heard);
    let bbu = BbuAddress::from_modbus(request.address);
    let index = rack.modules.iter().position(|module| Some(module.address) == bbu);
    let is_owed = index.is_some_and(|index| reply_is_owed(index, asked, rack, truth));
    if heard.is_empty() {
        return if is_owed { Some("did not come") } else { None };
    }
    let Some(reply) = Frame::decode(&heard) else {
        // A reply that is passed on as it arrives cannot be called back, but its checksum fails.
        return if is_owed { Some("is damaged") } else { None };
    };
    let own = index.filter(|index| {
        rack.rack_line.last_sender == Sender::Shelf(index / Slot::COUNT) && reply.address == request.address
    });
    let away = own.map(|index| asked - truth.units[index].last_in);
    reply_error(request, &reply.pdu, Micros::ZERO, away)
}

/// Whether a unit, its controller and the wires have been left alone for so long that a reply must come.
fn reply_is_owed(index: usize, asked: Micros, rack: &Rack, truth: &GroundTruth) -> bool {
    let unit = &truth.units[index];
    let shelf = index / Slot::COUNT;
    let is_long_ago = |moment: Micros| asked - moment > FINDING_TIME;
    let unit_is_settled = !unit.history.was_damaged
        && unit.sound_since.is_some_and(|since| since == Micros::ZERO || is_long_ago(since));
    let controller_is_settled = rack.report(shelf).is_some() && is_long_ago(truth.controller_since[shelf]);
    let rack_is_settled = is_long_ago(truth.last_change)
        && !is_recent(truth.last_wiring_fault, FINDING_TIME, truth.now)
        && !is_recent(truth.last_update, UPDATE_TIME, truth.now);
    unit_is_settled && controller_is_settled && rack_is_settled
}
