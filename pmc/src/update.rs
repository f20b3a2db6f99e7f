//! Updates BBUs one after another, through the gate like any other client.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use orv3_common::address::Slot;
use orv3_common::image::Failure;
use orv3_common::image::records::FILE_UNIT;
use orv3_common::modbus::{Exception, Pdu, Request, Span};
use orv3_common::registers::mailbox::{self, standing, status};
use orv3_common::registers::{MAP_END, Register};
use orv3_common::rtu::Frame;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::daemon::Parts;
use crate::gate::{Answer, Refusal, Source};
use crate::history::Kind;
use crate::image::Image;
use crate::notation::Target;
use crate::shelf::Reserve;

const TRIES: usize = 4;
const POLL_PERIOD: Duration = Duration::from_millis(200);
const VERIFY_TIME: Duration = Duration::from_secs(20);
/// A restart, the longest trial, and the restart of a rollback.
const TRIAL_TIME: Duration = Duration::from_secs(120);
/// How long the shelf gets to show that it can spare a unit, and a unit that it is ready again.
const SETTLING_TIME: Duration = Duration::from_secs(6);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub slots: Vec<u8>,
    /// Goes ahead even if the other BBUs could not carry the load.
    pub force: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "stage")]
pub enum Progress {
    Sending { slot: u8, sent: usize, total: usize },
    Verifying { slot: u8 },
    OnTrial { slot: u8 },
    Updated { slot: u8, from: String, to: String, seconds: u64 },
}

/// `report` returns whether anybody is still waiting for the outcome. If not, the update is abandoned.
pub(crate) async fn run(
    parts: &Parts,
    source: Source,
    image: &Image,
    order: &Order,
    report: &(impl Fn(Progress) -> bool + Sync),
) -> Result<()> {
    let _only_update = parts.hub.updating.try_lock().map_err(|_| anyhow!("another update is running"))?;
    image.header.signer().ok_or(Failure::Unsigned)?;
    for &slot in &order.slots {
        let unit = Unit { parts, source, slot: Slot::new(slot).context("slots are 0 to 5")? };
        let outcome = unit.update(image, order.force, report).await.with_context(|| format!("slot {slot}"));
        if let Err(error) = &outcome {
            parts.history.record_now(
                Kind::UpdateFailed,
                &format!("the update to {} from {source} failed: {error:#}", image.version()),
            );
        }
        outcome?;
    }
    Ok(())
}

struct Unit<'a> {
    parts: &'a Parts,
    source: Source,
    slot: Slot,
}

/// Asks until `check` has an answer, or the time is up.
async fn within<T, F: Future<Output = Option<T>>>(limit: Duration, check: impl Fn() -> F) -> Option<T> {
    let end = Instant::now() + limit;
    loop {
        match check().await {
            None if Instant::now() < end => sleep(POLL_PERIOD).await,
            answer => return answer,
        }
    }
}

impl Unit<'_> {
    async fn update(
        &self,
        image: &Image,
        force: bool,
        report: &(impl Fn(Progress) -> bool + Sync),
    ) -> Result<()> {
        let (slot, began) = (self.slot.get(), Instant::now());
        let from = self.version().await?;
        (self.ask(Pdu::read(Span::new(mailbox::FIRMWARE_STANDING, 1))).await)
            .context("its firmware is not one that this command can update")?;
        let was_ready = self.check_cover(force).await?;
        let others = self.parts.hub.report().and_then(|report| report.reserve.ready_units?.checked_sub(1));
        self.write(mailbox::UNLOCK, &[mailbox::KEY]).await?;
        if let Err(error) = self
            .transfer(image, report)
            .await
            .and_then(|()| self.check_restart(others.filter(|_| was_ready && !force)))
        {
            // The unit knows best what went wrong, if it was the one to notice.
            let failure = self.word(mailbox::UPDATE_FAILURE).await.and_then(Failure::from_code);
            // Entering afresh discards an image that was verified, which leaving would install.
            let discarded = self.write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]).await.is_ok();
            if discarded
                || self
                    .word(mailbox::UPDATE_STATUS)
                    .await
                    .is_some_and(|word| ![status::VERIFIED, status::WAIT].contains(&word))
            {
                self.write(mailbox::LEAVE_BOOT, &[mailbox::KEY]).await.ok();
            }
            bail!("{:#}; it still runs {from}", failure.map_or(error, Into::into));
        }
        // The reply may be lost to the restart. What follows shows whether it was heard.
        self.ask(Pdu::write(mailbox::LEAVE_BOOT, &[mailbox::KEY])).await.ok();
        report(Progress::OnTrial { slot });
        let to = self.await_trial(&image.version()).await?;
        let is_ready = || async { (self.is_ready() == Some(true) || !was_ready).then_some(()) };
        within(SETTLING_TIME, is_ready)
            .await
            .with_context(|| format!("it runs {to}, but is no longer ready to back up"))?;
        report(Progress::Updated { slot, from, to, seconds: began.elapsed().as_secs() });
        Ok(())
    }

    fn is_ready(&self) -> Option<bool> {
        let report = self.parts.hub.report()?;
        let readings = &report.survey.readings[self.slot.index()];
        Some(readings.would_discharge()? && !readings.has_failed())
    }

    fn check_ac(&self) -> Result<()> {
        let outage = self.parts.hub.report().is_some_and(|report| report.chain_has_outage());
        if outage { Err(Refusal::InBackup.into()) } else { Ok(()) }
    }

    /// Returns whether the unit is ready to back up. One that is not cannot be missed.
    async fn check_cover(&self, force: bool) -> Result<bool> {
        self.check_ac()?;
        let reserve = || self.parts.hub.report().map(|report| report.reserve);
        let covered = || async {
            let is_ready = self.is_ready()?;
            (force || !is_ready || reserve()?.survives_one_more_failure?).then_some(is_ready)
        };
        within(SETTLING_TIME, covered).await.with_context(|| match reserve() {
            Some(reserve) if reserve.survives_one_more_failure == Some(false) => {
                format!(
                    "while it restarts, the other BBUs could not carry {} W; --force takes that risk",
                    reserve.load_w
                )
            }
            _ => {
                "it is not known whether the other BBUs could carry the load; --force takes that risk".into()
            }
        })
    }

    async fn transfer(&self, image: &Image, report: &(impl Fn(Progress) -> bool + Sync)) -> Result<()> {
        let (slot, file) = (self.slot.get(), image.to_file());
        self.write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]).await?;
        for (index, block) in file.chunks(FILE_UNIT).enumerate() {
            self.check_ac()?;
            ensure!(
                report(Progress::Sending { slot, sent: index * FILE_UNIT, total: file.len() }),
                "it was called off"
            );
            let words: Vec<u16> = block.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
            self.write(mailbox::IMAGE_BLOCK, &words).await?;
        }
        self.write(mailbox::VERIFY, &[mailbox::KEY]).await?;
        let verdict =
            || async { self.word(mailbox::UPDATE_STATUS).await.filter(|&word| word != status::WAIT) };
        ensure!(within(VERIFY_TIME, verdict).await == Some(status::VERIFIED), "it did not verify the image");
        ensure!(report(Progress::Verifying { slot }), "it was called off");
        Ok(())
    }

    /// The `others` that were to cover for it may have changed. The reserve already leaves this unit out.
    fn check_restart(&self, others: Option<u8>) -> Result<()> {
        self.check_ac()?;
        let is_uncovered = |reserve: Reserve| reserve.ready_units < others && reserve.time_left_s == Some(0);
        ensure!(
            !self.parts.hub.report().is_some_and(|it| is_uncovered(it.reserve)),
            "the other BBUs can no longer carry the load"
        );
        Ok(())
    }

    /// Returns the version that has proved itself.
    async fn await_trial(&self, wanted: &str) -> Result<String> {
        let settled = || async {
            let word = self.word(mailbox::FIRMWARE_STANDING).await?;
            let failure = self.word(mailbox::UPDATE_FAILURE).await?;
            let version = self.version().await.ok()?;
            // A unit that did not hear the last write is still waiting for it.
            if self.word(mailbox::UPDATE_STATUS).await? == status::VERIFIED {
                self.write(mailbox::LEAVE_BOOT, &[mailbox::KEY]).await.ok();
                return None;
            }
            [standing::CONFIRMED, standing::ROLLED_BACK].contains(&word).then_some((word, failure, version))
        };
        let (word, failure, version) =
            within(TRIAL_TIME, settled).await.context("it has not come back from its restart")?;
        if let Some(failure) = Failure::from_code(failure) {
            bail!("{failure}; it still runs {version}");
        }
        ensure!(
            word == standing::CONFIRMED && version == wanted,
            "{wanted} failed its trial, and it rolled back to {version}"
        );
        Ok(version)
    }

    async fn version(&self) -> Result<String> {
        let register = Register::FirmwareRevision;
        Ok(Target::from(register).decode(&self.insist(Pdu::read(register.span())).await?).to_string())
    }

    async fn word(&self, address: u16) -> Option<u16> {
        self.ask(Pdu::read(Span::new(address, 1))).await.ok()?.first().copied()
    }

    async fn write(&self, address: u16, values: &[u16]) -> Result<()> {
        self.insist(Pdu::write(address, values)).await.map(drop)
    }

    /// Every step of an update may be repeated.
    async fn insist(&self, pdu: Pdu) -> Result<Vec<u16>> {
        for _ in 1..TRIES {
            match self.ask(pdu.clone()).await {
                Err(error) if error.is::<NoReply>() || error.downcast_ref() == Some(&Exception::BUSY) => {
                    sleep(POLL_PERIOD).await
                }
                outcome => return outcome,
            }
        }
        self.ask(pdu).await
    }

    async fn ask(&self, pdu: Pdu) -> Result<Vec<u16>> {
        let rack = self.parts.gate.snapshot().await.ok_or(NoReply)?.rack_address;
        let is_for_mailbox = matches!(pdu.request(), Ok(Request::Read(span) | Request::Write(span, _)) if span.first >= MAP_END);
        let answer = match self.parts.mailboxes.get(self.slot.index()).filter(|_| is_for_mailbox) {
            Some(mailbox) => mailbox.ask(pdu).await,
            None => {
                self.parts.gate.ask(self.source, Frame { address: rack.bbu(self.slot).modbus(), pdu }).await
            }
        };
        match answer {
            Answer::Reply { pdu, .. } => match pdu.exception() {
                Some(exception) => Err(exception.into()),
                None => Ok(pdu.values().into_iter().flat_map(|values| values.iter()).collect()),
            },
            Answer::Refused(refusal) => Err(refusal.into()),
            Answer::NoReply | Answer::Broadcast => Err(NoReply.into()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("it does not answer")]
struct NoReply;
