//! The daemon's clocks, and waiting on them.
//!
//! Tokio's timers round up to a millisecond, and the 3.5 characters of silence that end an RTU frame take only
//! 2 ms at 19200 baud.

use std::os::fd::BorrowedFd;
use std::time::{Duration, SystemTime};

use orv3_common::time::{Instant, Micros};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::time::{ClockId, Timespec, clock_gettime};

/// With nothing due, a thread still wakes this often.
const LONGEST_SLEEP: Micros = Micros::from_secs(1);

pub(crate) fn now() -> Instant {
    let time = clock_gettime(ClockId::Monotonic);
    Instant(time.tv_sec.unsigned_abs() * 1_000_000 + (time.tv_nsec as u64) / 1000)
}

/// The processor time that this thread has had.
pub(crate) fn thread_time() -> Micros {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default().into()
}

/// The system's clock, in milliseconds since 1970.
pub(crate) fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as u64)
}

/// Blocks until one of the descriptors has input or an error, or until the deadline.
pub(crate) fn wait<'a>(descriptors: impl IntoIterator<Item = BorrowedFd<'a>>, deadline: Instant) {
    let mut watched: Vec<_> =
        descriptors.into_iter().map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN)).collect();
    let sleep = (deadline - now()).min(LONGEST_SLEEP);
    let timeout = Timespec::try_from(Duration::from(sleep)).unwrap_or_default();
    poll(&mut watched, Some(&timeout)).ok();
}
