//! The real `shelf-sim` program.
#![allow(clippy::unwrap_used, clippy::panic)]

mod chain;
mod fast_baud;
mod matrix;
mod outputs;
mod quirks;
mod rackmon;
mod rates;
mod run;
mod torture;
mod up;
mod update;
mod v2;
