//! A rack monitor on the shared line: it polls BBUs and PSUs, and judges what the controllers send.

use orv3_common::address::{BbuAddress, Slot};
use orv3_common::modbus::Pdu;
use orv3_common::registers::{LIVE, Register};
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;

use super::reader::reply_error;
use super::truth::GroundTruth;
use crate::checks::timing::is_recent;
use crate::rack::Rack;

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
        if let Some(shelf) = rack.rack_line.collided.take() {
            return Some(format!("shelf {shelf} sent on the rack line over another station"));
        }
        if let Some((request, since)) = &self.asked {
            if let Some(reply) = self.psu_reply.take_if(|_| now - *since >= PSU_TURNAROUND) {
                rack.send_on_rack_line(&reply.encode());
            }
            if now - *since < TIMEOUT {
                return None;
            }
            let wrong = check_reply(request, *since, rack, truth);
            let wrong =
                wrong.map(|what| format!("on the rack line, the reply for {:#04x} {what}", request.address));
            self.asked = None;
            return wrong;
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
        let address = [0x40, 0x60, 0x40, 0x60, FIRST_PSU][self.random.usize(..5)] + self.random.u8(..6);
        let span = if self.random.bool() { LIVE } else { Register::Serial.span() };
        if address >= FIRST_PSU {
            let words: Vec<u16> = span.addresses().map(|_| self.random.u16(..)).collect();
            self.psu_reply = Some(Frame { address, pdu: Pdu::read_reply(&words) });
        }
        let request = Frame { address, pdu: Pdu::read(span) };
        rack.send_on_rack_line(&request.encode());
        self.asked = Some((request, now));
    }
}

fn check_reply(request: &Frame, asked: Micros, rack: &mut Rack, truth: &GroundTruth) -> Option<&'static str> {
    let heard = std::mem::take(&mut rack.rack_line.heard);
    let bbu = BbuAddress::from_modbus(request.address);
    let index = rack.modules.iter().position(|module| Some(module.address) == bbu);
    let is_undisturbed = index.is_some_and(|index| {
        let unit = &truth.units[index];
        let shelf = index / Slot::COUNT;
        unit.sound_since.is_some_and(|since| since == Micros::ZERO || asked - since > FINDING_TIME)
            && !unit.history.was_damaged
            && asked - truth.last_change > FINDING_TIME
            && rack.report(shelf).is_some()
            && asked - truth.controller_since[shelf] > FINDING_TIME
            && !is_recent(truth.last_wiring_fault, FINDING_TIME, truth.now)
            && !is_recent(truth.last_update, UPDATE_TIME, truth.now)
    });
    if heard.is_empty() {
        return is_undisturbed.then_some("did not come");
    }
    let Some(reply) = Frame::decode(&heard) else {
        // A reply that is passed on as it arrives cannot be called back, but its checksum fails.
        return is_undisturbed.then_some("is damaged");
    };
    let own = index.filter(|index| {
        rack.rack_line.last_sender == Some(index / Slot::COUNT) && reply.address == request.address
    });
    reply_error(request, &reply.pdu, Micros::ZERO, own.map(|index| asked - truth.units[index].last_in))
}
