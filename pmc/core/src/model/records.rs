//! What the history holds. These types are the stored format, which `docs/history.md` describes.
//!
//! postcard stores fields by position and variants by number. A new variant goes
//! at the end of its enum. Any other change needs a new version, and a reader for this one.

use orv3_common::address::Slot;
use serde::{Deserialize, Serialize};

const LONGEST_MESSAGE: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Info,
    Warning,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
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
    /// Tells a reader who follows the events that it has missed some. It is never stored.
    EventsLost,
    BusDead,
    BusRestored,
    Override,
    OverrideEnded,
    SohBegan,
}

impl Kind {
    const fn severity(self) -> Severity {
        match self {
            Self::OutageBegan | Self::OutageEnded | Self::SirenOn | Self::RedundancyLost | Self::BusDead => {
                Severity::Critical
            }
            Self::Fault
            | Self::Removed
            | Self::SohAbandoned
            | Self::Refusal
            | Self::Alarm
            | Self::UpdateFailed
            | Self::EventsLost => Severity::Warning,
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
