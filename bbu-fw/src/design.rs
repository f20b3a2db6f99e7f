//! The packs that the firmware knows. Both are of the same cell.

use orv3_common::time::Micros;
use orv3_common::units::{DeciCelsius, Microohms, MilliampHours, Millivolts, Watts};

#[derive(Debug)]
pub(crate) struct Design {
    /// Between 3.2 V and 4.0 V per cell, when new.
    pub(crate) capacity: MilliampHours,
    /// At 3.6 V per cell.
    pub(crate) voltage: Millivolts,
    /// One new group of cells, under a steady current.
    pub(crate) group_resistance: Microohms,
    pub(crate) groups: i32,
    /// Of one group, in J/K.
    pub(crate) heat_capacity: i32,
    /// What the pack gives at full power.
    pub(crate) full_power: Watts,
    /// A discharge is stopped at this temperature.
    pub(crate) too_hot: DeciCelsius,
    /// The charge that full power takes in a second, from a worn pack under load.
    backup_milliamp_seconds: i64,
}

/// 11S6P. 3 kW at 97 % from 34 V.
pub(crate) const V3: Design = Design {
    capacity: MilliampHours(9830),
    voltage: Millivolts(39_600),
    group_resistance: Microohms(3300),
    groups: 11,
    heat_capacity: 270,
    full_power: Watts(3093),
    too_hot: DeciCelsius(780),
    backup_milliamp_seconds: 91_000,
};

/// 13S4P. 3.6 kW from 40 V.
pub(crate) const V2: Design = Design {
    capacity: MilliampHours(6550),
    voltage: Millivolts(46_800),
    group_resistance: Microohms(4950),
    groups: 13,
    heat_capacity: 180,
    full_power: Watts(3600),
    too_hot: DeciCelsius(750),
    backup_milliamp_seconds: 90_000,
};

impl Design {
    /// The charge that a backup of this length takes at full power.
    pub(crate) const fn backup_charge(&self, time: Micros) -> MilliampHours {
        MilliampHours((time.as_secs() as i64 * self.backup_milliamp_seconds / 3600) as i32)
    }
}
