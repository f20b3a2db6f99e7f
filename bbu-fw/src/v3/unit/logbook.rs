//! What the unit writes down, and when: its counters, failures (5.5) and hourly snapshot.

use orv3_common::pack::report::Report;
use orv3_common::registers::black_box;
use orv3_common::time::{Instant, Micros, Tick};

use super::Bbu;
use crate::memory::{Contents, LifeRecord, LogRecord};
use crate::protection::FaultSet;
use crate::update::Updater;
use crate::v3::mode::Mode;
use crate::v3::settings::Settings;
use crate::v3::soh::{self, Soh};

const SNAPSHOT_PERIOD: Micros = Micros::from_hours(1);
/// A fault that comes and goes is logged once in this time, or it would flush the log.
const REPEAT_WINDOW: Micros = Micros::from_mins(10);

#[derive(Clone, Copy)]
pub(crate) enum RecordKind {
    Present = 1,
    Failure = 2,
    Snapshot = 3,
    Test = 4,
}

#[derive(Debug)]
pub(crate) struct Logbook {
    pub(crate) service_time: Micros,
    pub(crate) outages: u16,
    saved: LifeRecord,
    /// The service time of the next snapshot.
    next_snapshot: Micros,
    unlogged: FaultSet,
    logged_lately: FaultSet,
    window_opened: Instant,
}

impl Logbook {
    pub(crate) fn new(life: LifeRecord) -> Self {
        Self {
            service_time: life.service_time,
            outages: life.outages,
            saved: life,
            next_snapshot: life.service_time + SNAPSHOT_PERIOD,
            unlogged: FaultSet::default(),
            logged_lately: FaultSet::default(),
            window_opened: Instant::ZERO,
        }
    }
}

impl Bbu {
    /// Takes on a memory that could not be read at the start. What has happened since then counts on top.
    pub(crate) fn adopt(&mut self, stored: Contents) {
        self.identity = stored.identity;
        if self.settings.adopt(&Settings::decode(stored.settings.as_ref())) {
            self.memory.save_settings(self.settings.encode());
        }
        self.faults.adopt(stored.life.permanent);
        stored.life.apply_to(&mut self.pack, &mut self.gauge);
        self.soh = Soh::new(stored.life.soh);
        let since_start = core::mem::replace(&mut self.logbook, Logbook::new(stored.life));
        self.logbook.service_time += since_start.service_time;
        self.logbook.outages = self.logbook.outages.saturating_add(since_start.outages);
        self.logbook.unlogged = since_start.unlogged;
        self.outputs.deadline = self.now;
    }

    /// Records these faults, before anything has been done about them.
    pub(crate) fn log_failures(&mut self, tripped: FaultSet) {
        let book = &mut self.logbook;
        if tripped.is_empty() && book.unlogged.is_empty() {
            return;
        }
        if book.logged_lately.is_empty() || self.now - book.window_opened >= REPEAT_WINDOW {
            book.logged_lately = FaultSet::default();
            book.window_opened = self.now;
        }
        book.unlogged.0 |= tripped.0 & !book.logged_lately.0;
        book.logged_lately.0 |= tripped.0;
        // Faults that do not fit in the memory's queue wait here, and are recorded a few steps later.
        for fault in book.unlogged.iter() {
            if self.memory.can_log() {
                self.logbook.unlogged.set(fault, false);
                self.memory.log_failure(self.record(RecordKind::Failure, fault as u16));
            }
        }
    }

    pub(crate) fn step_logbook(&mut self, outage_began: bool, tick: &mut Tick) {
        self.logbook.outages = self.logbook.outages.saturating_add(outage_began.into());
        let until_snapshot = self.logbook.next_snapshot - self.logbook.service_time;
        let hourly = self.modes.mode() != Mode::Sleep && tick.reached(self.now + until_snapshot);
        if hourly {
            self.logbook.next_snapshot = self.logbook.service_time + SNAPSHOT_PERIOD;
            self.memory.save_snapshot(self.record(RecordKind::Snapshot, 0));
        }
        if core::mem::take(&mut self.soh.needs_logging) {
            self.log_test();
        }
        self.save_life_if_due(hourly);
        self.memory.wake_for_retry(tick);
    }

    /// The counters are saved along with any other change, but are worth a page of their own only hourly.
    fn save_life_if_due(&mut self, hourly: bool) {
        let mut life = LifeRecord {
            permanent: self.faults.permanent(),
            soh: self.soh.record,
            end_of_life: self.status.end_of_life,
            pack: self.pack.record,
            ..self.logbook.saved
        };
        let outage_ended = !self.is_discharging() && self.logbook.outages != life.outages;
        // The minute keeps the save before a restart into a new firmware from being repeated.
        let restart_is_near = self.updater.as_ref().is_some_and(Updater::is_leaving)
            && self.logbook.service_time - life.service_time > Micros::from_mins(1);
        if hourly || outage_ended || restart_is_near || life != self.logbook.saved {
            life.service_time = self.logbook.service_time;
            life.outages = self.logbook.outages;
            life.delivered = self.gauge.delivered();
            self.logbook.saved = life;
            self.memory.save_life(life);
        }
    }

    /// Logs an SOH test: the header and the wall clock of any record, and then the pack report.
    fn log_test(&mut self) {
        const REPORT_AT: usize = black_box::TEST_REPORT_AT;
        self.pack.rate(&soh::backup_requirement(&self.settings));
        let mut record = self.record(RecordKind::Test, 0);
        record[REPORT_AT..].fill(0);
        record[REPORT_AT..][..Report::WORDS].copy_from_slice(&self.pack_report());
        self.memory.log_test(record);
    }

    /// A record of the black box: its header, and a copy of the registers as they read now.
    pub(crate) fn record(&self, kind: RecordKind, fault: u16) -> LogRecord {
        let seconds = self.logbook.service_time.as_secs() as u32;
        let header: [u16; black_box::HEADER_WORDS] =
            [black_box::VERSION, kind as u16, fault, (seconds >> 16) as u16, seconds as u16];
        let mut words =
            header.into_iter().chain(black_box::copied_addresses().map(|address| self.word(address)));
        core::array::from_fn(|_| words.next().unwrap_or(0))
    }
}
