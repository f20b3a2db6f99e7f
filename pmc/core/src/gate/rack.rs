//! The server on the rack line: silent to all but its own addresses, and never late.
//!
//! A reply from a BBU is normally checked whole before it is passed on. That
//! doubles its wire time, which a long one cannot afford: 124 registers take
//! 145 ms each way, of the monitor's 300. So when waiting for all of a reply
//! would make it late, it is passed on as it arrives. A damaged one then fails
//! the monitor's own checksum, as it would on a bare wire.

use orv3_common::address::BROADCAST;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::{AddressSet, Baud, Frame, Role};
use orv3_common::time::{Instant, Micros, Tick};

use super::requests;
use super::settings::{QUEUE_PATIENCE, RackSettings};
use super::wire::Wire;

/// What a reply that is passed on unchecked keeps in hand for the monitor's own latency.
const MARGIN: Micros = Micros::from_millis(35);
/// How much of such a reply is gathered first if there is time, so that a USB adapter's pauses leave no gap in it.
const LEAD: Micros = Micros::from_millis(20);
/// A driver that lets go of the line can leave a byte or two. More means that somebody is talking.
const GLITCH_BYTES: usize = 2;
const PROBE: Span = Span::new(Register::ManufactureModel.address(), 1);

/// Tells one request from the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ExchangeId(u64);

pub(super) struct Asked {
    pub(super) exchange: ExchangeId,
    pub(super) request: Frame,
    pub(super) give_up: Instant,
}

/// The first `bytes` of a reply that will be `length` long.
pub(super) struct Preview<'a> {
    pub(super) exchange: ExchangeId,
    pub(super) bytes: &'a [u8],
    pub(super) length: usize,
}

/// The request that the monitor is waiting on, and as much of its reply as is known.
struct Open {
    address: u8,
    give_up: Instant,
    reply: Vec<u8>,
    length: usize,
    checked: bool,
    sent: usize,
}

pub(super) struct RackPort {
    settings: RackSettings,
    wire: Wire,
    own: AddressSet,
    /// A slower BBU line would leave gaps in a reply that is passed on as it arrives.
    can_stream: bool,
    latest: ExchangeId,
    open: Option<Open>,
}

impl RackPort {
    pub(super) fn new(settings: RackSettings, own: AddressSet, bbu_baud: Baud) -> Self {
        Self {
            settings,
            wire: Wire::new(settings.line, Role::Server(own)),
            own,
            can_stream: bbu_baud.get() >= settings.line.baud.get(),
            latest: ExchangeId::default(),
            open: None,
        }
    }

    pub(super) const fn damaged_frames(&self) -> u32 {
        self.wire.damaged_frames
    }

    pub(super) fn reset(&mut self) {
        self.wire.reset();
        self.open = None;
    }

    pub(super) fn hear(&mut self, byte: u8, now: Instant) -> bool {
        let began_to_echo = self.wire.hear(byte, now);
        if self.wire.loose_bytes().len() > GLITCH_BYTES {
            // Once started, a reply is finished: these bytes may be its echo.
            self.open.take_if(|open| open.sent == 0);
        }
        began_to_echo
    }

    /// The next request for this shelf. Any frame at all means that the monitor has moved on.
    pub(super) fn take_request(&mut self, now: Instant) -> Option<Asked> {
        while let Some(request) = self.wire.take_frame(now) {
            self.open = None;
            self.latest.0 += 1;
            let timeout = if request.pdu == Pdu::read(PROBE) {
                self.settings.probe_timeout
            } else {
                self.settings.monitor_timeout.max(requests::reply_time(&request.pdu))
            };
            let (address, mut give_up) = (request.address, self.wire.last_heard() + timeout);
            if address == BROADCAST {
                give_up = now + QUEUE_PATIENCE;
            } else if self.own.contains(address) {
                self.open =
                    Some(Open { address, give_up, reply: Vec::new(), length: 0, checked: false, sent: 0 });
            } else {
                continue;
            }
            return Some(Asked { exchange: self.latest, request, give_up });
        }
        None
    }

    pub(super) fn awaits(&self, exchange: ExchangeId) -> bool {
        exchange == self.latest && self.open.is_some()
    }

    /// Gives the reply to a request, or with `None` leaves it unanswered.
    pub(super) fn answer(&mut self, exchange: ExchangeId, pdu: Option<Pdu>) {
        if exchange != self.latest {
            return;
        }
        self.open = self.open.take().zip(pdu).map(|(open, pdu)| {
            let reply = Frame { address: open.address, pdu }.encode().to_vec();
            Open { length: reply.len(), reply, checked: true, ..open }
        });
    }

    pub(super) fn preview(&mut self, preview: Option<Preview<'_>>) {
        if let (Some(open), Some(preview)) = (&mut self.open, preview)
            && preview.exchange == self.latest
            && self.can_stream
        {
            open.reply = preview.bytes.to_vec();
            open.length = preview.length;
        }
    }

    /// Withdraws a preview that turned out damaged. If part of it has gone out, nothing may follow.
    pub(super) fn retract(&mut self, exchange: ExchangeId) {
        if exchange == self.latest {
            self.open.take_if(|open| open.sent > 0);
            self.open.iter_mut().for_each(|open| open.reply.clear());
        }
    }

    /// Returns the bytes to send now.
    pub(super) fn step(&mut self, tick: &mut Tick) -> Option<Vec<u8>> {
        self.wire.watch(tick);
        let open = self.open.as_mut()?;
        let unsent = open.reply.get(open.sent..).filter(|bytes| !bytes.is_empty())?.to_vec();
        if open.sent > 0 {
            self.wire.send_more(&unsent, tick.now());
        } else {
            let wire_time = self.wire.baud().wire_time(open.length);
            let latest_start = open.give_up - wire_time;
            if tick.now() > latest_start {
                self.open = None;
                return None;
            }
            let hold_until = latest_start - MARGIN.min(wire_time);
            let in_hand = self.wire.baud().wire_time(open.reply.len());
            let cannot_be_checked = tick.now() + (wire_time - in_hand) > hold_until && in_hand >= LEAD;
            let must_start = open.checked || cannot_be_checked || tick.reached(hold_until);
            if !(must_start && self.wire.is_free(tick)) {
                return None;
            }
            self.wire.send(&unsent, tick.now());
        }
        open.sent += unsent.len();
        self.open.take_if(|open| open.sent == open.length);
        Some(unsent)
    }
}
