//! Small files in `state_dir`: private, versioned, and replaced whole or not at all.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::durable;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    entries: T,
}

pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        durable::create_folder(durable::folder_of(path))?;
        durable::replace(path, bytes, durable::PRIVATE)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => read.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// A list that is kept in a file, or with no `state_dir` in memory.
pub(crate) struct StoredList<T> {
    path: Option<PathBuf>,
    entries: Vec<T>,
    /// Why the file could not be read. It is then never written over.
    damage: Option<String>,
}

impl<T: Clone + Serialize + DeserializeOwned> StoredList<T> {
    pub(crate) fn open(path: Option<PathBuf>) -> Self {
        let load = |path: &Path| {
            let Some(bytes) = read(path)? else { return Ok(Vec::new()) };
            let stored: Versioned<serde_json::Value> =
                serde_json::from_slice(&bytes).with_context(|| format!("{} is damaged", path.display()))?;
            ensure!(stored.format == FORMAT, "a later release wrote {}", path.display());
            serde_json::from_value(stored.entries).with_context(|| format!("{} is damaged", path.display()))
        };
        let loaded = path.as_deref().map_or(Ok(Vec::new()), load).map_err(|error| format!("{error:#}"));
        let damage =
            loaded.as_ref().err().inspect(|damage| tracing::error!("{damage}; it is left as it is")).cloned();
        Self { path, entries: loaded.unwrap_or_default(), damage }
    }

    pub(crate) fn entries(&self) -> &[T] {
        &self.entries
    }

    /// The change takes effect only if it could be saved.
    pub(crate) fn change(&mut self, change: impl FnOnce(&mut Vec<T>) -> Result<()>) -> Result<()> {
        ensure!(
            self.damage.is_none(),
            "{}; mend or remove it, and restart",
            self.damage.as_deref().unwrap_or_default()
        );
        let mut entries = self.entries.clone();
        change(&mut entries)?;
        if let Some(path) = &self.path {
            replace(path, &serde_json::to_vec_pretty(&Versioned { format: FORMAT, entries: &entries })?)?;
        }
        self.entries = entries;
        Ok(())
    }
}
