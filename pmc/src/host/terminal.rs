//! What every command does alike: arguments, errors and tables.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::error::ErrorKind;
use pmc_core::model::text::printable;
use serde::Serialize;

/// Parses the arguments and runs a command. Any failure is one line on standard error.
pub fn run<Arguments: clap::Parser>(command: impl FnOnce(Arguments) -> Result<()>) -> ExitCode {
    let name = Arguments::command().get_name().to_owned();
    let (message, code) = match parse::<Arguments>().map(command) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        // As in `pmc registers | head`.
        Ok(Err(error)) if error.downcast_ref::<StdoutClosed>().is_some() => return ExitCode::SUCCESS,
        Ok(Err(error)) => (format!("{error:#}"), 1),
        Err(help)
            if !help.use_stderr() || help.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =>
        {
            help.exit()
        }
        Err(misuse) => (in_one_line(&misuse), 2),
    };
    writeln!(io::stderr(), "{name}: {}", printable(&message)).ok();
    ExitCode::from(code)
}

fn parse<Arguments: clap::Parser>() -> Result<Arguments, clap::Error> {
    let mut matches = ignoring_case(Arguments::command()).try_get_matches()?;
    Arguments::from_arg_matches_mut(&mut matches)
}

/// Lets every value from a fixed list be typed in any case.
fn ignoring_case(command: clap::Command) -> clap::Command {
    let command = command.mut_args(|argument| {
        let takes_values = argument.get_action().takes_values();
        argument.ignore_case(takes_values)
    });
    command.mut_subcommands(ignoring_case)
}

/// clap's message and its tip, without the usage that follows them.
fn in_one_line(misuse: &clap::Error) -> String {
    let text = misuse.to_string();
    let mut words = Vec::new();
    for line in text.lines() {
        if line.starts_with("Usage:") || line.starts_with("For more") {
            break;
        }
        words.extend(line.split_whitespace());
    }
    words.join(" ").trim_start_matches("error: ").replace(" tip:", ";")
}

#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
struct StdoutClosed;

/// Prints a line, without the panic that `println!` has for a closed pipe.
pub fn say(text: impl std::fmt::Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => StdoutClosed.into(),
        _ => error.into(),
    })
}

/// Prints indented JSON.
pub fn say_json(value: &impl Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value)?)
}

/// Lines up rows in columns. A column is aligned right if its letter in `alignment` is `r`.
pub fn table(alignment: &str, rows: &[Vec<String>]) -> String {
    let mut widths = vec![0; alignment.len()];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let mut lines = Vec::new();
    for row in rows {
        let mut cells = Vec::new();
        for ((cell, &width), side) in row.iter().zip(&widths).zip(alignment.chars()) {
            cells.push(if side == 'r' { format!("{cell:>width$}") } else { format!("{cell:<width$}") });
        }
        lines.push(cells.join("  ").trim_end().to_owned());
    }
    lines.join("\n")
}
