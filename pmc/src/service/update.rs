//! Runs the update sequence on BBUs, one after another, in real time.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use orv3_common::address::Slot;
use orv3_common::image::Failure;
use orv3_common::modbus::{Pdu, Request};
use orv3_common::registers::MAP_END;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use pmc_core::gate::{Answer, Source};
use pmc_core::model::records::Kind;
use pmc_core::shelf::ShelfView;
use pmc_core::update::{Host, Progress, Update};
use serde::{Deserialize, Serialize};

use super::handles::Handles;
use crate::host::clock;
use crate::host::files::image::Image;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub slots: Vec<u8>,
    /// Goes ahead even if the other BBUs could not carry the load.
    pub force: bool,
}

/// `report` returns whether anybody is still waiting for the outcome. If not, the update is abandoned.
pub(crate) async fn run(
    handles: &Handles,
    source: Source,
    image: &Image,
    order: &Order,
    report: &(dyn Fn(Progress) -> bool + Sync),
) -> Result<()> {
    let _only_update = handles.state.updating.try_lock().map_err(|_| anyhow!("another update is running"))?;
    image.header.signer().ok_or(Failure::Unsigned)?;
    let host = DaemonHost { handles, source, report };
    let file = image.to_file();
    let version = image.version();
    for &number in &order.slots {
        let slot = Slot::new(number).context("slots are 0 to 5")?;
        let update = Update { host: &host, slot, file: &file, version: &version, force: order.force };
        if let Err(error) = update.run().await.with_context(|| format!("slot {slot}")) {
            let message = format!("the update to {version} from {source} failed: {error:#}");
            handles.history.record_now(Kind::UpdateFailed, &message);
            return Err(error);
        }
    }
    Ok(())
}

struct DaemonHost<'a> {
    handles: &'a Handles,
    source: Source,
    report: &'a (dyn Fn(Progress) -> bool + Sync),
}

impl Host for DaemonHost<'_> {
    async fn ask(&self, slot: Slot, pdu: Pdu) -> Answer {
        let Some(gate) = self.handles.gate.status().await else { return Answer::NoReply };
        // The gate only reads a battery on SMBus, so the mailbox is reached through the battery's thread.
        if let Ok(Request::Read(span) | Request::Write(span, _)) = pdu.request()
            && span.first >= MAP_END
            && let Some(mailbox) = self.handles.mailboxes.get(slot.index())
        {
            return mailbox.ask(pdu).await;
        }
        self.handles.gate.ask(self.source, Frame { address: gate.address_of(slot), pdu }).await
    }

    fn shelf_view(&self) -> Option<Arc<ShelfView>> {
        self.handles.state.shelf_view()
    }

    fn now(&self) -> Instant {
        clock::now()
    }

    async fn sleep(&self, time: Micros) {
        tokio::time::sleep(time.into()).await;
    }

    fn report(&self, progress: Progress) -> bool {
        (self.report)(progress)
    }
}
