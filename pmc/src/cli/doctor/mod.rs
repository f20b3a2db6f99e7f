//! `pmc doctor`: what is wrong with a controller's installation, and what to do about it.
//!
//! While the daemon runs it has the devices, and is asked. Otherwise they are tried here, and no output is driven.

mod devices;
mod running;

use std::fmt;
use std::io::{self, ErrorKind};

use pmc_core::model::text::printable;
use serde::Serialize;

use crate::frontends::control::Client;
use crate::host::config::Config;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Verdict {
    Ok,
    Warning,
    Problem,
}

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    pub verdict: Verdict,
    pub subject: String,
    pub message: String,
    pub fix: Option<String>,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = ["ok", "warning", "PROBLEM"][self.verdict as usize];
        write!(f, "{verdict:<8} {}: {}", self.subject, printable(&self.message))?;
        self.fix.iter().try_for_each(|fix| write!(f, "\n         {}", printable(fix)))
    }
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn ok(&mut self, subject: &str, message: impl fmt::Display) {
        self.0.push(Finding {
            verdict: Verdict::Ok,
            subject: subject.into(),
            message: message.to_string(),
            fix: None,
        });
    }

    fn warning(&mut self, subject: &str, message: impl fmt::Display, fix: impl Into<String>) {
        self.0.push(Finding {
            verdict: Verdict::Warning,
            subject: subject.into(),
            message: format!("{message:#}"),
            fix: Some(fix.into()),
        });
    }

    fn problem(&mut self, subject: &str, message: impl fmt::Display, fix: impl Into<String>) {
        self.0.push(Finding {
            verdict: Verdict::Problem,
            subject: subject.into(),
            message: format!("{message:#}"),
            fix: Some(fix.into()),
        });
    }
}

pub(super) fn examine(config: &Config) -> Vec<Finding> {
    let (mut findings, client) = (Findings::default(), Client::new(config.control_socket()));
    findings.ok("configuration", "it is valid");
    config
        .warnings()
        .into_iter()
        .for_each(|warning| findings.warning("configuration", warning, "Change or remove that key."));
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
    findings.0
}
