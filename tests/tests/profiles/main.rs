//! Every kind of shelf but the classic battery one, and profiles that users write.
#![allow(clippy::unwrap_used, clippy::panic)]

mod advice;
mod files;
mod gate;
mod monitors;
mod pmm;
mod psu_chain;
mod shelves;
mod vendor;
