//! The sequences that update one unit's firmware through its mailbox, like any other client of the gate.
//!
//! `signed` sends our own images, and `vendor` another maker's file, as a row of `vendors` says. Both reach the unit
//! through `mailbox`, and ask `safety` whether the shelf can do without it.
//!
//! A sequence is written as an async function, but it has no runtime: its [`Host`] does the waiting.

mod host;
mod mailbox;
mod safety;
mod signed;
mod vendor;
mod vendors;

pub use host::{Host, Pending, Progress, Step};
pub use signed::Update;
pub use vendor::VendorUpdate;
pub use vendors::{Device, MAX_VENDOR_FILE_LEN, Pacing, Recovery, VENDORS, Vendor};
