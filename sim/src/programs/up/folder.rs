//! The folder that a running rack is reached through.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use pmc::host::files::image::Image;

use super::description::{self, Description};

/// A line of every file that the simulator writes, and may therefore replace.
pub(super) const SIGNATURE: &str = "# Written by shelf-sim, which replaces and removes it.\n";
/// In a folder of the simulator's, this file has that line.
const FOLDER_MARK: &str = "written-by-shelf-sim";

/// An image has no room for that line, so it is known by this version.
pub(super) const DEMO_VERSION: &str = "sim-demo";

pub(crate) const CONTROL_SOCKET: &str = "sim.sock";
pub(super) const READY: &str = "ready";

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
pub(crate) struct Folder {
    pub(super) path: PathBuf,
    pub(super) made: BTreeMap<String, PathBuf>,
    lock: File,
}

impl Folder {
    pub(super) fn claim(path: PathBuf) -> Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(&path).with_context(|| cannot_use(&path))?;
        let folder = Self::claim_if_free(path.clone())?.with_context(|| {
            format!("a rack is already running in {}; `shelf-sim down` stops it", path.display())
        })?;
        folder.clear(READY)?;
        Ok(folder)
    }

    /// `None` while a rack runs there.
    pub(crate) fn claim_if_free(path: PathBuf) -> Result<Option<Self>> {
        let lock = File::open(&path).with_context(|| cannot_use(&path))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(Self { path, made: BTreeMap::new(), lock })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(|| cannot_use(&path)),
        }
    }

    /// The lock, to be the standard input of a child that then calls [`Folder::inherit`].
    pub(super) fn lock(&self) -> io::Result<File> {
        self.lock.try_clone()
    }

    pub(super) fn inherit(path: PathBuf) -> Result<Self> {
        let lock = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        let is_the_folder = lock.metadata()?.ino() == fs::metadata(&path)?.ino();
        ensure!(is_the_folder && lock.try_lock().is_ok(), "only `up --detach` can start a detached rack");
        Ok(Self { path, made: BTreeMap::new(), lock })
    }

    /// Removes an entry, but only if a simulator left it.
    pub(super) fn clear(&self, name: &str) -> Result<PathBuf> {
        let path = self.path.join(name);
        let Ok(existing) = fs::symlink_metadata(&path) else { return Ok(path) };
        let is_ours = if existing.is_dir() {
            path.join(FOLDER_MARK).exists()
        } else {
            !existing.is_file() || was_written_by_us(&fs::read(&path)?)
        };
        ensure!(is_ours, "{} is in the way, and is not the simulator's", path.display());
        let removed = if existing.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
        removed.with_context(|| format!("cannot replace {}", path.display()))?;
        Ok(path)
    }

    /// Clears the way for a new entry, which will go with the rack.
    pub(super) fn reserve(&mut self, name: &str) -> Result<PathBuf> {
        let path = self.clear(name)?;
        self.made.insert(name.into(), path.clone());
        Ok(path)
    }

    /// Removes what a rack that was killed had made. The names come from a file, so none may leave the folder.
    pub(crate) fn remove_leftovers<'a>(&self, names: impl Iterator<Item = &'a String>) {
        for name in names {
            if Path::new(name).file_name() == Some(name.as_ref()) {
                self.clear(name).ok();
            }
        }
    }

    pub(super) fn link(&mut self, name: &str, target: &Path) -> Result<PathBuf> {
        let path = self.reserve(name)?;
        std::os::unix::fs::symlink(target, &path)
            .with_context(|| format!("cannot make {}", path.display()))?;
        Ok(path)
    }

    /// Makes `ready`, as a link to the description that leads through this process's hold on the folder.
    ///
    /// The kernel breaks that link when the process ends, however it ends.
    pub(super) fn mark_ready(&mut self) -> Result<()> {
        let process = fs::canonicalize("/proc/self").context("`ready` needs /proc")?;
        let target = process.join(format!("fd/{}/{}", self.lock.as_raw_fd(), description::FILE));
        self.link(READY, &target)?;
        Ok(())
    }

    pub(super) fn make_folder(&mut self, name: &str) -> Result<PathBuf> {
        let path = self.reserve(name)?;
        let cannot_make = || format!("cannot make {}", path.display());
        DirBuilder::new().mode(0o700).create(&path).with_context(cannot_make)?;
        fs::write(path.join(FOLDER_MARK), SIGNATURE).with_context(cannot_make)?;
        Ok(path)
    }

    pub(super) fn write(&mut self, name: &str, text: &str) -> Result<PathBuf> {
        self.write_bytes(name, &[SIGNATURE, text].concat().into_bytes())
    }

    /// Only the user can read it. `text` must itself show that the file is the simulator's.
    pub(super) fn write_secret(&mut self, name: &str, text: &str) -> Result<()> {
        create_private(&self.reserve(name)?, text)?;
        Ok(())
    }

    /// Opens a new log, which outlasts the rack.
    pub(super) fn start_log(&mut self, name: &str) -> Result<File> {
        create_private(&self.clear(name)?, SIGNATURE)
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
        for path in self.made.values() {
            if fs::remove_file(path).is_err() && path.join(FOLDER_MARK).exists() {
                fs::remove_dir_all(path).ok();
            }
        }
    }
}

fn cannot_use(folder: &Path) -> String {
    format!("cannot use the folder {}", folder.display())
}

fn create_private(path: &Path, text: &str) -> Result<File> {
    let cannot_write = || format!("cannot write {}", path.display());
    let mut file =
        File::options().append(true).create_new(true).mode(0o600).open(path).with_context(cannot_write)?;
    file.write_all(text.as_bytes()).with_context(cannot_write)?;
    Ok(file)
}

fn was_written_by_us(bytes: &[u8]) -> bool {
    String::from_utf8_lossy(bytes).contains(SIGNATURE)
        || Description::is_one(bytes)
        || Image::parse(bytes).is_ok_and(|image| image.version() == DEMO_VERSION)
}
