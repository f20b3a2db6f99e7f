//! One controller on the SMBus of a V2 shelf's batteries.

use std::io::ErrorKind;

use orv3_common::address::Slot;
use orv3_common::time::Instant;
use pmc_core::gate::smbus::{RawSmbus, SbsReadings};
use pmc_core::model::signals::Levels;
use pmc_core::profile::{Link, V2};

use crate::bbu::v2::{Bay, SLOTS};
use crate::rack::controller::Controller;

#[derive(Debug)]
pub(super) struct Pmc {
    pub(super) controller: Controller,
    next_poll: Instant,
}

impl Pmc {
    pub(super) fn new(rack_address: usize, now: Instant) -> Option<Self> {
        let mut config = format!("[shelf]\nrack_address = {rack_address}\n");
        for slot in 0..SLOTS {
            config += &format!("[[v2_battery]]\ndevice = 'slot{slot}'\n");
        }
        Some(Self { controller: Controller::new(&config, now)?, next_poll: now })
    }

    pub(super) fn deadline(&self) -> Instant {
        self.controller.deadline.min(self.next_poll)
    }

    /// Does what is due. A round of reads takes no simulated time.
    pub(super) fn step(&mut self, bays: &mut [Bay], now: Instant) {
        if now >= self.next_poll
            && let Link::Smbus(link) = V2.link
        {
            self.next_poll = now + link.poll_period;
            for (slot, bay) in Slot::ALL.into_iter().zip(bays) {
                let mut bus =
                    RawSmbus(|bytes: &[u8], reads| bay.smbus(bytes, reads).ok_or(ErrorKind::NotFound.into()));
                if let Some(readings) = SbsReadings::read(&mut bus, now) {
                    self.controller.logic.shared.post_battery(slot, readings);
                }
            }
        }
        if now >= self.controller.deadline {
            // The shelf has no GPIO lines, no CAN and no serial line.
            self.controller.step(Levels::default(), &mut Vec::new(), now);
        }
    }
}
