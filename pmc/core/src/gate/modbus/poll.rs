//! A request that the gate makes for itself.

use orv3_common::address::Slot;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};

/// What a poll is for, and so who learns from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Topic {
    /// Whether the unit is there, and in step.
    Contact,
    /// A step towards the faster rate.
    Rate,
    /// A second look at a doubtful value.
    Doubt,
    /// The mirror's upkeep.
    Plan,
}

/// How a poll ranks among the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Urgency {
    /// Without it, the unit falls back to the slower rate.
    Lease,
    /// Short, and much depends on it.
    Pressing,
    /// A probe of a slot that ignored the last one.
    Search,
    Live,
    /// A slow read that has never been tried.
    First,
    Slow,
}

/// How one request is put on the line.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub(super) baud: Baud,
    /// The silence before it.
    pub(super) pause: Micros,
    /// How long the reply may take to begin.
    pub(super) wait: Micros,
    /// The same while the rack monitor is waiting for the line.
    pub(super) hurried_wait: Micros,
}

#[derive(Clone, Copy)]
pub(super) struct Poll {
    pub(super) topic: Topic,
    pub(super) urgency: Urgency,
    pub(super) slot: Slot,
    pub(super) span: Span,
    /// `None` for a read.
    pub(super) value: Option<u16>,
    pub(super) timing: Timing,
    /// An exception will not do as the reply.
    pub(super) needs_values: bool,
    /// A probe that gets the whole timeout.
    pub(super) is_patient: bool,
    pub(super) due: Instant,
    /// How long it is likely to hold the line.
    pub(super) cost: Micros,
}

impl Poll {
    pub(super) fn request(&self) -> Pdu {
        match self.value {
            Some(value) => Pdu::write(self.span.first, &[value]),
            None => Pdu::read(self.span),
        }
    }
}
