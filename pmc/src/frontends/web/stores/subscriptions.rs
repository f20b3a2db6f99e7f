//! The subscriptions to events, which are kept on disk, and the tasks that deliver to them.

use std::path::Path;
use std::sync::Mutex;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::task::AbortHandle;

use crate::host::files::stored::StoredList;
use crate::host::lock::lock;

const MAX_SUBSCRIPTIONS: usize = 8;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Subscription {
    pub(crate) id: u64,
    pub(crate) destination: String,
    pub(crate) context: String,
}

struct Sender {
    subscription_id: u64,
    task: AbortHandle,
}

pub(crate) struct Subscriptions {
    stored: Mutex<StoredList<Subscription>>,
    senders: Mutex<Vec<Sender>>,
}

impl Subscriptions {
    pub(crate) fn open(state_dir: Option<&Path>) -> Self {
        let path = state_dir.map(|folder| folder.join("subscriptions.json"));
        Self { stored: Mutex::new(StoredList::open(path)), senders: Mutex::default() }
    }

    pub(crate) fn all(&self) -> Vec<Subscription> {
        lock(&self.stored).entries().to_vec()
    }

    /// A damaged file is reported first, then an error from `validate`, then a full list.
    pub(crate) fn add(
        &self,
        destination: &str,
        context: &str,
        validate: &dyn Fn() -> Result<()>,
    ) -> Result<Subscription> {
        let mut new = Subscription { id: 0, destination: destination.into(), context: context.into() };
        lock(&self.stored).change(|all| {
            validate()?;
            ensure!(all.len() < MAX_SUBSCRIPTIONS, "there can be at most {MAX_SUBSCRIPTIONS} subscriptions");
            new.id = all.iter().map(|subscription| subscription.id).max().unwrap_or(0) + 1;
            all.push(new.clone());
            Ok(())
        })?;
        Ok(new)
    }

    /// Keeps the task that delivers to a subscription, so that `remove` can stop it.
    pub(crate) fn add_sender(&self, subscription_id: u64, task: AbortHandle) {
        lock(&self.senders).push(Sender { subscription_id, task });
    }

    pub(crate) fn remove(&self, id: u64) -> Result<()> {
        lock(&self.stored).change(|all| {
            all.retain(|subscription| subscription.id != id);
            Ok(())
        })?;
        for sender in lock(&self.senders).extract_if(.., |sender| sender.subscription_id == id) {
            sender.task.abort();
        }
        Ok(())
    }
}
