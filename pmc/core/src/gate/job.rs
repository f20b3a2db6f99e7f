//! One request, from its arrival to its answer.

use orv3_common::address::Slot;
use orv3_common::modbus::{MAX_READ, Pdu, Span};

use orv3_common::rtu::Frame;
use orv3_common::time::Instant;

use super::interface::{Source, Ticket};
use super::rack::ExchangeId;
use super::requests;
use crate::profile::ModbusLink;

/// The longest read that still leaves a rack monitor, arriving just behind it, time for 124 registers.
const LONGEST_CLIENT_READ: u16 = 80;

#[derive(Clone, Copy)]
pub(super) enum Requester {
    Rack(ExchangeId),
    Client(Ticket, Source),
}

impl Requester {
    pub(super) const fn is_rack(self) -> bool {
        matches!(self, Self::Rack(_))
    }

    pub(super) const fn source(self) -> Source {
        match self {
            Self::Rack(_) => Source::RackLine,
            Self::Client(_, source) => source,
        }
    }
}

pub(super) struct Job {
    pub(super) requester: Requester,
    /// `None` for a broadcast.
    pub(super) slot: Option<Slot>,
    pub(super) request: Frame,
    pub(super) deadline: Instant,
    /// A broadcast that the units at the faster rate have had.
    pub(super) sent_fast: bool,
    /// The reply will be changed on its way, and so cannot be passed on as it arrives.
    pub(super) is_rewritten: bool,
    /// The first parts of a read that goes in several.
    collected: Vec<u16>,
    retried: bool,
}

impl Job {
    pub(super) const fn new(
        requester: Requester,
        slot: Option<Slot>,
        request: Frame,
        deadline: Instant,
    ) -> Self {
        Self {
            requester,
            slot,
            request,
            deadline,
            sent_fast: false,
            is_rewritten: false,
            collected: Vec::new(),
            retried: false,
        }
    }

    pub(super) fn read_span(&self) -> Option<Span> {
        requests::read_span(&self.request.pdu)
    }

    /// What to send: the request itself, or the next part of a long read.
    ///
    /// `unit_limit` is the longest read that the unit accepts. It is known to hold only inside the map.
    pub(super) fn next_request(
        &self,
        link: &ModbusLink,
        unit_limit: Option<u16>,
        has_rack_line: bool,
    ) -> Pdu {
        let Some(whole) = self.read_span() else { return self.request.pdu.clone() };
        let done = self.collected.len() as u16;
        let rest = Span::new(whole.first + done, whole.count - done);
        let mut limit = if whole.first < link.map_end { unit_limit.unwrap_or(MAX_READ) } else { MAX_READ };
        if has_rack_line && !self.requester.is_rack() {
            limit = limit.min(LONGEST_CLIENT_READ);
        }
        Pdu::read(link.first_part(rest, limit))
    }

    /// Takes the reply to [`Job::next_request`]. Returns the whole reply once there is one.
    pub(super) fn collect(&mut self, reply: Pdu) -> Option<Pdu> {
        let Some(span) = self.read_span() else { return Some(reply) };
        let Some(values) = reply.values() else { return Some(reply) };
        self.collected.extend(values.iter());
        if self.collected.len() < span.count.into() {
            return None;
        }
        Some(Pdu::read_reply(&self.collected))
    }

    /// A read may be sent a second time. Nothing else ever is.
    pub(super) fn claim_retry(&mut self) -> bool {
        if self.retried || self.read_span().is_none() {
            return false;
        }
        self.retried = true;
        true
    }
}
