//! Starts threads at the priority that the daemon itself was started with.
//!
//! A thread inherits its parent's niceness, and no thread may take back a priority that it gave up. The front ends'
//! thread gives its own up, so after a restart it could not be the parent of the siren's.

use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::Builder;

use anyhow::{Context, Result};
use tokio::sync::oneshot;

use crate::host::config::Config;
use crate::service::handles::Handles;

/// Completes when its thread ends.
pub(super) type ThreadEnd = oneshot::Receiver<()>;

struct Launch {
    name: &'static str,
    body: Box<dyn FnOnce() + Send>,
    outcome: SyncSender<io::Result<()>>,
}

/// Its own thread ends when it is dropped.
pub(super) struct Launcher(SyncSender<Launch>);

impl Launcher {
    pub(super) fn new() -> Result<Self> {
        let (sender, launches) = sync_channel::<Launch>(0);
        let serve = move || {
            for Launch { name, body, outcome } in launches {
                outcome.send(Builder::new().name(name.into()).spawn(body).map(drop)).ok();
            }
        };
        Builder::new().name("launcher".into()).spawn(serve).context("starting a thread")?;
        Ok(Self(sender))
    }

    pub(super) fn spawn(
        &self,
        name: &'static str,
        config: &Config,
        handles: &Handles,
        work: impl FnOnce(&Config, &Handles) + Send + 'static,
    ) -> Result<ThreadEnd> {
        let config = config.clone();
        let handles = handles.clone();
        let span = tracing::Span::current();
        let (sender, ended) = oneshot::channel();
        let body = Box::new(move || {
            span.in_scope(|| work(&config, &handles));
            sender.send(()).ok();
        });
        let (outcome, started) = sync_channel(1);
        self.0.send(Launch { name, body, outcome }).ok();
        started.recv()?.with_context(|| format!("starting the {name}'s thread"))?;
        Ok(ended)
    }
}
