//! The `shelf-sim` command.

#![forbid(unsafe_code)]

fn main() -> std::process::ExitCode {
    pmc::host::terminal::run(shelf_sim::cli::run)
}
