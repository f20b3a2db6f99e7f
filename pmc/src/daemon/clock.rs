//! The daemon's clocks, and waiting on them.
//!
//! Tokio's timers round up to a millisecond, and 3.5 characters are only two.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::{Duration, SystemTime};

use orv3_common::time::{Instant, Micros};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::time::{
    ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, clock_gettime,
    timerfd_create, timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// With nothing due, the alarm still rings this often.
const LONGEST_SLEEP: Micros = Micros::from_secs(1);

pub(crate) fn now() -> Instant {
    let time = clock_gettime(ClockId::Monotonic);
    Instant(time.tv_sec.unsigned_abs() * 1_000_000 + (time.tv_nsec as u64) / 1000)
}

/// The system's clock, in milliseconds since 1970.
pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as u64)
}

/// Blocks until one of the descriptors has input or an error, or until the deadline.
pub(crate) fn wait<'a>(descriptors: impl IntoIterator<Item = BorrowedFd<'a>>, deadline: Instant) {
    let mut watched: Vec<_> =
        descriptors.into_iter().map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN)).collect();
    let timeout =
        Timespec::try_from(Duration::from((deadline - now()).min(LONGEST_SLEEP))).unwrap_or_default();
    poll(&mut watched, Some(&timeout)).ok();
}

pub(super) struct Timer(AsyncFd<OwnedFd>);

impl Timer {
    pub(super) fn new() -> io::Result<Self> {
        let timer =
            timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
        super::ioctl::watch_for_input(timer).map(Self)
    }

    pub(super) async fn sleep_until(&self, deadline: Instant) -> io::Result<()> {
        // Zero would disarm the timer.
        let micros = deadline.min(now() + LONGEST_SLEEP).0.max(1);
        let it_value =
            Timespec { tv_sec: (micros / 1_000_000) as _, tv_nsec: (micros % 1_000_000 * 1000) as _ };
        let once = Itimerspec { it_interval: Timespec::default(), it_value };
        timerfd_settime(self.0.get_ref(), TimerfdTimerFlags::ABSTIME, &once)?;
        let expiry = |timer: &OwnedFd| Ok(rustix::io::read(timer, &mut [0u8; 8])?);
        self.0.async_io(Interest::READABLE, expiry).await.map(drop)
    }
}
