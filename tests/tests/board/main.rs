//! The drivers and the main loop, on register-level models of the chips.
#![allow(clippy::unwrap_used, clippy::panic)]

mod charging;
mod drivers;
mod fan;
mod main_loop;
mod memory;
mod pins;
mod v2;
