//! Reads and writes one unit's registers, with the retries that an update needs.

use anyhow::Result;
use orv3_common::modbus::{Exception, Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::registers::mailbox::IMAGE_BLOCK;
use orv3_common::time::{Instant, Micros};

use super::host::Host;
use crate::gate::{Answer, Refusal};
use crate::model::notation::Target;

pub(super) const POLL_PERIOD: Micros = Micros::from_millis(200);

/// A write may or may not have happened.
#[derive(Debug, thiserror::Error)]
#[error("it does not answer")]
pub(super) struct NoReply;

pub(super) struct Mailbox<'a> {
    pub(super) host: &'a dyn Host,
    pub(super) tries: usize,
    pub(super) retry_period: Micros,
}

impl Mailbox<'_> {
    pub(super) async fn text(&self, span: Span) -> Result<String> {
        let words = self.request_with_retry(Pdu::read(span)).await?;
        // Every text is encoded alike.
        Ok(Target::from(Register::FirmwareRevision).decode(&words).to_string())
    }

    pub(super) async fn word(&self, address: u16) -> Option<u16> {
        let words = self.request(Pdu::read(Span::new(address, 1))).await.ok()?;
        words.first().copied()
    }

    /// Only for a step that may be repeated.
    pub(super) async fn write(&self, address: u16, value: u16) -> Result<()> {
        self.request_with_retry(Pdu::write(address, &[value])).await?;
        Ok(())
    }

    pub(super) async fn request_with_retry(&self, pdu: Pdu) -> Result<Vec<u16>> {
        self.repeat(pdu, true).await
    }

    /// Repeats the request only while it is certain that the unit has not acted on it.
    pub(super) async fn request_at_most_once(&self, pdu: Pdu) -> Result<Vec<u16>> {
        self.repeat(pdu, false).await
    }

    async fn repeat(&self, pdu: Pdu, after_silence: bool) -> Result<Vec<u16>> {
        let mut tries = 0;
        loop {
            let outcome = self.request(pdu.clone()).await;
            tries += 1;
            let Err(error) = &outcome else { return outcome };
            let is_busy = error.downcast_ref() == Some(&Exception::BUSY)
                || error.downcast_ref() == Some(&Refusal::QueueFull);
            let may_repeat = is_busy || (after_silence && error.is::<NoReply>());
            if !may_repeat || tries >= self.tries {
                return outcome;
            }
            self.host.sleep(self.retry_period).await;
        }
    }

    /// Returns the values that were read, or none for a write.
    pub(super) async fn request(&self, pdu: Pdu) -> Result<Vec<u16>> {
        match self.host.ask(pdu).await {
            Answer::Reply { pdu, .. } => match pdu.exception() {
                Some(exception) => Err(exception.into()),
                None => Ok(pdu.values().map(|values| values.iter().collect()).unwrap_or_default()),
            },
            Answer::Refused(refusal) => Err(refusal.into()),
            Answer::NoReply | Answer::Broadcast => Err(NoReply.into()),
        }
    }
}

/// The write that carries these bytes of a file.
pub(super) fn block_write(block: &[u8]) -> Pdu {
    let (pairs, _) = block.as_chunks();
    let words: Vec<u16> = pairs.iter().copied().map(u16::from_be_bytes).collect();
    Pdu::write(IMAGE_BLOCK, &words)
}

/// Paces a loop that looks for something until a time is up.
pub(super) struct Patience<'a> {
    host: &'a dyn Host,
    end: Instant,
    period: Micros,
}

impl<'a> Patience<'a> {
    pub(super) fn new(host: &'a dyn Host, limit: Micros, period: Micros) -> Self {
        Self { host, end: host.now() + limit, period }
    }

    /// Waits for the next look. Returns `false` at once if the time is up.
    pub(super) async fn wait(&self) -> bool {
        if self.host.now() >= self.end {
            return false;
        }
        self.host.sleep(self.period).await;
        true
    }
}
