//! What the shelf gives the history: events, and samples of telemetry.

mod events;
mod requests;
mod sampler;

pub(super) use events::{EventDetector, outage_event};
pub(super) use requests::request_event;
pub(super) use sampler::Sampler;
