//! The bridge, and what it exchanges with the shelf.

use std::sync::Arc;

use orv3_common::can::STATUS_PERIOD;
use orv3_common::time::Instant;

use super::shared_state::{Announcement, SharedState, lock};
use crate::bridge::{Bridge, Devices, Incoming, Layout, Port};
use crate::profile::ModuleKind;
use crate::shelf;

#[derive(Clone, Copy, Debug)]
pub struct BridgeSettings {
    pub layout: Layout,
    pub has_chain: bool,
}

pub struct BridgeTask {
    bridge: Bridge,
    shared: Arc<SharedState>,
    next_snapshot: Instant,
    pub(super) deadline: Instant,
}

pub struct BridgeStep {
    pub deadline: Instant,
    pub wake_shelf: bool,
}

impl BridgeTask {
    pub(super) fn new(
        settings: BridgeSettings,
        shelf: &shelf::Settings,
        shared: Arc<SharedState>,
        now: Instant,
    ) -> Self {
        let bridge = match shelf.profile.kind {
            ModuleKind::Battery => Bridge::new(shelf.rack_address, settings.layout, settings.has_chain),
            ModuleKind::Capacitor | ModuleKind::Supply => Bridge::on_chain_only(shelf.rack_address),
        };
        Self { bridge, shared, next_snapshot: now, deadline: now }
    }

    pub fn receive(&mut self, port: Port, incoming: Incoming, now: Instant) {
        self.bridge.receive(port, incoming, now);
        self.deadline = now;
    }

    /// Notes that a port's device has gone, and why, or has come back.
    pub fn set_connected(&mut self, port: Port, state: Result<(), String>, now: Instant) {
        self.bridge.set_connected(port, state, now);
        self.deadline = now;
    }

    /// Takes the shelf's address and heartbeat. It comes before the ports are read, since the address routes frames.
    pub fn follow_shelf(&mut self) {
        let announcement = *lock(&self.shared.announcement);
        if let Some(Announcement { address, frame, taken }) = announcement {
            self.bridge.announce(address, frame, taken);
        }
    }

    /// Both ports should have been read first.
    pub fn step(&mut self, devices: &mut impl Devices, now: Instant) -> BridgeStep {
        self.deadline = self.bridge.step(devices, now);

        // Measurements and counters change with every frame, and can wait. Anything else wakes the shelf.
        let snapshot = self.bridge.snapshot(now);
        let posted = Arc::clone(&lock(&self.shared.can_snapshot));
        let has_changed = snapshot.differs_from(&posted);
        if has_changed || now >= self.next_snapshot {
            self.next_snapshot = now + STATUS_PERIOD;
            *lock(&self.shared.can_snapshot) = Arc::new(snapshot);
        }
        BridgeStep { deadline: self.deadline, wake_shelf: has_changed }
    }
}
