//! What the history holds. These types are the stored format, which `docs/history.md` describes.
//!
//! postcard stores fields by position and variants by number. A new variant goes
//! at the end of its enum. Any other change needs a new version, and a reader for this one.

use orv3_common::address::Slot;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The first byte of every record.
const VERSION: u8 = 1;
const LONGEST_MESSAGE: usize = 400;

pub(super) fn encode(record: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(record, vec![VERSION]).unwrap_or_default()
}

/// `None` for a record of a later release, which is kept but not shown.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes.strip_prefix(&[VERSION])?).ok()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Info,
    Warning,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Kind {
    Started,
    Stopped,
    OutageBegan,
    OutageEnded,
    SirenOn,
    SirenOff,
    RedundancyLost,
    RedundancyRestored,
    Fault,
    FaultCleared,
    Inserted,
    Removed,
    SohResult,
    SohAbandoned,
    Firmware,
    Write,
    Refusal,
    Alarm,
    AlarmCleared,
    UpdateFailed,
    Access,
    Test,
}

impl Kind {
    const fn severity(self) -> Severity {
        match self {
            Self::OutageBegan | Self::OutageEnded | Self::SirenOn | Self::RedundancyLost => {
                Severity::Critical
            }
            Self::Fault
            | Self::Removed
            | Self::SohAbandoned
            | Self::Refusal
            | Self::Alarm
            | Self::UpdateFailed => Severity::Warning,
            _ => Severity::Info,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub time_ms: u64,
    pub kind: Kind,
    pub severity: Severity,
    pub slot: Option<u8>,
    pub serial: Option<String>,
    pub source: Option<String>,
    pub duration_s: Option<f64>,
    pub energy_wh: Option<f64>,
    pub health_percent: Option<f64>,
    pub message: String,
}

impl Event {
    /// Its time is still to be filled in.
    pub fn new(kind: Kind, message: impl AsRef<str>) -> Self {
        Self {
            time_ms: 0,
            kind,
            severity: kind.severity(),
            slot: None,
            serial: None,
            source: None,
            duration_s: None,
            energy_wh: None,
            health_percent: None,
            message: message.as_ref().chars().take(LONGEST_MESSAGE).collect(),
        }
    }
}

/// The shelf over the `span_s` seconds up to `time_ms`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub time_ms: u64,
    pub span_s: f32,
    pub bus_v: Option<f32>,
    pub bus_v_min: Option<f32>,
    pub output_w: Option<f32>,
    pub output_w_max: Option<f32>,
    pub slots: [UnitSample; Slot::COUNT],
}

/// One BBU at the end of a sample's span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct UnitSample {
    pub charge_percent: Option<f32>,
    pub health_percent: Option<f32>,
    pub pack_v: Option<f32>,
    pub cell_temp_c: Option<f32>,
}

/// Each is bounded on its own, so that no flood of requests or samples pushes an outage out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Series {
    Events,
    Requests,
    Telemetry,
}

impl Series {
    pub(super) const ALL: [Self; 3] = [Self::Events, Self::Requests, Self::Telemetry];

    pub(super) const fn of(event: &Event) -> Self {
        if matches!(event.kind, Kind::Write | Kind::Refusal) { Self::Requests } else { Self::Events }
    }

    #[cfg(feature = "history")]
    pub(super) const fn name(self) -> &'static str {
        ["events", "requests", "telemetry"][self as usize]
    }

    /// Its share of `bytes`.
    #[cfg(feature = "history")]
    pub(super) const fn share(self, bytes: u64) -> u64 {
        bytes / 8 * [3, 1, 4][self as usize]
    }
}
