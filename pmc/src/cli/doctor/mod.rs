//! `pmc doctor`: what is wrong with a controller's installation, and what to do about it.
//!
//! A running daemon holds the devices, so the doctor asks it. Otherwise the doctor tries the devices itself, and
//! drives no output.

mod bbu_scan;
mod behaviour;
mod devices;
mod findings;
mod remedy;
mod running;

use std::io::{self, ErrorKind};

use anyhow::{Result, ensure};

use crate::frontends::control::Client;
use crate::host::config::Config;
use crate::host::terminal::{say, say_json};
use findings::{Finding, Findings, Outcome};

pub(super) fn run(config: &Config, json: bool) -> Result<()> {
    let findings = examine(config);
    if json {
        say_json(&findings)?;
    } else {
        for finding in &findings {
            say(finding)?;
        }
    }
    let problems = findings.iter().filter(|finding| finding.outcome == Outcome::Problem).count();
    ensure!(problems == 0, "{problems} of {} checks found a problem", findings.len());
    Ok(())
}

fn examine(config: &Config) -> Vec<Finding> {
    let mut findings = Findings::default();
    findings.ok("configuration", "it is valid");
    for warning in config.warnings() {
        findings.warning("configuration", warning, "Change or remove that key.");
    }
    let client = Client::new(config.control_socket());
    match client.status() {
        Ok(status) => running::examine(config, &client, &status, &mut findings),
        Err(error) => match error.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
                findings.warning(
                    "daemon",
                    "it is not running, so the devices are tried as this user",
                    "Start it with `systemctl start pmc` or `pmc run`.",
                );
                devices::examine(config, &mut findings);
            }
            Some(ErrorKind::PermissionDenied) => findings.problem(
                "daemon",
                error,
                "Run this as root, or join the group of the control socket.",
            ),
            _ => findings.problem("daemon", error, "Read its log, and restart it."),
        },
    }
    findings.into_list()
}
