//! Writes the files in which `matrix` and `torture` leave their results.

use std::path::Path;

use anyhow::{Context, Result};

pub(crate) fn write_file(path: &Path, text: &str) -> Result<()> {
    pmc::outputs::check(&[path], &[])?;
    std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}
