//! Probes every address on the BBU line, and says what the answers mean.

use std::collections::BTreeSet;

use orv3_common::address::{BbuAddress, RackAddress, Slot};
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;

use super::findings::Findings;
use crate::host::clock::{now, wait};
use crate::host::config::Config;
use crate::host::devices::serial::SerialLine;

const PROBE_WAIT: Micros = Micros::from_millis(70);

#[derive(Default)]
pub(super) struct Scan {
    found: Vec<BbuAddress>,
    /// A request came back as it was sent.
    echoes: bool,
    /// Bytes came back that are no frame from a BBU.
    junk: bool,
}

impl Scan {
    /// Probes all 48 addresses that a BBU can have.
    pub(super) fn of(line: &SerialLine) -> Self {
        let mut scan = Self::default();
        for bbu in (0..=u8::MAX).filter_map(BbuAddress::from_modbus) {
            scan.probe(line, bbu);
        }
        scan
    }

    fn probe(&mut self, line: &SerialLine, bbu: BbuAddress) {
        let pdu = Pdu::read(Span::new(Register::ManufactureModel.address(), 1));
        let request = Frame { address: bbu.modbus(), pdu }.encode();
        line.write(&request);

        let deadline = now() + PROBE_WAIT;
        let mut buffer = [0; Frame::MAX_LEN];
        let mut length = 0;
        while length < buffer.len() && now() < deadline {
            wait(line.descriptor(), deadline);
            let Ok(count) = line.read(&mut buffer[length..]) else { break };
            length += count;
        }

        let mut received = &buffer[..length];
        if let Some(after_echo) = received.strip_prefix(&request[..]) {
            self.echoes = true;
            received = after_echo;
        }
        match Frame::decode(received).and_then(|reply| BbuAddress::from_modbus(reply.address)) {
            Some(answering) => self.found.push(answering),
            None => self.junk |= !received.is_empty(),
        }
    }

    /// `own` is the controller's rack address.
    pub(super) fn report(self, own: RackAddress, config: &Config, findings: &mut Findings) {
        if self.echoes && config.bbu_bus.as_ref().is_some_and(|serial| !serial.local_echo) {
            findings.warning("bbu_bus", "the adapter echoes what is sent", "Set bbu_bus.local_echo = true.");
        }
        let racks: BTreeSet<u8> = self.found.iter().map(|bbu| bbu.rack.get()).collect();
        match racks.first() {
            None if self.junk => findings.problem(
                "bbu_bus",
                "bytes come back, but no frames",
                "Check `baud` and `parity`, swap A and B, and see that the line has no other master.",
            ),
            None => findings.problem(
                "bbu_bus",
                "nothing answers at any address",
                "Check that the shelf has power, the A and B wires, and `baud`, `parity` and `rs485`.",
            ),
            Some(other) if !racks.contains(&own.get()) => {
                let message = format!(
                    "the BBUs answer at rack address {other}, and the controller is at {}",
                    own.get()
                );
                let fix = format!("Set shelf.rack_address = {other}, or mend the address pins.");
                findings.problem("bbu_bus", message, fix);
            }
            Some(_) if racks.len() > 1 => findings.problem(
                "bbu_bus",
                format!("BBUs answer at rack addresses {racks:?}"),
                "The line must reach this shelf alone. Reseat the BBUs if their pins have changed.",
            ),
            Some(_) => self.report_slots(own, config, findings),
        }
    }

    fn report_slots(&self, own: RackAddress, config: &Config, findings: &mut Findings) {
        findings.ok("bbu_bus", format!("{} BBUs answer at rack address {}", self.found.len(), own.get()));
        let planned = config.shelf().planned;
        for slot in Slot::ALL {
            if planned[slot.index()] && !self.found.contains(&own.bbu(slot)) {
                findings.problem(
                    "slots",
                    format!("slot {slot} does not answer"),
                    "Insert or reseat a BBU, or leave the slot out of shelf.slots.",
                );
            }
        }
    }
}
