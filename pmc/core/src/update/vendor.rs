//! The sequence for a vendor's file, whose format only the vendor's bootloader knows.
//!
//! Nothing is published about those bootloaders. So the steps and their waits are those of rackmon's updaters, the
//! longest of each, since real units are known to bear them.

use anyhow::{Context, Result, anyhow, bail, ensure};
use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::registers::flags::BbuMode;
use orv3_common::registers::mailbox::{self, status};
use orv3_common::time::Micros;

use super::host::{Host, Progress, Step};
use super::mailbox::{Mailbox, NoReply, Patience, block_write};
use super::safety;
use super::vendors::{Pacing, Recovery, Vendor};
use crate::profile::Profile;

const TRIES: usize = 6;
/// How often the whole file is sent, if replies to blocks get lost.
const TRANSFERS: usize = 3;
/// Between two tries, and between two reads of a status that takes seconds to change.
const PERIOD: Micros = Micros::from_secs(1);

const BOOT_WAIT: Micros = Micros::from_secs(15);
const BOOT_LIMIT: Micros = Micros::from_secs(6);
const FIRST_BLOCK_WAIT: Micros = Micros::from_secs(5);
const BLOCK_PAUSE: Micros = Micros::from_millis(100);
const BLOCK_POLL_PERIOD: Micros = Micros::from_millis(10);
const BLOCK_LIMIT: Micros = Micros::from_secs(10);
/// Before each write that verifies or leaves boot mode, and after those of a recovery.
const STEP_WAIT: Micros = Micros::from_secs(10);
const VERIFY_WAIT: Micros = Micros::from_secs(30);
/// With the waits around it, this stays below the 120 s after which the gate gives an update up.
const VERIFY_LIMIT: Micros = Micros::from_secs(60);
const RESTART_WAIT: Micros = Micros::from_secs(16);
const RESTART_LIMIT: Micros = Micros::from_secs(30);
const VERSION_WAIT: Micros = Micros::from_secs(30);
const READY_LIMIT: Micros = Micros::from_secs(60);

const PMM_MAKER: Span = Span::new(8, 8);
const PMM_VERSION: Span = Span::new(56, 4);

pub struct VendorUpdate<'a> {
    pub host: &'a dyn Host,
    pub profile: &'static Profile,
    /// `None` for the shelf's PMM.
    pub slot: Option<Slot>,
    pub vendor: &'static Vendor,
    pub file: &'a [u8],
    /// Goes ahead even if the other BBUs could not carry the load, or the unit is another maker's.
    pub force: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("block {number} of {count} got no reply")]
struct LostBlock {
    number: usize,
    count: usize,
}

impl VendorUpdate<'_> {
    pub async fn run(&self) -> Result<()> {
        self.vendor.check_length(self.file.len())?;
        let began = self.host.now();
        let from = self.version().await.context("its version cannot be read")?;
        self.check_maker().await?;
        let was_ready = self.transfer_until_verified().await?;

        self.wait(Step::Verified, STEP_WAIT).await;
        self.leave_boot().await.context("it verified the file")?;
        self.wait(Step::Restarting, VERSION_WAIT).await;
        let to = self.version().await.context("it restarted, but its version cannot be read")?;
        if was_ready && let Some(slot) = self.slot {
            safety::await_ready(self.host, slot, &to, READY_LIMIT).await?;
        }
        let seconds = (self.host.now() - began).as_secs();
        self.host.report(Progress::Updated { slot: self.slot_number(), from, to, seconds });
        Ok(())
    }

    /// A shelf may mix makers, and a bootloader may not notice that a file is another's.
    async fn check_maker(&self) -> Result<()> {
        // A unit that is stuck in its bootloader may not tell.
        let maker = self.text(Register::ManufactureName, PMM_MAKER).await.unwrap_or_default();
        if self.force || self.vendor.is_for_maker(&maker) {
            return Ok(());
        }
        if let Some(names) = Vendor::suggest(self.vendor.device, &maker, self.profile.name) {
            bail!(
                "its maker is {maker}, which suggests --vendor {names}; --force sends the file all the same"
            );
        }
        Ok(())
    }

    /// Returns whether the unit was ready to back up before.
    ///
    /// Blocks have no number. If a reply is lost, sending the block again may double it, and going on may skip it.
    /// Only a transfer from the start is sure to give the unit the file.
    async fn transfer_until_verified(&self) -> Result<bool> {
        let was_ready = self.begin().await?;
        let mut transfers = 0;
        loop {
            let Err(error) = self.transfer().await else { return Ok(was_ready) };
            transfers += 1;
            let state = self.abandon().await;
            if !error.is::<LostBlock>() {
                bail!("{error:#}; {state}");
            }
            ensure!(transfers < TRANSFERS, "{error}, in the last of {TRANSFERS} transfers; {state}");
            self.begin().await.with_context(|| format!("{error}; {state}; it was not tried again"))?;
        }
    }

    /// Returns whether the unit is ready to back up.
    async fn begin(&self) -> Result<bool> {
        let is_ready = self.check_shelf_can_spare_it().await?;
        self.mailbox().write(mailbox::UNLOCK, mailbox::KEY).await.context("it cannot be unlocked")?;
        Ok(is_ready)
    }

    async fn check_shelf_can_spare_it(&self) -> Result<bool> {
        safety::check_ac(self.host)?;
        let Some(slot) = self.slot else { return Ok(false) };
        // A unit in its bootloader may not tell its status, and only an update brings it back.
        let is_in_boot = self.status().await.is_some_and(|word| word != status::NORMAL);
        if is_in_boot && safety::is_ready(self.host, slot).is_none() {
            return Ok(false);
        }
        safety::check_shelf_can_spare(self.host, slot, self.force).await
    }

    async fn transfer(&self) -> Result<()> {
        self.recover().await?;
        self.enter_boot().await?;
        self.wait_or_stop(Step::EnteringBoot, FIRST_BLOCK_WAIT).await?;
        for (index, block) in self.file.chunks(self.vendor.block_len).enumerate() {
            let sent = index * self.vendor.block_len;
            self.check_may_go_on(Progress::Sending {
                slot: self.slot_number(),
                sent,
                total: self.file.len(),
            })?;
            self.send_block(index + 1, block).await?;
        }
        self.wait_or_stop(Step::Verifying, STEP_WAIT).await?;
        self.verify().await
    }

    async fn recover(&self) -> Result<()> {
        if self.vendor.recovery == Recovery::None {
            return Ok(());
        }
        let unit = self.mailbox();
        let read_status = Pdu::read(Span::new(mailbox::UPDATE_STATUS, 1));
        if unit.request_with_retry(read_status).await.context("its status cannot be read")?
            == [status::NORMAL]
        {
            return Ok(());
        }
        // A unit with half an image may refuse any of these. Entering boot mode shows whether they have helped.
        self.wait_or_stop(Step::Recovering, STEP_WAIT).await?;
        self.write_once(mailbox::VERIFY, mailbox::KEY).await.ok();
        self.wait(Step::Recovering, STEP_WAIT).await;
        let patience = Patience::new(self.host, VERIFY_LIMIT, PERIOD);
        while self.status().await == Some(status::WAIT) && patience.wait().await {}
        safety::check_ac(self.host)?;
        if self.vendor.recovery == Recovery::ClearAndLeave {
            self.write_once(mailbox::VERIFY, 0).await.ok();
        }
        self.write_once(mailbox::LEAVE_BOOT, mailbox::KEY).await.ok();
        self.wait_or_stop(Step::Recovering, STEP_WAIT).await?;
        // The gate must find the restarted unit before it passes a write to it.
        self.await_status(status::NORMAL, RESTART_LIMIT, PERIOD).await.ok();
        unit.write(mailbox::UNLOCK, mailbox::KEY).await.context("it cannot be unlocked after its recovery")
    }

    /// Only the status of boot mode shows that the unit awaits the first block, and not a later one.
    async fn enter_boot(&self) -> Result<()> {
        let mut tries = 0;
        loop {
            // The reply may be lost to the restart.
            let written = self.write_once(mailbox::ENTER_BOOT, mailbox::BOOT_KEY).await;
            self.wait_or_stop(Step::EnteringBoot, BOOT_WAIT).await?;
            let Err(error) = self.await_status(status::IN_BOOT, BOOT_LIMIT, PERIOD).await else {
                return Ok(());
            };
            tries += 1;
            if tries == TRIES {
                return Err(written.err().unwrap_or(error).context("it did not enter boot mode"));
            }
        }
    }

    async fn send_block(&self, number: usize, block: &[u8]) -> Result<()> {
        let count = self.file.len() / self.vendor.block_len;
        let not_taken = || format!("block {number} of {count} was not taken");
        if let Err(error) = self.mailbox().request_at_most_once(block_write(block)).await {
            ensure!(!error.is::<NoReply>(), LostBlock { number, count });
            return Err(error.context(not_taken()));
        }
        match self.vendor.pacing {
            Pacing::Pause => self.host.sleep(BLOCK_PAUSE).await,
            Pacing::Status => self
                .await_status(status::ACCEPTED, BLOCK_LIMIT, BLOCK_POLL_PERIOD)
                .await
                .with_context(not_taken)?,
        }
        Ok(())
    }

    /// Nothing stops this step, since the unit may be writing its flash.
    async fn verify(&self) -> Result<()> {
        let mut tries = 0;
        loop {
            let is_acknowledged = match self.write_once(mailbox::VERIFY, mailbox::KEY).await {
                Ok(()) => true,
                Err(error) if error.is::<NoReply>() => false,
                Err(error) => return Err(error.context("it did not verify the file")),
            };
            tries += 1;
            self.wait(Step::Verifying, VERIFY_WAIT).await;
            let was_not_heard = !is_acknowledged && self.status().await == Some(status::ACCEPTED);
            if !was_not_heard || tries == TRIES {
                break;
            }
        }
        self.await_status(status::VERIFIED, VERIFY_LIMIT, PERIOD).await.context("it did not verify the file")
    }

    /// Restarts the unit in its application.
    async fn leave_boot(&self) -> Result<()> {
        let mut tries = 0;
        loop {
            ensure!(
                !self.is_discharging().await,
                "it is discharging, so it was left in boot mode: update it again when AC is back"
            );
            // Some real units restart without a reply. The status shows whether the write was heard.
            let is_acknowledged = self.write_once(mailbox::LEAVE_BOOT, mailbox::KEY).await.is_ok();
            self.wait(Step::Restarting, RESTART_WAIT).await;
            let Err(error) = self.await_status(status::NORMAL, RESTART_LIMIT, PERIOD).await else {
                return Ok(());
            };
            tries += 1;
            if error.is::<NoReply>() {
                bail!("it has not come back from its restart");
            }
            if is_acknowledged || tries == 2 {
                bail!("it stays in boot mode ({error}), and may not work until an update succeeds");
            }
        }
    }

    /// Leaves boot mode after a failure, as rackmon's updaters do. Returns what has become of the unit.
    async fn abandon(&self) -> String {
        // In an outage the rack needs the unit now, so the wait is cut short.
        let patience = Patience::new(self.host, STEP_WAIT, PERIOD);
        while safety::check_ac(self.host).is_ok() && patience.wait().await {}
        if let Err(error) = self.leave_boot().await {
            return error.to_string();
        }
        match self.version().await {
            Ok(version) => format!("it runs {version}"),
            Err(_) => "it has left boot mode".into(),
        }
    }

    /// A unit that backs up the rack even in boot mode must not be restarted meanwhile.
    async fn is_discharging(&self) -> bool {
        // With AC on, the flag is that of a neighbour's SOH test, or means something else in a bootloader.
        if safety::check_ac(self.host).is_ok() {
            return false;
        }
        let Some(span) = self.profile.map().span_of(Register::BbuMode) else { return false };
        let mode = self.mailbox().word(span.first).await;
        // All ones is a filler.
        mode.is_some_and(|mode| {
            mode != u16::MAX && BbuMode::from_bits_retain(mode).contains(BbuMode::DISCHARGE)
        })
    }

    /// Any other status, even that of a failure, is read again: what real units show on the way is not known.
    async fn await_status(&self, wanted: u16, limit: Micros, period: Micros) -> Result<()> {
        let patience = Patience::new(self.host, limit, period);
        loop {
            let found = self.status().await;
            if found == Some(wanted) {
                return Ok(());
            }
            if !patience.wait().await {
                return Err(found.map_or(NoReply.into(), |word| anyhow!("its status is {word:#04x}")));
            }
        }
    }

    /// Leaves the unit alone for `time`, unless an outage begins or the update is called off.
    async fn wait_or_stop(&self, step: Step, time: Micros) -> Result<()> {
        let patience = Patience::new(self.host, time, PERIOD);
        loop {
            self.check_may_go_on(Progress::Waiting { slot: self.slot_number(), step })?;
            if !patience.wait().await {
                return Ok(());
            }
        }
    }

    async fn wait(&self, step: Step, time: Micros) {
        self.host.report(Progress::Waiting { slot: self.slot_number(), step });
        self.host.sleep(time).await;
    }

    fn check_may_go_on(&self, progress: Progress) -> Result<()> {
        safety::check_ac(self.host)?;
        ensure!(self.host.report(progress), "it was called off");
        Ok(())
    }

    async fn write_once(&self, address: u16, value: u16) -> Result<()> {
        self.mailbox().request_at_most_once(Pdu::write(address, &[value])).await?;
        Ok(())
    }

    async fn version(&self) -> Result<String> {
        self.text(Register::FirmwareRevision, PMM_VERSION).await
    }

    /// Reads what the ORV3 map keeps in `register`, and a PMM at `in_pmm`.
    async fn text(&self, register: Register, in_pmm: Span) -> Result<String> {
        let span = match self.slot {
            Some(_) => self.profile.map().span_of(register).context("the profile has no register for it")?,
            None => in_pmm,
        };
        self.mailbox().text(span).await
    }

    async fn status(&self) -> Option<u16> {
        self.mailbox().word(mailbox::UPDATE_STATUS).await
    }

    fn mailbox(&self) -> Mailbox<'_> {
        Mailbox { host: self.host, tries: TRIES, retry_period: PERIOD }
    }

    fn slot_number(&self) -> Option<u8> {
        self.slot.map(Slot::get)
    }
}
