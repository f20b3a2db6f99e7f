//! Small files in `state_dir`: private, versioned, and replaced whole or not at all.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result, bail, ensure};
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
        let mut list = Self { path, entries: Vec::new(), damage: None };
        if let Some(path) = &list.path {
            match Self::load(path) {
                Ok(entries) => list.entries = entries,
                Err(error) => {
                    let damage = format!("{error:#}");
                    tracing::error!("{damage}; it is left as it is");
                    list.damage = Some(damage);
                }
            }
        }
        list
    }

    fn load(path: &Path) -> Result<Vec<T>> {
        let Some(bytes) = read(path)? else { return Ok(Vec::new()) };
        let damaged = || format!("{} is damaged", path.display());
        // The format is checked before the entries are parsed, since a later release's may have another shape.
        let stored: Versioned<serde_json::Value> = serde_json::from_slice(&bytes).with_context(damaged)?;
        ensure!(stored.format == FORMAT, "a later release wrote {}", path.display());
        serde_json::from_value(stored.entries).with_context(damaged)
    }

    pub(crate) fn entries(&self) -> &[T] {
        &self.entries
    }

    /// The change takes effect only if it could be saved.
    pub(crate) fn change(&mut self, change: impl FnOnce(&mut Vec<T>) -> Result<()>) -> Result<()> {
        if let Some(damage) = &self.damage {
            bail!("{damage}; mend or remove it, and restart");
        }
        let mut entries = self.entries.clone();
        change(&mut entries)?;
        if let Some(path) = &self.path {
            replace(path, &serde_json::to_vec_pretty(&Versioned { format: FORMAT, entries: &entries })?)?;
        }
        self.entries = entries;
        Ok(())
    }
}
