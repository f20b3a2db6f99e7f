//! The shelf's logic, in simulated time.
#![allow(clippy::unwrap_used, clippy::panic)]

mod chain;
mod lines;
mod own_registers;
mod vendor;
