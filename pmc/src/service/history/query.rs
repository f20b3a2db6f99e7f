//! Which records somebody wants.

use std::ops::RangeInclusive;

use pmc_core::model::records::{Event, Kind, Severity};
use serde::{Deserialize, Serialize};

use super::format::Series;

/// The most records in one answer.
pub const PAGE: usize = 200;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Query {
    /// Only records with a higher number.
    pub after: u64,
    /// Only those with a lower one.
    pub before: Option<u64>,
    /// The last page of what matches, not the first. Either is in order.
    pub newest: bool,
    pub since_ms: Option<u64>,
    pub until_ms: Option<u64>,
    /// Empty for every kind.
    pub kinds: Vec<Kind>,
    pub least_severity: Option<Severity>,
    /// Empty for every slot, and for events of none.
    #[serde(default)]
    pub slots: Vec<u8>,
    pub serial: Option<String>,
}

/// A record and its number. Numbers rise in the order of recording, and may skip.
pub type Numbered<T> = (u64, T);

/// A page for a reader who follows the history.
#[derive(Debug, Serialize, Deserialize)]
pub struct Feed<T = Event> {
    /// In order. Among events, one of the kind `EventsLost` stands where some are missing.
    pub records: Vec<Numbered<T>>,
    /// The next query's `after`.
    pub through: u64,
}

impl Query {
    /// `None` if no number can match.
    pub(super) fn numbers(&self) -> Option<RangeInclusive<u64>> {
        let first = self.after.checked_add(1)?;
        let last = match self.before {
            Some(before) => before.checked_sub(1)?,
            None => u64::MAX,
        };
        if first <= last { Some(first..=last) } else { None }
    }

    pub(super) fn covers(&self, time_ms: u64) -> bool {
        (self.since_ms.unwrap_or(0)..=self.until_ms.unwrap_or(u64::MAX)).contains(&time_ms)
    }

    /// Whether a loss in this series can matter to the reader.
    pub(super) fn may_match(&self, series: Series) -> bool {
        if series != Series::Requests {
            return true;
        }
        let has_kind = self.kinds.is_empty() || self.kinds.iter().any(|&kind| Series::of(kind) == series);
        has_kind && self.least_severity != Some(Severity::Critical)
    }

    pub(super) fn matches(&self, event: &Event) -> bool {
        self.covers(event.time_ms)
            && (self.kinds.is_empty() || self.kinds.contains(&event.kind))
            && self.least_severity.is_none_or(|least| event.severity >= least)
            && (self.slots.is_empty() || event.slot.is_some_and(|slot| self.slots.contains(&slot)))
            && (self.serial.is_none() || self.serial == event.serial)
    }
}
