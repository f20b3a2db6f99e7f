//! The master of the BBU line: one transaction at a time, from request to reply or timeout.

use orv3_common::address::{BROADCAST, Slot};
use orv3_common::modbus::{READ_FILE_RECORD, READ_REGISTERS, Request};
use orv3_common::rtu::{Baud, Frame, Role};
use orv3_common::time::{Held, Instant, Micros, Tick};

use super::exchange::{Exchange, Lull, Outcome, Stray};
use super::poll::{Poll, Timing};
use crate::gate::job::{Job, Requester};
use crate::gate::rack::PartialReply;
use crate::gate::settings::LineSettings;
use crate::gate::wire::{STREAM_PAUSE, Wire};
use crate::model::snapshots::BytesHeard;

/// A reply that pauses this long has ended. USB adapters pause for up to 16 ms.
const STALL: Micros = Micros::from_millis(30);
/// Added to every wait on a stream, for the network's delay there and back.
const STREAM_DELAY: Micros = Micros::from_millis(150);
/// The longest that the bytes of a reply are left to gather. To the framer that is an adapter's pause.
const GATHERING: Micros = Micros::from_millis(16);
/// How long noise may put off the pause before a request. A line that is never silent must not stop the polls.
const LONGEST_WAIT_FOR_PAUSE: Micros = Micros::from_millis(100);
/// Fewer bytes than the shortest reply are noise, not a damaged reply.
const SHORTEST_REPLY: usize = 5;
/// Address, function, register, value or count, and checksum.
const WRITE_REPLY: usize = 8;

pub(super) enum Purpose {
    Job(Box<Job>),
    Poll(Poll),
}

impl Purpose {
    /// `None` for a broadcast.
    pub(super) fn slot(&self) -> Option<Slot> {
        match self {
            Self::Job(job) => job.slot,
            Self::Poll(poll) => Some(poll.slot),
        }
    }
}

pub(super) struct Finished {
    pub(super) purpose: Purpose,
    pub(super) exchange: Exchange,
}

#[allow(clippy::large_enum_variant)] // Nearly every frame is a reply.
pub(super) enum Heard {
    Reply(Finished),
    Stray(Stray),
}

/// What the latest transactions, of any unit, say of the line.
#[derive(Clone, Copy, Default)]
pub(super) struct LineHealth {
    /// Requests in a row that got no reply.
    failures: u32,
    /// Something arrived during them.
    is_busy: bool,
    is_disconnected: bool,
    /// Bytes that nobody asked for leave no gap to send in.
    is_jammed: bool,
    /// Units have lately missed requests and come back. Only the units can tell the master that.
    pub(super) is_lossy: bool,
}

impl LineHealth {
    /// Nobody has been heard for so long that no unit needs a hearing of its own.
    pub(super) const fn is_dead(self) -> bool {
        self.failures >= 8 && !self.is_busy
    }

    pub(super) const fn is_disconnected(self) -> bool {
        self.is_disconnected
    }

    /// Whether the gate can put a request on it just now.
    pub(super) const fn is_usable(self) -> bool {
        !self.is_disconnected && !self.is_jammed
    }

    /// Replies may be coming late and running into one another. Only full timeouts can sort that out.
    pub(super) const fn is_confused(self) -> bool {
        self.failures >= 2 && self.is_busy
    }
}

struct Transaction {
    purpose: Purpose,
    request: Frame,
    timing: Timing,
    lull: Lull,
    sent: Instant,
    request_end: Instant,
}

pub(super) struct Bus {
    wire: Wire,
    /// The rate at which every unit starts.
    base: Baud,
    health: LineHealth,
    last_address: u8,
    waits_for_pause: Held,
    transaction: Option<Transaction>,
}

impl Bus {
    pub(super) fn new(settings: LineSettings) -> Self {
        Self {
            wire: Wire::new(settings, Role::Master),
            base: settings.baud,
            health: LineHealth::default(),
            last_address: BROADCAST,
            waits_for_pause: Held::default(),
            transaction: None,
        }
    }

    pub(super) const fn health(&self) -> LineHealth {
        self.health
    }

    pub(super) const fn bytes_heard(&self) -> BytesHeard {
        self.wire.heard
    }

    /// Whether a request to this slot is under way.
    pub(super) fn is_asking(&self, slot: Slot) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| transaction.purpose.slot() == Some(slot))
    }

    /// The rate of the latest request.
    pub(super) const fn baud(&self) -> Baud {
        self.wire.baud()
    }

    /// Returns the transaction that this cuts short, if any.
    pub(super) fn set_connected(&mut self, connected: bool) -> Option<Finished> {
        self.health = LineHealth { is_disconnected: !connected, ..LineHealth::default() };
        self.wire.reset();
        self.finish(Outcome::Silence, Instant::ZERO)
    }

    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        self.wire.hear(byte, now)
    }

    pub(super) fn is_ready(&mut self, tick: &mut Tick) -> bool {
        let is_idle = !self.health.is_disconnected && self.transaction.is_none();
        let is_ready = is_idle && self.wire.is_free(tick);
        self.health.is_jammed = is_idle && !is_ready;
        is_ready
    }

    /// Whether the line has been silent for as long as this request needs, or noise will not let it be.
    pub(super) fn has_paused_for(&mut self, timing: Timing, tick: &mut Tick) -> bool {
        let mut pause = timing.pause;
        if timing.baud != self.wire.baud() {
            // To a unit at the slower rate, the last bit of a fast frame can be the start of a character.
            pause = pause.max(self.base.gap() + self.base.wire_time(1));
        }
        if pause == Micros::ZERO || tick.reached(self.wire.quiet_since() + pause) {
            return true;
        }
        let has_waited_enough = self.waits_for_pause.after(LONGEST_WAIT_FOR_PAUSE, true, tick);
        let hears_noise = !self.wire.unframed_bytes().is_empty();
        hears_noise && has_waited_enough
    }

    /// Begins a transaction, and returns the bytes to send.
    pub(super) fn start(
        &mut self,
        purpose: Purpose,
        request: Frame,
        timing: Timing,
        tick: &mut Tick,
    ) -> Vec<u8> {
        let sent = tick.now();
        let lull = Lull {
            length: sent - self.wire.quiet_since(),
            after_neighbour: request.address != self.last_address,
        };
        self.last_address = request.address;
        self.waits_for_pause = Held::default();
        let bytes = request.encode().to_vec();
        self.wire.set_baud(timing.baud);
        let request_end = self.wire.send(&bytes, sent);
        tick.wake_at(request_end + timing.hurried_wait);
        self.transaction = Some(Transaction { purpose, request, timing, lull, sent, request_end });
        bytes
    }

    /// The next frame. If it is the reply, it ends the transaction.
    pub(super) fn take_frame(&mut self, now: Instant) -> Option<Heard> {
        let frame = self.wire.take_frame(now)?;
        let length = frame.pdu.as_bytes().len() + Frame::OVERHEAD;
        let start = self.wire.last_heard() - self.wire.baud().wire_time(length);
        if !self.transaction.as_ref().is_some_and(|transaction| transaction.is_answered_by(&frame)) {
            self.health.is_busy = true;
            return Some(Heard::Stray(Stray { frame, start }));
        }
        self.health = LineHealth::default();
        self.finish(Outcome::Reply(frame.pdu), start).map(Heard::Reply)
    }

    /// Ends the transaction if its reply is not going to come.
    pub(super) fn time_out(&mut self, tick: &mut Tick, rack_is_waiting: bool) -> Option<Finished> {
        match self.gathers_until(tick.now()) {
            Some(until) => tick.wake_at(until),
            None => self.wire.watch(tick),
        }
        let transaction = self.transaction.as_ref()?;
        let mut wait =
            if rack_is_waiting { transaction.timing.hurried_wait } else { transaction.timing.wait };
        let mut stall = STALL;
        if self.wire.is_stream() {
            // A device server may gather the whole reply before it sends any of it.
            wait += STREAM_DELAY + self.wire.baud().wire_time(transaction.reply_length().unwrap_or(0));
            stall = STREAM_PAUSE;
        }
        let latest_start = transaction.request_end + wait;
        let received = self.wire.unframed_bytes().len();
        let end = match transaction.reply_length() {
            _ if received == 0 => latest_start,
            Some(length) if received >= length => self.wire.last_heard() + STALL,
            _ => latest_start.max(self.wire.last_heard() + stall),
        };
        // A babbling device must not hold the transaction open.
        let latest_end = latest_start + self.wire.baud().wire_time(Frame::MAX_LEN) + stall * 2;
        if !tick.reached(end.min(latest_end)) {
            return None;
        }
        let outcome = if received < SHORTEST_REPLY { Outcome::Silence } else { Outcome::Garbled };
        if transaction.request.address != BROADCAST {
            self.health.failures = self.health.failures.saturating_add(1);
            self.health.is_busy |= received >= SHORTEST_REPLY;
        }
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
        let is_whole_read = [READ_REGISTERS, READ_FILE_RECORD].contains(&function)
            && transaction.request.pdu == job.request.pdu;
        if !is_whole_read || job.is_rewritten || self.wire.is_stream() {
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
        Some(PartialReply { exchange, bytes: &bytes[start..end], length, baud: self.wire.baud() })
    }

    fn finish(&mut self, outcome: Outcome, end_of_wait: Instant) -> Option<Finished> {
        let Transaction { purpose, request, timing, lull, sent, request_end } = self.transaction.take()?;
        let exchange = Exchange {
            request: request.pdu,
            baud: timing.baud,
            lull,
            sent,
            request_end,
            waited: end_of_wait - request_end,
            outcome,
        };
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
