//! The packs that the firmware knows. Both are of the same cell.

use orv3_common::time::Micros;
use orv3_common::units::{Microohms, MilliampHours, Millivolts};

#[derive(Debug)]
pub(crate) struct Design {
    /// Between 3.2 V and 4.0 V per cell, when new.
    pub(crate) capacity: MilliampHours,
    /// At 3.6 V per cell.
    pub(crate) voltage: Millivolts,
    /// One new group of cells, under a steady current.
    pub(crate) group_resistance: Microohms,
    /// The charge that full power takes in a second, from a worn pack under load.
    backup_milliamp_seconds: i64,
}

/// 11S6P. 3 kW at 97 % from 34 V.
pub(crate) const V3: Design = Design {
    capacity: MilliampHours(9830),
    voltage: Millivolts(39_600),
    group_resistance: Microohms(3300),
    backup_milliamp_seconds: 91_000,
};

/// 13S4P. 3.6 kW from 40 V.
pub(crate) const V2: Design = Design {
    capacity: MilliampHours(6550),
    voltage: Millivolts(46_800),
    group_resistance: Microohms(4950),
    backup_milliamp_seconds: 90_000,
};

impl Design {
    /// The charge that a backup of this length takes at full power.
    pub(crate) const fn backup_charge(&self, time: Micros) -> MilliampHours {
        MilliampHours((time.as_secs() as i64 * self.backup_milliamp_seconds / 3600) as i32)
    }
}
