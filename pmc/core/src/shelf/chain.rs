//! The other shelves, as far as CAN tells of them.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::Status;
use serde::{Deserialize, Serialize};

use super::reserve::UNKNOWN_READY;
use super::view::ShelfView;
use crate::model::readings::State;
use crate::profile::ModuleKind;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OtherShelf {
    pub rack_address: u8,
    /// Whether its controller is heard. Its BBUs may be heard without it.
    pub has_controller: bool,
    pub ready_units: Option<u8>,
    pub redundancy_lost: Option<bool>,
    /// By slot. `None` for one that is not heard.
    pub units: [Option<OtherUnit>; Slot::COUNT],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OtherUnit {
    pub state: State,
    /// Whether it could give a whole backup.
    pub is_ready: bool,
    pub charge_percent: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PsuShelfSummary {
    pub rack_address: u8,
    pub supplying: u8,
    pub without_mains: u8,
    pub failed: u8,
    pub unknown: u8,
    pub output_w: Option<u32>,
}

impl ShelfView {
    /// Each that is heard, but for this one.
    pub fn psu_shelves(&self) -> Vec<PsuShelfSummary> {
        let mut shelves = Vec::new();
        for (rack_address, supply) in (0..).zip(self.can_snapshot.supplies) {
            let is_own = self.profile.kind == ModuleKind::Supply && rack_address == self.address.get();
            if let Some(supply) = supply
                && !is_own
            {
                shelves.push(PsuShelfSummary {
                    rack_address,
                    supplying: supply.supplying,
                    without_mains: supply.without_mains,
                    failed: supply.failed,
                    unknown: supply.unknown,
                    output_w: supply.has_output.then_some(supply.output),
                });
            }
        }
        shelves
    }

    /// Each battery shelf that is heard or planned.
    pub fn other_shelves(&self) -> Vec<OtherShelf> {
        let mut shelves = Vec::new();
        for rack_address in 0..RackAddress::COUNT as u8 {
            let is_own = self.profile.kind == ModuleKind::Battery && rack_address == self.address.get();
            if is_own || !(self.peers.contains(&rack_address) || self.planned_peers.contains(&rack_address)) {
                continue;
            }
            let heartbeat = self.can_snapshot.peers[usize::from(rack_address)];
            shelves.push(OtherShelf {
                rack_address,
                has_controller: heartbeat.is_some(),
                ready_units: heartbeat.map(|peer| peer.ready).filter(|&ready| ready != UNKNOWN_READY),
                redundancy_lost: heartbeat.map(|peer| peer.redundancy_lost),
                units: self.can_snapshot.units[usize::from(rack_address)].map(|unit| unit.map(other_unit)),
            });
        }
        shelves
    }
}

fn other_unit(status: Status) -> OtherUnit {
    let state = if status.updating {
        State::Updating
    } else if status.soh_test {
        State::SohTest
    } else if status.discharging && status.standby {
        State::Armed
    } else if status.discharging {
        State::Discharging
    } else if status.faulted {
        State::Fault
    } else if status.charging {
        State::Charging
    } else if status.ready {
        State::Standby
    } else {
        State::NotReady
    };
    OtherUnit {
        state,
        is_ready: status.ready,
        charge_percent: (status.charge <= 100).then_some(status.charge),
    }
}
