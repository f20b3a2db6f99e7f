//! Writes a command's output file.

use std::path::Path;

use anyhow::{Context, Result};

use crate::host::files::{durable, outputs};

/// Replaces the file whole or not at all, and refuses to replace one of `inputs` or a key.
pub(super) fn save(path: &Path, bytes: &[u8], inputs: &[(&str, &Path)]) -> Result<()> {
    outputs::check(&[path], inputs)?;
    durable::replace(path, bytes, durable::ORDINARY)
        .with_context(|| format!("cannot write {}", path.display()))
}
