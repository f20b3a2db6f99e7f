//! What a V3 unit measures: `offsets` zeroes the two current sensors, and `readings` checks the result.

pub(super) mod offsets;
pub(super) mod readings;
