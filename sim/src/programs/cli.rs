//! The commands and their arguments.

use anyhow::Result;
use clap::{Parser, Subcommand};
use pmc::host::terminal::table;

use super::{ctl, examples, matrix, run, torture, up};
use crate::command::{COMMANDS, QUIRKS};
use crate::physics::defects::{DEFECTS, SENSORS, WIRES};

/// An Open Rack V3 rack in software, around the real BBU firmware and shelf controller.
#[derive(Parser)]
#[command(name = "shelf-sim", version)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a rack until it is stopped
    Up(up::Arguments),
    /// Act on a running rack
    #[command(after_help = commands_help())]
    Ctl(ctl::Arguments),
    /// Play a scenario in simulated time, and print a timeline
    Run(run::Arguments),
    /// Run seeded faults against the firmware and the controller, and check what must always hold
    Torture(torture::Arguments),
    /// Try every single fault in every state, and write what follows from each
    Matrix(matrix::Arguments),
    /// List the example scenarios, or print one
    Examples { name: Option<String> },
}

/// Carries out the command.
pub fn run(arguments: Arguments) -> Result<()> {
    match arguments.command {
        Command::Up(arguments) => up::run(&arguments),
        Command::Ctl(arguments) => ctl::send(&arguments),
        Command::Run(arguments) => run::run(&arguments),
        Command::Torture(arguments) => torture::run(&arguments),
        Command::Matrix(arguments) => matrix::run(&arguments),
        Command::Examples { name } => examples::print(name.as_deref()),
    }
}

fn commands_help() -> String {
    let row = |usage: &str, about: &str| vec![format!("  {usage}"), about.into()];
    let commands = COMMANDS.map(|(usage, about)| row(usage, about));
    let quirks = QUIRKS.map(|(usage, about)| row(usage, about));
    let faults = DEFECTS.map(|kind| {
        let value = kind.value.map_or("", |(name, _)| name);
        row(&format!("{} {value}", kind.name), kind.about)
    });
    format!(
        "Commands (SHELF and SLOT count from 0, or are `all`):\n{}\n\nFaults:\n{}\n\n\
         Quirks (REFUSAL is `exception CODE`, `silence` or `filler WORD`):\n{}\n\nSensors: {}\n\nWires: {}",
        table("ll", &commands),
        table("ll", &faults),
        table("ll", &quirks),
        SENSORS.map(|(name, _, unit)| format!("{name} ({unit})")).join(", "),
        WIRES.map(|(name, _)| name).join(", "),
    )
}
