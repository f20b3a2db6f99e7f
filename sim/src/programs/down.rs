//! `shelf-sim down`: stops a rack, and returns once its ports and its folder are free.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use pmc::host::terminal::say;

use super::up::control::STOP_REQUEST;
use super::up::description::Description;
use super::up::folder::{self, Folder};

const POLL_PERIOD: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The rack's folder, if `up` was given one
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let path = folder::resolve(arguments.dir.as_deref())?;
    // A rack leaves its folder behind, so this is most likely a misspelt name.
    ensure!(path.is_dir(), "no rack has run in {}: there is no such folder", path.display());
    let started = Instant::now();
    let mut was_running = false;
    let mut was_asked = false;
    let folder = loop {
        if let Some(folder) = Folder::claim_if_free(path.clone())? {
            break folder;
        }
        was_running = true;
        // A rack that is still starting has no socket yet.
        was_asked = was_asked || ask_to_stop(&path).is_ok();
        ensure!(
            started.elapsed() < PATIENCE,
            "the rack in {} has not stopped within {PATIENCE:?}",
            path.display()
        );
        std::thread::sleep(POLL_PERIOD);
    };

    if let Ok(description) = Description::read(&path) {
        folder.remove_leftovers(description.files.keys());
        return say(format!("the rack in {} had been killed; its files are removed", path.display()));
    }
    if was_running {
        return Ok(());
    }
    say(format!("no rack was running in {}", path.display()))
}

fn ask_to_stop(folder: &Path) -> std::io::Result<()> {
    UnixStream::connect(folder.join(folder::CONTROL_SOCKET))?.write_all(STOP_REQUEST.as_bytes())
}
