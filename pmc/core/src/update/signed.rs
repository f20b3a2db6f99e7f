//! The sequence for our own signed images. Our firmware lets every step be repeated, and needs no waits.

use anyhow::{Context, Result, bail, ensure};
use orv3_common::address::Slot;
use orv3_common::image::Failure;
use orv3_common::image::records::FILE_UNIT;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::registers::mailbox::{self, standing, status};
use orv3_common::time::Micros;

use super::host::{Host, Progress, Step};
use super::mailbox::{Mailbox, POLL_PERIOD, Patience, block_write};
use super::safety;

const TRIES: usize = 4;
const VERIFY_TIME: Micros = Micros::from_secs(20);
/// A restart, the longest trial, and the restart of a rollback.
const TRIAL_TIME: Micros = Micros::from_secs(120);
/// How long a unit gets to show that it is ready again.
const READY_TIME: Micros = Micros::from_secs(6);

pub struct Update<'a> {
    pub host: &'a dyn Host,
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

impl Update<'_> {
    pub async fn run(&self) -> Result<()> {
        let unit = self.mailbox();
        let slot = Some(self.slot.get());
        let began = self.host.now();
        let from = self.running_version().await?;
        let read_standing = Pdu::read(Span::new(mailbox::FIRMWARE_STANDING, 1));
        unit.request(read_standing).await.context("its firmware is not one that this command can update")?;
        let was_ready = safety::check_shelf_can_spare(self.host, self.slot, self.force).await?;
        // The reserve counts this unit now, and leaves it out once the update has begun.
        let others_ready = match safety::reserve(self.host) {
            Some(reserve) if was_ready && !self.force => {
                reserve.ready_units.and_then(|units| units.checked_sub(1))
            }
            _ => None,
        };

        unit.write(mailbox::UNLOCK, mailbox::KEY).await?;
        let transferred = self.transfer().await.and_then(|()| self.check_restart(others_ready));
        if let Err(error) = transferred {
            // The unit knows best what went wrong, if it was the one to notice.
            let failure = unit.word(mailbox::UPDATE_FAILURE).await.and_then(Failure::from_code);
            self.abandon().await;
            bail!("{:#}; it still runs {from}", failure.map_or(error, Into::into));
        }

        // The reply may be lost to the restart. What follows shows whether the write was heard.
        unit.request(Pdu::write(mailbox::LEAVE_BOOT, &[mailbox::KEY])).await.ok();
        self.host.report(Progress::Waiting { slot, step: Step::OnTrial });
        let to = self.await_trial().await?;
        if was_ready {
            safety::await_ready(self.host, self.slot, &to, READY_TIME).await?;
        }
        let seconds = (self.host.now() - began).as_secs();
        self.host.report(Progress::Updated { slot, from, to, seconds });
        Ok(())
    }

    fn mailbox(&self) -> Mailbox<'_> {
        Mailbox { host: self.host, tries: TRIES, retry_period: POLL_PERIOD }
    }

    async fn transfer(&self) -> Result<()> {
        let unit = self.mailbox();
        let slot = Some(self.slot.get());
        unit.write(mailbox::ENTER_BOOT, mailbox::BOOT_KEY).await?;
        for (index, block) in self.file.chunks(FILE_UNIT).enumerate() {
            safety::check_ac(self.host)?;
            let progress = Progress::Sending { slot, sent: index * FILE_UNIT, total: self.file.len() };
            ensure!(self.host.report(progress), "it was called off");
            unit.request_with_retry(block_write(block)).await?;
        }
        unit.write(mailbox::VERIFY, mailbox::KEY).await?;
        let patience = Patience::new(self.host, VERIFY_TIME, POLL_PERIOD);
        loop {
            match unit.word(mailbox::UPDATE_STATUS).await {
                Some(status::VERIFIED) => break,
                None | Some(status::WAIT) if patience.wait().await => {}
                _ => bail!("it did not verify the image"),
            }
        }
        ensure!(self.host.report(Progress::Waiting { slot, step: Step::Verified }), "it was called off");
        Ok(())
    }

    /// Other units may have failed during the transfer. `others_ready` is how many were to carry the load.
    fn check_restart(&self, others_ready: Option<u8>) -> Result<()> {
        safety::check_ac(self.host)?;
        if let Some(reserve) = safety::reserve(self.host)
            && reserve.ready_units < others_ready
            && reserve.time_left_s == Some(0)
        {
            bail!("the other BBUs can no longer carry the load");
        }
        Ok(())
    }

    /// Returns the unit to service on its old firmware.
    async fn abandon(&self) {
        let unit = self.mailbox();
        // Leaving the bootloader would install an image that was verified. Entering it afresh discards that.
        if unit.write(mailbox::ENTER_BOOT, mailbox::BOOT_KEY).await.is_err() {
            let state = unit.word(mailbox::UPDATE_STATUS).await;
            if matches!(state, None | Some(status::VERIFIED | status::WAIT)) {
                return;
            }
        }
        unit.write(mailbox::LEAVE_BOOT, mailbox::KEY).await.ok();
    }

    /// Returns the version that has passed its trial.
    async fn await_trial(&self) -> Result<String> {
        let patience = Patience::new(self.host, TRIAL_TIME, POLL_PERIOD);
        let TrialResult { standing, failure, version } = loop {
            if let Some(result) = self.trial_result().await {
                break result;
            }
            ensure!(patience.wait().await, "it has not come back from its restart");
        };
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
        let unit = self.mailbox();
        let standing = unit.word(mailbox::FIRMWARE_STANDING).await?;
        let failure = Failure::from_code(unit.word(mailbox::UPDATE_FAILURE).await?);
        let version = self.running_version().await.ok()?;
        // A unit that did not hear the last write is still waiting for it.
        if unit.word(mailbox::UPDATE_STATUS).await? == status::VERIFIED {
            unit.write(mailbox::LEAVE_BOOT, mailbox::KEY).await.ok();
            return None;
        }
        let is_over = matches!(standing, standing::CONFIRMED | standing::ROLLED_BACK);
        is_over.then_some(TrialResult { standing, failure, version })
    }

    async fn running_version(&self) -> Result<String> {
        self.mailbox().text(Register::FirmwareRevision.span()).await
    }
}
