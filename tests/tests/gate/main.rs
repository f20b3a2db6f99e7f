//! The gate against another vendor's shelf, in simulated time.
#![allow(clippy::unwrap_used, clippy::panic)]

mod addressing;
mod doubt;
mod field_faults;
mod learning;
mod mirror;
mod policy;
mod presence;
mod rates;
mod timing;
mod updates;
