//! Fixtures for the tests and benchmarks that span the workspace.
#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, missing_docs)]

pub mod bbu_rig;
pub mod board_rig;
pub mod chain_story;
pub mod frames;
pub mod gate_rig;
pub mod pack_trial;
pub mod port;
pub mod process;
pub mod properties;
pub mod rack_rig;
pub mod stand_in;
pub mod v2_rig;
