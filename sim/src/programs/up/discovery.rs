//! Waits until the PMCs have found the rack, which makes it ready.

use std::path::PathBuf;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use pmc::frontends::control::Client;
use pmc::service::accounts::{Account, Change, Role, hash_password};
use pmc::service::status::ShelfStatus;
use pmc_core::shelf::LoadSource;

use super::ACCOUNT;
use super::wiring::{UnitKind, Wiring};

const POLL_PERIOD: Duration = Duration::from_millis(50);
/// Quirks can keep a PMC from ever settling, so a rack that starts with some waits no longer than this.
const PATIENCE_WITH_QUIRKS: Duration = Duration::from_secs(15);

pub(super) struct Discovery {
    pmcs: Vec<Pmc>,
    battery_shelves: usize,
    has_psus: bool,
    has_quirks: bool,
    timeout: Option<Duration>,
}

struct Pmc {
    name: String,
    client: Client,
    certificate: Option<PathBuf>,
}

impl Discovery {
    /// `shelves` are those that have a PMC of ours.
    pub(super) fn new(shelves: &[Wiring], has_quirks: bool, timeout: Option<Duration>) -> Self {
        let mut pmcs = Vec::new();
        for wiring in shelves {
            pmcs.push(Pmc {
                name: wiring.units.kind.pmc_name(wiring.units.index),
                client: Client::new(&wiring.control_socket),
                certificate: wiring.certificate(),
            });
        }
        let battery_shelves = shelves.iter().filter(|wiring| wiring.units.kind == UnitKind::Bbu).count();
        Self { pmcs, battery_shelves, has_psus: battery_shelves < shelves.len(), has_quirks, timeout }
    }

    /// Starts a thread that gives every PMC the account, and ends once they have settled.
    pub(super) fn start(self, password: String) -> Result<JoinHandle<Result<()>>> {
        Ok(std::thread::Builder::new().name("discovery".into()).spawn(move || self.run(&password))?)
    }

    fn run(&self, password: &str) -> Result<()> {
        if self.pmcs.is_empty() {
            return Ok(());
        }
        let started = Instant::now();
        let password_hash = hash_password(password).context("--password")?;
        let account =
            Account { name: ACCOUNT.into(), role: Role::Administrator, enabled: true, password_hash };
        for pmc in &self.pmcs {
            let added = pmc.client.change_account(Change::Add(account.clone()));
            added.with_context(|| format!("{} did not take its account", pmc.name))?;
            while let Some(problem) = self.problem_of(pmc) {
                let waited = started.elapsed();
                if self.has_quirks && waited > PATIENCE_WITH_QUIRKS {
                    tracing::warn!(
                        "a PMC has not found all of its BBUs ready; the rack goes on without that"
                    );
                    break;
                }
                if let Some(timeout) = self.timeout
                    && waited > timeout
                {
                    bail!("the rack was not ready within {timeout:?}: {} {problem}", pmc.name);
                }
                std::thread::sleep(POLL_PERIOD);
            }
        }
        Ok(())
    }

    fn problem_of(&self, pmc: &Pmc) -> Option<String> {
        if pmc.certificate.as_ref().is_some_and(|path| !path.exists()) {
            return Some("has made no certificate".into());
        }
        match pmc.client.status() {
            Ok(status) => self.problem_in(&status),
            Err(error) => Some(format!("does not answer: {error:#}")),
        }
    }

    /// `None` once a PMC has read every unit, and it and they have found the whole chain.
    fn problem_in(&self, status: &ShelfStatus) -> Option<String> {
        if let Some(slot) = status.slots.iter().position(|slot| slot.serial.is_none()) {
            return Some(format!("has not read slot {slot}"));
        }
        let Some(overview) = &status.overview else { return Some("cannot read its lines".into()) };
        if overview.redundancy_lost.asserted {
            let reasons = overview.redundancy_lost.reasons.iter();
            let messages: Vec<&str> = reasons.map(|reason| reason.message.as_str()).collect();
            return Some(format!("reports lost redundancy: {}", messages.join("; ")));
        }
        // A PSU shelf has no reserve.
        let reserve = overview.reserve.as_ref()?;
        // V2 shelves have no chain.
        let shelves = if status.bbu_bus.is_some() { self.battery_shelves } else { 1 };
        if usize::from(reserve.shelves) != shelves {
            return Some(format!("has found {} of {shelves} shelves", reserve.shelves));
        }
        if reserve.time_left_s.is_none() {
            return Some("does not know the backup time".into());
        }
        if self.has_psus && reserve.load_source != LoadSource::Measured {
            return Some("has not heard the PSU shelves".into());
        }
        None
    }
}
