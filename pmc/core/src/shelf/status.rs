//! What the shelf concludes. `docs/command-line.md` describes the fields that `pmc status --json` shows.

use orv3_common::address::Slot;
use serde::{Deserialize, Serialize};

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
    /// A PSU has none.
    Mains,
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
pub struct SignalState {
    pub asserted: bool,
    pub reasons: Vec<Reason>,
}

impl SignalState {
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

/// What carries the rack. The numbers are those of the controller's register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum PowerState {
    Unknown = 0,
    Mains = 1,
    /// The mains are lost.
    Battery = 2,
    /// The BBUs were told to carry it, with mains.
    Shave = 3,
    /// One BBU discharges for its SOH test, with mains.
    Test = 4,
    /// Nothing does: the bus is dead.
    Dead = 5,
}

/// What ends the backup first. The numbers are those of the controller's register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    /// Register 289.
    TimeLimit = 0,
    /// The weakest pack runs out, or gets too hot.
    WeakestPack = 1,
    /// The ready BBUs cannot carry the load.
    TooFewUnits = 2,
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
    /// `None` if the time is unknown, or the bus is dead.
    pub limited_by: Option<Limit>,
    /// The shelf that has the weakest pack, if that is the limit.
    pub weakest_shelf: Option<u8>,
    /// Its slot, if it is in this shelf.
    pub weakest_slot: Option<u8>,
}

impl Reserve {
    /// What limits the backup time, to follow "limited by".
    pub fn limit_in_words(&self) -> Option<String> {
        Some(match (self.limited_by?, self.weakest_slot, self.weakest_shelf) {
            (Limit::TimeLimit, ..) => "the BBUs' time limit, register 289".into(),
            (Limit::TooFewUnits, ..) => "too few ready BBUs for the load".into(),
            (Limit::WeakestPack, Some(slot), _) => format!("the weakest pack, in slot {slot}"),
            (Limit::WeakestPack, None, Some(shelf)) => format!("the weakest pack, in shelf {shelf}"),
            (Limit::WeakestPack, None, None) => "the weakest pack".into(),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub duration_s: f64,
    pub energy_wh: Option<f64>,
}
