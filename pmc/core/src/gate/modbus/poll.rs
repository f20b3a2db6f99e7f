//! A read that the gate makes for itself.

use orv3_common::address::Slot;
use orv3_common::modbus::Span;
use orv3_common::time::{Instant, Micros};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PollKind {
    /// A probe that is likely to be answered.
    Probe,
    /// A probe of a slot that ignored the last one.
    Search,
    Live,
    Slow,
}

#[derive(Clone, Copy)]
pub(super) struct Poll {
    pub(super) kind: PollKind,
    pub(super) slot: Slot,
    pub(super) span: Span,
    /// How long the reply may take to begin.
    pub(super) wait: Micros,
    /// An exception will not do as the reply.
    pub(super) needs_values: bool,
    pub(super) due: Instant,
}
