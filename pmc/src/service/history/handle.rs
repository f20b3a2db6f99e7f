//! The way to the history's thread.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use pmc_core::model::records::{Event, Kind, Sample, Severity};
use tokio::sync::oneshot;
use tracing::{error, info, warn};

use super::changes::Topic;
use super::recorder::History;
use crate::host::clock::unix_ms;
use crate::host::log::CHANGE;

/// Work that may wait for the disk. Beyond that, an event is only logged.
const BACKLOG: usize = 1024;
/// A stalled disk must not hold on to every connection.
const READ_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);

pub(crate) enum Job {
    Event(Box<Event>),
    Sample(Box<Sample>),
    Read(Box<dyn FnOnce(&History) + Send>),
    Stop,
}

#[derive(Clone)]
pub(crate) struct HistoryHandle(SyncSender<Job>);

impl HistoryHandle {
    pub(crate) fn new() -> (Self, Receiver<Job>) {
        let (sender, jobs) = sync_channel(BACKLOG);
        (Self(sender), jobs)
    }

    /// Records the event, and writes it to the log too.
    pub(crate) fn record(&self, event: Event) {
        let message = &event.message;
        let is_change = Topic::of(event.kind).is_some();
        match event.severity {
            Severity::Info if is_change => info!(target: CHANGE, "{message}"),
            Severity::Warning if is_change => warn!(target: CHANGE, "{message}"),
            Severity::Critical if is_change => error!(target: CHANGE, "{message}"),
            Severity::Info => info!("{message}"),
            Severity::Warning => warn!("{message}"),
            Severity::Critical => error!("{message}"),
        }
        self.offer(Job::Event(Box::new(event)));
    }

    pub(crate) fn record_now(&self, kind: Kind, message: &str) {
        self.record(Event { time_ms: unix_ms(), ..Event::new(kind, message) });
    }

    pub(crate) fn sample(&self, sample: Sample) {
        self.offer(Job::Sample(Box::new(sample)));
    }

    /// `None` if the history is too far behind, or has stopped.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&History) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = oneshot::channel();
        self.offer(Job::Read(Box::new(|history| {
            sender.send(read(history)).ok();
        })));
        tokio::time::timeout(READ_TIMEOUT, receiver).await.ok()?.ok()
    }

    pub(crate) fn stop(&self) {
        self.offer(Job::Stop);
    }

    fn offer(&self, job: Job) {
        if self.0.try_send(job).is_err() {
            warn!("the history has fallen behind, and is missing records");
        }
    }
}
