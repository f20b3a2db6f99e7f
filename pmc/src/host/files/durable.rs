//! Changes to files that outlast a power cut.
//!
//! Syncing a file keeps its bytes. Its name is kept only once the folder that holds it is synced too.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Permissions for the owner alone.
pub const PRIVATE: u32 = 0o600;
/// Permissions that leave it to the umask.
pub const ORDINARY: u32 = 0o666;

/// Writes a new file, and fails if the name is taken.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    write_new(path, bytes, mode)?;
    sync_folder(folder_of(path))
}

/// Writes a file whole or not at all.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    // A fixed name for the draft could be that of somebody's file.
    let number = u64::from_le_bytes(crate::host::random::random().map_err(io::Error::other)?);
    let draft = folder_of(path).join(format!(".pmc-{number:016x}.part"));
    write_new(&draft, bytes, mode)?;
    let renamed = rename(&draft, path);
    if renamed.is_err() {
        fs::remove_file(&draft).ok();
    }
    renamed
}

/// Both names must be in one folder.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    sync_folder(folder_of(to))
}

/// Makes a folder if it is missing, and syncs it and those above it.
///
/// Folders that exist are synced too, since whoever made them may not have done that.
pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    use std::os::unix::fs::MetadataExt;

    fs::create_dir_all(path)?;
    let path = path.canonicalize()?;
    let device = path.metadata()?.dev();
    for folder in path.ancestors() {
        if folder.metadata()?.dev() != device {
            break;
        }
        sync_folder(folder)?;
    }
    Ok(())
}

/// Syncs the names in a folder, but not the files' bytes.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    match File::open(path).and_then(|folder| folder.sync_all()) {
        // Nothing can sync a folder that may not be read, or whose file system has no such call.
        Err(error) if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::InvalidInput) => Ok(()),
        outcome => outcome,
    }
}

/// The folder that holds `path`, which may be a bare name.
pub fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

fn write_new(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(mode).open(path)?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    if written.is_err() {
        fs::remove_file(path).ok();
    }
    written
}
