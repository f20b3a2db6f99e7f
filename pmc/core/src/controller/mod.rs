//! The only wiring of gate, bridge and shelf. The daemon, the simulator and the test rigs all drive it.
//!
//! ```text
//!              gate's snapshot, events            CAN snapshot
//! ┌──────────┐ ───────────────────────► ┌───────┐ ◄─────────── ┌────────┐
//! │   gate   │                          │ shelf │              │ bridge │
//! └──────────┘ ◄─────────────────────── └───────┘ ───────────► └────────┘
//!               shelf's view, requests             heartbeat
//! ```
//!
//! The three tasks meet only in [`SharedState`], and none waits for another. So the daemon can give each a thread,
//! and a GPIO chip or a CAN driver that hangs never stops Modbus. In simulated time, [`Controller::step`] runs the
//! same tasks in turn.

mod bridge_task;
mod gate_task;
mod shared_state;
mod shelf_task;

use std::sync::Arc;

use orv3_common::rtu::Baud;
use orv3_common::time::Instant;

use crate::bridge::Devices;
use crate::gate::{self, Action};
use crate::model::records::{Event, Sample};
use crate::shelf::{self, HostInputs, ShelfView, pmm};

pub use bridge_task::{BridgeSettings, BridgeStep, BridgeTask};
pub use gate_task::{GateStep, GateTask};
pub use shared_state::SharedState;
pub use shelf_task::{ShelfStep, ShelfTask};

#[derive(Clone, Debug)]
pub struct Settings {
    pub gate: gate::Settings,
    pub shelf: shelf::Settings,
    /// `None` without CAN.
    pub bridge: Option<BridgeSettings>,
}

pub struct Controller {
    pub gate: GateTask,
    pub bridge: Option<BridgeTask>,
    pub shelf: ShelfTask,
    pub shared: Arc<SharedState>,
}

/// What the host must do after [`Controller::step`].
pub struct Outputs {
    pub actions: Vec<Action>,
    /// See [`GateStep::bbu_baud`].
    pub bbu_baud: Baud,
    /// For the history.
    pub events: Vec<Event>,
    pub samples: Vec<Sample>,
    /// The shelf's view, if it is new. Its `outputs` are the levels to drive.
    pub view: Option<Arc<ShelfView>>,
    pub deadline: Instant,
}

impl Controller {
    pub fn new(settings: Settings, now: Instant) -> Self {
        let shared = Arc::new(SharedState::default());
        let pmm_entries = pmm::entries(settings.shelf.profile, &settings.shelf.identity);
        Self {
            gate: GateTask::new(settings.gate, pmm_entries, Arc::clone(&shared), now),
            bridge: settings
                .bridge
                .map(|bridge| BridgeTask::new(bridge, &settings.shelf, Arc::clone(&shared), now)),
            shelf: ShelfTask::new(settings.shelf, Arc::clone(&shared), now),
            shared,
        }
    }

    /// Runs every task that is due or has been woken, until none is. It stands in for the daemon's threads.
    ///
    /// Call it by the deadline, and after giving a task any input.
    pub fn step(&mut self, host: &HostInputs, can: &mut impl Devices, now: Instant) -> Outputs {
        let mut outputs = Outputs {
            actions: Vec::new(),
            bbu_baud: self.gate.gate.bbu_baud(),
            events: Vec::new(),
            samples: Vec::new(),
            view: None,
            deadline: now,
        };
        let mut gate_is_due = true;
        let mut gate_deadline = now;
        let mut bridge_is_woken = false;
        // An edge on an input line wakes the shelf's thread.
        let mut shelf_is_due = now >= self.shelf.deadline || host.levels != self.shelf.levels;
        loop {
            if gate_is_due {
                let step = self.gate.step(now);
                outputs.actions.extend(step.actions);
                outputs.bbu_baud = step.bbu_baud;
                gate_deadline = step.deadline;
                shelf_is_due |= step.wake_shelf;
            }
            if let Some(bridge) = &mut self.bridge
                && (bridge_is_woken || now >= bridge.deadline)
            {
                bridge.follow_shelf();
                shelf_is_due |= bridge.step(can, now).wake_shelf;
            }
            if !shelf_is_due {
                break;
            }
            let step = self.shelf.step(host.clone(), &mut |_| {}, now);
            outputs.events.extend(step.events);
            outputs.samples.extend(step.sample);
            outputs.view = Some(step.view);
            gate_is_due = step.wake_gate;
            bridge_is_woken = step.wake_bridge;
            shelf_is_due = false;
        }
        let bridge_deadline = self.bridge.as_ref().map_or(Instant::NEVER, |bridge| bridge.deadline);
        outputs.deadline = gate_deadline.min(bridge_deadline).min(self.shelf.deadline);
        outputs
    }
}
