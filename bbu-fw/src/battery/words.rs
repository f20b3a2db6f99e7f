//! Measurements as 16-bit words, for Modbus and SMBus alike.

use orv3_common::registers::{UNKNOWN, UNKNOWN_SIGNED};
use orv3_common::units::Milliamps;

/// A measurement that saturates short of the code for unknown.
pub(crate) fn unsigned(value: Option<i32>) -> u32 {
    value.map_or(UNKNOWN.into(), |value| value.clamp(0, i32::from(UNKNOWN) - 1) as u32)
}

pub(crate) fn signed(value: Option<i32>) -> u32 {
    value.map_or(UNKNOWN_SIGNED, |value| value.clamp(-0x7FFF, 0x7FFF) as u16).into()
}

pub(crate) fn minutes(seconds: Option<u32>) -> u32 {
    unsigned(seconds.map(|seconds| (seconds / 60) as i32))
}

pub(crate) fn centiamps(current: Milliamps) -> i32 {
    current.0 / 10
}

pub(crate) fn from_centiamps(word: i16) -> Milliamps {
    Milliamps(i32::from(word) * 10)
}

/// The flags whose condition holds.
pub(crate) fn flags<F: FromIterator<F>, const N: usize>(conditions: [(F, bool); N]) -> F {
    conditions.into_iter().filter(|(_, holds)| *holds).map(|(flag, _)| flag).collect()
}
