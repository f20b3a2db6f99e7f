//! How records are stored: their bytes, and the series that each belongs to.

use pmc_core::model::records::Kind;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The first byte of every record.
const VERSION: u8 = 1;

pub(super) fn encode(record: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(record, vec![VERSION]).unwrap_or_default()
}

/// `None` for a record of a later release, which is kept but not shown.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes.strip_prefix(&[VERSION])?).ok()
}

/// Each series is bounded on its own, so that no flood of requests or samples pushes an outage out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Series {
    Events,
    Requests,
    Telemetry,
}

impl Series {
    pub(super) const ALL: [Self; 3] = [Self::Events, Self::Requests, Self::Telemetry];
    pub(super) const OF_EVENTS: [Self; 2] = [Self::Events, Self::Requests];

    pub(super) const fn of(kind: Kind) -> Self {
        if matches!(kind, Kind::Write | Kind::Refusal) { Self::Requests } else { Self::Events }
    }

    #[cfg(feature = "history")]
    pub(super) const fn name(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::Requests => "requests",
            Self::Telemetry => "telemetry",
        }
    }

    /// Its share of `bytes`.
    #[cfg(feature = "history")]
    pub(super) const fn share(self, bytes: u64) -> u64 {
        let eighths = match self {
            Self::Events => 3,
            Self::Requests => 1,
            Self::Telemetry => 4,
        };
        bytes / 8 * eighths
    }
}

/// A record's number, and its bytes.
pub(super) type Row = (u64, Vec<u8>);

#[derive(Debug, thiserror::Error)]
pub(super) enum StoreError {
    /// It may work later.
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    #[cfg_attr(not(feature = "history"), expect(dead_code))]
    Damaged(String),
}
