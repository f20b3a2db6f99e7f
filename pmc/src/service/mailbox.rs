//! An update's way to the mailbox of a battery on SMBus, which only that battery's thread can reach.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use orv3_common::modbus::Pdu;
use orv3_common::time::Micros;
use pmc_core::gate::Answer;
use tokio::sync::oneshot;
use tokio::time::timeout;

/// As long as the gate waits for the slowest step of an update.
const REPLY_TIME: Duration = Duration::from_secs(10);

pub(crate) struct MailboxRequest {
    pub(crate) pdu: Pdu,
    pub(crate) reply: oneshot::Sender<Pdu>,
}

#[derive(Clone)]
pub(crate) struct Mailbox(SyncSender<MailboxRequest>);

impl Mailbox {
    pub(crate) fn new() -> (Self, Receiver<MailboxRequest>) {
        // There is one update at a time, so one request waits at most.
        let (sender, requests) = sync_channel(1);
        (Self(sender), requests)
    }

    pub(super) async fn ask(&self, pdu: Pdu) -> Answer {
        let (reply, replied) = oneshot::channel();
        self.0.try_send(MailboxRequest { pdu, reply }).ok();
        match timeout(REPLY_TIME, replied).await {
            Ok(Ok(pdu)) => Answer::Reply { pdu, age: Micros::ZERO },
            _ => Answer::NoReply,
        }
    }
}
