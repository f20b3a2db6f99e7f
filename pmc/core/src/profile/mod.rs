//! A kind of module is data. Nothing above this floor asks which generation a shelf has.
//!
//! `docs/contributing.md` says how to add one.

mod definition;
mod link;
mod orv3;
mod quantity;
mod v2;

pub use definition::{Addresses, Capabilities, Profile, Rating};
pub use link::{Change, Check, Link, ModbusLink, SmbusLink, Tier};
pub use orv3::ORV3;
pub use quantity::{Feed, Formula, Limits, Quantity};
pub use v2::V2;
