//! What a unit of either generation is doing.

use crate::protection::FaultSet;

/// What the unit is doing, as register 106 reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum State {
    /// Off the bus, and silent.
    Sleep = 0,
    /// Ready.
    Standby = 1,
    /// Ready, and charging.
    Charge = 2,
    /// Carrying the rack through an outage.
    Backup = 3,
    /// The backup time is used up, and AC is still away.
    Spent = 4,
    /// In a forced discharge.
    Shave = 5,
    /// Handing the load back after a forced discharge.
    Handover = 6,
    /// Discharging for its SOH test.
    SohTest = 7,
    /// On, but carrying nothing, during an SOH test.
    Assist = 8,
    /// Told not to discharge.
    Detached = 9,
    /// A fault that will clear by itself forbids discharging.
    NotReady = 10,
    /// A permanent or latched fault forbids discharging.
    Fault = 11,
}

impl State {
    /// The four words that `docs/boards.md` describes. The first has a tag and the layout's version.
    pub(crate) const fn debug_status(self, leds: [u8; 4], faults: FaultSet) -> [u32; 4] {
        let first = u32::from_le_bytes([self as u8, 1, b'B', b'U']);
        [first, u32::from_le_bytes(leds), faults.0 as u32, (faults.0 >> 32) as u32]
    }
}
