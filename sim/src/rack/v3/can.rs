//! Carries the BBUs' CAN frames: within a shelf's segment, and along the chain to the other shelves.

use orv3_common::address::Slot;
use orv3_common::can::{Frame, Status};

use super::Rack;

/// Whether two frames differ in nothing but the state of charge and the measurements, which no unit acts on at once.
pub(crate) fn have_same_status(a: &Frame, b: &Frame) -> bool {
    let without_measurements = |frame| {
        let (sender, mut status) = Status::decode(frame)?;
        status.charge = 0;
        status.bus = 0;
        status.current = 0;
        Some((sender, status))
    };
    a == b || (a.id == b.id && without_measurements(a) == without_measurements(b))
}

impl Rack {
    /// Puts a frame on one shelf's segment.
    pub(crate) fn deliver(&mut self, shelf: usize, frame: &Frame) {
        if !self.connectors[shelf].wires.carry_frame(frame.id, self.now) {
            return;
        }
        for module in &mut self.modules[shelf * Slot::COUNT..][..Slot::COUNT] {
            if module.is_on_can() {
                module.firmware.receive_can(frame, self.now);
            }
        }
    }

    /// Takes one frame from each unit that has one, and delivers it. Returns whether any unit's status changed.
    pub(super) fn exchange_can_frames(&mut self) -> bool {
        let mut status_changed = false;
        for sender in 0..self.modules.len() {
            let module = &mut self.modules[sender];
            let from = sender / Slot::COUNT;
            // A unit that is cut off still transmits, and the frame is lost.
            let Some(frame) = module.firmware.transmit_can(self.now) else { continue };
            if !module.is_on_can() || !self.connectors[from].wires.carry_frame(frame.id, self.now) {
                continue;
            }
            let is_repeat = module.last_frame.is_some_and(|last| have_same_status(&last, &frame));
            status_changed |= !is_repeat;
            module.last_frame = Some(frame);
            self.connectors[from].outgoing[sender % Slot::COUNT] = Some(frame);
            self.broadcast(from, frame);
        }
        status_changed
    }

    /// Brings a frame to every shelf that gets it without waiting for a controller in the sender's shelf.
    fn broadcast(&mut self, from: usize, frame: Frame) {
        for to in 0..self.connectors.len() {
            if !self.are_chained(from, to) {
                continue;
            }
            let receiver = &self.connectors[to];
            let arrives_directly = to == from
                || !receiver.has_controller
                || receiver.repeatable.iter().any(|known| have_same_status(known, &frame));
            if arrives_directly {
                self.deliver(to, &frame);
            } else if !self.connectors[from].has_controller {
                self.bridge_from_pmi(to, frame);
            }
        }
    }
}
