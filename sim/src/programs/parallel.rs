//! Runs numbered jobs on every core.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use anyhow::Result;

/// Gives `take` each job's number and outcome, as they finish. An error from it ends the run.
pub(crate) fn run<T: Send>(
    jobs: usize,
    work: impl Fn(usize) -> T + Sync,
    mut take: impl FnMut(usize, T) -> Result<()>,
) -> Result<()> {
    let next = AtomicUsize::new(0);
    let (sender, outcomes) = mpsc::sync_channel(16);
    let workers = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        // The workers take every sender, so the channel closes when the last of them ends.
        for sender in vec![sender; workers] {
            let next = &next;
            let work = &work;
            scope.spawn(move || {
                loop {
                    let job = next.fetch_add(1, Ordering::Relaxed);
                    if job >= jobs || sender.send((job, work(job))).is_err() {
                        break;
                    }
                }
            });
        }
        for (job, outcome) in outcomes {
            take(job, outcome)?;
        }
        Ok(())
    })
}
