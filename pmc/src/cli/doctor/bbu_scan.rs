//! Probes every address on the BBU line, and says what the answers mean.

use std::collections::BTreeSet;

use orv3_common::address::{BbuAddress, RackAddress, Slot};
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;
use pmc_core::model::alarm::AlarmKind;

use super::findings::Findings;
use super::remedy::remedy;
use crate::host::clock::{now, wait};
use crate::host::config::Config;
use crate::host::devices::serial::SerialLine;

const PROBE_PERIOD: Micros = Micros::from_millis(70);
/// How long the last probe waits for its reply, unless the configuration says.
const LAST_REPLY: Micros = Micros::from_millis(250);
/// Far more than the echoes and replies of a whole scan.
const MOST_RECEIVED: usize = 16 * 1024;
/// An exception, and a reply with one register.
const REPLY_LENGTHS: [usize; 2] = [5, 7];

#[derive(Default)]
pub(super) struct Scan {
    found: Vec<BbuAddress>,
    /// A request came back as it was sent.
    echoes: bool,
    /// Bytes came back that are no frame from a BBU.
    junk: bool,
    /// Why the line closed during the scan.
    failure: Option<String>,
}

fn probe(bbu: BbuAddress) -> Vec<u8> {
    let pdu = Pdu::read(Span::new(Register::ManufactureModel.address(), 1));
    Frame { address: bbu.modbus(), pdu }.encode().to_vec()
}

fn listen(line: &mut SerialLine, time: Micros, received: &mut Vec<u8>) {
    let deadline = now() + time;
    let mut buffer = [0; Frame::MAX_LEN];
    while line.is_open() && now() < deadline {
        wait(line.descriptor(), deadline);
        let count = line.read(&mut buffer);
        received.extend(&buffer[..count]);
        received.truncate(MOST_RECEIVED);
    }
}

/// The sender and the length of a reply at the start of `bytes`.
fn leading_reply(bytes: &[u8]) -> Option<(BbuAddress, usize)> {
    for length in REPLY_LENGTHS {
        if let Some(reply) = bytes.get(..length).and_then(Frame::decode) {
            return Some((BbuAddress::from_modbus(reply.address)?, length));
        }
    }
    None
}

impl Scan {
    /// Probes all 48 addresses that a BBU can have.
    ///
    /// A slow unit or a device server may deliver a reply after the next probe. Each reply names its sender, so
    /// all the bytes are gathered first, and sorted afterwards.
    pub(super) fn of(line: &mut SerialLine, reply_timeout: Option<Micros>) -> Self {
        let probes: Vec<Vec<u8>> = (0..=u8::MAX).filter_map(BbuAddress::from_modbus).map(probe).collect();
        let mut received = Vec::new();
        for probe in &probes {
            line.write(probe);
            listen(line, PROBE_PERIOD, &mut received);
        }
        listen(line, reply_timeout.unwrap_or(LAST_REPLY), &mut received);

        let mut scan = Self { failure: line.status().error, ..Self::default() };
        let mut rest = &received[..];
        while !rest.is_empty() {
            let length = scan.take_frame(rest, &probes);
            rest = &rest[length..];
        }
        scan
    }

    /// Notes what `bytes` begin with, and returns its length.
    fn take_frame(&mut self, bytes: &[u8], probes: &[Vec<u8>]) -> usize {
        if let Some(probe) = probes.iter().find(|probe| bytes.starts_with(probe)) {
            self.echoes = true;
            return probe.len();
        }
        let Some((bbu, length)) = leading_reply(bytes) else {
            self.junk = true;
            return 1;
        };
        if !self.found.contains(&bbu) {
            self.found.push(bbu);
        }
        length
    }

    /// `own` is the controller's rack address.
    pub(super) fn report(self, own: RackAddress, config: &Config, findings: &mut Findings) {
        if let Some(failure) = &self.failure {
            let message = format!("the line went down during the scan: {failure}");
            return findings.problem("bbu_bus", message, remedy(AlarmKind::BbuLine));
        }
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
