//! The `pmc` command.

#![forbid(unsafe_code)]

use std::process::ExitCode;

fn main() -> ExitCode {
    pmc::host::terminal::run(pmc::cli::run)
}
