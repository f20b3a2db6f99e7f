//! The power path: what the converter is told to do, and the fan that cools it.
//!
//! The mode asks for an output level, `level_change` times the move to it, and `discharger` turns it into a
//! set point. While the discharger is off, `charger` may charge, or `self_test` may try the discharger.

pub(super) mod charger;
pub(super) mod discharger;
pub(super) mod fan;
pub(super) mod level_change;
pub(super) mod self_test;
