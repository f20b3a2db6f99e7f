//! Smart Batteries: read over SMBus, translated into the ORV3 map for the controller, and served to the rack in
//! the ORV2 map.

mod bus;
mod orv2_map;
mod readings;
mod server;
mod translation;

pub use bus::{RawSmbus, Smbus, ask_mailbox};
pub use readings::SbsReadings;
pub(super) use server::Batteries;
pub(crate) use server::LatestReadings;
