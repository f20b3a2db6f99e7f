//! How each kind of unit is built. What its cells are like is in its pack profile.

use orv3_common::pack::CutOff;
use orv3_common::units::Millivolts;

#[derive(Debug)]
pub(crate) struct Design {
    /// The nominal voltage, at 3.6 V per cell.
    pub(crate) voltage: Millivolts,
    /// The groups of cells in series.
    pub(crate) groups: f32,
    /// The cells of a group.
    pub(crate) parallel: f32,
    /// What the pack gives at full power.
    pub(crate) full_watts: f32,
    /// The fault table's limits. The voltages include a margin for the sensors' errors.
    pub(crate) cut_off: CutOff,
    pub(crate) has_fan: bool,
    /// An SOH result is kept if its error is expected to be under this share of the design capacity.
    pub(crate) largest_soh_error: f32,
}

/// 11S6P. 3 kW at 97 %.
pub(crate) const V3: Design = Design {
    voltage: Millivolts(39_600),
    groups: 11.0,
    parallel: 6.0,
    full_watts: 3093.0,
    cut_off: CutOff { mean_volts: 2.608, group_volts: 2.52, celsius: 78.0 },
    has_fan: true,
    largest_soh_error: 0.0175,
};

/// 13S4P. 3.6 kW.
pub(crate) const V2: Design = Design {
    voltage: Millivolts(46_800),
    groups: 13.0,
    parallel: 4.0,
    full_watts: 3600.0,
    cut_off: CutOff { mean_volts: 2.608, group_volts: 2.62, celsius: 75.0 },
    has_fan: false,
    // The V2 specification allows a shallower test, and only 15 minutes of rest.
    largest_soh_error: 0.0275,
};
