//! Numbers the records, holds them until they are saved, and answers queries from memory and the store.

use std::collections::VecDeque;
use std::path::PathBuf;

use orv3_common::time::{Instant, Micros};
use pmc_core::model::alarm::{Alarm, AlarmKind};
use pmc_core::model::records::{Event, Kind, Sample, Severity};
use serde::de::DeserializeOwned;

use super::changes::{Changes, Topic};
use super::format::{self, Row, Series, StoreError};
use super::query::{Numbered, PAGE, Query};
use super::store::Store;
use crate::host::config::HistorySettings;
use crate::host::throttle::Throttle;

/// Unsaved records of each series. Beyond that the oldest is dropped.
const UNSAVED_LIMIT: usize = 512;
const EVENT_DELAY: Micros = Micros::from_secs(10);
const SAMPLE_DELAY: Micros = Micros::from_mins(15);
const REOPEN_PERIOD: Micros = Micros::from_secs(10);

pub struct History {
    settings: Option<HistorySettings>,
    store: Option<Store>,
    unsaved: [VecDeque<Row>; 3],
    last_number: u64,
    save_at: Instant,
    /// Limits the events that have a [`Topic`].
    changes: Changes,
    /// Limits the rest.
    throttle: Throttle<Kind, Event>,
    failure: Option<String>,
    set_aside: Option<SetAside>,
}

/// A damaged store that was moved out of the way.
struct SetAside {
    place: PathBuf,
    cause: String,
}

impl History {
    pub fn open(settings: Option<HistorySettings>, now: Instant) -> Self {
        let mut history = Self {
            settings,
            store: None,
            unsaved: Default::default(),
            last_number: 0,
            save_at: now,
            changes: Changes::default(),
            throttle: Throttle::new(),
            failure: None,
            set_aside: None,
        };
        history.step(now);
        history
    }

    /// A critical event is on disk when this returns.
    pub fn record(&mut self, event: &Event, now: Instant) {
        if let Some(topic) = Topic::of(event.kind) {
            for event in self.changes.offer(topic, event, now) {
                self.add_event(&event, now);
            }
            return;
        }
        let admitted = if event.severity == Severity::Critical {
            self.throttle.admits_by_rate(event.kind, event, now)
        } else {
            self.throttle.admits(event.kind, &event.message, event, now)
        };
        if admitted {
            self.add_event(event, now);
        }
    }

    pub fn sample(&mut self, sample: &Sample, now: Instant) {
        self.add(Series::Telemetry, format::encode(sample), now + SAMPLE_DELAY, now);
    }

    /// Saves if that is due. At [`Instant::NEVER`], everything is. Returns when to call again.
    pub fn step(&mut self, now: Instant) -> Instant {
        for event in self.changes.release_due(now) {
            self.add_event(&event, now);
        }
        let mut summaries = self.throttle.summaries(now);
        summaries.sort_by_key(|(event, _)| event.time_ms);
        for (mut event, note) in summaries {
            event.message += &note;
            self.add_event(&event, now);
        }
        self.save_if_due(now);
        self.save_at.min(now + EVENT_DELAY).min(self.changes.next_due())
    }

    /// The alarm lasts until the store works again, and until one that was set aside has been taken away.
    pub fn alarm(&self) -> Option<Alarm> {
        let folder = self.settings.as_ref()?.folder.display();
        let message = if let Some(cause) = &self.failure {
            format!("history is not being saved in {folder}: {cause}")
        } else if let Some(SetAside { place, cause }) = &self.set_aside
            && place.exists()
        {
            format!("the history would not open ({cause}), and is now {}", place.display())
        } else {
            return None;
        };
        Some(Alarm::new(AlarmKind::History, message))
    }

    /// Why what is on disk cannot be read just now.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub fn events(&self, query: &Query) -> Vec<Numbered<Event>> {
        self.page(&[Series::Events, Series::Requests], query, |event| query.matches(event))
    }

    /// A record's number is never used again, so this tells whether there is news.
    pub const fn last_number(&self) -> u64 {
        self.last_number
    }

    pub fn event_count(&self) -> usize {
        let mut count = 0;
        for series in [Series::Events, Series::Requests] {
            count += self.unsaved[series as usize].len();
            if let Some(store) = &self.store {
                count += store.count(series);
            }
        }
        count
    }

    /// How many events have a higher number. Unlike [`History::event_count`], it reads them all.
    #[cfg(feature = "web")]
    pub(crate) fn event_count_after(&self, number: u64) -> usize {
        let mut count = 0;
        for series in [Series::Events, Series::Requests] {
            count += self.unsaved[series as usize].iter().filter(|(later, _)| *later > number).count();
            if let Some(store) = &self.store {
                count += store.rows(series, number.saturating_add(1)..=u64::MAX).count();
            }
        }
        count
    }

    pub fn samples(&self, query: &Query) -> Vec<Numbered<Sample>> {
        self.page(&[Series::Telemetry], query, |sample: &Sample| query.covers(sample.time_ms))
    }

    fn page<T: DeserializeOwned>(
        &self,
        all: &[Series],
        query: &Query,
        wanted: impl Fn(&T) -> bool,
    ) -> Vec<Numbered<T>> {
        let Some(numbers) = query.numbers() else { return Vec::new() };
        let mut found = Vec::new();
        for &series in all {
            let saved = self.store.iter().flat_map(|store| store.rows(series, numbers.clone()));
            let unsaved =
                self.unsaved[series as usize].iter().filter(|(number, _)| numbers.contains(number)).cloned();
            let matching = saved.chain(unsaved).filter_map(|(number, bytes)| {
                let record = format::decode(&bytes)?;
                if wanted(&record) { Some((number, record)) } else { None }
            });
            if query.newest {
                found.extend(matching.rev().take(PAGE))
            } else {
                found.extend(matching.take(PAGE))
            }
        }
        // Each series gave up to a page, so together they may have more.
        found.sort_by_key(|(number, _)| *number);
        if query.newest {
            found.drain(..found.len().saturating_sub(PAGE));
        } else {
            found.truncate(PAGE);
        }
        found
    }

    fn add_event(&mut self, event: &Event, now: Instant) {
        let delay = if event.severity == Severity::Critical { Micros::ZERO } else { EVENT_DELAY };
        self.add(Series::of(event), format::encode(event), now + delay, now);
    }

    fn add(&mut self, series: Series, bytes: Vec<u8>, save_by: Instant, now: Instant) {
        let unsaved = &mut self.unsaved[series as usize];
        if unsaved.len() == UNSAVED_LIMIT {
            unsaved.pop_front();
        }
        self.last_number += 1;
        unsaved.push_back((self.last_number, bytes));
        if self.store.is_some() {
            let is_full = unsaved.len() == UNSAVED_LIMIT;
            self.save_at = self.save_at.min(if is_full { now } else { save_by });
        }
        self.save_if_due(now);
    }

    fn save_if_due(&mut self, now: Instant) {
        let Some(settings) = self.settings.clone() else {
            self.save_at = Instant::NEVER;
            return;
        };
        if now < self.save_at {
            return;
        }
        match self.save_or_start_afresh(&settings) {
            Ok(()) => {
                self.failure = None;
                self.save_at = Instant::NEVER;
            }
            Err(error) => {
                self.failure = Some(error.to_string());
                self.save_at = now + REOPEN_PERIOD;
            }
        }
    }

    /// Sets a damaged store aside, and saves to a new one.
    fn save_or_start_afresh(&mut self, settings: &HistorySettings) -> Result<(), StoreError> {
        let cause = match self.save(settings) {
            Err(StoreError::Damaged(cause)) => cause,
            outcome => return outcome,
        };
        let place = Store::set_aside(&settings.folder)
            .map_err(|error| StoreError::Unavailable(format!("{cause}, and cannot be set aside: {error}")))?;
        self.set_aside = Some(SetAside { place, cause });
        self.save(settings)
    }

    fn save(&mut self, settings: &HistorySettings) -> Result<(), StoreError> {
        let store = match self.store.take() {
            Some(store) => store,
            None => self.reopen(settings)?,
        };
        let rows = Series::ALL
            .into_iter()
            .zip(&self.unsaved)
            .flat_map(|(series, rows)| rows.iter().map(move |row| (series, row)));
        self.store = Some(store.save(rows)?);
        self.unsaved = Default::default();
        Ok(())
    }

    fn reopen(&mut self, settings: &HistorySettings) -> Result<Store, StoreError> {
        let store = Store::open(&settings.folder, settings.limit_bytes)?;
        // A save that failed may have stored some of its rows, and those must not be stored twice.
        for (series, rows) in Series::ALL.into_iter().zip(&mut self.unsaved) {
            rows.retain(|row| {
                let (number, _) = *row;
                let stored = store.rows(series, number..=number).next();
                stored.as_ref() != Some(row)
            });
        }
        // What was numbered without the store must come after all that it holds.
        let lowest = self.unsaved.iter().flatten().map(|(number, _)| *number).min();
        let first = lowest.unwrap_or(self.last_number + 1);
        let shift = (store.last_number()? + 1).saturating_sub(first);
        for (number, _) in self.unsaved.iter_mut().flatten() {
            *number += shift;
        }
        self.last_number += shift;
        Ok(store)
    }
}
