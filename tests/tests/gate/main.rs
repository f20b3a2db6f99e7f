//! The gate against another vendor's shelf, in simulated time.
#![allow(clippy::unwrap_used, clippy::panic)]

mod addressing;
mod field_faults;
mod mirror;
mod policy;
mod presence;
mod timing;
