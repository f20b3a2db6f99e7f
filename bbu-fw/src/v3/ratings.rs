//! The discharger's ratings, which sensing, power, the modes and the protections all refer to.

use orv3_common::units::{Microohms, Milliamps, Millivolts, Watts};

/// Full power, at the output.
pub(crate) const RATED_POWER: Watts = Watts(3000);
/// 100 % load: 3 kW at 47.5 V (4.3.2).
pub(crate) const RATED_CURRENT: Milliamps = Milliamps(63_200);
/// The SOH discharge's constant power (4.6).
pub(crate) const TEST_POWER: Watts = Watts(1500);
/// The output's power limit, between the legal peak of 150 % and the trip at 160 %. Units
/// share a peak unevenly, and one that took 160 % would trip and leave the others with
/// more. Only a falling bus draws more current.
pub(crate) const MOST_POWER: Watts = Watts(4620);
/// 0.5 V from no load to full load.
pub(crate) const DROOP: Microohms = Microohms(7911);
/// The output at no load, unless it is raised to 51 V.
pub(crate) const NORMAL_VOLTAGE: Millivolts = Millivolts(48_000);
