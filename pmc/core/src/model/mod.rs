//! The data that the other floors pass to one another.
//!
//! `readings` is what one unit's registers say, and `snapshots` what gate, bridge and shelf tell one another.
//! `map` describes a module's registers, and `behaviour` is how a unit acts on its line.
//! `records` is what the history stores, and `signals` the GPIO lines. `notation` and `text` put values into words,
//! and `typed` parses what people type.

pub mod alarm;
pub mod behaviour;
pub mod fru;
pub mod map;
pub mod notation;
pub mod pack_status;
pub mod rate_limiter;
pub mod readings;
pub mod records;
pub mod signals;
pub mod snapshots;
pub mod text;
pub mod typed;
