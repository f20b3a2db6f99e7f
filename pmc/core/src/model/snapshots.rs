//! What the gate, the bridge and the shelf tell one another. Each snapshot is whole, and carries its time.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::{Heartbeat, Status, Supply};
use orv3_common::time::{Instant, Micros};
use serde::{Deserialize, Serialize};

use super::alarm::Alarm;
use super::fru::Fru;
use super::readings::Readings;

/// How often the gate and the shelf exchange snapshots. Without them, the shelf still steps half as often.
pub(crate) const SNAPSHOT_PERIOD: Micros = Micros::from_millis(100);
/// A snapshot this old comes from a part that has stalled.
pub(crate) const SNAPSHOT_LIFETIME: Micros = Micros::from_secs(1);

/// What the gate knows of a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SlotReport {
    /// Whether it has answered lately.
    pub present: bool,
    /// Whether it holds the shelf's one firmware update.
    pub updating: bool,
    /// The age of its oldest mirrored live register, if it has any.
    pub live_age: Option<Micros>,
    /// How often its live registers are read while no update needs the line, and how often its slow ones are.
    pub(crate) live_period: Micros,
    pub(crate) slow_period: Micros,
    /// Requests that it did not answer in time while present.
    pub timeouts: u32,
    /// Replies that arrived damaged.
    pub corrupt_replies: u32,
    pub(crate) reading_identity: bool,
    /// The gate has yet to find out whether the slot holds a unit.
    pub(crate) searching: bool,
    /// The gate has yet to find out how to read the unit's status.
    pub(crate) reading_status: bool,
    /// The gate has yet to find out which reads the unit serves, and so reads it more slowly than it will.
    pub(crate) learning: bool,
}

/// Running counts of what a line has carried to us.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BytesHeard {
    /// In frames with a sound checksum.
    pub(crate) sound: u64,
    /// All the others: stray bytes, and damaged frames.
    pub(crate) noise: u64,
}

/// All that the gate knows at one moment, for the shelf.
#[derive(Clone, Debug)]
pub struct GateSnapshot {
    pub(crate) taken: Instant,
    pub(crate) slots: [SlotReport; Slot::COUNT],
    pub(crate) readings: [Readings; Slot::COUNT],
    /// The Unix time, if the rack monitor has told it.
    pub(crate) monitor_time: Option<u32>,
    pub(crate) rack_line_errors: u32,
    pub(crate) bbu_line_bytes: BytesHeard,
    /// How long it takes to read every unit's live registers once.
    pub(crate) round: Micros,
    /// How old live data may be. Zero with the mirror off.
    pub(crate) max_age: Micros,
    /// Register 123 has paused the polls.
    pub(crate) is_paused: bool,
}

impl Default for GateSnapshot {
    fn default() -> Self {
        Self {
            taken: Instant::ZERO,
            slots: Default::default(),
            readings: [Readings::NONE; Slot::COUNT],
            monitor_time: None,
            rack_line_errors: 0,
            bbu_line_bytes: BytesHeard::default(),
            round: Micros::ZERO,
            max_age: Micros::ZERO,
            is_paused: false,
        }
    }
}

/// All that the shelf tells the gate.
#[derive(Clone, Debug)]
pub struct ShelfUpdate {
    pub(crate) taken: Instant,
    /// The controller's own, each at its `gate::pmm::index_of`.
    pub(crate) registers: Vec<u16>,
    pub(crate) can_reset: [bool; Slot::COUNT],
    pub(crate) activity: ChainActivity,
}

/// What is going on in the chain that outranks an update or a reset.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChainActivity {
    /// Anywhere in the chain.
    pub(crate) outage: bool,
    /// A wire may sound it where nothing shows an outage.
    pub(crate) siren: bool,
    pub(crate) peer_updating: Option<u8>,
    pub(crate) units_updating: [Option<bool>; Slot::COUNT],
}

/// One port's traffic since the daemon started. `docs/can.md` describes each count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub received: u64,
    pub sent: u64,
    pub unknown: u64,
    pub fd: u64,
    pub duplicates: u64,
    pub over_rate: u64,
    pub expired: u64,
    pub queue_full: u64,
    pub errors: u64,
    pub bus_off: u64,
    pub link_down: u64,
    pub restarts: u64,
}

/// What the bridge has heard lately.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CanSnapshot {
    pub(crate) taken: Instant,
    pub(crate) units: [[Option<Status>; Slot::COUNT]; RackAddress::COUNT],
    pub(crate) peers: [Option<Heartbeat>; RackAddress::COUNT],
    /// By the rack address of each PSU shelf.
    pub(crate) supplies: [Option<Supply>; RackAddress::COUNT],
    pub alarms: Vec<Alarm>,
    /// The shelf's port, then the chain's; `None` for one that is not configured.
    pub counters: [Option<Counters>; 2],
}

impl CanSnapshot {
    /// Whether anything differs beyond the counters and the units' measurements, which change with every frame.
    pub fn differs_from(&self, other: &Self) -> bool {
        for (unit, other_unit) in self.units.as_flattened().iter().zip(other.units.as_flattened()) {
            if unit.map(without_measurements) != other_unit.map(without_measurements) {
                return true;
            }
        }
        let without_output =
            |supply: Option<Supply>| supply.map(|supply| (supply.supplying, supply.without_mains));
        self.supplies.map(without_output) != other.supplies.map(without_output)
            || self.peers != other.peers
            || self.alarms != other.alarms
    }
}

/// Keeps only whether there are measurements, which tells a newer firmware from an older.
fn without_measurements(mut status: Status) -> Status {
    status.bus = status.bus.min(1);
    status.current = 0;
    status
}

/// What the I2C chips say.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Board {
    pub fru: Option<Fru>,
    pub temperature_c: Option<f64>,
}
