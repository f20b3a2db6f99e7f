//! What the gate asks when nobody is asking it.
//!
//! Live registers come first: six BBUs' worth takes 0.52 s at 19200 baud, and 0.11 s at 115200. Slow polls
//! (settings, pack data, identity) and searches of silent slots get the time that is left over. When none is, they
//! cut in, but only with a bounded share of the line and only where live data will still be refreshed in good time.

use orv3_common::address::Slot;
use orv3_common::time::{Instant, Micros, Tick};

use super::poll::{Poll, Topic, Urgency};
use super::queue::Queue;
use super::situation::Situation;
use super::unit::Unit;
use crate::gate::job::Requester;
use crate::gate::settings::Settings;

/// Slow polls that cut in get one part in this many of the line.
const SLOW_POLL_SHARE: u64 = 5;
/// The same for searches, which all fall due together in a nearly empty shelf, and for a new unit's first reads.
const SEARCH_SHARE: u64 = 3;
/// A slow poll or search this far overdue cuts in whatever that does to live data.
const CUT_IN_AFTER: Micros = Micros::from_secs(2);
/// A poll this far overdue takes turns with requests from the network.
const TAKE_TURNS_AFTER: Micros = Micros::from_millis(250);
/// A lease's renewal this far overdue goes even before the rack monitor's request.
const LEASE_AT_RISK: Micros = Micros::from_millis(100);
/// No poll is held back for the rack monitor for less than this.
const SHORTEST_HOLD: Micros = Micros::from_millis(250);

pub(super) struct Poller {
    /// How far past its due time a live read may be pushed.
    live_slack: Micros,
    next_slow_poll: Instant,
    next_search: Instant,
    client_went_last: bool,
}

/// What the polls have to make room for.
#[derive(Clone, Copy)]
pub(super) struct Demand<'a> {
    pub(super) queue: &'a Queue,
    pub(super) updating: Option<Slot>,
    /// The earliest moment at which the rack monitor will need the line, if it is expected to.
    pub(super) next_request: Option<Instant>,
    /// While the polls are paused, the slots that somebody has asked for.
    pub(super) asked_in_pause: Option<[bool; Slot::COUNT]>,
}

impl Demand<'_> {
    /// A pause leaves only what somebody else's requests give rise to.
    fn allows(&self, poll: &Poll, unit: &Unit) -> bool {
        let Some(asked) = self.asked_in_pause else { return true };
        // An outage outranks an update, so the others' status words are watched for one.
        let is_watched = self.updating.is_some_and(|updating| updating != unit.slot);
        match poll.topic {
            Topic::Doubt => true,
            // A unit that restarts must be found again, or its updater could not read its new version.
            Topic::Contact => {
                !unit.is_in_step() && (asked[unit.slot.index()] || (is_watched && unit.is_present()))
            }
            Topic::Plan => is_watched && poll.urgency == Urgency::Live,
            Topic::Rate => false,
        }
    }
}

impl Poller {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            // Live reads fall due at a quarter of the limit.
            live_slack: settings.max_age / 2,
            next_slow_poll: Instant::ZERO,
            next_search: Instant::ZERO,
            client_went_last: false,
        }
    }

    /// The most pressing poll that is due.
    pub(super) fn choose(
        &self,
        units: &[Unit],
        situation: Situation,
        demand: Demand<'_>,
        tick: &mut Tick,
    ) -> Option<Poll> {
        let now = tick.now();
        let mut due = Vec::new();
        for unit in units {
            if !tick.reached(unit.ready_at()) {
                continue;
            }
            for poll in unit.polls(demand.updating == Some(unit.slot), situation).into_iter().flatten() {
                if demand.allows(&poll, unit)
                    && tick.reached(poll.due)
                    && !self.is_held_back(&poll, demand.next_request, tick)
                {
                    due.push(poll);
                }
            }
        }
        let oldest_live = due.iter().filter(|poll| poll.urgency == Urgency::Live).map(|poll| poll.due).min();
        let may_cut_in = |poll: &Poll, turn: Instant| {
            let fits = oldest_live.is_none_or(|live| now + poll.cost <= live + self.live_slack);
            now >= turn && (fits || now - poll.due >= CUT_IN_AFTER)
        };
        let rank = |poll: &Poll| match poll.urgency {
            Urgency::Lease if now - poll.due >= LEASE_AT_RISK => 0,
            Urgency::Pressing | Urgency::Search if demand.queue.waits_for(poll.slot) => 1,
            Urgency::Lease | Urgency::Pressing => 2,
            Urgency::Search if may_cut_in(poll, self.next_search) => 3,
            Urgency::First | Urgency::Slow if may_cut_in(poll, self.next_slow_poll) => 4,
            Urgency::Live => 5,
            Urgency::Search | Urgency::First | Urgency::Slow => 6,
        };
        due.iter().copied().min_by_key(|poll| (rank(poll), poll.due))
    }

    /// Whether a routine poll would be in the way of the rack monitor's next request, and can still wait.
    fn is_held_back(&self, poll: &Poll, next_request: Option<Instant>, tick: &mut Tick) -> bool {
        let is_in_the_way = next_request.is_some_and(|request| tick.now() + poll.cost > request);
        let patience = match poll.urgency {
            Urgency::Lease => LEASE_AT_RISK,
            Urgency::Pressing => return false,
            Urgency::Live => self.live_slack.max(SHORTEST_HOLD),
            Urgency::Search | Urgency::First | Urgency::Slow => CUT_IN_AFTER,
        };
        is_in_the_way && !tick.reached(poll.due + patience)
    }

    /// Requests go ahead of polling, but a flood of them must not blind the gate or let a lease lapse.
    pub(super) fn must_go_before(&self, poll: &Poll, requester: Requester, now: Instant) -> bool {
        match poll.urgency {
            Urgency::Lease => !requester.is_rack() || now - poll.due >= LEASE_AT_RISK,
            _ if requester.is_rack() => false,
            Urgency::Pressing => self.client_went_last,
            _ => self.client_went_last && now - poll.due >= TAKE_TURNS_AFTER,
        }
    }

    pub(super) const fn yielded_to(&mut self, requester: Requester) {
        self.client_went_last |= !requester.is_rack();
    }

    /// Notes a poll that has ended, and how long it held the line.
    pub(super) fn finished(&mut self, poll: &Poll, took: Micros, now: Instant) {
        self.client_went_last = false;
        match poll.urgency {
            Urgency::Slow => self.next_slow_poll = now + took * (SLOW_POLL_SHARE - 1),
            Urgency::First => self.next_slow_poll = now + took * (SEARCH_SHARE - 1),
            Urgency::Search => self.next_search = now + took * (SEARCH_SHARE - 1),
            Urgency::Lease | Urgency::Pressing | Urgency::Live => {}
        }
    }
}
