//! Runs the history on its own thread, so that a slow disk holds up nothing else.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};

use orv3_common::time::Instant;
use tokio::sync::oneshot;
use tracing::{error, info, warn};

use super::clock::{now, unix_ms};
use super::hub::Hub;
use crate::history::{Event, History, Kind, Sample, Settings, Severity};

/// Work that may wait for the disk. Beyond that, an event is only logged.
const BACKLOG: usize = 1024;
/// A stalled disk must not hold on to every connection.
const READ_PATIENCE: std::time::Duration = std::time::Duration::from_secs(5);

pub(super) enum Job {
    Event(Box<Event>),
    Sample(Box<Sample>),
    Read(Box<dyn FnOnce(&History) + Send>),
    Stop,
}

#[derive(Clone)]
pub(crate) struct HistoryHandle(SyncSender<Job>);

impl HistoryHandle {
    pub(super) fn new() -> (Self, Receiver<Job>) {
        let (sender, jobs) = sync_channel(BACKLOG);
        (Self(sender), jobs)
    }

    /// Logs it too.
    pub(crate) fn record(&self, event: Event) {
        match event.severity {
            Severity::Info => info!("{}", event.message),
            Severity::Warning => warn!("{}", event.message),
            Severity::Critical => error!("{}", event.message),
        }
        self.offer(Job::Event(Box::new(event)));
    }

    pub(crate) fn record_now(&self, kind: Kind, message: &str) {
        self.record(Event { time_ms: unix_ms(), ..Event::new(kind, message) });
    }

    pub(super) fn sample(&self, sample: Sample) {
        self.offer(Job::Sample(Box::new(sample)));
    }

    /// `None` if the history is too far behind, or has stopped.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&History) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = oneshot::channel();
        self.offer(Job::Read(Box::new(|history| drop(sender.send(read(history))))));
        tokio::time::timeout(READ_PATIENCE, receiver).await.ok()?.ok()
    }

    pub(super) fn stop(&self) {
        self.offer(Job::Stop);
    }

    fn offer(&self, job: Job) {
        if self.0.try_send(job).is_err() {
            warn!("the history has fallen behind, and is missing records");
        }
    }
}

pub(super) fn run(settings: Option<Settings>, jobs: &Receiver<Job>, hub: &Hub) {
    let mut history = History::open(settings, now());
    loop {
        let deadline = history.step(now());
        hub.history_alarm.send_replace(history.alarm());
        hub.last_record.send_if_modified(|last| std::mem::replace(last, history.last_number()) != *last);
        match jobs.recv_timeout((deadline - now()).into()) {
            Ok(Job::Event(event)) => history.record(&event, now()),
            Ok(Job::Sample(sample)) => history.sample(&sample, now()),
            Ok(Job::Read(read)) => read(&history),
            Err(RecvTimeoutError::Timeout) => {}
            Ok(Job::Stop) | Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    history.step(Instant::NEVER);
}
