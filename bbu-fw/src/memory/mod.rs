//! Non-volatile memory (5.3, 5.5), on a 64 KiB EEPROM with 128-byte pages.
//!
//! The logic only notes what is to be saved. The shell lends the EEPROM when it
//! has time, so a 5 ms page write never delays a takeover.
//!
//! Each kind of record has a `ring` of pages. `records` lays out the payloads, and
//! `profile` spreads the pack profile over two rings.

mod profile;
mod records;
mod ring;

use embedded_storage::Storage;
use orv3_common::pack::PackProfile;
use orv3_common::pack::report::TEST_LOG_BASE;
use orv3_common::registers::mailbox::{LOG_RECORD, LogStatus};
use orv3_common::time::{Instant, Micros, Tick};

use profile::{HALVES, ProfilePages};
pub(crate) use records::LifeRecord;
use ring::Ring;
pub(crate) use ring::{CRC, Payload};

use crate::battery::pack::Pack;
use crate::identity::Identity;

/// The bytes of EEPROM that the firmware may use.
pub const MEMORY_SIZE: usize = 512 * ring::PAGE_SIZE;

// Kind, first page and length. These are part of the stored format; pages from 374 are free.
const IDENTITY: Ring = Ring::new(1, 0, 2);
const SETTINGS: Ring = Ring::new(2, 2, 64);
const LIFE: Ring = Ring::new(3, 66, 32);
const FAILURES: Ring = Ring::new(4, 98, 64);
const SNAPSHOTS: Ring = Ring::new(5, 162, 168);
const PROFILE: ProfilePages = ProfilePages::new([Ring::new(6, 330, 2), Ring::new(7, 332, 2)]);
const TESTS: Ring = Ring::new(8, 334, 40);

/// Failure records that may wait in RAM for their page write.
const PENDING_FAILURES: usize = 4;
/// One disturbed transfer at start-up must not hide a permanent fault.
const START_TRIES: usize = 3;
/// A unit is not ready while its memory has failed, so it soon tries again.
const RETRY_PERIOD: Micros = Micros::from_secs(2);

/// In register 512: snapshot n is this plus n.
const SNAPSHOT_BASE: u16 = 0x100;

/// One entry of the black box, as registers 528 to 580 hold it.
pub(crate) type LogRecord = [u16; LOG_RECORD.count as usize];

/// Writes a unit's identity, as production does once. Returns whether it read back right.
pub fn provision<S: Storage>(storage: &mut S, identity: &Identity) -> Result<bool, S::Error> {
    let mut ring = IDENTITY;
    ring.open(storage)?;
    ring.append(storage, &records::encode_identity(identity))
}

/// Writes a pack profile, given as the words that `pmc pack inspect --json` prints.
///
/// Returns whether it is one that a unit would take, and read back right.
pub fn provision_pack<S: Storage>(storage: &mut S, words: &[u16]) -> Result<bool, S::Error> {
    let Ok(words) = words.try_into() else { return Ok(false) };
    let profile = PackProfile { words };
    let mut pages = PROFILE;
    pages.open(storage, &mut profile.clone())?;
    if profile.check().is_err() {
        return Ok(false);
    }
    for half in 0..HALVES {
        if !pages.write(storage, &profile, half)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// What the memory held at start-up.
pub(crate) struct Contents {
    pub(crate) identity: Identity,
    /// Only a V3 unit has settings, and it decodes them itself.
    pub(crate) settings: Option<Payload>,
    pub(crate) life: LifeRecord,
}

impl Contents {
    fn decode([identity, settings, life]: &[Option<Payload>; 3]) -> Self {
        let identity = match identity {
            Some(payload) => records::decode_identity(payload),
            None => Identity::default(),
        };
        let life = match life {
            Some(payload) => LifeRecord::decode(payload),
            None => LifeRecord::new(&identity),
        };
        Self { identity, settings: *settings, life }
    }
}

#[derive(Debug)]
struct Rings {
    settings: Ring,
    life: Ring,
    failures: Ring,
    snapshots: Ring,
    tests: Ring,
    profile: ProfilePages,
}

#[derive(Debug)]
pub(crate) struct Memory {
    /// `None` if the memory could not be read. Writing could then supersede what it holds.
    rings: Option<Rings>,
    /// When to try the memory again. `None` unless it has failed.
    retry_at: Option<Instant>,
    // The records that wait for their page write.
    life: Option<LifeRecord>,
    settings: Option<Payload>,
    failures: heapless::Deque<LogRecord, PENDING_FAILURES>,
    snapshot: Option<LogRecord>,
    test: Option<LogRecord>,
    /// The halves of the profile that are yet to be written.
    unsaved_halves: usize,
    // The black box's registers: the number of the selected record, whether it is ready, and its words.
    pub(crate) selected: u16,
    pub(crate) status: LogStatus,
    pub(crate) selected_record: LogRecord,
}

impl Memory {
    /// If the memory cannot be read, the contents are a new unit's until [`Memory::read_again`] succeeds.
    pub(crate) fn open<S: Storage>(storage: &mut S, pack: &mut Pack, now: Instant) -> (Self, Contents) {
        let first_good_read = (0..START_TRIES).find_map(|_| Self::read_all(storage, pack).ok());
        let (rings, found) = first_good_read.unzip();
        let memory = Self {
            retry_at: if rings.is_some() { None } else { Some(now + RETRY_PERIOD) },
            rings,
            life: None,
            settings: None,
            failures: heapless::Deque::new(),
            snapshot: None,
            test: None,
            unsaved_halves: 0,
            selected: 0,
            status: LogStatus::NoRecord,
            selected_record: [0; _],
        };
        (memory, Contents::decode(&found.unwrap_or([None; 3])))
    }

    /// Whether the memory has failed, and it is time to try it again.
    fn is_due_a_retry(&self, now: Instant) -> bool {
        self.retry_at.is_some_and(|at| now >= at)
    }

    /// Tries a memory that has never been read. The caller must merge the contents with
    /// what it has learnt since.
    pub(crate) fn read_again<S: Storage>(
        &mut self,
        storage: &mut S,
        pack: &mut Pack,
        now: Instant,
    ) -> Option<Contents> {
        if self.rings.is_some() || !self.is_due_a_retry(now) {
            return None;
        }
        self.retry_at = Some(now + RETRY_PERIOD);
        let (rings, found) = Self::read_all(storage, pack).ok()?;
        self.rings = Some(rings);
        self.retry_at = None;
        // These records were made from a new unit's values, and would supersede the true ones.
        self.life = None;
        self.settings = None;
        self.snapshot = None;
        Some(Contents::decode(&found))
    }

    /// Returns the rings, and the newest identity, settings and life record. If all can
    /// be read, `pack` gets its profile.
    fn read_all<S: Storage>(
        storage: &mut S,
        pack: &mut Pack,
    ) -> Result<(Rings, [Option<Payload>; 3]), S::Error> {
        let mut rings = Rings {
            settings: SETTINGS,
            life: LIFE,
            failures: FAILURES,
            snapshots: SNAPSHOTS,
            tests: TESTS,
            profile: PROFILE,
        };
        let mut identity = IDENTITY;
        let found = [identity.open(storage)?, rings.settings.open(storage)?, rings.life.open(storage)?];
        rings.failures.open(storage)?;
        rings.snapshots.open(storage)?;
        rings.tests.open(storage)?;
        let mut profile = PackProfile { words: [0; _] };
        pack.source = rings.profile.open(storage, &mut profile)?;
        pack.profile = profile;
        Ok((rings, found))
    }

    pub(crate) const fn has_failed(&self) -> bool {
        self.retry_at.is_some()
    }

    /// Whether all that can be saved has been.
    pub(crate) fn is_idle(&self) -> bool {
        let is_saved = self.life.is_none() && self.settings.is_none() && !self.is_saving_profile();
        self.has_failed() || (is_saved && self.failures.is_empty())
    }

    /// Whether [`Memory::read_again`] or [`Memory::service`] would use the EEPROM now.
    pub(crate) fn has_work(&self, now: Instant) -> bool {
        let has_records = !self.is_idle() || self.test.is_some() || self.snapshot.is_some();
        let may_write = has_records && !self.has_failed();
        may_write || self.is_due_a_retry(now) || self.status == LogStatus::Busy
    }

    pub(crate) fn wake_for_retry(&self, tick: &mut Tick) {
        if let Some(at) = self.retry_at {
            tick.reached(at);
        }
    }

    pub(crate) const fn save_life(&mut self, life: LifeRecord) {
        self.life = Some(life);
    }

    pub(crate) const fn save_settings(&mut self, settings: Payload) {
        self.settings = Some(settings);
    }

    pub(crate) const fn save_snapshot(&mut self, record: LogRecord) {
        self.snapshot = Some(record);
    }

    pub(crate) const fn save_profile(&mut self) {
        self.unsaved_halves = HALVES;
    }

    pub(crate) const fn is_saving_profile(&self) -> bool {
        self.unsaved_halves > 0
    }

    pub(crate) const fn log_test(&mut self, record: LogRecord) {
        self.test = Some(record);
    }

    pub(crate) fn can_log(&self) -> bool {
        !self.failures.is_full()
    }

    pub(crate) fn log_failure(&mut self, record: LogRecord) {
        self.failures.push_back(record).ok();
    }

    /// Register 512: 0 is the present state, 1 the newest failure, 0x101 the newest
    /// snapshot, and 0x201 the newest test.
    pub(crate) const fn select(&mut self, number: u16, present: LogRecord) {
        self.selected = number;
        if number == 0 {
            self.status = LogStatus::Ready;
            self.selected_record = present;
        } else {
            self.status = LogStatus::Busy;
            self.selected_record = [0; _];
        }
    }

    /// Does one page's worth of work, the most important first. Returns whether it did any.
    pub(crate) fn service<S: Storage>(
        &mut self,
        storage: &mut S,
        profile: &PackProfile,
        now: Instant,
    ) -> bool {
        let may_write = self.retry_at.is_none_or(|at| now >= at);
        if may_write && let Some(committed) = self.write_next(storage, profile) {
            self.retry_at = if committed { None } else { Some(now + RETRY_PERIOD) };
            return true;
        }
        if self.status != LogStatus::Busy {
            return false;
        }
        match self.read_selected(storage) {
            Some(payload) => {
                self.status = LogStatus::Ready;
                self.selected_record.copy_from_slice(&payload[..LOG_RECORD.count.into()]);
            }
            None => {
                self.status = LogStatus::NoRecord;
                self.selected_record = [0; _];
            }
        }
        true
    }

    fn read_selected<S: Storage>(&self, storage: &mut S) -> Option<Payload> {
        let rings = self.rings.as_ref()?;
        let (ring, number) = match self.selected {
            TEST_LOG_BASE.. => (&rings.tests, self.selected - TEST_LOG_BASE),
            SNAPSHOT_BASE.. => (&rings.snapshots, self.selected - SNAPSHOT_BASE),
            _ => (&rings.failures, self.selected),
        };
        let age = number.checked_sub(1)?;
        ring.read(storage, age.into()).ok()?
    }

    /// `None` if there is nothing to write, and otherwise whether it was committed.
    fn write_next<S: Storage>(&mut self, storage: &mut S, profile: &PackProfile) -> Option<bool> {
        let rings = self.rings.as_mut()?;
        let mut append =
            |ring: &mut Ring, words: &[u16]| ring.append(storage, &records::pad(words)).unwrap_or(false);
        if let Some(life) = &self.life {
            let is_committed = append(&mut rings.life, &life.encode());
            return Some(clear_if(is_committed, &mut self.life));
        }
        if let Some(settings) = &self.settings {
            let is_committed = append(&mut rings.settings, settings);
            return Some(clear_if(is_committed, &mut self.settings));
        }
        if let Some(failure) = self.failures.front() {
            let is_committed = append(&mut rings.failures, failure);
            if is_committed {
                self.failures.pop_front();
            }
            return Some(is_committed);
        }
        for (ring, waiting) in
            [(&mut rings.tests, &mut self.test), (&mut rings.snapshots, &mut self.snapshot)]
        {
            if let Some(record) = waiting {
                let is_committed = append(ring, record);
                return Some(clear_if(is_committed, waiting));
            }
        }
        if self.unsaved_halves == 0 {
            return None;
        }
        let half = HALVES - self.unsaved_halves;
        let is_committed = rings.profile.write(storage, profile, half).unwrap_or(false);
        if is_committed {
            self.unsaved_halves -= 1;
        }
        Some(is_committed)
    }
}

/// Drops a record that waited, once it is committed.
fn clear_if<T>(is_committed: bool, waiting: &mut Option<T>) -> bool {
    if is_committed {
        *waiting = None;
    }
    is_committed
}
