//! What a unit of either generation is doing.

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
