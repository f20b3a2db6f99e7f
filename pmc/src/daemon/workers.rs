//! Starts the daemon's threads, and ends them in order.

use std::sync::Arc;
use std::sync::mpsc::sync_channel;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use orv3_common::address::Slot;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::battery_thread::{self, Mailbox};
use super::history_thread::{self, HistoryHandle};
use super::hub::Hub;
use super::{GateHandle, board_thread, bridge_thread, gate_thread, shelf_thread};
use crate::config::Config;
use crate::history::Kind;
use crate::shelf::Report;

/// The gate's events on their way to the shelf's thread.
const NEWS_BACKLOG: usize = 1024;
/// How long the gate waits for the address pins to be read.
const ADDRESS_WAIT: Duration = Duration::from_millis(500);
/// How long the front ends wait for a PLS wire that is asserted at the start to be judged.
const SIREN_WAIT: Duration = Duration::from_secs(1);
/// How long a thread that is stuck in a device may delay the exit.
const STOP_WAIT: Duration = Duration::from_secs(5);

/// A front end's way to every part.
#[derive(Clone)]
pub(crate) struct Parts {
    pub(crate) gate: GateHandle,
    pub(crate) history: HistoryHandle,
    pub(crate) hub: Arc<Hub>,
    /// One for each V2 battery.
    pub(crate) mailboxes: Arc<[Mailbox]>,
    #[cfg(feature = "web")]
    pub(crate) accounts: Arc<std::sync::Mutex<crate::web::accounts::Accounts>>,
}

pub(super) struct Workers {
    pub(super) parts: Parts,
    gate: oneshot::Receiver<()>,
    shelf: oneshot::Receiver<()>,
    history: oneshot::Receiver<()>,
}

impl Workers {
    pub(super) async fn start(config: &Config) -> Result<Self> {
        let ((gate, commands), (history, jobs)) = (GateHandle::new()?, HistoryHandle::new());
        let (news_sender, news) = sync_channel(NEWS_BACKLOG);
        let (mailboxes, mail): (Vec<_>, Vec<_>) = config.v2_battery.iter().map(|_| Mailbox::new()).unzip();
        let parts = Parts {
            gate,
            history,
            mailboxes: mailboxes.into(),
            hub: Arc::new(Hub::new()?),
            #[cfg(feature = "web")]
            accounts: Arc::new(crate::web::accounts::Accounts::open(config.state_dir.as_deref()).into()),
        };
        let context = || (config.clone(), parts.clone());
        parts.history.record_now(Kind::Started, concat!("pmc ", env!("CARGO_PKG_VERSION"), " has started"));

        // The lines come first, since there may be a siren to take up again.
        let shelf = spawn("shelf", context(), move |config, parts| {
            shelf_thread::run(config, &parts.hub, &parts.gate, &news, &parts.history);
        })?;
        timeout(ADDRESS_WAIT, parts.hub.report.subscribe().wait_for(Option::is_some)).await.ok();
        let address = parts.hub.report().map_or(config.rack_address(), |report| report.address);
        if let Some(can) = config.can.clone() {
            spawn("bridge", context(), move |_, parts| bridge_thread::run(&can, address, &parts.hub))?;
        }
        for (slot, jobs) in Slot::ALL.into_iter().zip(mail) {
            spawn("battery", context(), move |config, parts| {
                battery_thread::run(slot, &config.v2_battery[slot.index()], &jobs, &parts.hub)
            })?;
        }
        let gate = spawn("gate", context(), move |config, parts| {
            gate_thread::run(config, address, commands, news_sender, &parts.hub)
        })?;
        if config.fru.is_some() || config.temperature.is_some() {
            spawn("board", context(), |config, parts| board_thread::run(config, &parts.hub))?;
        }
        let history = spawn("history", context(), move |config, parts| {
            history_thread::run(config.history(), &jobs, &parts.hub)
        })?;
        let is_decided =
            |report: &Option<Arc<Report>>| report.as_ref().is_none_or(|it| !it.siren_is_undecided);
        timeout(SIREN_WAIT, parts.hub.report.subscribe().wait_for(is_decided)).await.ok();
        Ok(Self { parts, gate, shelf, history })
    }

    /// Completes if the gate or the siren's thread has died. A restart is then the best cure.
    pub(super) async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            _ = &mut self.gate => anyhow!("the gate stopped"),
            _ = &mut self.shelf => anyhow!("the shelf's thread stopped"),
        }
    }

    pub(super) async fn stop(self) {
        timeout(STOP_WAIT, self.parts.gate.stop()).await.ok();
        self.parts.hub.stop();
        if !self.shelf.is_terminated() {
            timeout(STOP_WAIT, self.shelf).await.ok();
        }
        self.parts.history.record_now(Kind::Stopped, "pmc has stopped");
        self.parts.history.stop();
        timeout(STOP_WAIT, self.history).await.ok();
    }
}

pub(super) fn spawn<T: Send + 'static>(
    name: &str,
    (config, parts): (Config, Parts),
    body: impl FnOnce(&Config, &Parts) -> T + Send + 'static,
) -> Result<oneshot::Receiver<T>> {
    let ((sender, ended), span) = (oneshot::channel(), tracing::Span::current());
    (std::thread::Builder::new().name(name.into()))
        .spawn(move || drop(sender.send(span.in_scope(|| body(&config, &parts)))))
        .with_context(|| format!("starting the {name}'s thread"))?;
    Ok(ended)
}
