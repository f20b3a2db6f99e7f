//! One shelf's PMC: the real daemon, on threads of this process.

use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use pmc::config::Config;
use pmc::daemon::Daemon;
use pmc::frontends::control::Client;
use tokio::sync::oneshot;

use super::wiring::{UnitKind, Wiring};

const POLL_PERIOD: Duration = Duration::from_millis(50);
const HTTP_STOP_LIMIT: Duration = Duration::from_secs(30);

/// Stops the daemon when dropped.
pub(super) struct Controller {
    pub(super) kind: UnitKind,
    pub(super) shelf: usize,
    config_file: PathBuf,
    control_socket: PathBuf,
    certificate: Option<PathBuf>,
    /// Where the last daemon served HTTP, until it has ceased to.
    http: Option<SocketAddr>,
    /// Dropping this tells the daemon to stop.
    keep_running: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Controller {
    /// It is off at first.
    pub(super) fn new(wiring: &Wiring) -> Self {
        Self {
            kind: wiring.units.kind,
            shelf: wiring.units.index,
            config_file: wiring.config_file.clone(),
            control_socket: wiring.control_socket.clone(),
            certificate: wiring.certificate(),
            http: None,
            keep_running: None,
            thread: None,
        }
    }

    /// Starts the daemon on its file as that now stands, unless it runs.
    pub(super) fn start(&mut self) -> Result<()> {
        if self.thread.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return Ok(());
        }
        self.spawn().with_context(|| format!("{} cannot start", self.kind.pmc_name(self.shelf)))
    }

    fn spawn(&mut self) -> Result<()> {
        let config = Config::load(&self.config_file)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let daemon = runtime.block_on(Daemon::bind(config))?;
        self.http = daemon.http_address();
        let (keep_running, stopped) = oneshot::channel();
        let shelf = self.shelf;
        let (name, span) = match self.kind {
            UnitKind::Bbu => (format!("pmc{shelf}"), tracing::error_span!("pmc", shelf)),
            UnitKind::Psu => (format!("psu-pmc{shelf}"), tracing::error_span!("psu-pmc", shelf)),
        };
        let thread = std::thread::Builder::new().name(name).spawn(move || {
            let _in_span = span.entered();
            if let Err(error) = runtime.block_on(daemon.run(async { drop(stopped.await) })) {
                tracing::error!("{error:#}");
            }
        })?;
        self.keep_running = Some(keep_running);
        self.thread = Some(thread);
        Ok(())
    }

    /// The socket is bound from the start, so one request waits until the daemon serves it.
    pub(super) fn await_answer(&self) -> Result<()> {
        let status = Client::new(&self.control_socket).status();
        status.with_context(|| format!("{} does not answer", self.kind.pmc_name(self.shelf)))?;
        Ok(())
    }

    pub(super) fn begin_stop(&mut self) {
        self.keep_running = None;
    }

    /// Returns once the daemon has saved its state, and closed every socket.
    pub(super) fn stop(&mut self) -> Result<()> {
        self.end_daemon();
        // The HTTP thread ends by itself, up to a second after the others.
        let Some(http) = self.http.take() else { return Ok(()) };
        let began = Instant::now();
        while TcpStream::connect_timeout(&http, HTTP_STOP_LIMIT).is_ok() {
            ensure!(began.elapsed() < HTTP_STOP_LIMIT, "{http} still answers, though its PMC has stopped");
            std::thread::sleep(POLL_PERIOD);
        }
        Ok(())
    }

    fn end_daemon(&mut self) {
        self.begin_stop();
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        // An HTTP thread that has yet to save its certificate would bring back a folder that had been removed.
        if self.certificate.as_ref().is_some_and(|path| !path.exists()) {
            self.stop().ok();
        }
        self.end_daemon();
    }
}
