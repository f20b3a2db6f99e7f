//! The real `shelf-sim` program.
#![allow(clippy::unwrap_used, clippy::panic)]

mod assertions;
mod chain;
mod commands;
mod detached;
mod fast_baud;
mod hpr;
mod load;
mod matrix;
mod monitor;
mod outputs;
mod psus;
mod quirks;
mod rackmon;
mod rates;
mod replay;
mod run;
mod torture;
mod up;
mod update;
mod v2;
