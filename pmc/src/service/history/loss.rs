//! What the history no longer holds, and how a reader who follows it is told.

use std::path::Path;

use pmc_core::model::records::{Event, Kind};
use pmc_core::model::text::timestamp;
use serde::{Deserialize, Serialize};

use super::format::{self, Series};
use super::query::Numbered;
use crate::host::clock::unix_ms;
use crate::host::files::stored_number::StoredNumber;

/// The newest record that a series has lost. Any before it may be lost too. This is part of the stored format.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Loss {
    pub(super) number: u64,
    time_ms: u64,
}

impl Loss {
    pub(super) fn of_event(number: u64, bytes: &[u8]) -> Self {
        Self { number, time_ms: format::decode::<Event>(bytes).map_or(0, |event| event.time_ms) }
    }

    /// Of records up to `number`, whose times are not known.
    pub(super) fn until_now(number: u64) -> Self {
        Self { number, time_ms: unix_ms() }
    }

    /// The notice takes the lost record's number, and so its place in the order.
    pub(super) fn notice(self, series: Series) -> Numbered<Event> {
        let what = if series == Series::Requests { "writes and refusals" } else { "events" };
        let message = format!(
            "{what} up to id {} and {} are no longer held, and any that you have not had are lost",
            self.number,
            timestamp(self.time_ms)
        );
        (self.number, Event { time_ms: self.time_ms, ..Event::new(Kind::EventsLost, message) })
    }
}

/// Says on disk whether events are waiting in memory, so that the next run knows if they were lost.
#[derive(Default)]
pub(super) struct UnsavedFlag {
    is_set: bool,
    file: StoredNumber,
}

impl UnsavedFlag {
    pub(super) fn open(state_dir: Option<&Path>) -> Self {
        let mut file = StoredNumber::new(state_dir, "unsaved-events");
        // The file is made at once, since the disk may be full when it is needed.
        let is_set = match file.load() {
            Ok(Some(value)) => value != 0,
            Ok(None) => {
                file.save(0);
                false
            }
            Err(_) => true,
        };
        Self { is_set, file }
    }

    pub(super) const fn is_set(&self) -> bool {
        self.is_set
    }

    pub(super) fn set(&mut self, is_set: bool) {
        if is_set != self.is_set {
            self.is_set = is_set;
            self.file.save(is_set.into());
        }
    }
}
