//! What the gate asks when nobody is asking it.
//!
//! Live registers come first: six BBUs' worth takes 0.52 s at 19200 baud. Slow polls
//! (settings, pack data, identity) and searches of silent slots get the time that
//! is left over. When none is, they cut in, but only with a bounded share of the
//! line and only where live data will still be refreshed in good time.

use orv3_common::address::Slot;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros, Tick};

use super::poll::{Poll, PollKind};
use super::queue::Queue;
use super::unit::{Probe, Unit};
use crate::gate::job::Requester;
use crate::gate::settings::Settings;

/// Slow polls that cut in get one part in this many of the line.
const SLOW_POLL_SHARE: u64 = 5;
/// The same for searches, which all fall due together in a nearly empty shelf.
const SEARCH_SHARE: u64 = 3;
/// A slow poll or search this far overdue cuts in whatever that does to live data.
const CUT_IN_AFTER: Micros = Micros::from_secs(2);
/// A poll this far overdue takes turns with requests from the network.
const TAKE_TURNS_AFTER: Micros = Micros::from_millis(250);
/// The least wait for a reply to begin: a real unit's 5 ms, a USB adapter's 16, and room to spare.
const SHORTEST_WAIT: Micros = Micros::from_millis(40);
/// A request, a reply's header and checksum, and two gaps, in characters.
const READ_OVERHEAD: usize = 8 + 5 + 7;

pub(super) struct Poller {
    reply_timeout: Micros,
    baud: Baud,
    /// How far past its due time a live read may be pushed.
    live_slack: Micros,
    next_slow_poll: Instant,
    next_search: Instant,
    client_went_last: bool,
}

impl Poller {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            reply_timeout: settings.reply_timeout,
            baud: settings.bbu_line.baud,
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
        updating: Option<Slot>,
        queue: &Queue,
        tick: &mut Tick,
    ) -> Option<Poll> {
        let now = tick.now();
        let mut due = Vec::new();
        for unit in units {
            for poll in self.polls_of(unit, updating == Some(unit.slot)).into_iter().flatten() {
                if tick.reached(poll.due) {
                    due.push(poll);
                }
            }
        }
        let oldest_live = due.iter().filter(|poll| poll.kind == PollKind::Live).map(|poll| poll.due).min();
        let may_cut_in = |poll: &Poll, turn: Instant| {
            let fits = oldest_live.is_none_or(|live| now + self.cost(poll) <= live + self.live_slack);
            now >= turn && (fits || now - poll.due >= CUT_IN_AFTER)
        };
        let rank = |poll: &Poll| match poll.kind {
            PollKind::Probe | PollKind::Search if queue.waits_for(poll.slot) => 0,
            PollKind::Probe => 1,
            PollKind::Search if may_cut_in(poll, self.next_search) => 2,
            PollKind::Slow if may_cut_in(poll, self.next_slow_poll) => 3,
            PollKind::Live => 4,
            PollKind::Search | PollKind::Slow => 5,
        };
        due.iter().copied().min_by_key(|poll| (rank(poll), poll.due))
    }

    /// A unit's next probe, live read and slow read, due or not.
    fn polls_of(&self, unit: &Unit, updating: bool) -> [Option<Poll>; 3] {
        let Probe { kind, span, due, full_timeout, needs_values } = unit.probe();
        let wait = self.reply_wait(unit, full_timeout);
        let probe = Some(Poll { kind, slot: unit.slot, span, wait, needs_values, due });
        if updating || !unit.is_in_step() {
            return [probe, None, None];
        }
        [probe, self.planned_poll(unit, PollKind::Live), self.planned_poll(unit, PollKind::Slow)]
    }

    fn planned_poll(&self, unit: &Unit, kind: PollKind) -> Option<Poll> {
        let read = unit.plan.next(kind == PollKind::Live)?;
        let wait = self.reply_wait(unit, read.missed);
        Some(Poll { kind, slot: unit.slot, span: read.span, wait, needs_values: false, due: read.due })
    }

    /// How long the reply to a poll may take to begin.
    fn reply_wait(&self, unit: &Unit, full_timeout: bool) -> Micros {
        if full_timeout {
            return self.reply_timeout;
        }
        // A unit that has just died should cost the other five as little time as possible.
        (SHORTEST_WAIT + unit.turnaround * 2).min(self.reply_timeout)
    }

    /// How long a poll is likely to hold the line.
    fn cost(&self, poll: &Poll) -> Micros {
        match poll.kind {
            PollKind::Search => poll.wait,
            _ => self.baud.wire_time(READ_OVERHEAD + 2 * usize::from(poll.span.count)),
        }
    }

    /// Requests go ahead of polling, but a flood of them must not blind the gate.
    pub(super) fn must_go_first(&self, poll: Option<&Poll>, now: Instant) -> bool {
        self.client_went_last
            && poll.is_some_and(|poll| poll.kind == PollKind::Probe || now - poll.due >= TAKE_TURNS_AFTER)
    }

    pub(super) const fn yielded_to(&mut self, requester: Requester) {
        self.client_went_last |= !requester.is_rack();
    }

    pub(super) fn started(&mut self, poll: &Poll, now: Instant) {
        self.client_went_last = false;
        match poll.kind {
            PollKind::Slow => self.next_slow_poll = now + self.cost(poll) * SLOW_POLL_SHARE,
            PollKind::Search => self.next_search = now + self.cost(poll) * SEARCH_SHARE,
            PollKind::Probe | PollKind::Live => {}
        }
    }
}
