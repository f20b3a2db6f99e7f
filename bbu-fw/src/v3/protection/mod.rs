//! The V3 unit's protections.
//!
//! `table` has one rule for each fault, and [`crate::protection`] applies it. `cross_check` feeds the rules
//! that compare one reading with another.

pub(super) mod cross_check;
pub(super) mod table;
