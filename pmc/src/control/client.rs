use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use serde::de::DeserializeOwned;

use super::status::ShelfStatus;
use super::{Failure, Reading, Request};

/// Longer than the slowest write, which is the 10 s of a firmware check.
const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_RESPONSE: u64 = 1 << 20;

/// The command line's end of the control socket.
///
/// An outer error means that the daemon could not be reached, an inner one that it said no.
pub struct Client {
    socket: PathBuf,
}

impl Client {
    /// A client of the daemon at `socket`.
    pub fn new(socket: &Path) -> Self {
        Self { socket: socket.into() }
    }

    /// The state of the shelf.
    pub fn status(&self) -> Result<ShelfStatus> {
        Ok(self.call(&Request::Status)??)
    }

    /// Reads registers.
    pub fn read(&self, slot: Slot, span: Span) -> Result<Result<Reading, Failure>> {
        self.call(&Request::Read { slot: slot.get(), first: span.first, count: span.count })
    }

    /// Writes registers.
    pub fn write(&self, slot: Slot, first: u16, values: &[u16]) -> Result<Result<(), Failure>> {
        self.call(&Request::Write { slot: slot.get(), first, values: values.into() })
    }

    fn call<T: DeserializeOwned>(&self, request: &Request) -> Result<Result<T, Failure>> {
        let socket = self.socket.display();
        let mut stream = UnixStream::connect(&self.socket)
            .with_context(|| format!("no daemon answers at {socket} (is `pmc run` running?)"))?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        let mut line = serde_json::to_string(request)? + "\n";
        stream.write_all(line.as_bytes())?;
        line.clear();
        BufReader::new(stream.take(MAX_RESPONSE))
            .read_line(&mut line)
            .with_context(|| format!("the daemon at {socket} did not answer"))?;
        serde_json::from_str(&line).with_context(|| format!("the daemon at {socket} gave no usable answer"))
    }
}
