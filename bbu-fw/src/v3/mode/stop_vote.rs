//! Stopping together (4.13.16).
//!
//! All must stop when "two or more" pull SYNC_STOP_L, which one wire cannot
//! count. So votes are counted on CAN, and the wire only sets the moment. Neither
//! one faulty unit nor a shorted wire can drop the rack.

use orv3_common::time::{Instant, Micros, Tick};

use crate::timer::Pulse;
use crate::v3::peers::Peers;

const QUORUM: usize = 2;
/// A unit that finds no second vote in this time stops alone.
const WAIT_FOR_QUORUM: Micros = Micros::from_millis(100);
/// How long the wire and the vote are held, so that the slowest unit counts them.
const HOLD: Micros = Micros::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StopReason {
    AcBack,
    TimeUp,
}

#[derive(Debug, Default)]
pub(super) struct StopVote {
    cast: Option<(StopReason, Instant)>,
    published: Pulse,
    pulling: Pulse,
}

impl StopVote {
    /// Takes this unit's own vote. Returns why the unit must stop now, if it must.
    pub(super) fn step(
        &mut self,
        own_vote: Option<StopReason>,
        peers: &Peers,
        wire_low: bool,
        tick: &mut Tick,
    ) -> Option<StopReason> {
        let has_quorum = |reason| {
            let others = peers.count(|peer| peer.stop_vote && peer.time_up == (reason == StopReason::TimeUp));
            others + usize::from(own_vote == Some(reason)) >= QUORUM
        };
        let since = match self.cast {
            Some((reason, since)) if Some(reason) == own_vote => since,
            _ => tick.now(),
        };
        self.cast = own_vote.map(|reason| (reason, since));
        if let Some(reason) = own_vote {
            self.published.start(HOLD, tick.now());
            if has_quorum(reason) {
                self.pulling.start(HOLD, tick.now());
            }
            let nobody_to_wait_for = !peers.any(|peer| peer.backup);
            if nobody_to_wait_for || tick.reached(since + WAIT_FOR_QUORUM) {
                return Some(reason);
            }
        }
        if !wire_low {
            return None;
        }
        [StopReason::AcBack, StopReason::TimeUp].into_iter().find(|&reason| has_quorum(reason))
    }

    /// The vote to publish, and whether to pull the wire.
    pub(super) fn outputs(&self, tick: &mut Tick) -> (Option<StopReason>, bool) {
        let vote = match self.cast {
            Some((reason, _)) if self.published.is_on(tick) => Some(reason),
            _ => None,
        };
        (vote, self.pulling.is_on(tick))
    }
}
