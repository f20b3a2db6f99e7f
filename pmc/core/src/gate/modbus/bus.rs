//! The master of the BBU line: one transaction at a time, from request to reply or timeout.

use orv3_common::address::BROADCAST;
use orv3_common::modbus::{Pdu, READ_FILE_RECORD, READ_REGISTERS, Request};
use orv3_common::rtu::{Frame, Role};
use orv3_common::time::{Instant, Micros, Tick};

use super::poll::{Poll, PollKind};
use crate::gate::job::{Job, Requester};
use crate::gate::rack::PartialReply;
use crate::gate::settings::LineSettings;
use crate::gate::wire::Wire;

/// A reply that pauses this long has ended. USB adapters pause for up to 16 ms.
const STALL: Micros = Micros::from_millis(30);
/// How long a search of an empty slot may keep the rack monitor waiting.
const HURRIED_SEARCH: Micros = Micros::from_millis(25);
/// The longest that the bytes of a reply are left to gather. To the framer that is an adapter's pause.
const GATHERING: Micros = Micros::from_millis(16);
/// Fewer bytes than the shortest reply are noise, not a damaged reply.
const SHORTEST_REPLY: usize = 5;
/// Address, function, register, value or count, and checksum.
const WRITE_REPLY: usize = 8;

pub(super) enum Purpose {
    Job(Box<Job>),
    Poll(Poll),
}

#[allow(clippy::large_enum_variant)] // Nearly every outcome is a reply.
pub(super) enum Outcome {
    Reply(Pdu),
    Garbled,
    Silence,
}

/// A request and how it ended.
pub(super) struct Exchange {
    pub(super) request: Pdu,
    /// When the request was sent. No value in the reply is older.
    pub(super) sent: Instant,
    /// From the end of the request to the start of the reply.
    pub(super) turnaround: Micros,
    pub(super) outcome: Outcome,
}

pub(super) struct Finished {
    pub(super) purpose: Purpose,
    pub(super) exchange: Exchange,
}

struct Transaction {
    purpose: Purpose,
    request: Frame,
    sent: Instant,
    request_end: Instant,
    /// How long the reply may take to begin.
    wait: Micros,
}

pub(super) struct Bus {
    wire: Wire,
    connected: bool,
    transaction: Option<Transaction>,
}

impl Bus {
    pub(super) fn new(settings: LineSettings) -> Self {
        Self { wire: Wire::new(settings, Role::Master), connected: true, transaction: None }
    }

    pub(super) const fn is_connected(&self) -> bool {
        self.connected
    }

    /// Returns the transaction that this cuts short, if any.
    pub(super) fn set_connected(&mut self, connected: bool) -> Option<Finished> {
        self.connected = connected;
        self.wire.reset();
        self.finish(Outcome::Silence, Instant::ZERO)
    }

    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        self.wire.hear(byte, now)
    }

    pub(super) fn is_ready(&self, tick: &mut Tick) -> bool {
        self.connected && self.transaction.is_none() && self.wire.is_free(tick)
    }

    /// Begins a transaction, and returns the bytes to send.
    pub(super) fn start(
        &mut self,
        purpose: Purpose,
        request: Frame,
        wait: Micros,
        tick: &mut Tick,
    ) -> Vec<u8> {
        let bytes = request.encode().to_vec();
        let request_end = self.wire.send(&bytes, tick.now());
        tick.wake_at(request_end + wait.min(HURRIED_SEARCH));
        self.transaction = Some(Transaction { purpose, request, sent: tick.now(), request_end, wait });
        bytes
    }

    /// Ends the transaction if its reply has come. Any other frame is a late reply, and is dropped.
    pub(super) fn take_reply(&mut self, now: Instant) -> Option<Finished> {
        while let Some(frame) = self.wire.take_frame(now) {
            if self.transaction.as_ref().is_some_and(|transaction| transaction.is_answered_by(&frame)) {
                let length = frame.pdu.as_bytes().len() + Frame::OVERHEAD;
                return self.finish(Outcome::Reply(frame.pdu), now - self.wire.baud().wire_time(length));
            }
        }
        None
    }

    /// Ends the transaction if its reply is not going to come.
    pub(super) fn time_out(&mut self, tick: &mut Tick, rack_is_waiting: bool) -> Option<Finished> {
        match self.gathers_until(tick.now()) {
            Some(until) => tick.wake_at(until),
            None => self.wire.watch(tick),
        }
        let transaction = self.transaction.as_ref()?;
        let wait = match &transaction.purpose {
            Purpose::Poll(poll) if poll.kind == PollKind::Search && rack_is_waiting => HURRIED_SEARCH,
            _ => transaction.wait,
        };
        let latest_start = transaction.request_end + wait;
        let received = self.wire.unframed_bytes().len();
        let stalled = self.wire.last_heard() + STALL;
        let end = match transaction.reply_length() {
            _ if received == 0 => latest_start,
            Some(length) if received >= length => stalled,
            _ => stalled.max(latest_start),
        };
        // A babbling device must not hold the transaction open.
        let latest_end = latest_start + self.wire.baud().wire_time(Frame::MAX_LEN) + STALL * 2;
        if !tick.reached(end.min(latest_end)) {
            return None;
        }
        let outcome = if received < SHORTEST_REPLY { Outcome::Silence } else { Outcome::Garbled };
        self.finish(outcome, tick.now())
    }

    /// Until when the bytes of a poll's reply may be left unread.
    ///
    /// Nobody waits for the middle of such a reply, and waking for each byte is most of an idle daemon's work.
    pub(super) fn gathers_until(&self, now: Instant) -> Option<Instant> {
        let transaction = self.transaction.as_ref()?;
        let Purpose::Poll(_) = transaction.purpose else { return None };
        let bytes = self.wire.unframed_bytes();
        if !bytes.starts_with(&[transaction.request.address, READ_REGISTERS]) {
            return None;
        }
        let all_but_the_last = transaction.reply_length()?.checked_sub(bytes.len() + 1)?;
        let until = self.wire.last_heard() + self.wire.baud().wire_time(all_but_the_last).min(GATHERING);
        (now < until).then_some(until)
    }

    /// As much as has arrived of a reply that the rack monitor is waiting for.
    pub(super) fn unfinished_reply(&self) -> Option<PartialReply<'_>> {
        let transaction = self.transaction.as_ref()?;
        let Purpose::Job(job) = &transaction.purpose else { return None };
        let Requester::Rack(exchange) = job.requester else { return None };
        let function = transaction.request.pdu.function();
        if ![READ_REGISTERS, READ_FILE_RECORD].contains(&function) {
            return None;
        }
        let bytes = self.wire.unframed_bytes();
        let start = bytes.windows(2).position(|pair| pair == [transaction.request.address, function])?;
        let byte_count = *bytes.get(start + 2)?;
        let length = SHORTEST_REPLY + usize::from(byte_count);
        if transaction.reply_length().is_some_and(|expected| expected != length) {
            return None;
        }
        let end = bytes.len().min(start + length);
        Some(PartialReply { exchange, bytes: &bytes[start..end], length })
    }

    fn finish(&mut self, outcome: Outcome, reply_start: Instant) -> Option<Finished> {
        let Transaction { purpose, request, sent, request_end, .. } = self.transaction.take()?;
        let exchange =
            Exchange { request: request.pdu, sent, turnaround: reply_start - request_end, outcome };
        Some(Finished { purpose, exchange })
    }
}

impl Transaction {
    fn is_answered_by(&self, frame: &Frame) -> bool {
        // Every exception looks alike, so one cannot prove that a unit is back in step.
        let needs_values = matches!(&self.purpose, Purpose::Poll(poll) if poll.needs_values);
        frame.address == self.request.address
            && frame.address != BROADCAST
            && frame.pdu.answers(&self.request.pdu)
            && !(needs_values && frame.pdu.exception().is_some())
    }

    fn reply_length(&self) -> Option<usize> {
        if self.request.address == BROADCAST {
            return None;
        }
        match self.request.pdu.request() {
            Ok(Request::Read(span)) => Some(SHORTEST_REPLY + 2 * usize::from(span.count)),
            Ok(Request::Write(..)) => Some(WRITE_REPLY),
            Ok(Request::Other(_)) | Err(_) => None,
        }
    }
}
