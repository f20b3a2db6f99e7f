//! What one request on the BBU line came to, with all that can be learnt from it.

use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros};

use crate::gate::requests;
use crate::profile::ModbusLink;

#[allow(clippy::large_enum_variant)] // Nearly every outcome is a reply.
pub(super) enum Outcome {
    Reply(Pdu),
    Garbled,
    Silence,
}

/// The line just before a request.
#[derive(Clone, Copy)]
pub(super) struct Lull {
    pub(super) length: Micros,
    /// The traffic before it was another unit's.
    pub(super) after_neighbour: bool,
}

/// A request and how it ended.
pub(super) struct Exchange {
    pub(super) request: Pdu,
    pub(super) baud: Baud,
    pub(super) lull: Lull,
    /// When the request was sent. No value in the reply is older.
    pub(super) sent: Instant,
    pub(super) request_end: Instant,
    /// From the end of the request to the start of the reply, or to the timeout.
    pub(super) waited: Micros,
    pub(super) outcome: Outcome,
}

impl Exchange {
    pub(super) fn read_span(&self) -> Option<Span> {
        requests::read_span(&self.request)
    }

    pub(super) const fn reply(&self) -> Option<&Pdu> {
        match &self.outcome {
            Outcome::Reply(reply) => Some(reply),
            Outcome::Garbled | Outcome::Silence => None,
        }
    }

    /// `None` unless it is a read that was served.
    pub(super) fn reading(&self) -> Option<Reading> {
        let values = self.reply()?.values()?.iter().collect();
        Some(Reading { span: self.read_span()?, values, taken: self.sent })
    }
}

/// The values of one reply.
pub(super) struct Reading {
    pub(super) span: Span,
    pub(super) values: Vec<u16>,
    pub(super) taken: Instant,
}

impl Reading {
    pub(super) fn words(&self) -> impl Iterator<Item = (u16, u16)> {
        self.span.addresses().zip(self.values.iter().copied())
    }

    pub(super) fn at(&self, address: u16) -> Option<u16> {
        self.values.get(usize::from(address.checked_sub(self.span.first)?)).copied()
    }

    pub(super) fn is_blank(&self) -> bool {
        [0, u16::MAX].into_iter().any(|filler| self.values.iter().all(|&value| value == filler))
    }

    /// The run of one value that a long reading ends in, if that could be a filler.
    pub(super) fn padding(&self, link: &ModbusLink) -> Option<Span> {
        let &last = self.values.last()?;
        let run = self.values.iter().rev().take_while(|&&value| value == last).count() as u16;
        let is_in_a_gap =
            self.words().any(|(address, value)| value == last && link.map.at(address).is_none());
        let may_be_filler = run > 1 || last == u16::MAX || is_in_a_gap;
        let is_padding = may_be_filler && self.span.count > link.probe.count && run < self.span.count;
        is_padding.then(|| Span::new(self.span.first + self.span.count - run, run))
    }

    /// How long a read it shows the unit to accept. Zeros are too common an ending to be held against it.
    pub(super) fn proven_length(&self, link: &ModbusLink) -> u16 {
        match self.padding(link) {
            Some(tail) if self.at(tail.first) != Some(0) => self.span.count - tail.count,
            _ => self.span.count,
        }
    }

    /// Whether it is all zeros or all ones, where no working unit has either.
    pub(super) fn cannot_be_true(&self, link: &ModbusLink) -> bool {
        self.is_blank()
            && link
                .never_blank
                .iter()
                .any(|&role| link.map.span_of(role).is_some_and(|entry| self.span.contains(entry.first)))
    }
}

/// A sound frame that answers no request under way: a late reply, as a rule.
pub(super) struct Stray {
    pub(super) frame: Frame,
    pub(super) start: Instant,
}
