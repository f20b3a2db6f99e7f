//! Sends every event to each subscriber as a POST, once and in order. Each subscription has its own task.
//!
//! The history is the queue. A subscription has only its position in it, which moves when a POST is answered.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use orv3_common::time::Micros;
use pmc_core::model::rate_limiter::{Rate, RateLimiter};
use pmc_core::model::records::{Event, Kind};
use tokio::time::{sleep, timeout};

use super::destination::{Destination, send};
use super::event_filter::Condition;
use super::event_source::{EventSource, UNKNOWN_POSITION, read_patiently};
use super::event_types::type_for;
use super::messages::notification;
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::subscriptions::{RetryPolicy, Subscription};
use crate::host::clock::now;
use crate::host::files::stored_number::StoredNumber;
use crate::host::lock::lock;
use crate::service::history::{History, Numbered};

/// For the policies that give up.
pub(super) const RETRY_ATTEMPTS: u32 = 3;
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// With back-off the interval doubles this often, to 320 s.
const MOST_DOUBLINGS: u32 = 6;
/// For the connection, and again for the answer.
const TIMEOUT: Duration = Duration::from_secs(10);
/// Each sync costs a block of flash. The burst is more events than a history of the default size holds.
const SYNCS: Rate = Rate { interval: Micros::from_secs(10), burst: 10_000 };

/// Starts a task for each stored subscription.
pub(crate) fn start_deliveries(web: &Arc<Web>) {
    for subscription in web.subscriptions.all() {
        start_delivery(web, &subscription, None);
    }
}

/// With no `start`, it goes on from the stored position.
pub(super) fn start_delivery(web: &Arc<Web>, subscription: &Subscription, start: Option<u64>) {
    let id = subscription.id;
    let mut file = web.subscriptions.position_file(id);
    let stored = file.load().unwrap_or_else(|error| {
        tracing::error!("{error:#}; subscription {id} goes on from this start");
        Some(UNKNOWN_POSITION)
    });
    let sender =
        Sender { web: Arc::clone(web), id, file: Arc::new(Mutex::new(file)), syncs: RateLimiter::default() };
    let task = tokio::spawn(sender.run(Condition::of(&subscription.filter), start.or(stored)));
    web.subscriptions.add_sender(id, task.abort_handle());
}

struct Sender {
    web: Arc<Web>,
    id: u64,
    /// The position. It is written on another thread, so that a slow disk holds up no request.
    file: Arc<Mutex<StoredNumber>>,
    syncs: RateLimiter,
}

impl Sender {
    async fn run(mut self, condition: Condition, position: Option<u64>) {
        let position = match position {
            Some(position) => position,
            // The release that made this subscription kept no position.
            None => {
                let start = read_patiently(&self.web, History::number_at_start).await;
                self.record_position(start, StoredNumber::save).await;
                start
            }
        };
        let mut source = EventSource::new(&self.web, condition, position);
        loop {
            let page = source.next_page(&self.web).await;
            for event in &page.wanted {
                self.deliver(event).await;
            }
            if let Some(number) = page.unwanted_through {
                // If a power cut undoes this, those events are only passed over again.
                self.record_position(number, StoredNumber::save_unsynced).await;
            }
        }
    }

    /// Returns once the subscriber has taken the event.
    async fn deliver(&mut self, event: &Numbered<Event>) {
        let web = Arc::clone(&self.web);
        let mut edits = web.subscriptions.edits();
        let mut failures = 0;
        loop {
            let subscription =
                web.subscriptions.get(self.id).filter(|subscription| !subscription.is_suspended);
            let Some(subscription) = subscription else {
                failures = 0;
                edits.changed().await.ok();
                continue;
            };
            let outcome = self.post(&subscription, event).await;
            web.subscriptions.set_failing(self.id, outcome.is_err());
            let Err(error) = outcome else { return };
            if failures == 0 {
                tracing::warn!(
                    "subscription {} cannot be delivered to, so its events wait: {error:#}",
                    self.id
                );
            }
            if failures >= RETRY_ATTEMPTS {
                self.give_up(subscription.retry_policy, &error);
            }
            // An edit may have cured it, or suspended it.
            timeout(retry_interval(subscription.retry_policy, failures), edits.changed()).await.ok();
            failures = failures.saturating_add(1);
        }
    }

    async fn post(&mut self, subscription: &Subscription, event: &Numbered<Event>) -> Result<()> {
        let web = Arc::clone(&self.web);
        let (number, record) = event;
        let event_type = type_for(record, &subscription.filter.event_types);
        let json = notification(web.profile.kind, event, event_type, &subscription.context).to_string();
        let destination = Destination::parse(&subscription.destination)?;
        let request = destination.request(&subscription.headers, json)?;
        let connection = timeout(TIMEOUT, destination.connect()).await.context("it does not connect")??;

        let _daemon_waits = web.handles.state.delivering.read().await;
        while !web.handles.state.is_running() {
            sleep(TIMEOUT).await;
        }
        timeout(TIMEOUT, send(connection, request)).await.context("it does not answer")??;
        let save =
            if self.syncs.take(SYNCS, now()) { StoredNumber::save } else { StoredNumber::save_unsynced };
        self.record_position(*number, save).await;
        Ok(())
    }

    async fn record_position(&self, number: u64, save: fn(&mut StoredNumber, u64)) {
        let file = Arc::clone(&self.file);
        tokio::task::spawn_blocking(move || save(&mut lock(&file), number)).await.ok();
    }

    /// Does nothing for a policy that retries for ever.
    fn give_up(&self, policy: RetryPolicy, cause: &anyhow::Error) {
        let subscriptions = &self.web.subscriptions;
        let (outcome, done) = match policy {
            RetryPolicy::RetryForever | RetryPolicy::RetryForeverWithBackoff => return,
            RetryPolicy::SuspendRetries => {
                (subscriptions.edit(self.id, &|subscription| subscription.is_suspended = true), "suspended")
            }
            RetryPolicy::TerminateAfterRetries => (subscriptions.remove(self.id), "removed"),
        };
        match outcome {
            Ok(()) => {
                let message = format!("subscription {} was {done}, as its policy asks: {cause:#}", self.id);
                self.web.handles.history.record_now(Kind::Access, &message);
            }
            Err(error) => tracing::error!("subscription {} cannot be {done}: {error:#}", self.id),
        }
    }
}

fn retry_interval(policy: RetryPolicy, earlier_failures: u32) -> Duration {
    if policy != RetryPolicy::RetryForeverWithBackoff {
        return RETRY_INTERVAL;
    }
    RETRY_INTERVAL * 2_u32.pow(earlier_failures.min(MOST_DOUBLINGS))
}

#[cfg(test)]
mod tests {
    use super::{RetryPolicy, retry_interval};

    #[test]
    fn only_back_off_lengthens_the_interval() {
        let seconds =
            |policy| [0, 1, 5, 6, u32::MAX].map(|failures| retry_interval(policy, failures).as_secs());
        assert_eq!(seconds(RetryPolicy::RetryForever), [5; 5]);
        assert_eq!(seconds(RetryPolicy::RetryForeverWithBackoff), [5, 10, 160, 320, 320]);
    }
}
