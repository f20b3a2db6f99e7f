//! The socket through which `shelf-sim ctl` reaches a running rack.
//!
//! The client sends a command as one line. The rack answers with lines of JSON: progress, then the outcome.
//! `shelf-sim down` uses the socket too, and gets no answer.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::command::{Command, CommandError};

pub(crate) const STOP_REQUEST: &str = "down\n";
const MAX_COMMAND: u64 = 1024;
/// Commands that may wait their turn. Further clients wait in the kernel's backlog.
pub(super) const QUEUE_LIMIT: usize = 16;
const READ_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Response {
    /// Microseconds of an `advance` that are done.
    Progress(u64),
    Done(Vec<String>),
    Failed(String),
}

impl From<Result<Vec<String>, CommandError>> for Response {
    fn from(outcome: Result<Vec<String>, CommandError>) -> Self {
        match outcome {
            Ok(lines) => Self::Done(lines),
            Err(error) => Self::Failed(error.to_string()),
        }
    }
}

/// A client that awaits its answer.
pub(super) struct Caller(UnixStream);

impl Caller {
    /// Never waits. Fails if the client has gone.
    pub(super) fn respond(&mut self, response: &Response) -> io::Result<()> {
        self.0.set_nonblocking(true)?;
        self.0.write_all((serde_json::to_string(response)? + "\n").as_bytes())
    }
}

/// Takes commands on a thread of its own, so that no client can hold up the serial lines.
pub(super) fn listen(socket: &Path, stop: Arc<AtomicBool>) -> Result<Receiver<(Command, Caller)>> {
    let listener =
        UnixListener::bind(socket).with_context(|| format!("cannot listen on {}", socket.display()))?;
    let (sender, receiver) = sync_channel(QUEUE_LIMIT);
    std::thread::Builder::new().name("ctl".into()).spawn(move || {
        for stream in listener.incoming().flatten() {
            let line = read_line(&stream);
            if line.as_ref().is_ok_and(|line| line == STOP_REQUEST) {
                stop.store(true, Ordering::Relaxed);
                continue;
            }
            match line.and_then(|line| line.parse()) {
                Ok(command) => {
                    sender.send((command, Caller(stream))).ok();
                }
                Err(error) => {
                    Caller(stream).respond(&Response::Failed(error.to_string())).ok();
                }
            }
        }
    })?;
    Ok(receiver)
}

fn read_line(stream: &UnixStream) -> Result<String, CommandError> {
    let reword = |error: io::Error| CommandError(error.to_string());
    stream.set_read_timeout(Some(READ_TIMEOUT)).map_err(reword)?;
    let mut line = String::new();
    BufReader::new(stream.take(MAX_COMMAND)).read_line(&mut line).map_err(reword)?;
    if line.len() as u64 == MAX_COMMAND && !line.ends_with('\n') {
        return Err(CommandError(format!("a command must be shorter than {MAX_COMMAND} bytes")));
    }
    Ok(line)
}
