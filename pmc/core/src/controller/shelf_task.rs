//! The shelf, and what it exchanges with the gate and the bridge.

use std::sync::Arc;

use orv3_common::can;
use orv3_common::time::Instant;

use super::shared_state::{Announcement, SharedState, lock};
use crate::model::records::{Event, Sample};
use crate::model::signals::Levels;
use crate::shelf::{self, HostInputs, Shelf, ShelfView};

/// The shelf's requests that may wait for the gate. Further ones are dropped, and made again later.
const REQUEST_LIMIT: usize = 16;

pub struct ShelfTask {
    shelf: Shelf,
    shared: Arc<SharedState>,
    /// At the last step.
    pub(super) levels: Levels,
    pub(super) deadline: Instant,
}

pub struct ShelfStep {
    pub view: Arc<ShelfView>,
    /// For the history.
    pub events: Vec<Event>,
    pub sample: Option<Sample>,
    /// The input lines should be read again for the next step.
    pub deadline: Instant,
    pub wake_gate: bool,
    pub wake_bridge: bool,
}

impl ShelfTask {
    pub(super) fn new(settings: shelf::Settings, shared: Arc<SharedState>, now: Instant) -> Self {
        Self { shelf: Shelf::new(settings, now), shared, levels: Levels::default(), deadline: now }
    }

    /// For a host that takes time between building the controller and running it. The shelf's first moments, in
    /// which it waits for CAN and Modbus before it believes a wire or misses a unit, count from here.
    pub fn start(&mut self, now: Instant) {
        self.shelf = Shelf::new(self.shelf.settings().clone(), now);
    }

    /// `drive` sets the output lines. It is called before anybody is told, so nobody sees a level that is not driven.
    pub fn step(&mut self, host: HostInputs, drive: &mut dyn FnMut(&Levels), now: Instant) -> ShelfStep {
        let gate_events = std::mem::take(&mut *lock(&self.shared.gate_events));
        for event in &gate_events {
            self.shelf.note(event, now);
        }
        let gate_snapshot = Arc::clone(&lock(&self.shared.gate_snapshot));
        let can_snapshot = Arc::clone(&lock(&self.shared.can_snapshot));
        self.levels = host.levels;
        let outputs = self.shelf.step(host, gate_snapshot, can_snapshot, now);
        self.deadline = outputs.deadline;

        drive(&outputs.view.outputs);
        let view = Arc::new(outputs.view);
        let wake_bridge = self.announce(&view, outputs.announcement);
        self.shared.shelf_view.store(Some(Arc::clone(&view)));
        let wake_gate = !outputs.requests.is_empty();
        if wake_gate {
            let mut requests = lock(&self.shared.shelf_requests);
            requests.extend(outputs.requests);
            requests.truncate(REQUEST_LIMIT);
        }
        ShelfStep {
            view,
            events: outputs.events,
            sample: outputs.sample,
            deadline: outputs.deadline,
            wake_gate,
            wake_bridge,
        }
    }

    /// Returns whether the frame has changed, and so must go out at once.
    fn announce(&self, view: &ShelfView, frame: Option<can::Frame>) -> bool {
        let new = match frame {
            Some(frame) if view.address_is_known => {
                Some(Announcement { address: view.address, frame, taken: view.taken })
            }
            _ => None,
        };
        let old = std::mem::replace(&mut *lock(&self.shared.announcement), new);
        old.map(|old| old.frame) != new.map(|new| new.frame)
    }
}
