//! The commands and their arguments.

use anyhow::Result;
use clap::{Parser, Subcommand};

use super::{assertions, ctl, down, examples, matrix, run, torture, up};
use crate::command::help;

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
    Up(Box<up::Arguments>),
    /// Stop a running rack
    Down(down::Arguments),
    /// Act on a running rack
    #[command(after_help = help::of_all())]
    Ctl(ctl::Arguments),
    /// Play a scenario in simulated time, print a timeline, and fail if one of its assertions does
    #[command(after_help = assertions::help())]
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
        Command::Down(arguments) => down::run(&arguments),
        Command::Ctl(arguments) => ctl::send(arguments),
        Command::Run(arguments) => run::run(&arguments),
        Command::Torture(arguments) => torture::run(&arguments),
        Command::Matrix(arguments) => matrix::run(&arguments),
        Command::Examples { name } => examples::print(name.as_deref()),
    }
}
