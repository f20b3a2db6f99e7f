//! The sequence that updates one BBU's firmware through its mailbox, like any other client of the gate.
//!
//! The sequence is written as an async function, but it has no runtime: its [`Host`] does the waiting.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use orv3_common::address::Slot;
use orv3_common::image::Failure;
use orv3_common::image::records::FILE_UNIT;
use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::registers::mailbox::{self, standing, status};
use orv3_common::time::{Instant, Micros};
use serde::{Deserialize, Serialize};

use crate::gate::{Answer, Refusal};
use crate::model::notation::Target;
use crate::shelf::{Reserve, ShelfView};

const TRIES: usize = 4;
const POLL_PERIOD: Micros = Micros::from_millis(200);
const VERIFY_TIME: Micros = Micros::from_secs(20);
/// A restart, the longest trial, and the restart of a rollback.
const TRIAL_TIME: Micros = Micros::from_secs(120);
/// How long the shelf gets to show that it can spare a unit, and a unit that it is ready again.
const SETTLING_TIME: Micros = Micros::from_secs(6);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "stage")]
pub enum Progress {
    Sending { slot: u8, sent: usize, total: usize },
    Verifying { slot: u8 },
    OnTrial { slot: u8 },
    Updated { slot: u8, from: String, to: String, seconds: u64 },
}

/// What an update needs of whoever runs it.
pub trait Host {
    fn ask(&self, slot: Slot, request: Pdu) -> impl Future<Output = Answer> + Send;
    fn shelf_view(&self) -> Option<Arc<ShelfView>>;
    fn now(&self) -> Instant;
    fn sleep(&self, time: Micros) -> impl Future<Output = ()> + Send;
    /// Returns whether anybody is still waiting for the outcome. If not, the update is abandoned.
    fn report(&self, progress: Progress) -> bool;
}

pub struct Update<'a, H> {
    pub host: &'a H,
    pub slot: Slot,
    /// The image, as an updater sends it.
    pub file: &'a [u8],
    /// The version in the image's header.
    pub version: &'a str,
    /// Goes ahead even if the other BBUs could not carry the load.
    pub force: bool,
}

/// How a unit came out of its restart.
struct TrialResult {
    standing: u16,
    failure: Option<Failure>,
    version: String,
}

#[derive(Debug, thiserror::Error)]
#[error("it does not answer")]
struct NoReply;

impl<H: Host> Update<'_, H> {
    pub async fn run(&self) -> Result<()> {
        let slot = self.slot.get();
        let began = self.host.now();
        let from = self.running_version().await?;
        let read_standing = Pdu::read(Span::new(mailbox::FIRMWARE_STANDING, 1));
        self.request(read_standing).await.context("its firmware is not one that this command can update")?;
        let was_ready = self.check_shelf_can_spare_it().await?;
        // The reserve counts this unit now, and leaves it out once the update has begun.
        let others_ready = match self.reserve() {
            Some(reserve) if was_ready && !self.force => {
                reserve.ready_units.and_then(|units| units.checked_sub(1))
            }
            _ => None,
        };

        self.write(mailbox::UNLOCK, &[mailbox::KEY]).await?;
        let transferred = self.transfer().await.and_then(|()| self.check_restart(others_ready));
        if let Err(error) = transferred {
            // The unit knows best what went wrong, if it was the one to notice.
            let failure = self.word(mailbox::UPDATE_FAILURE).await.and_then(Failure::from_code);
            self.abandon().await;
            bail!("{:#}; it still runs {from}", failure.map_or(error, Into::into));
        }

        // The reply may be lost to the restart. What follows shows whether the write was heard.
        self.request(Pdu::write(mailbox::LEAVE_BOOT, &[mailbox::KEY])).await.ok();
        self.host.report(Progress::OnTrial { slot });
        let to = self.await_trial().await?;
        if was_ready {
            let is_ready = || async { (self.is_ready() == Some(true)).then_some(()) };
            let ready = self.poll_for(SETTLING_TIME, is_ready).await;
            ready.with_context(|| format!("it runs {to}, but is no longer ready to back up"))?;
        }
        let seconds = (self.host.now() - began).as_secs();
        self.host.report(Progress::Updated { slot, from, to, seconds });
        Ok(())
    }

    /// Returns whether the unit is ready to back up. The shelf can always spare one that is not.
    async fn check_shelf_can_spare_it(&self) -> Result<bool> {
        self.check_ac()?;
        let can_be_spared = || async {
            let is_ready = self.is_ready()?;
            let can_be_spared = self.force || !is_ready || self.reserve()?.survives_one_more_failure?;
            can_be_spared.then_some(is_ready)
        };
        if let Some(is_ready) = self.poll_for(SETTLING_TIME, can_be_spared).await {
            return Ok(is_ready);
        }
        match self.reserve() {
            Some(Reserve { survives_one_more_failure: Some(false), load_w, .. }) => {
                bail!("while it restarts, the other BBUs could not carry {load_w} W; --force takes that risk")
            }
            _ => {
                bail!("it is not known whether the other BBUs could carry the load; --force takes that risk")
            }
        }
    }

    async fn transfer(&self) -> Result<()> {
        let slot = self.slot.get();
        self.write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]).await?;
        for (index, block) in self.file.chunks(FILE_UNIT).enumerate() {
            self.check_ac()?;
            let progress = Progress::Sending { slot, sent: index * FILE_UNIT, total: self.file.len() };
            ensure!(self.host.report(progress), "it was called off");
            let (pairs, _) = block.as_chunks();
            let words: Vec<u16> = pairs.iter().copied().map(u16::from_be_bytes).collect();
            self.write(mailbox::IMAGE_BLOCK, &words).await?;
        }
        self.write(mailbox::VERIFY, &[mailbox::KEY]).await?;
        let final_status =
            || async { self.word(mailbox::UPDATE_STATUS).await.filter(|&word| word != status::WAIT) };
        let final_status = self.poll_for(VERIFY_TIME, final_status).await;
        ensure!(final_status == Some(status::VERIFIED), "it did not verify the image");
        ensure!(self.host.report(Progress::Verifying { slot }), "it was called off");
        Ok(())
    }

    /// Other units may have failed during the transfer. `others_ready` is how many were to carry the load.
    fn check_restart(&self, others_ready: Option<u8>) -> Result<()> {
        self.check_ac()?;
        if let Some(reserve) = self.reserve()
            && reserve.ready_units < others_ready
            && reserve.time_left_s == Some(0)
        {
            bail!("the other BBUs can no longer carry the load");
        }
        Ok(())
    }

    /// Returns the unit to service on its old firmware.
    async fn abandon(&self) {
        // Leaving the bootloader would install an image that was verified. Entering it afresh discards that.
        if self.write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]).await.is_err() {
            let state = self.word(mailbox::UPDATE_STATUS).await;
            if matches!(state, None | Some(status::VERIFIED | status::WAIT)) {
                return;
            }
        }
        self.write(mailbox::LEAVE_BOOT, &[mailbox::KEY]).await.ok();
    }

    /// Returns the version that has passed its trial.
    async fn await_trial(&self) -> Result<String> {
        let result = self.poll_for(TRIAL_TIME, || self.trial_result()).await;
        let TrialResult { standing, failure, version } =
            result.context("it has not come back from its restart")?;
        if let Some(failure) = failure {
            bail!("{failure}; it still runs {version}");
        }
        if standing != standing::CONFIRMED || version != self.version {
            bail!("{} failed its trial, and it rolled back to {version}", self.version);
        }
        Ok(version)
    }

    /// `None` while the unit restarts, or is on trial.
    async fn trial_result(&self) -> Option<TrialResult> {
        let standing = self.word(mailbox::FIRMWARE_STANDING).await?;
        let failure = Failure::from_code(self.word(mailbox::UPDATE_FAILURE).await?);
        let version = self.running_version().await.ok()?;
        // A unit that did not hear the last write is still waiting for it.
        if self.word(mailbox::UPDATE_STATUS).await? == status::VERIFIED {
            self.write(mailbox::LEAVE_BOOT, &[mailbox::KEY]).await.ok();
            return None;
        }
        let is_over = matches!(standing, standing::CONFIRMED | standing::ROLLED_BACK);
        is_over.then_some(TrialResult { standing, failure, version })
    }

    fn check_ac(&self) -> Result<()> {
        if self.host.shelf_view().is_some_and(|shelf| shelf.chain_has_outage()) {
            return Err(Refusal::InBackup.into());
        }
        Ok(())
    }

    fn is_ready(&self) -> Option<bool> {
        self.host.shelf_view()?.slot(self.slot).is_in_service()
    }

    fn reserve(&self) -> Option<Reserve> {
        self.host.shelf_view()?.reserve
    }

    /// Asks until `check` has an answer, or the time is up.
    async fn poll_for<T, F: Future<Output = Option<T>>>(
        &self,
        limit: Micros,
        check: impl Fn() -> F,
    ) -> Option<T> {
        let end = self.host.now() + limit;
        loop {
            let answer = check().await;
            if answer.is_some() || self.host.now() >= end {
                return answer;
            }
            self.host.sleep(POLL_PERIOD).await;
        }
    }

    async fn running_version(&self) -> Result<String> {
        let register = Register::FirmwareRevision;
        let words = self.request_with_retry(Pdu::read(register.span())).await?;
        Ok(Target::from(register).decode(&words).to_string())
    }

    async fn word(&self, address: u16) -> Option<u16> {
        let words = self.request(Pdu::read(Span::new(address, 1))).await.ok()?;
        words.first().copied()
    }

    async fn write(&self, address: u16, values: &[u16]) -> Result<()> {
        self.request_with_retry(Pdu::write(address, values)).await?;
        Ok(())
    }

    /// The mailbox is made so that every step of an update may be repeated.
    async fn request_with_retry(&self, pdu: Pdu) -> Result<Vec<u16>> {
        for _ in 1..TRIES {
            match self.request(pdu.clone()).await {
                Err(error) if error.is::<NoReply>() || error.downcast_ref() == Some(&Exception::BUSY) => {
                    self.host.sleep(POLL_PERIOD).await;
                }
                outcome => return outcome,
            }
        }
        self.request(pdu).await
    }

    /// Returns the values that were read, or none for a write.
    async fn request(&self, pdu: Pdu) -> Result<Vec<u16>> {
        match self.host.ask(self.slot, pdu).await {
            Answer::Reply { pdu, .. } => match pdu.exception() {
                Some(exception) => Err(exception.into()),
                None => Ok(pdu.values().map(|values| values.iter().collect()).unwrap_or_default()),
            },
            Answer::Refused(refusal) => Err(refusal.into()),
            Answer::NoReply | Answer::Broadcast => Err(NoReply.into()),
        }
    }
}
