//! Numbers the records, holds them until they are saved, and answers queries from memory and the store.

use std::collections::VecDeque;
use std::path::PathBuf;

use orv3_common::time::{Instant, Micros};
use pmc_core::model::alarm::{Alarm, AlarmKind};
use pmc_core::model::records::{Event, Kind, Sample, Severity};
use serde::de::DeserializeOwned;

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
    throttle: Throttle<Kind, Event>,
    failure: Option<String>,
    set_aside: Option<(PathBuf, String)>,
}

impl History {
    pub fn open(settings: Option<HistorySettings>, now: Instant) -> Self {
        let mut history = Self {
            settings,
            store: None,
            unsaved: Default::default(),
            last_number: 0,
            save_at: now,
            throttle: Throttle::new(),
            failure: None,
            set_aside: None,
        };
        history.step(now);
        history
    }

    /// A critical event is on disk when this returns.
    pub fn record(&mut self, event: &Event, now: Instant) {
        let (admitted, delay) = match event.severity {
            Severity::Critical => (self.throttle.admits_any(event.kind, event, now), Micros::ZERO),
            _ => (self.throttle.admits(event.kind, &event.message, event, now), EVENT_DELAY),
        };
        if admitted {
            self.add(Series::of(event), format::encode(event), now + delay, now);
        }
    }

    pub fn sample(&mut self, sample: &Sample, now: Instant) {
        self.add(Series::Telemetry, format::encode(sample), now + SAMPLE_DELAY, now);
    }

    /// Saves if that is due. At [`Instant::NEVER`], everything is. Returns when to call again.
    pub fn step(&mut self, now: Instant) -> Instant {
        let mut summaries = self.throttle.summaries(now);
        summaries.sort_by_key(|summary| summary.0.time_ms);
        for (mut event, note) in summaries {
            event.message += &note;
            self.add(Series::of(&event), format::encode(&event), now + EVENT_DELAY, now);
        }
        self.save_if_due(now);
        self.save_at.min(now + EVENT_DELAY)
    }

    /// It lasts until the store works again, and until one that was set aside has been taken away.
    pub fn alarm(&self) -> Option<Alarm> {
        let folder = self.settings.as_ref()?.folder.display();
        let failure =
            self.failure.as_ref().map(|cause| format!("history is not being saved in {folder}: {cause}"));
        let set_aside =
            (self.set_aside.as_ref().filter(|(place, _)| place.exists())).map(|(place, cause)| {
                format!("the history would not open ({cause}), and is now {}", place.display())
            });
        failure.or(set_aside).map(|message| Alarm::new(AlarmKind::History, message))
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
        let saved = |series| self.store.as_ref().map_or(0, |store| store.count(series));
        [Series::Events, Series::Requests]
            .map(|series| saved(series) + self.unsaved[series as usize].len())
            .iter()
            .sum()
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
        let (mut found, Some(numbers)) = (Vec::new(), query.numbers()) else { return Vec::new() };
        for &series in all {
            let saved = self.store.iter().flat_map(|store| store.rows(series, numbers.clone()));
            let unsaved =
                self.unsaved[series as usize].iter().filter(|row| numbers.contains(&row.0)).cloned();
            let matching = (saved.chain(unsaved))
                .filter_map(|(number, bytes)| Some((number, format::decode(&bytes).filter(&wanted)?)));
            if query.newest {
                found.extend(matching.rev().take(PAGE))
            } else {
                found.extend(matching.take(PAGE))
            }
        }
        found.sort_by_key(|record| record.0);
        let excess = found.len().saturating_sub(PAGE);
        found.drain(if query.newest { 0..excess } else { found.len() - excess..found.len() });
        found
    }

    fn add(&mut self, series: Series, bytes: Vec<u8>, save_by: Instant, now: Instant) {
        let unsaved = &mut self.unsaved[series as usize];
        if unsaved.len() == UNSAVED_LIMIT {
            unsaved.pop_front();
        }
        self.last_number += 1;
        unsaved.push_back((self.last_number, bytes));
        if self.store.is_some() {
            self.save_at = self.save_at.min(if unsaved.len() == UNSAVED_LIMIT { now } else { save_by });
        }
        self.save_if_due(now);
    }

    fn save_if_due(&mut self, now: Instant) {
        let Some(settings) = self.settings.clone() else { return self.save_at = Instant::NEVER };
        if now < self.save_at {
            return;
        }
        let outcome = self.save(&settings).or_else(|error| match error {
            StoreError::Damaged(cause) => {
                let place = Store::set_aside(&settings.folder).map_err(|error| {
                    StoreError::Unavailable(format!("{cause}, and cannot be set aside: {error}"))
                })?;
                self.set_aside = Some((place, cause));
                self.save(&settings)
            }
            unavailable => Err(unavailable),
        });
        self.failure = outcome.err().map(|error| error.to_string());
        self.save_at = if self.failure.is_some() { now + REOPEN_PERIOD } else { Instant::NEVER };
    }

    fn save(&mut self, settings: &HistorySettings) -> Result<(), StoreError> {
        let store = self.store.take().map_or_else(|| self.reopen(settings), Ok)?;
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
        // A save that failed may have got some way.
        for (series, rows) in Series::ALL.into_iter().zip(&mut self.unsaved) {
            rows.retain(|row| store.rows(series, row.0..=row.0).next().as_ref() != Some(row));
        }
        // What was numbered without the store must come after all that it holds.
        let first = self.unsaved.iter().flatten().map(|row| row.0).min().unwrap_or(self.last_number + 1);
        let shift = (store.last_number()? + 1).saturating_sub(first);
        self.unsaved.iter_mut().flatten().for_each(|row| row.0 += shift);
        self.last_number += shift;
        Ok(store)
    }
}
