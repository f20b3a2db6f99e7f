//! One shelf's PMC: the real daemon, on threads of this process.

use std::net::SocketAddr;
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use pmc::config::Config;
use pmc::daemon::Daemon;
use tokio::sync::oneshot;

use super::wiring::{UnitKind, Units};

/// Stops the daemon when dropped.
pub(super) struct Controller {
    pub(super) modbus_tcp: SocketAddr,
    pub(super) http: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Controller {
    pub(super) fn start(units: &Units, config: Config) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let daemon = runtime.block_on(Daemon::bind(config))?;
        let (modbus_tcp, http) =
            daemon.modbus_tcp_address().zip(daemon.http_address()).context("the PMC does not listen")?;
        let (stop, stopped) = oneshot::channel();
        let shelf = units.index;
        let (name, span) = match units.kind {
            UnitKind::Bbu => (format!("pmc{shelf}"), tracing::error_span!("pmc", shelf)),
            UnitKind::Psu => (format!("psu-pmc{shelf}"), tracing::error_span!("psu-pmc", shelf)),
        };
        let thread = std::thread::Builder::new().name(name).spawn(move || {
            let _in_span = span.entered();
            if let Err(error) = runtime.block_on(daemon.run(async { drop(stopped.await) })) {
                tracing::error!("{error:#}");
            }
        })?;
        Ok(Self { modbus_tcp, http, running: Some((stop, thread)) })
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}
