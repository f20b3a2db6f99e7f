//! The `pmc` command.

#![forbid(unsafe_code)]

mod cli;

use std::process::ExitCode;

fn main() -> ExitCode {
    pmc::terminal::run(cli::run)
}
