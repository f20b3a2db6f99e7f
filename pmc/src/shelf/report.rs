//! What the shelf concludes. `docs/command-line.md` describes the fields that `pmc status --json` shows.

use std::sync::Arc;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::{Instant, Micros};
use serde::{Deserialize, Serialize};

use super::Levels;
use crate::alarm::Alarm;
use crate::bridge::Counters;
use crate::fru::Fru;
use crate::gate::Survey;
use crate::readings::State;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Wire,
    Can,
    Modbus,
    Missing,
    Silent,
    Faulted,
    NotReady,
    EndOfLife,
    Alert,
    Updating,
    Peer,
    PeerLost,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reason {
    pub cause: Cause,
    pub slot: Option<u8>,
    /// Of another shelf.
    pub rack_address: Option<u8>,
    pub message: String,
}

impl Reason {
    pub(super) fn here(cause: Cause, message: impl Into<String>) -> Self {
        Self { cause, slot: None, rack_address: None, message: message.into() }
    }

    pub(super) fn in_slot(cause: Cause, slot: Slot, what: &str) -> Self {
        Self { slot: Some(slot.get()), ..Self::here(cause, format!("slot {slot} {what}")) }
    }

    pub(super) fn in_shelf(cause: Cause, address: u8, what: &str) -> Self {
        Self { rack_address: Some(address), ..Self::here(cause, format!("shelf {address} {what}")) }
    }
}

/// PLS or BKP_RED.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    pub asserted: bool,
    pub reasons: Vec<Reason>,
}

impl Verdict {
    pub(super) fn from(reasons: Vec<Reason>) -> Self {
        Self { asserted: !reasons.is_empty(), reasons }
    }

    pub fn why(&self) -> String {
        self.reasons.iter().map(|reason| reason.message.as_str()).collect::<Vec<_>>().join("; ")
    }
}

/// Where the figure for the load comes from, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LoadSource {
    Measured = 0,
    Reported = 1,
    Design = 2,
}

/// What the chain as a whole could do.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reserve {
    pub shelves: u8,
    pub ready_units: Option<u8>,
    pub load_w: u32,
    pub load_source: LoadSource,
    pub time_left_s: Option<u32>,
    /// Some unit gives no prediction that can be trusted, so the time is the controller's cautious estimate.
    pub time_is_estimate: bool,
    pub survives_one_more_failure: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub duration_s: f64,
    pub energy_wh: Option<f64>,
}

/// What the I2C chips say.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Board {
    pub fru: Option<Fru>,
    pub temperature_c: Option<f64>,
}

/// The shelf at one moment. Every front end reads this.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) taken: Instant,
    pub address: RackAddress,
    /// Whether the address is more than a guess.
    pub(crate) address_is_known: bool,
    pub(crate) uptime: Micros,
    pub(crate) unix_time: Option<u32>,
    pub(crate) planned: [bool; Slot::COUNT],
    pub is_v2: bool,
    pub(crate) survey: Arc<Survey>,
    pub(crate) inputs: Levels,
    pub outputs: Levels,
    pub(crate) leds: super::leds::Leds,
    pub siren: Verdict,
    /// Just after a start: the PLS wire is asserted, and nothing has confirmed or contradicted it yet.
    pub(crate) siren_is_undecided: bool,
    pub redundancy: Verdict,
    pub outage: Option<Outage>,
    /// Since the start.
    pub outages: u32,
    pub reserve: Reserve,
    pub(crate) bus_volts: Option<f64>,
    pub(crate) output_watts: Option<f64>,
    pub(crate) soh_test: bool,
    /// The other shelves that are heard.
    pub peers: Vec<u8>,
    pub(crate) peer_updating: Option<u8>,
    /// By CAN, which remembers an update across a restart of the controller. `None` if the unit is not heard.
    pub(crate) units_updating: [Option<bool>; Slot::COUNT],
    /// The units that would discharge, but could not give a whole backup.
    pub(crate) falls_short: [bool; Slot::COUNT],
    pub(crate) peer_outage: bool,
    pub(crate) can: [Option<Counters>; 2],
    pub(crate) board: Board,
    pub alarms: Vec<Alarm>,
}

impl Report {
    pub fn slots(&self) -> &'static [Slot] {
        super::slots(self.is_v2)
    }

    pub fn state_of(&self, slot: Slot) -> State {
        self.survey.readings[slot.index()].state_behind(self.survey.slots[slot.index()])
    }

    pub fn present_slots(&self) -> Vec<Slot> {
        Slot::ALL.into_iter().filter(|slot| self.survey.slots[slot.index()].present).collect()
    }

    pub(crate) const fn chain_has_outage(&self) -> bool {
        self.outage.is_some() || self.peer_outage
    }

    pub(crate) fn is_current(&self, now: Instant) -> bool {
        now - self.taken <= super::SOURCE_LIFETIME
    }
}
