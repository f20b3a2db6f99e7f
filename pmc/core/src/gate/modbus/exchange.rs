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

    /// Whether it is all zeros or all ones, where no working unit has either.
    pub(super) fn cannot_be_true(&self, link: &ModbusLink) -> bool {
        self.is_blank() && link.never_blank.iter().any(|register| self.span.contains(register.address()))
    }
}

/// A sound frame that answers no request under way: a late reply, as a rule.
pub(super) struct Stray {
    pub(super) frame: Frame,
    pub(super) start: Instant,
}
