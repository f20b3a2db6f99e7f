//! Probes a list of addresses, and notes which answer.

use std::collections::BTreeSet;

use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::Frame;
use orv3_common::time::Micros;

use crate::host::devices::direct_line::DirectLine;

/// Far more than the echoes and replies of a whole sweep.
const MOST_RECEIVED: usize = 16 * 1024;
/// An exception, and a reply with one register.
const REPLY_LENGTHS: [usize; 2] = [5, 7];

/// A read of one register.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub(super) address: u8,
    pub(super) register: u16,
}

#[derive(Default)]
pub(super) struct Sweep {
    pub(super) answered: BTreeSet<u8>,
    /// A request came back as it was sent.
    pub(super) echoes: bool,
    /// Bytes came back that are no reply.
    pub(super) junk: bool,
}

impl Sweep {
    /// Sends a probe every `period`, and waits `last_reply` after the last.
    ///
    /// A slow unit or a device server may deliver a reply after the next probe. Each reply names its sender, so
    /// all the bytes are gathered first, and sorted afterwards.
    pub(super) fn of(line: &mut DirectLine, probes: &[Probe], period: Micros, last_reply: Micros) -> Self {
        let mut sweep = Self::default();
        if probes.is_empty() {
            return sweep;
        }
        let mut sent = Vec::new();
        let mut received = Vec::new();
        for probe in probes {
            let request = Frame { address: probe.address, pdu: Pdu::read(Span::new(probe.register, 1)) };
            let bytes = request.encode().to_vec();
            line.send(&bytes);
            line.listen(period, &mut received, MOST_RECEIVED);
            sent.push(bytes);
        }
        line.listen(last_reply, &mut received, MOST_RECEIVED);

        let mut rest = &received[..];
        while !rest.is_empty() {
            let length = sweep.take_frame(rest, &sent);
            rest = &rest[length..];
        }
        sweep
    }

    /// Notes what `bytes` begin with, and returns its length.
    fn take_frame(&mut self, bytes: &[u8], sent: &[Vec<u8>]) -> usize {
        if let Some(probe) = sent.iter().find(|probe| bytes.starts_with(probe)) {
            self.echoes = true;
            return probe.len();
        }
        for length in REPLY_LENGTHS {
            if let Some(reply) = bytes.get(..length).and_then(Frame::decode)
                && reply.pdu.answers(&Pdu::read(Span::new(0, 1)))
                && sent.iter().any(|probe| probe.starts_with(&[reply.address]))
            {
                self.answered.insert(reply.address);
                return length;
            }
        }
        self.junk = true;
        1
    }
}
