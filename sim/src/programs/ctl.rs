//! `shelf-sim ctl`: sends one command to a running rack, and prints the answer.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use orv3_common::time::Micros;
use pmc::host::terminal::say;

use super::progress::Progress;
use super::up::control::Response;
use super::up::folder;
use crate::command::{Action, Command};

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

pub(crate) fn send(arguments: &Arguments) -> Result<()> {
    let command: Command = arguments.command.join(" ").parse()?;
    let folder = folder::resolve(arguments.dir.as_deref())?;
    let mut stream = UnixStream::connect(folder.join(folder::CONTROL_SOCKET)).with_context(|| {
        format!("no rack is running in {} (start one with `shelf-sim up`)", folder.display())
    })?;
    stream.write_all(format!("{command}\n").as_bytes())?;
    let total = match command.action {
        Action::Advance(span) => span,
        _ => Micros::ZERO,
    };
    let mut progress = Progress::new();
    for line in BufReader::new(stream).lines() {
        match serde_json::from_str(&line?)? {
            Response::Progress(done) => progress.show_time(Micros(done), total),
            Response::Done(lines) if arguments.json && !matches!(command.action, Action::State) => {
                return say(serde_json::to_string(&lines)?);
            }
            Response::Done(lines) => {
                for line in lines {
                    say(line)?;
                }
                return Ok(());
            }
            Response::Failed(problem) => return Err(anyhow!(problem)),
        }
    }
    bail!("the rack stopped before it had finished")
}
