//! Lets `--follow` outlast a restart of the daemon.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use pmc_core::model::text::printable;

pub(super) const PERIOD: Duration = Duration::from_millis(200);

/// Asks until the daemon answers, and says once on standard error why it is waiting.
pub(super) fn patiently<T>(ask: impl Fn() -> Result<T>) -> T {
    let mut has_said = false;
    loop {
        match ask() {
            Ok(answer) => return answer,
            Err(error) if !has_said => {
                writeln!(io::stderr(), "pmc: waiting, since {}", printable(&format!("{error:#}"))).ok();
                has_said = true;
            }
            Err(_) => {}
        }
        std::thread::sleep(PERIOD);
    }
}
