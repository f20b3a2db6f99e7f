//! Keeps a command's outputs off its inputs, off each other, and off keys.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::durable::folder_of;
use super::image::{Key, read_file};

/// Linux follows no more symbolic links than this.
const MOST_LINKS: usize = 40;
/// Enough to reach a key that follows a chain of certificates.
const KEY_SEARCH_BYTES: usize = 1 << 20;

/// Fails if an output is one of the inputs, is another of the outputs, or holds a key.
///
/// Call it with all of a command's outputs before any is opened. Each input comes with what the error
/// calls it, such as "the scenario".
pub fn check(outputs: &[impl AsRef<Path>], inputs: &[(&str, &Path)]) -> Result<()> {
    let mut earlier: Vec<(&Path, Identity)> = Vec::new();
    for output in outputs {
        let output = output.as_ref();
        let Some(identity) = Identity::of(output) else { continue };
        if let Identity::Existing { .. } = identity {
            check_existing(output, &identity, inputs)?;
        }
        for (other, other_identity) in &earlier {
            ensure!(
                *other_identity != identity,
                "{} and {} are the same file, so one output would overwrite the other",
                other.display(),
                output.display()
            );
        }
        earlier.push((output, identity));
    }
    Ok(())
}

fn check_existing(output: &Path, identity: &Identity, inputs: &[(&str, &Path)]) -> Result<()> {
    let name = output.display();
    for (role, input) in inputs {
        ensure!(Identity::of(input).as_ref() != Some(identity), "the output {name} is {role} itself");
    }
    let is_key = holds_key(output).with_context(|| format!("the output {name} may hold a key"))?;
    ensure!(!is_key, "the output {name} holds a key, and a key is never overwritten");
    Ok(())
}

/// What all the paths to one file have in common.
#[derive(PartialEq)]
enum Identity {
    Existing {
        device: u64,
        inode: u64,
    },
    /// Where opening the path would make it.
    New(PathBuf),
}

impl Identity {
    /// `None` where no file can be lost: for a pipe or a device, and in a folder that is missing.
    fn of(path: &Path) -> Option<Self> {
        if let Ok(file) = fs::metadata(path) {
            if !file.is_file() {
                return None;
            }
            return Some(Self::Existing { device: file.dev(), inode: file.ino() });
        }
        // A symbolic link may name a file that is yet to be made.
        let mut path = path.to_owned();
        for _ in 0..MOST_LINKS {
            let Ok(target) = fs::read_link(&path) else { break };
            path = folder_of(&path).join(target);
        }
        let folder = folder_of(&path).canonicalize().ok()?;
        Some(Self::New(folder.join(path.file_name()?)))
    }
}

fn holds_key(path: &Path) -> Result<bool> {
    if Key::load(path).is_ok() {
        return Ok(true);
    }
    let bytes = read_file(path, KEY_SEARCH_BYTES)?;
    // A key is text. Firmware is not, though its strings may look like part of a key.
    let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    Ok(String::from_utf8_lossy(text).lines().any(is_line_of_key))
}

/// Recognises PEM, OpenSSH's public keys, and a signing key that is damaged or from a later release.
fn is_line_of_key(line: &str) -> bool {
    let line = line.trim_start_matches('\u{FEFF}').trim();
    if let Some(label) = line.strip_prefix("-----BEGIN ") {
        return label.contains(" KEY");
    }
    if line.starts_with("ssh-") || line.starts_with("ecdsa-") {
        return line.contains(" AAAA");
    }
    line.split_once('=').is_some_and(|(name, _)| matches!(name.trim(), "public" | "secret"))
}
