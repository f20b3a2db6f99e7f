//! The drivers and the main loop, on register-level models of the chips.
#![allow(clippy::unwrap_used, clippy::panic)]

mod drivers;
mod main_loop;
mod pins;
mod v2;
