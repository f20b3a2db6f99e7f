//! `up --detach`: runs the rack as a process of its own, and returns once it is ready.
//!
//! The folder is claimed first, so that a rack that runs there keeps its log. The child gets the lock as its standard
//! input, which leaves no moment at which another could take it.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rustix::process::{Pid, Signal, kill_process};

use super::description::Description;
use super::folder::{Folder, READY, SIGNATURE};

pub(super) const LOG: &str = "shelf-sim.log";
const OLDER_LOG: &str = "shelf-sim.log.1";
/// A log that has passed this becomes the older one.
const LOG_LIMIT: u64 = 8 << 20;
const LOG_CHECK_PERIOD: Duration = Duration::from_secs(1);
const POLL_PERIOD: Duration = Duration::from_millis(20);
/// The child reports its own timeout, with the cause. It is ended only if it fails to, or to stop, for this long.
const GRACE: Duration = Duration::from_secs(30);

pub(super) fn start(mut folder: Folder, timeout: Duration, stop: &AtomicBool) -> Result<Description> {
    // The last rack's older log would pass for this one's.
    folder.clear(OLDER_LOG)?;
    let log = folder.start_log(LOG)?;
    let mut child = Command::new(std::env::current_exe()?)
        .args(std::env::args_os().skip(1))
        .arg("--detached-child")
        .stdin(folder.lock()?)
        .stdout(log.try_clone()?)
        .stderr(log)
        .spawn()
        .context("cannot start the rack's process")?;
    let outcome = await_ready(&mut child, &folder.path, timeout + GRACE, stop);
    if outcome.is_err() {
        end(&mut child)?;
    }
    outcome
}

fn await_ready(child: &mut Child, folder: &Path, limit: Duration, stop: &AtomicBool) -> Result<Description> {
    let log = folder.join(LOG);
    let started = Instant::now();
    while !folder.join(READY).exists() {
        if let Some(status) = child.try_wait()? {
            let silent = || format!("the rack ended ({status}) before it was ready; see {}", log.display());
            return Err(anyhow!(last_error(&log).unwrap_or_else(silent)));
        }
        if stop.load(Ordering::Relaxed) {
            bail!("interrupted before the rack was ready, so it has been stopped");
        }
        if started.elapsed() > limit {
            bail!("the rack hung before it was ready; see {}", log.display());
        }
        std::thread::sleep(POLL_PERIOD);
    }
    Description::read(folder)
}

/// The one line that the child failed with.
fn last_error(log: &Path) -> Option<String> {
    let bytes = fs::read(log).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    text.lines().rev().find_map(|line| line.strip_prefix("shelf-sim: ")).map(String::from)
}

fn end(child: &mut Child) -> Result<()> {
    if child.try_wait()?.is_none() {
        kill_process(Pid::from_child(child), Signal::TERM)?;
    }
    let asked = Instant::now();
    while child.try_wait()?.is_none() {
        if asked.elapsed() > GRACE {
            child.kill()?;
        }
        std::thread::sleep(POLL_PERIOD);
    }
    Ok(())
}

/// The child's side: leaves the caller's terminal and process group, and keeps the log within its limit.
pub(super) fn become_child(path: PathBuf) -> Result<Folder> {
    rustix::process::setsid().context("cannot leave the terminal")?;
    let folder = Folder::inherit(path.clone())?;
    std::thread::Builder::new().name("log-limit".into()).spawn(move || {
        loop {
            std::thread::sleep(LOG_CHECK_PERIOD);
            limit_log(&path).ok();
        }
    })?;
    Ok(folder)
}

/// Standard output and error append to the log, so it can be emptied under them.
fn limit_log(folder: &Path) -> std::io::Result<()> {
    let log = folder.join(LOG);
    if fs::metadata(&log)?.len() <= LOG_LIMIT {
        return Ok(());
    }
    let mut file = File::options().append(true).open(&log)?;
    // On a full disk the copy fails, and emptying the log matters all the more.
    fs::copy(&log, folder.join(OLDER_LOG)).ok();
    file.set_len(0)?;
    file.write_all(SIGNATURE.as_bytes())
}
