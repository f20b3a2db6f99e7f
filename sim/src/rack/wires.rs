//! A shelf's wires, and how each can fail.

use orv3_common::time::{Instant, Micros};

use crate::physics::defects::{WIRES, Wire, WireFault};
use crate::physics::tolerance::random_at;

/// A wire that babbles takes a new level this often.
pub(super) const BABBLE_PERIOD: Micros = Micros::from_millis(10);
/// The share of the frames on a babbling CAN segment that lose their arbitration for good.
const BABBLE_LOSS: f64 = 0.8;
/// A share bus that is stuck high is shorted to the auxiliary supply.
const HIGHEST_SHARE_VOLTS: f64 = 12.0;

#[derive(Debug, Default)]
pub(crate) struct Wires {
    /// Decides what a babbling wire carries.
    pub(super) seed: u64,
    faults: [Option<WireFault>; WIRES.len()],
}

impl Wires {
    pub(super) const fn set(&mut self, wire: Wire, fault: Option<WireFault>) {
        self.faults[wire as usize] = fault;
    }

    pub(crate) const fn fault(&self, wire: Wire) -> Option<WireFault> {
        self.faults[wire as usize]
    }

    pub(crate) fn are_sound(&self) -> bool {
        self.faults.iter().all(Option::is_none)
    }

    pub(super) fn is_open(&self, wire: Wire) -> bool {
        self.fault(wire) == Some(WireFault::Open)
    }

    pub(super) fn babble(&self) -> bool {
        self.faults.contains(&Some(WireFault::Babble))
    }

    /// The level at which a fault holds the wire, from 0 at ground to 1 at its supply.
    fn forced(&self, wire: Wire, now: Instant) -> Option<f64> {
        match self.fault(wire)? {
            WireFault::Open => None,
            WireFault::Low => Some(0.0),
            WireFault::High => Some(1.0),
            WireFault::Babble => Some(random_at(self.seed + wire as u64, now.0 / BABBLE_PERIOD.0).f64()),
        }
    }

    /// Whether a fault holds a digital line low, or high.
    pub(super) fn forced_low(&self, wire: Wire, now: Instant) -> Option<bool> {
        self.forced(wire, now).map(|level| level < 0.5)
    }

    pub(super) fn forced_share_volts(&self, now: Instant) -> Option<f64> {
        self.forced(Wire::Share, now).map(|level| level * HIGHEST_SHARE_VOLTS)
    }

    /// Whether an open-collector line is low at its far end, given whether it is pulled.
    pub(super) fn is_low(&self, wire: Wire, pulled: bool, now: Instant) -> bool {
        self.forced_low(wire, now).unwrap_or(pulled && !self.is_open(wire))
    }

    /// Whether this frame gets through the shelf's CAN segment.
    pub(super) fn carry_frame(&self, id: u16, now: Instant) -> bool {
        match self.fault(Wire::Can) {
            None => true,
            Some(WireFault::Babble) => random_at(self.seed + u64::from(id), now.0).f64() >= BABBLE_LOSS,
            Some(_) => false,
        }
    }

    /// What a babbling line carries in this period.
    pub(super) fn junk(&self, wire: Wire, now: Instant) -> Option<[u8; 10]> {
        if self.fault(wire) != Some(WireFault::Babble) {
            return None;
        }
        let mut bytes = [0; 10];
        random_at(self.seed + wire as u64, now.0 / BABBLE_PERIOD.0).fill(&mut bytes);
        Some(bytes)
    }
}
