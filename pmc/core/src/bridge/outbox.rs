//! Frames on their way out of one port.
//!
//! A status says all that its sender has to say, so only the latest of each
//! waits, and each sender has a limiter of its own. However fast one sends,
//! it delays nobody else. All other frames share a queue behind them.

use std::collections::VecDeque;

use orv3_common::time::{Instant, Micros, Tick};

use super::interface::Packet;
use crate::model::rate_limiter::{Rate, RateLimiter};
use crate::model::snapshots::Counters;

/// A vote lasts this long, so an older frame could mislead.
pub(super) const LIFETIME: Micros = Micros::from_millis(100);
const NODES: usize = 64;
const IDENTIFIER_BUCKETS: usize = 61;
const OTHERS_LIMIT: usize = 64;
const STATUS_RATE: Rate = Rate { interval: Micros::from_millis(10), burst: 16 };
const IDENTIFIER_RATE: Rate = Rate { interval: Micros::from_millis(5), burst: 16 };
const OTHERS_RATE: Rate = Rate { interval: Micros::from_millis(1), burst: 64 };

#[derive(Clone, Copy)]
pub(super) struct QueuedFrame {
    pub(super) packet: Packet,
    pub(super) received: Instant,
    pub(super) not_before: Instant,
}

pub(super) struct Outbox {
    /// At most one for each node.
    statuses: VecDeque<QueuedFrame>,
    others: VecDeque<QueuedFrame>,
    by_node: [RateLimiter; NODES],
    /// Identifiers with the same remainder share a limiter.
    by_identifier: [RateLimiter; IDENTIFIER_BUCKETS],
    all_others: RateLimiter,
}

const fn node(packet: &Packet) -> usize {
    packet.id as usize % NODES
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self {
            statuses: VecDeque::new(),
            others: VecDeque::new(),
            by_node: [RateLimiter::default(); NODES],
            by_identifier: [RateLimiter::default(); IDENTIFIER_BUCKETS],
            all_others: RateLimiter::default(),
        }
    }

    /// Returns whether its sender is within its rate.
    pub(super) fn push_status(&mut self, mut new: QueuedFrame) -> bool {
        let limiter = &mut self.by_node[node(&new.packet)];
        let available = limiter.available_at(STATUS_RATE);
        match self.statuses.iter_mut().find(|old| old.packet.id == new.packet.id) {
            Some(old) => *old = QueuedFrame { not_before: old.not_before, ..new },
            None => {
                new.not_before = new.not_before.max(available);
                limiter.take(STATUS_RATE, new.not_before);
                self.statuses.push_back(new);
            }
        }
        available <= new.received
    }

    /// Returns whether it was within the rates. If not, it is dropped.
    pub(super) fn push_other(&mut self, new: QueuedFrame) -> bool {
        let bucket = new.packet.id as usize % IDENTIFIER_BUCKETS;
        let accepted = self.others.len() < OTHERS_LIMIT
            && self.by_identifier[bucket].take(IDENTIFIER_RATE, new.received)
            && self.all_others.take(OTHERS_RATE, new.received);
        if accepted {
            self.others.push_back(new);
        }
        accepted
    }

    pub(super) fn is_empty(&self) -> bool {
        self.statuses.is_empty() && self.others.is_empty()
    }

    pub(super) fn expire(&mut self, counters: &mut Counters, tick: &mut Tick) {
        for queue in [&mut self.statuses, &mut self.others] {
            let before = queue.len();
            queue.retain(|queued| !tick.reached(queued.received + LIFETIME));
            counters.expired += (before - queue.len()) as u64;
        }
    }

    /// Offers each frame that is due, until `dispatch` declines one. Returns whether it did.
    pub(super) fn flush(&mut self, tick: &mut Tick, mut dispatch: impl FnMut(&Packet) -> bool) -> bool {
        let mut declined = false;
        for queue in [&mut self.statuses, &mut self.others] {
            queue.retain(|queued| {
                if declined || !tick.reached(queued.not_before) {
                    return true;
                }
                declined = !dispatch(&queued.packet);
                declined
            });
        }
        declined
    }
}
