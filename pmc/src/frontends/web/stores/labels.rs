//! What users have set through Redfish, such as an asset tag, in `labels.json`.
//!
//! The code names every key, and each value's length is checked, so the file is bounded.

use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::host::files::stored::StoredList;
use crate::host::lock::lock;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Label {
    pub(crate) key: String,
    pub(crate) value: Value,
}

pub(crate) struct Labels(Mutex<StoredList<Label>>);

impl Labels {
    pub(crate) fn open(state_dir: Option<&Path>) -> Self {
        Self(StoredList::open(state_dir.map(|folder| folder.join("labels.json"))).into())
    }

    /// Null if it was never set.
    pub(crate) fn get(&self, key: &str) -> Value {
        match lock(&self.0).entries().iter().find(|label| label.key == key) {
            Some(label) => label.value.clone(),
            None => Value::Null,
        }
    }

    /// Saves all of them or none. A null value removes its label.
    pub(crate) fn set(&self, changes: Vec<Label>) -> Result<()> {
        lock(&self.0).change(|labels| {
            for change in changes {
                labels.retain(|label| label.key != change.key);
                if !change.value.is_null() {
                    labels.push(change);
                }
            }
            Ok(())
        })
    }
}
