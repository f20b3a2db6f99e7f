//! The result of a state-of-health (SOH) test, and the record of results that the memory keeps.

use orv3_common::pack::report::Outcome;
use orv3_common::registers::flags::SohFailure;
use orv3_common::time::Micros;
use orv3_common::units::MilliampHours;

/// A test that is too shallow for a result, but within this share, still tells the backup
/// time more than the filter does.
pub(crate) const ROUGH_ERROR: f32 = 0.04;
/// The capacity that is stored until the first result. Only firmware from before there
/// were profiles reads it.
const UNTESTED: MilliampHours = MilliampHours(9830);

/// What a test that could measure has found, as shares of the design capacity.
#[derive(Clone, Copy)]
pub(crate) struct Health {
    /// The capacity of the mean group.
    pub(crate) mean: f32,
    /// The capacity of the weakest group if it stands out, and otherwise of the mean.
    pub(crate) pack: f32,
}

/// A test that ended without a result.
#[derive(Clone, Copy)]
pub(crate) struct NoResult {
    pub(crate) outcome: Outcome,
    /// What the test found all the same, if that is within [`ROUGH_ERROR`].
    pub(crate) rough: Option<Health>,
}

impl From<Outcome> for NoResult {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, rough: None }
    }
}

/// The last result and the date of the next test. It outlives a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SohRecord {
    pub(crate) capacity: MilliampHours,
    pub(crate) count: u16,
    pub(crate) timestamp: u32,
    pub(crate) failure: SohFailure,
    /// The service time at which the next test is due.
    pub(crate) due: Micros,
    /// The service time of the last result, from which the interval counts.
    pub(crate) last: Option<Micros>,
    /// `due` was set through register 295.
    pub(crate) moved: bool,
}

impl SohRecord {
    pub(crate) fn new(first_delay_hours: u16) -> Self {
        Self {
            capacity: UNTESTED,
            count: 0,
            timestamp: 0,
            failure: SohFailure::empty(),
            due: Micros::from_hours(first_delay_hours.into()),
            last: None,
            moved: false,
        }
    }
}
