//! Writes the files in which `matrix` and `torture` leave their results.

use std::path::Path;

use anyhow::{Context, Result};

pub(super) fn make_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path).with_context(|| format!("cannot make {}", path.display()))
}

pub(super) fn write_file(path: &Path, text: &str) -> Result<()> {
    pmc::host::files::outputs::check(&[path], &[])?;
    std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}
