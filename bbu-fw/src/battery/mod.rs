//! The battery pack, in both generations: its readings, its charge, its wear and its backup time.
//!
//! `cells` checks what the cell monitor measures. From that, `pack` keeps a model of the cells and
//! forecasts the backup time, `gauge` counts the charge, `balancer` picks the groups to bleed, and `leak`
//! watches for self-discharge. `soh_measurement` turns a test's discharge into a capacity, which
//! `soh_record` keeps. `design` has the numbers in which V2 and V3 differ, and `words` encodes readings
//! for a host.

pub(crate) mod balancer;
pub(crate) mod cells;
pub(crate) mod design;
pub(crate) mod gauge;
pub(crate) mod leak;
pub(crate) mod pack;
pub(crate) mod soh_measurement;
pub(crate) mod soh_record;
pub(crate) mod words;
