//! The firmware update (5.4), through the mailbox that rack monitors drive.
//!
//! ```text
//! Idle ─ unlock ─► Unlocked ─ enter ─► Receiving ─ verify ─► Verifying ─► Verified ─ leave ─► Committing ─► Restarting
//!   ▲                                      └──── an error, or a discharge ────┘
//!   └──── leave, or 2 min of silence ──── Failed ◄──┘
//! ```
//!
//! "Boot mode" is only a state of the application, so the unit stays ready for an
//! outage all the while. It is away only for the restart.

mod bootloader;
mod receiver;
mod slots;

use core::fmt;

use embedded_storage::nor_flash::NorFlash;
use orv3_common::image::Failure;
use orv3_common::image::slot::Mark;
use orv3_common::modbus::{Exception, MAX_WRITE, Span, Words};
use orv3_common::registers::mailbox::{self, standing, status};
use orv3_common::time::{Instant, Micros, Tick};

pub use bootloader::choose_firmware;
use receiver::Receiver;
pub use slots::{Installed, Platform};

use crate::memory::Memory;

/// Updaters pause for up to 100 s.
const ABANDONED_AFTER: Micros = Micros::from_secs(120);
/// Time for the last reply to leave.
const FAREWELL: Micros = Micros::from_millis(100);
/// A new firmware is confirmed no sooner than this, and given up if it has not proved itself by the other.
const SHORTEST_TRIAL: Micros = Micros::from_secs(5);
const LONGEST_TRIAL: Micros = Micros::from_secs(90);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Idle,
    Unlocked,
    Entered,
    Receiving,
    Verifying,
    Verified,
    Failed,
    Committing,
    Restarting,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trial {
    /// Until it has answered on Modbus, nobody could replace it.
    Unheard,
    Heard,
    Passed,
    Over,
}

pub(crate) struct Updater {
    installed: Installed,
    phase: Phase,
    receiver: Receiver,
    /// A block that awaits its turn at the flash.
    block: heapless::Vec<u8, { 2 * MAX_WRITE as usize }>,
    last_write: Instant,
    failure: Option<Failure>,
    trial: Trial,
    booted: Instant,
}

impl fmt::Debug for Updater {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Updater")
            .field("phase", &self.phase)
            .field("trial", &self.trial)
            .finish_non_exhaustive()
    }
}

/// What the update needs to know of the rest of the unit.
pub(crate) struct Circumstances<'a> {
    pub(crate) discharging: bool,
    pub(crate) is_awake: bool,
    pub(crate) reads_cells: bool,
    pub(crate) memory: &'a Memory,
}

impl Updater {
    pub(crate) fn new(installed: Installed, now: Instant) -> Self {
        let on_trial = installed.running.is_some_and(|running| !(running.confirmed || running.rejected));
        Self {
            installed,
            phase: Phase::Idle,
            receiver: Receiver::new(installed.spare()),
            block: heapless::Vec::new(),
            last_write: now,
            failure: None,
            trial: if on_trial { Trial::Unheard } else { Trial::Over },
            booted: now,
        }
    }

    pub(crate) fn is_under_way(&self) -> bool {
        !matches!(self.phase, Phase::Idle | Phase::Unlocked)
    }

    pub(crate) fn is_leaving(&self) -> bool {
        matches!(self.phase, Phase::Committing | Phase::Restarting)
    }

    pub(crate) fn note_request(&mut self) {
        if self.trial == Trial::Unheard {
            self.trial = Trial::Heard;
        }
    }

    pub(crate) fn read(&self, address: u16) -> Option<u16> {
        Some(match (address, self.phase) {
            (mailbox::UPDATE_STATUS, _) if !self.block.is_empty() => status::WAIT,
            (mailbox::UPDATE_STATUS, Phase::Idle | Phase::Unlocked) => status::NORMAL,
            (mailbox::UPDATE_STATUS, Phase::Entered) => status::IN_BOOT,
            (mailbox::UPDATE_STATUS, Phase::Receiving) => status::ACCEPTED,
            (mailbox::UPDATE_STATUS, Phase::Verified) => status::VERIFIED,
            (mailbox::UPDATE_STATUS, Phase::Failed) => status::FAILED,
            (mailbox::UPDATE_STATUS, _) => status::WAIT,
            (mailbox::UNLOCK..=mailbox::LEAVE_BOOT, _) => 0,
            (mailbox::FIRMWARE_STANDING, _) if self.is_leaving() => standing::SUPERSEDED,
            (mailbox::FIRMWARE_STANDING, _) if self.trial != Trial::Over => standing::ON_TRIAL,
            (mailbox::FIRMWARE_STANDING, _) if self.installed.rolled_back => standing::ROLLED_BACK,
            (mailbox::FIRMWARE_STANDING, _) => standing::CONFIRMED,
            (mailbox::UPDATE_FAILURE, _) => self.failure.map_or(0, |failure| failure as u16),
            _ => return None,
        })
    }

    /// Every step may come twice, since an updater repeats one whose reply was lost.
    pub(crate) fn write(
        &mut self,
        span: Span,
        values: Words<'_>,
        discharging: bool,
        now: Instant,
    ) -> Result<(), Exception> {
        use Phase::{Committing, Entered, Failed, Idle, Receiving, Unlocked, Verified, Verifying};
        let key = values.iter().next().filter(|_| span.count == 1);
        self.phase = match (span.first, key, self.phase) {
            (mailbox::LEAVE_BOOT, Some(mailbox::KEY), _) if self.is_leaving() => return Ok(()),
            (mailbox::LEAVE_BOOT, Some(mailbox::KEY), Verified) => Committing,
            (mailbox::LEAVE_BOOT, Some(mailbox::KEY), _) => Idle,
            // On trial, the spare slot holds the only firmware that is known to work.
            _ if discharging || self.is_leaving() || self.trial != Trial::Over => {
                return Err(Exception::BUSY);
            }
            (mailbox::UNLOCK, Some(mailbox::KEY), Idle) => Unlocked,
            (mailbox::UNLOCK, Some(mailbox::KEY), phase) => phase,
            (mailbox::ENTER_BOOT, Some(mailbox::BOOT_KEY), phase) if phase != Idle => {
                (self.receiver, self.failure) = (Receiver::new(self.installed.spare()), None);
                self.block.clear();
                Entered
            }
            (mailbox::IMAGE_BLOCK, _, Receiving) if !self.block.is_empty() => return Err(Exception::BUSY),
            (mailbox::IMAGE_BLOCK, _, Entered | Receiving) => {
                self.block = values.iter().flat_map(u16::to_be_bytes).collect();
                Receiving
            }
            (mailbox::IMAGE_BLOCK, _, Failed) => return Err(Exception::DEVICE_FAILURE),
            (mailbox::VERIFY, Some(mailbox::KEY | 0), Entered | Receiving) => Verifying,
            (mailbox::VERIFY, Some(mailbox::KEY | 0), phase) => phase,
            (
                mailbox::UNLOCK
                | mailbox::ENTER_BOOT
                | mailbox::VERIFY
                | mailbox::LEAVE_BOOT
                | mailbox::IMAGE_BLOCK,
                ..,
            ) => {
                return Err(Exception::ILLEGAL_VALUE);
            }
            _ => return Err(Exception::ILLEGAL_ADDRESS),
        };
        self.last_write = now;
        Ok(())
    }

    /// Returns whether the unit is to restart now.
    pub(crate) fn step(&mut self, at: &Circumstances<'_>, tick: &mut Tick) -> bool {
        match self.phase {
            Phase::Idle | Phase::Committing | Phase::Restarting => {}
            _ if tick.reached(self.last_write + ABANDONED_AFTER) => {
                self.failure = self.failure.or(self.is_under_way().then_some(Failure::Abandoned));
                self.phase = Phase::Idle;
            }
            Phase::Unlocked | Phase::Failed => {}
            _ if at.discharging => self.fail(Failure::Outage),
            _ => {}
        }
        let unit_works = at.is_awake && at.reads_cells && !at.memory.has_failed();
        if self.trial == Trial::Heard && unit_works && tick.reached(self.booted + SHORTEST_TRIAL) {
            self.trial = Trial::Passed;
        }
        let gives_up = self.trial != Trial::Over && tick.reached(self.booted + LONGEST_TRIAL);
        let moves_on = self.phase == Phase::Restarting && tick.reached(self.last_write + FAREWELL);
        (gives_up || moves_on) && at.memory.is_idle() && !at.discharging
    }

    /// Does one turn's work on the flash. Returns whether there is more.
    pub(crate) fn service(&mut self, flash: &mut impl NorFlash) -> bool {
        if let (Trial::Passed, Some(running)) = (self.trial, self.installed.running) {
            // If the mark fails, the trial runs out and the old firmware returns.
            self.trial =
                if running.area.set(flash, Mark::Confirmed).is_ok() { Trial::Over } else { Trial::Unheard };
        }
        let block = core::mem::take(&mut self.block);
        let outcome = match self.phase {
            Phase::Receiving | Phase::Verifying if !block.is_empty() => {
                self.receiver.take_block(&block, &self.installed.platform.trust, flash).map(|()| self.phase)
            }
            Phase::Verifying => {
                self.receiver.verify(flash).map(|done| if done { Phase::Verified } else { Phase::Verifying })
            }
            Phase::Committing => {
                let sequence = self.installed.last_sequence.saturating_add(1);
                self.installed.spare().commit(flash, sequence).map(|()| Phase::Restarting)
            }
            phase => Ok(phase),
        };
        match outcome {
            Ok(phase) => self.phase = phase,
            Err(failure) => self.fail(failure),
        }
        self.phase == Phase::Verifying
    }

    fn fail(&mut self, failure: Failure) {
        (self.phase, self.failure) = (Phase::Failed, Some(failure));
    }
}
