//! A kind of module is data. Nothing above this floor asks which generation a shelf has.
//!
//! The two that our own firmware runs in are here. `pmc` reads the others from files: see `docs/profiles.md`.

mod definition;
mod link;
mod orv3;
mod quantity;
mod v2;

pub use definition::{Addresses, Capabilities, ModuleKind, PackLayout, Pmm, Profile, Rating};
pub use link::{Change, Check, Link, ModbusLink, Parity, SmbusLink, Tier};
pub use orv3::ORV3;
pub use quantity::{Feed, Formula, Limits, Quantity};
pub use v2::V2;
