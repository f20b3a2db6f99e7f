//! What the server remembers between requests. Each store has its own lock and its own limits.

pub(super) mod backoff;
pub(super) mod digest;
pub(super) mod labels;
pub(super) mod meters;
pub(super) mod password_cache;
pub(super) mod rate_limits;
pub(super) mod sessions;
pub(super) mod streams;
pub(super) mod subscriptions;
pub(super) mod tasks;
pub(super) mod trend;
