//! A serial line that a command drives by itself, while no daemon has it. Every call blocks.

use anyhow::{Result, bail};
use orv3_common::modbus::{Pdu, Request};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros};
use pmc_core::gate::Line;
use pmc_core::profile::Parity;

use super::serial::SerialLine;
use crate::host::clock::{now, wait};
use crate::host::config::Serial;

/// The silence before a request. It is longer than 3.5 characters at 19200 baud, and than rack monitors leave.
const PAUSE: Micros = Micros::from_millis(5);
/// An echo, a reply, and room for noise and late replies.
const MOST_FOR_ONE_REPLY: usize = 4 * Frame::MAX_LEN;
/// Address, function, a byte count or an exception's code, and the checksum.
const SHORTEST_REPLY: usize = 5;
const WRITE_REPLY: usize = 8;

pub(crate) struct DirectLine {
    line: SerialLine,
    which: Line,
    serial: Serial,
    baud: Baud,
    /// The adapter hears what it sends.
    echoes: bool,
}

impl DirectLine {
    pub(crate) fn open(which: Line, serial: &Serial) -> Result<Self> {
        let mut line = SerialLine::new(which, serial.clone(), now());
        line.maintain(now());
        while line.is_connecting() {
            wait([], line.due());
            line.maintain(now());
        }
        let line =
            Self { line, which, serial: serial.clone(), baud: serial.baud(), echoes: serial.local_echo };
        line.check_is_open()?;
        Ok(line)
    }

    /// Opens a tty anew, with other settings.
    pub(crate) fn reopen(&mut self, baud: Baud, parity: Parity) -> Result<()> {
        self.check_is_open()?;
        self.serial.parity = Some(parity);
        self.baud = baud;
        self.line = SerialLine::new(self.which, self.serial.clone(), now());
        self.line.set_baud(baud);
        self.line.maintain(now());
        self.check_is_open()
    }

    pub(crate) fn check_is_open(&self) -> Result<()> {
        let status = self.line.status();
        if let Some(error) = status.error {
            bail!("{}: {error}", status.device);
        }
        Ok(())
    }

    /// Sends a read or a write once. `time` is what the device gets for its reply.
    pub(crate) fn ask(&mut self, request: &Frame, time: Micros) -> Option<Pdu> {
        // What comes before the request cannot be its reply.
        self.listen(PAUSE.max(self.baud.gap()), &mut Vec::new(), 0);
        let sent = request.encode();
        self.line.write(&sent);
        let (is_read, length) = match request.pdu.request() {
            Ok(Request::Read(span)) => (true, SHORTEST_REPLY + 2 * usize::from(span.count)),
            _ => (false, WRITE_REPLY),
        };
        let deadline = now() + self.baud.wire_time(sent.len() + length) + time;
        let mut received = Vec::new();
        while self.receive(deadline, &mut received, MOST_FOR_ONE_REPLY) {
            let echo = received.windows(sent.len()).position(|bytes| *bytes == *sent);
            // The reply to a write of one register is the same as its echo, so only a read can show an echo.
            self.echoes |= is_read && echo.is_some();
            let start = match echo {
                Some(start) if self.echoes => start + sent.len(),
                _ => 0,
            };
            if let Some(reply) = find_reply(&received[start..], request, length) {
                self.echoes &= echo.is_some() || !is_read;
                return Some(reply);
            }
        }
        None
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.line.write(bytes);
    }

    /// Adds what arrives within `time` to `received`, up to a length of `limit`.
    pub(crate) fn listen(&mut self, time: Micros, received: &mut Vec<u8>, limit: usize) {
        let deadline = now() + time;
        while self.receive(deadline, received, limit) {}
    }

    /// Waits for more bytes. Returns `false` once none can come in time.
    fn receive(&mut self, deadline: Instant, received: &mut Vec<u8>, limit: usize) -> bool {
        if !self.line.is_open() || now() >= deadline {
            return false;
        }
        wait(self.line.descriptor(), deadline);
        let mut buffer = [0; Frame::MAX_LEN];
        let count = self.line.read(&mut buffer);
        received.extend(&buffer[..count]);
        received.truncate(limit);
        true
    }
}

/// `length` is that of a reply which is no exception.
fn find_reply(bytes: &[u8], request: &Frame, length: usize) -> Option<Pdu> {
    for length in [length, SHORTEST_REPLY] {
        for window in bytes.windows(length) {
            if let Some(reply) = Frame::decode(window)
                && reply.address == request.address
                && reply.pdu.answers(&request.pdu)
            {
                return Some(reply.pdu);
            }
        }
    }
    None
}
