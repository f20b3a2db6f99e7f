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
    #[arg(required = true, allow_hyphen_values = true)]
    command: Vec<String>,
}

impl Arguments {
    /// clap lets a value such as `-5C` through only by leaving all that follows the command's name to us.
    fn take_later_options(&mut self) -> Result<()> {
        let mut words = std::mem::take(&mut self.command).into_iter();
        while let Some(word) = words.next() {
            if let Some(folder) = word.strip_prefix("--dir=") {
                self.dir = Some(folder.into());
                continue;
            }
            match word.as_str() {
                "--dir" => self.dir = Some(words.next().context("--dir needs a folder")?.into()),
                "--json" => self.json = true,
                "--" => self.command.extend(&mut words),
                "--help" | "-h" => {
                    self.command.truncate(1);
                    self.command.insert(0, "help".into());
                    break;
                }
                _ if word.starts_with("--") => bail!("unknown option `{word}`; `ctl` has --dir and --json"),
                _ => self.command.push(word),
            }
        }
        Ok(())
    }
}

pub(crate) fn send(mut arguments: Arguments) -> Result<()> {
    arguments.take_later_options()?;
    let command: Command = arguments.command.join(" ").parse()?;
    if let Action::Help(text) = &command.action {
        return say(text);
    }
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
