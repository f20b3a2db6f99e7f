//! What the daemon's threads share. Each posts its latest word here, and none ever waits for another.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use orv3_common::address::RackAddress;
use orv3_common::can::Heartbeat;
use orv3_common::time::Instant;
use rustix::event::{EventfdFlags, eventfd};
use tokio::sync::watch::Sender as Latest;

use crate::alarm::Alarm;
use crate::bridge::Hearing;
use crate::gate::Survey;
use crate::shelf::{Board, Report};
use crate::traffic::Tap;

/// Wakes a thread that is waiting on descriptors.
pub(super) struct Bell(OwnedFd);

impl Bell {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::NONBLOCK | EventfdFlags::CLOEXEC)?))
    }

    pub(super) fn ring(&self) {
        rustix::io::write(&self.0, &1u64.to_ne_bytes()).ok();
    }

    pub(super) fn silence(&self) {
        rustix::io::read(&self.0, &mut [0u8; 8]).ok();
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// What a V2 battery said last, and what is wrong with its bus.
type BatteryNews = (Option<Arc<crate::v2::Sheet>>, Option<Alarm>);

pub(crate) struct Hub {
    pub(super) survey: Latest<(Arc<Survey>, Vec<Alarm>)>,
    pub(super) hearing: Latest<Hearing>,
    pub(super) batteries: Latest<[BatteryNews; crate::v2::SLOTS]>,
    pub(super) board: Latest<(Board, Vec<Alarm>, Instant)>,
    pub(crate) history_alarm: Latest<Option<Alarm>>,
    /// The number of the history's newest record.
    pub(crate) last_record: Latest<u64>,
    pub(crate) tap: Tap,
    pub(super) heartbeat: Latest<Option<(RackAddress, Heartbeat, Instant)>>,
    pub(super) report: Latest<Option<Arc<Report>>>,
    pub(super) shelf_bell: Bell,
    pub(super) bridge_bell: Bell,
    /// Held for the length of a firmware update.
    pub(crate) updating: tokio::sync::Mutex<()>,
    stopping: AtomicBool,
}

impl Hub {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            survey: Latest::default(),
            hearing: Latest::default(),
            batteries: Latest::default(),
            board: Latest::default(),
            history_alarm: Latest::default(),
            last_record: Latest::default(),
            tap: Tap::default(),
            heartbeat: Latest::default(),
            report: Latest::default(),
            shelf_bell: Bell::new()?,
            bridge_bell: Bell::new()?,
            updating: tokio::sync::Mutex::new(()),
            stopping: AtomicBool::new(false),
        })
    }

    /// `None` before the first, and while a stuck device holds up the next.
    pub(crate) fn report(&self) -> Option<Arc<Report>> {
        self.report.borrow().clone().filter(|report| report.is_current(super::clock::now()))
    }

    pub(super) fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.shelf_bell.ring();
        self.bridge_bell.ring();
    }

    pub(crate) fn is_running(&self) -> bool {
        !self.stopping.load(Ordering::Relaxed)
    }
}
