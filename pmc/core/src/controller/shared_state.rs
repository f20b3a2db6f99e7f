//! Where the three tasks meet.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::{ArcSwap, ArcSwapOption};
use orv3_common::address::{RackAddress, Slot};
use orv3_common::can;
use orv3_common::rtu::Frame;
use orv3_common::time::Instant;

use crate::gate::smbus::{LatestReadings, SbsReadings};
use crate::gate::{self, Answer, MirrorView};
use crate::model::snapshots::{CanSnapshot, GateSnapshot};
use crate::shelf::ShelfView;

/// The latest that each task has posted. A lock is held only to move a value in or out, never across a step.
#[derive(Default)]
pub struct SharedState {
    pub(super) gate_snapshot: Mutex<Arc<GateSnapshot>>,
    pub(super) gate_events: Mutex<Vec<gate::Event>>,
    pub(super) can_snapshot: Mutex<Arc<CanSnapshot>>,
    /// The gate reads it for every request, so it has no lock that a thread of low priority could hold.
    pub(super) shelf_view: ArcSwapOption<ShelfView>,
    pub(super) shelf_requests: Mutex<Vec<Frame>>,
    /// `None` while the shelf's address is a guess, and may be another shelf's.
    pub(super) announcement: Mutex<Option<Announcement>>,
    pub(super) batteries: Mutex<LatestReadings>,
    /// Front ends read it all the time, so it has no lock for the gate to wait on.
    pub(super) mirrors: ArcSwap<MirrorView>,
}

#[derive(Clone, Copy)]
pub(super) struct Announcement {
    pub(super) address: RackAddress,
    pub(super) frame: can::Frame,
    pub(super) taken: Instant,
}

/// A task that panicked left a whole value behind, so the others go on.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SharedState {
    /// `None` before the shelf's first step, and while a stuck device holds up the next.
    pub fn shelf_view(&self, now: Instant) -> Option<Arc<ShelfView>> {
        let view = self.shelf_view.load_full()?;
        view.is_current(now).then_some(view)
    }

    /// What the gate would answer, if it would do so from the mirror. Needs [`GateTask::share_mirror`].
    pub fn answer_from_mirror(&self, request: &Frame, now: Instant) -> Option<Answer> {
        self.mirrors.load().answer(request, now)
    }

    /// Takes a round of reads from a battery on SMBus. The host makes one in each of the profile's poll periods.
    pub fn post_battery(&self, slot: Slot, readings: SbsReadings) {
        lock(&self.batteries)[slot.index()] = Some(Arc::new(readings));
    }
}
