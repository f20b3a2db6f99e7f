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
//!
//! `receiver` writes the image into the spare one of two `slots`, and after the restart
//! `bootloader` starts it on trial.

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
const LAST_REPLY_TIME: Micros = Micros::from_millis(100);
/// A new firmware is confirmed no sooner than this.
const SHORTEST_TRIAL: Micros = Micros::from_secs(5);
/// A new firmware that is not confirmed by now restarts, and the bootloader brings back the old one.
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
    /// The new firmware has had no request yet. One that cannot be reached could never be replaced.
    AwaitingRequest,
    Answered,
    /// The confirmation is yet to be written to the flash.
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
pub(crate) struct UpdateInputs<'a> {
    pub(crate) discharging: bool,
    pub(crate) is_awake: bool,
    pub(crate) reads_cells: bool,
    pub(crate) memory: &'a Memory,
}

impl Updater {
    pub(crate) fn new(installed: Installed, now: Instant) -> Self {
        let on_trial = installed.running.is_some_and(|running| !running.confirmed && !running.rejected);
        Self {
            installed,
            phase: Phase::Idle,
            receiver: Receiver::new(installed.spare()),
            block: heapless::Vec::new(),
            last_write: now,
            failure: None,
            trial: if on_trial { Trial::AwaitingRequest } else { Trial::Over },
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
        if self.trial == Trial::AwaitingRequest {
            self.trial = Trial::Answered;
        }
    }

    /// `None` for an address that is not the update's.
    pub(crate) fn read(&self, address: u16) -> Option<u16> {
        match address {
            mailbox::UPDATE_STATUS => Some(self.status()),
            mailbox::UNLOCK..=mailbox::LEAVE_BOOT => Some(0),
            mailbox::FIRMWARE_STANDING => Some(self.standing()),
            mailbox::UPDATE_FAILURE => Some(self.failure.map_or(0, |failure| failure as u16)),
            _ => None,
        }
    }

    fn status(&self) -> u16 {
        if !self.block.is_empty() {
            return status::WAIT;
        }
        match self.phase {
            Phase::Idle | Phase::Unlocked => status::NORMAL,
            Phase::Entered => status::IN_BOOT,
            Phase::Receiving => status::ACCEPTED,
            Phase::Verified => status::VERIFIED,
            Phase::Failed => status::FAILED,
            Phase::Verifying | Phase::Committing | Phase::Restarting => status::WAIT,
        }
    }

    fn standing(&self) -> u16 {
        if self.is_leaving() {
            standing::SUPERSEDED
        } else if self.trial != Trial::Over {
            standing::ON_TRIAL
        } else if self.installed.rolled_back {
            standing::ROLLED_BACK
        } else {
            standing::CONFIRMED
        }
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
        let key = if span.count == 1 { values.iter().next() } else { None };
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
                self.receiver = Receiver::new(self.installed.spare());
                self.failure = None;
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
    pub(crate) fn step(&mut self, inputs: &UpdateInputs<'_>, tick: &mut Tick) -> bool {
        match self.phase {
            Phase::Idle | Phase::Committing | Phase::Restarting => {}
            _ if tick.reached(self.last_write + ABANDONED_AFTER) => {
                if self.failure.is_none() && self.is_under_way() {
                    self.failure = Some(Failure::Abandoned);
                }
                self.phase = Phase::Idle;
            }
            Phase::Unlocked | Phase::Failed => {}
            _ if inputs.discharging => self.fail(Failure::Outage),
            _ => {}
        }
        let unit_works = inputs.is_awake && inputs.reads_cells && !inputs.memory.has_failed();
        if self.trial == Trial::Answered && unit_works && tick.reached(self.booted + SHORTEST_TRIAL) {
            self.trial = Trial::Passed;
        }
        let trial_ran_out = self.trial != Trial::Over && tick.reached(self.booted + LONGEST_TRIAL);
        let update_is_ready =
            self.phase == Phase::Restarting && tick.reached(self.last_write + LAST_REPLY_TIME);
        (trial_ran_out || update_is_ready) && inputs.memory.is_idle() && !inputs.discharging
    }

    /// Whether the next [`Updater::service`] may check a signature or erase a page. Its other turns are short.
    pub(crate) fn has_slow_work<F: NorFlash>(&self) -> bool {
        !self.block.is_empty() && self.receiver.may_take_long::<F>(self.block.len())
    }

    /// Does one turn's work on the flash. Returns whether there is more.
    pub(crate) fn service(&mut self, flash: &mut impl NorFlash) -> bool {
        if self.trial == Trial::Passed
            && let Some(running) = self.installed.running
        {
            // If the mark fails, the trial runs out and the old firmware returns.
            self.trial = if running.area.set(flash, Mark::Confirmed).is_ok() {
                Trial::Over
            } else {
                Trial::AwaitingRequest
            };
        }
        if let Err(failure) = self.work_on_flash(flash) {
            self.fail(failure);
        }
        self.phase == Phase::Verifying
    }

    fn work_on_flash(&mut self, flash: &mut impl NorFlash) -> Result<(), Failure> {
        let block = core::mem::take(&mut self.block);
        match self.phase {
            Phase::Receiving | Phase::Verifying if !block.is_empty() => {
                self.receiver.take_block(&block, &self.installed.platform.trust, flash)?;
            }
            Phase::Verifying => {
                let is_done = self.receiver.verify(flash)?;
                if is_done {
                    self.phase = Phase::Verified;
                }
            }
            Phase::Committing => {
                let sequence = self.installed.last_sequence.saturating_add(1);
                self.installed.spare().commit(flash, sequence)?;
                self.phase = Phase::Restarting;
            }
            _ => {}
        }
        Ok(())
    }

    fn fail(&mut self, failure: Failure) {
        self.phase = Phase::Failed;
        self.failure = Some(failure);
    }
}
