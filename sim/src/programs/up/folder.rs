//! The folder that a running rack is reached through.

use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use pmc::host::files::image::Image;

/// A line of every file that the simulator writes, and may therefore replace.
const SIGNATURE: &str = "# Written by shelf-sim, which replaces and removes it.\n";

/// An image has no room for that line, so it is known by this version.
pub(super) const DEMO_VERSION: &str = "sim-demo";

pub(crate) const CONTROL_SOCKET: &str = "sim.sock";

/// The folder that was `given`, or else one of this user's own.
pub(crate) fn resolve(given: Option<&Path>) -> Result<PathBuf> {
    if let Some(given) = given {
        return Ok(std::path::absolute(given)?);
    }
    let user = rustix::process::getuid().as_raw();
    let path = std::env::temp_dir().join(format!("shelf-sim-{user}"));
    let foreign = fs::symlink_metadata(&path).is_ok_and(|folder| folder.uid() != user);
    ensure!(!foreign, "{} belongs to another user; choose a folder with --dir", path.display());
    Ok(path)
}

/// A folder that this simulator has to itself. What it made there goes when it is dropped.
pub(super) struct Folder {
    pub(super) path: PathBuf,
    made: Vec<PathBuf>,
    _lock: File,
}

impl Folder {
    pub(super) fn claim(path: PathBuf) -> Result<Self> {
        let cannot_use = || format!("cannot use the folder {}", path.display());
        DirBuilder::new().recursive(true).mode(0o700).create(&path).with_context(cannot_use)?;
        let lock = File::open(&path).with_context(cannot_use)?;
        ensure!(lock.try_lock().is_ok(), "a rack is already running in {}", path.display());
        Ok(Self { path, made: Vec::new(), _lock: lock })
    }

    /// Clears the way for a new entry. Only what an earlier simulator left is replaced.
    pub(super) fn reserve(&mut self, name: &str) -> Result<PathBuf> {
        let path = self.path.join(name);
        if let Ok(existing) = fs::symlink_metadata(&path) {
            let ours = !existing.is_file() || was_written_by_us(&fs::read(&path)?);
            ensure!(ours, "{} is in the way, and is not the simulator's", path.display());
            fs::remove_file(&path).with_context(|| format!("cannot replace {}", path.display()))?;
        }
        self.made.push(path.clone());
        Ok(path)
    }

    pub(super) fn link(&mut self, name: &str, target: &Path) -> Result<PathBuf> {
        let path = self.reserve(name)?;
        std::os::unix::fs::symlink(target, &path)
            .with_context(|| format!("cannot make {}", path.display()))?;
        Ok(path)
    }

    pub(super) fn write(&mut self, name: &str, text: &str) -> Result<PathBuf> {
        self.write_bytes(name, &[SIGNATURE, text].concat().into_bytes())
    }

    pub(super) fn write_secret(&mut self, name: &str, text: &str) -> Result<()> {
        let path = self.reserve(name)?;
        let cannot_write = || format!("cannot write {}", path.display());
        let mut file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&path)
            .with_context(cannot_write)?;
        write!(file, "{SIGNATURE}{text}").with_context(cannot_write)
    }

    /// Writes a file that must begin with `head`, so that the signature comes after it.
    pub(super) fn write_after(&mut self, name: &str, head: &[u8]) -> Result<PathBuf> {
        self.write_bytes(name, &[head, SIGNATURE.as_bytes()].concat())
    }

    pub(super) fn write_bytes(&mut self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        let path = self.reserve(name)?;
        fs::write(&path, bytes).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        for path in &self.made {
            fs::remove_file(path).ok();
        }
    }
}

fn was_written_by_us(bytes: &[u8]) -> bool {
    String::from_utf8_lossy(bytes).contains(SIGNATURE)
        || Image::parse(bytes).is_ok_and(|image| image.version() == DEMO_VERSION)
}
