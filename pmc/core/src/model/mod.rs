//! The data that the other floors pass to one another.

pub mod alarm;
pub mod fru;
pub mod notation;
pub mod pack_status;
pub mod rate_limiter;
pub mod readings;
pub mod records;
pub mod signals;
pub mod snapshots;
pub mod text;
