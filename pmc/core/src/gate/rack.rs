//! The server on the rack line: silent to all but its own addresses, and never late.
//!
//! A reply from a BBU is normally checked whole before it is passed on. That
//! doubles its wire time, which a long one cannot afford: 124 registers take
//! 145 ms each way, of the monitor's 300. So when waiting for all of a reply
//! would make it late, it is passed on as it arrives. A damaged one then fails
//! the monitor's own checksum, as it would on a bare wire.

use orv3_common::address::BROADCAST;
use orv3_common::modbus::{Pdu, WRITE_REGISTERS};
use orv3_common::rtu::{AddressSet, Baud, Frame, Role};
use orv3_common::time::{Instant, Micros, Tick};

use super::requests;
use super::settings::{QUEUE_TIMEOUT, RackSettings};
use super::wire::Wire;
use crate::profile::{Link, Profile};

/// The time that a reply which is passed on unchecked leaves for the monitor's own latency.
const MARGIN: Micros = Micros::from_millis(35);
/// rackmon rounds its remaining time down at every wake-up, so each byte of a reply can cost it this much.
const MONITOR_TIME_PER_BYTE: Micros = Micros::from_millis(1);
/// A read, or a write of one register.
const SHORTEST_REQUEST: usize = 8;
/// How much of such a reply is gathered first if there is time, so that a USB adapter's pauses leave no gap in it.
const LEAD: Micros = Micros::from_millis(20);
/// A driver that lets go of the line can leave a byte or two. More means that somebody is talking.
const GLITCH_BYTES: usize = 2;

/// Tells one request from the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ExchangeId(u64);

/// A request from the rack monitor to this shelf.
pub(super) struct RackRequest {
    pub(super) exchange: ExchangeId,
    pub(super) request: Frame,
    pub(super) give_up: Instant,
}

/// The first `bytes` of a reply that will be `length` long.
pub(super) struct PartialReply<'a> {
    pub(super) exchange: ExchangeId,
    pub(super) bytes: &'a [u8],
    pub(super) length: usize,
    /// The rate at which the rest will arrive.
    pub(super) baud: Baud,
}

/// The request that the monitor is waiting on, and as much of its reply as is known.
struct PendingRequest {
    address: u8,
    give_up: Instant,
    reply: Vec<u8>,
    /// Of the whole reply, in bytes.
    length: usize,
    /// The rate at which it is arriving. `None` once it is whole, with a sound checksum.
    arriving_at: Option<Baud>,
    /// How many of its bytes have gone out.
    sent: usize,
}

impl PendingRequest {
    const fn new(address: u8, give_up: Instant) -> Self {
        Self { address, give_up, reply: Vec::new(), length: 0, arriving_at: None, sent: 0 }
    }

    /// The last moment at which the reply can start, and still end before the monitor gives up.
    fn latest_start(&self, baud: Baud) -> Instant {
        self.give_up - baud.wire_time(self.length)
    }

    /// Whether the reply has been checked, or can wait no longer for that.
    fn must_start(&self, baud: Baud, tick: &mut Tick) -> bool {
        let Some(arriving_at) = self.arriving_at else { return true };
        let wire_time = baud.wire_time(self.length);
        let margin = MARGIN.min(wire_time);
        let monitor_time = wire_time.max(MONITOR_TIME_PER_BYTE * self.length as u64);
        let complete_at = tick.now() + arriving_at.wire_time(self.length - self.reply.len());
        if complete_at > self.give_up - monitor_time - margin && baud.wire_time(self.reply.len()) >= LEAD {
            return true;
        }
        tick.reached(self.latest_start(baud) - margin)
    }
}

pub(super) struct RackPort {
    settings: RackSettings,
    profile: &'static Profile,
    wire: Wire,
    own: AddressSet,
    latest: ExchangeId,
    /// The monitor's latest request had to go to a BBU, and so its next probably will.
    latest_needed_line: bool,
    pending: Option<PendingRequest>,
}

impl RackPort {
    pub(super) fn new(settings: RackSettings, profile: &'static Profile, own: AddressSet) -> Self {
        Self {
            settings,
            profile,
            wire: Wire::new(settings.line, Role::Server(own)),
            own,
            latest: ExchangeId::default(),
            latest_needed_line: false,
            pending: None,
        }
    }

    pub(super) const fn damaged_frames(&self) -> u32 {
        self.wire.damaged_frames
    }

    pub(super) fn reset(&mut self) {
        self.wire.reset();
        self.pending = None;
    }

    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        let began_to_echo = self.wire.hear(byte, now);
        // Once started, a reply is finished: these bytes may be its echo.
        let has_started = self.pending.as_ref().is_some_and(|pending| pending.sent > 0);
        if self.wire.unframed_bytes().len() > GLITCH_BYTES && !has_started {
            self.pending = None;
        }
        began_to_echo
    }

    /// The next request for this shelf. Any frame at all means that the monitor has moved on.
    pub(super) fn take_request(&mut self, now: Instant) -> Option<RackRequest> {
        while let Some(request) = self.wire.take_frame(now) {
            self.pending = None;
            self.latest.0 += 1;
            self.latest_needed_line = false;
            let give_up = if request.address == BROADCAST {
                now + QUEUE_TIMEOUT
            } else if self.own.contains(request.address) {
                let give_up = self.wire.last_heard() + self.monitor_timeout(&request.pdu);
                self.pending = Some(PendingRequest::new(request.address, give_up));
                give_up
            } else {
                continue;
            };
            return Some(RackRequest { exchange: self.latest, request, give_up });
        }
        None
    }

    /// How long the monitor waits for the whole reply to this request.
    fn monitor_timeout(&self, request: &Pdu) -> Micros {
        if let Some(span) = requests::read_span(request)
            && span.count == 1
            && self.profile.monitor_probes.contains(&span.first)
        {
            return self.settings.probe_timeout;
        }
        let private_functions = match self.profile.link {
            Link::Modbus(link) => link.private_functions,
            Link::Smbus(_) => &[],
        };
        self.settings.monitor_timeout.max(requests::reply_time(request, private_functions))
    }

    pub(super) fn awaits(&self, exchange: ExchangeId) -> bool {
        exchange == self.latest && self.pending.is_some()
    }

    pub(super) const fn note_request_needs_line(&mut self) {
        self.latest_needed_line = true;
    }

    /// The earliest moment at which the monitor can need the BBU line again, if it is expected to.
    ///
    /// It is expected until the rack line has been quiet for `patience`.
    pub(super) fn expects_request_at(&self, patience: Micros, tick: &mut Tick) -> Option<Instant> {
        if !self.latest_needed_line {
            return None;
        }
        let unsent = self.pending.as_ref().map_or(0, |pending| pending.length.saturating_sub(pending.sent));
        if unsent == 0 && tick.reached(self.wire.quiet_since() + patience) {
            return None;
        }
        let baud = self.wire.baud();
        let begun = self.wire.unframed_bytes();
        let length = match *begun {
            [_, WRITE_REGISTERS, _, _, _, _, byte_count, ..] => {
                SHORTEST_REQUEST + 1 + usize::from(byte_count)
            }
            _ => SHORTEST_REQUEST,
        };
        let to_come = unsent + length.saturating_sub(begun.len());
        Some(self.wire.quiet_since().max(tick.now()) + baud.wire_time(to_come))
    }

    /// Gives the reply to a request, or with `None` leaves it unanswered.
    pub(super) fn answer(&mut self, exchange: ExchangeId, pdu: Option<Pdu>) {
        if exchange != self.latest {
            return;
        }
        let Some(pdu) = pdu else {
            self.pending = None;
            return;
        };
        let Some(pending) = &mut self.pending else { return };
        let reply = Frame { address: pending.address, pdu }.encode().to_vec();
        // What has gone out may be the start of another frame, which broke off.
        if reply.get(..pending.sent) != pending.reply.get(..pending.sent) {
            self.pending = None;
            return;
        }
        pending.length = reply.len();
        pending.reply = reply;
        pending.arriving_at = None;
    }

    /// Takes as much of a BBU's reply as has arrived.
    pub(super) fn set_partial_reply(&mut self, partial: Option<PartialReply<'_>>) {
        let Some(partial) = partial else { return };
        // A slower BBU line, or a network, would leave gaps in a reply that is passed on as it arrives.
        let can_stream = partial.baud.get() >= self.wire.baud().get() && !self.wire.is_stream();
        if let Some(pending) = &mut self.pending
            && partial.exchange == self.latest
            && can_stream
        {
            pending.reply = partial.bytes.to_vec();
            pending.length = partial.length;
            pending.arriving_at = Some(partial.baud);
        }
    }

    /// Withdraws a partial reply that turned out damaged. If part of it has gone out, nothing may follow.
    pub(super) fn retract(&mut self, exchange: ExchangeId) {
        if exchange != self.latest {
            return;
        }
        let Some(pending) = &mut self.pending else { return };
        if pending.sent > 0 {
            self.pending = None;
        } else {
            pending.reply.clear();
            pending.length = 0;
        }
    }

    /// Returns the bytes to send now.
    pub(super) fn step(&mut self, tick: &mut Tick) -> Option<Vec<u8>> {
        self.wire.watch(tick);
        let pending = self.pending.as_mut()?;
        if pending.sent >= pending.reply.len() {
            return None;
        }
        let unsent = pending.reply[pending.sent..].to_vec();
        if pending.sent > 0 {
            self.wire.send_more(&unsent, tick.now());
        } else {
            let baud = self.wire.baud();
            if tick.now() > pending.latest_start(baud) {
                self.pending = None;
                return None;
            }
            if !pending.must_start(baud, tick) || !self.wire.is_free(tick) {
                return None;
            }
            self.wire.send(&unsent, tick.now());
        }
        pending.sent += unsent.len();
        if pending.sent == pending.length {
            self.pending = None;
        }
        Some(unsent)
    }
}
