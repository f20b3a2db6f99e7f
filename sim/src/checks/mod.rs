//! What must always hold, for the campaign and the matrix.
//!
//! The checks go by the commands that were given and by the physics: the energy in the packs, the bus and the
//! mains. They hold the firmware to what it does, and never ask it whether it is sound or charged.
//!
//! A `trial` plays commands against a rack, and after every step runs the `checker` for its kind, `v3` or `v2`,
//! which adds to the `findings`. Both checkers use `cells`, `damage`, `energy` and `timing`. A `plan` is the
//! record of a trial, and the `catalogue` lists the faults that trials inject.

pub(crate) mod catalogue;
mod cells;
mod checker;
mod damage;
mod energy;
mod findings;
mod plan;
mod timing;
mod trial;
mod v2;
mod v3;

pub(crate) use findings::{Findings, Limit, Violation};
pub(crate) use plan::Plan;
pub(crate) use trial::Trial;
