//! `shelf-sim ctl`, and the socket that it reaches a running rack through.
//!
//! The client sends a command as one line. The rack answers with lines of JSON: progress, then the outcome.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use orv3_common::time::Micros;
use pmc::host::terminal::say;
use serde::{Deserialize, Serialize};

use super::folder;
use crate::command::{Command, CommandError, Order};
use crate::progress::Progress;

const MAX_COMMAND: u64 = 1024;
/// Commands that may wait their turn. Further clients wait in the kernel's backlog.
const QUEUE_LIMIT: usize = 16;
const READ_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The rack's folder, if `up` was given one
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Print what a command reads as a JSON list; `state` is JSON in any case
    #[arg(long)]
    json: bool,
    /// The command and its arguments
    #[arg(required = true, allow_negative_numbers = true)]
    command: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Response {
    /// Microseconds of an `advance` that are done.
    Progress(u64),
    Done(Vec<String>),
    Failed(String),
}

impl From<Result<Vec<String>, CommandError>> for Response {
    fn from(outcome: Result<Vec<String>, CommandError>) -> Self {
        outcome.map_or_else(|error| Self::Failed(error.to_string()), Self::Done)
    }
}

pub(crate) fn send(arguments: &Arguments) -> Result<()> {
    let command: Command = arguments.command.join(" ").parse()?;
    let folder = folder::resolve(arguments.dir.as_deref())?;
    let mut stream = UnixStream::connect(folder.join(folder::CONTROL_SOCKET)).with_context(|| {
        format!("no rack is running in {} (start one with `shelf-sim up`)", folder.display())
    })?;
    stream.write_all(format!("{command}\n").as_bytes())?;
    let total = if let Order::Advance(span) = command.order { span } else { Micros::ZERO };
    let mut progress = Progress::new();
    for line in BufReader::new(stream).lines() {
        match serde_json::from_str(&line?)? {
            Response::Progress(done) => progress.show_time(Micros(done), total),
            Response::Done(lines) if arguments.json && !matches!(command.order, Order::State) => {
                return say(serde_json::to_string(&lines)?);
            }
            Response::Done(lines) => return lines.iter().try_for_each(say),
            Response::Failed(problem) => return Err(anyhow!(problem)),
        }
    }
    bail!("the rack stopped before it had finished")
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
pub(super) fn listen(socket: &Path) -> Result<Receiver<(Command, Caller)>> {
    let listener =
        UnixListener::bind(socket).with_context(|| format!("cannot listen on {}", socket.display()))?;
    let (sender, receiver) = sync_channel(QUEUE_LIMIT);
    std::thread::Builder::new().name("ctl".into()).spawn(move || {
        for stream in listener.incoming().flatten() {
            let mut line = String::new();
            let read = stream
                .set_read_timeout(Some(READ_TIMEOUT))
                .and_then(|()| BufReader::new((&stream).take(MAX_COMMAND)).read_line(&mut line));
            match read.map_err(|error| CommandError(error.to_string())).and_then(|_| line.parse()) {
                Ok(command) => drop(sender.send((command, Caller(stream)))),
                Err(error) => drop(Caller(stream).respond(&Err(error).into())),
            }
        }
    })?;
    Ok(receiver)
}
