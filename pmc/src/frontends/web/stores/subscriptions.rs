//! The subscriptions to events, which are kept on disk, and the tasks that deliver to them.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::AbortHandle;

use crate::host::files::stored::StoredList;
use crate::host::files::stored_number::StoredNumber;
use crate::host::lock::lock;

const MAX_SUBSCRIPTIONS: usize = 8;

/// The first release stored only the first three fields.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Subscription {
    pub(crate) id: u64,
    pub(crate) destination: String,
    pub(crate) context: String,
    /// Names and values.
    #[serde(default)]
    pub(crate) headers: Vec<(String, String)>,
    #[serde(default)]
    pub(crate) retry_policy: RetryPolicy,
    #[serde(default)]
    pub(crate) is_suspended: bool,
    #[serde(default)]
    pub(crate) filter: Filter,
}

/// Redfish's `DeliveryRetryPolicy`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RetryPolicy {
    #[default]
    RetryForever,
    RetryForeverWithBackoff,
    SuspendRetries,
    TerminateAfterRetries,
}

/// Redfish's properties of these names. An empty list keeps nothing out.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Filter {
    pub(crate) registry_prefixes: Vec<String>,
    pub(crate) message_ids: Vec<String>,
    pub(crate) exclude_registry_prefixes: Vec<String>,
    pub(crate) exclude_message_ids: Vec<String>,
    pub(crate) resource_types: Vec<String>,
    pub(crate) origin_resources: Vec<String>,
    pub(crate) subordinate_resources: bool,
    pub(crate) severities: Vec<String>,
    pub(crate) event_types: Vec<String>,
}

struct Sender {
    subscription_id: u64,
    task: AbortHandle,
    is_failing: bool,
}

pub(crate) struct Subscriptions {
    state_dir: Option<PathBuf>,
    stored: Mutex<StoredList<Subscription>>,
    senders: Mutex<Vec<Sender>>,
    changed: watch::Sender<()>,
}

impl Subscriptions {
    pub(crate) fn open(state_dir: Option<&Path>) -> Self {
        let path = state_dir.map(|folder| folder.join("subscriptions.json"));
        Self {
            state_dir: state_dir.map(Path::to_owned),
            stored: Mutex::new(StoredList::open(path)),
            senders: Mutex::default(),
            changed: watch::Sender::default(),
        }
    }

    pub(crate) fn all(&self) -> Vec<Subscription> {
        lock(&self.stored).entries().to_vec()
    }

    pub(crate) fn get(&self, id: u64) -> Option<Subscription> {
        lock(&self.stored).entries().iter().find(|subscription| subscription.id == id).cloned()
    }

    /// Holds the number of the last event that the subscription is done with.
    pub(crate) fn position_file(&self, id: u64) -> StoredNumber {
        StoredNumber::new(self.state_dir.as_deref(), &format!("subscription-{id}"))
    }

    /// Gives `new` its id. It is owed the events after the number `start`.
    pub(crate) fn add(&self, mut new: Subscription, start: u64) -> Result<Subscription> {
        lock(&self.stored).change(|all| {
            ensure!(all.len() < MAX_SUBSCRIPTIONS, "there can be at most {MAX_SUBSCRIPTIONS} subscriptions");
            new.id = all.iter().map(|subscription| subscription.id).max().unwrap_or(0) + 1;
            // This goes first, so that no power cut leaves the position of an earlier subscription with this id.
            self.position_file(new.id).save(start);
            all.push(new.clone());
            Ok(())
        })?;
        Ok(new)
    }

    pub(crate) fn edit(&self, id: u64, edit: &dyn Fn(&mut Subscription)) -> Result<()> {
        lock(&self.stored).change(|all| {
            edit(all.iter_mut().find(|subscription| subscription.id == id).context("it has been removed")?);
            Ok(())
        })?;
        self.changed.send_replace(());
        Ok(())
    }

    /// Signalled after each edit of any subscription.
    pub(crate) fn edits(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Keeps the task that delivers to a subscription, so that `remove` can stop it.
    pub(crate) fn add_sender(&self, subscription_id: u64, task: AbortHandle) {
        lock(&self.senders).push(Sender { subscription_id, task, is_failing: false });
    }

    pub(crate) fn set_failing(&self, id: u64, is_failing: bool) {
        if let Some(sender) = lock(&self.senders).iter_mut().find(|sender| sender.subscription_id == id) {
            sender.is_failing = is_failing;
        }
    }

    /// Whether its latest POST failed.
    pub(crate) fn is_failing(&self, id: u64) -> bool {
        lock(&self.senders).iter().any(|sender| sender.subscription_id == id && sender.is_failing)
    }

    pub(crate) fn remove(&self, id: u64) -> Result<()> {
        lock(&self.stored).change(|all| {
            all.retain(|subscription| subscription.id != id);
            Ok(())
        })?;
        for sender in lock(&self.senders).extract_if(.., |sender| sender.subscription_id == id) {
            sender.task.abort();
        }
        self.position_file(id).remove();
        Ok(())
    }
}
