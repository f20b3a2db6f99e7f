//! The silence that a unit needs before it hears a request.
//!
//! Some units are deaf for a while after any traffic, or after a neighbour's. Such a unit ignores a read that comes
//! tight behind other traffic, and answers the same read later. So does a noisy line now and then. The pause grows
//! only when such misses outweigh the tight requests that were answered.

use orv3_common::modbus::Span;
use orv3_common::time::{Instant, Micros};

use crate::gate::modbus::exchange::Lull;

const LONGEST_PAUSE: Micros = Micros::from_millis(50);
const PAUSES: [Micros; 5] =
    [Micros::ZERO, Micros::from_millis(5), Micros::from_millis(12), Micros::from_millis(25), LONGEST_PAUSE];
/// From no pause to the longest.
pub(super) const ALL_STEPS: usize = PAUSES.len() - 1;
/// A tight request that is answered earns one credit, and one that is missed costs this many.
const MISS_COST: i8 = 2;
/// So a pause that is too short shows in two misses.
const FIRST_CREDIT: i8 = 3;
const MOST_CREDIT: i8 = 16;
/// Noise may have lengthened the pause, so after this time the next shorter one is tried.
const TRIAL_PERIOD: Micros = Micros::from_mins(1);
/// Each trial that fails puts off the next by this factor more.
const TRIAL_BACKOFF: u64 = 16;
/// A trial takes a few more misses to fail, so that noise seldom fails it.
const TRIAL_CREDIT: i8 = 7;
const MOST_MISSES: usize = 8;

pub(super) struct Pause {
    told: Option<Micros>,
    /// An index into [`PAUSES`].
    level: usize,
    /// After the unit's own traffic, and after a neighbour's.
    credit: [i8; 2],
    /// Reads that got no reply after a short lull, and have not been answered since. The oldest makes room.
    misses: Vec<(Span, Lull)>,
    next_trial: Instant,
    trial_period: Micros,
    is_on_trial: bool,
}

impl Pause {
    pub(super) const fn new(told: Option<Micros>) -> Self {
        Self {
            told,
            level: 0,
            credit: [FIRST_CREDIT; 2],
            misses: Vec::new(),
            next_trial: Instant::NEVER,
            trial_period: TRIAL_PERIOD,
            is_on_trial: false,
        }
    }

    pub(super) fn needed(&self) -> Micros {
        self.lengthened(0)
    }

    /// The pause so many steps above the one that seems to do.
    pub(super) fn lengthened(&self, steps: usize) -> Micros {
        let learnt = PAUSES.get(self.level.saturating_add(steps)).copied().unwrap_or(LONGEST_PAUSE);
        self.told.unwrap_or(learnt)
    }

    /// Whether the unit may have missed a request because it came after this lull.
    pub(super) fn may_explain_miss(&self, lull: Lull) -> bool {
        self.told.is_none()
            && lull.length < LONGEST_PAUSE
            && self.credit[usize::from(lull.after_neighbour)] <= FIRST_CREDIT
    }

    pub(super) fn note_silence(&mut self, read: Span, lull: Lull) {
        if self.told.is_some() || lull.length >= LONGEST_PAUSE {
            return;
        }
        if self.misses.len() == MOST_MISSES {
            self.misses.remove(0);
        }
        self.misses.push((read, lull));
    }

    pub(super) fn note_reply(&mut self, read: Span, lull: Lull, now: Instant) {
        if self.is_tight(lull) {
            let credit = &mut self.credit[usize::from(lull.after_neighbour)];
            *credit = (*credit + 1).min(MOST_CREDIT);
        }
        while let Some(index) = self.misses.iter().rposition(|(missed, _)| *missed == read) {
            let (_, lull) = self.misses.remove(index);
            self.blame(lull, now);
        }
        if now >= self.next_trial {
            self.is_on_trial = self.level > 0;
            self.next_trial = if self.is_on_trial { now + TRIAL_PERIOD } else { Instant::NEVER };
            self.move_to(self.level.saturating_sub(1));
            self.credit = [TRIAL_CREDIT; 2];
        }
    }

    /// Whether the next longer pause would have made a difference.
    fn is_tight(&self, lull: Lull) -> bool {
        self.told.is_none() && PAUSES.get(self.level + 1).is_some_and(|&longer| lull.length < longer)
    }

    fn blame(&mut self, lull: Lull, now: Instant) {
        // A unit that hears tight requests did not miss a later one for want of a pause.
        if !self.is_tight(lull) && !self.may_explain_miss(lull) {
            return;
        }
        let credit = &mut self.credit[usize::from(lull.after_neighbour)];
        *credit -= MISS_COST;
        if *credit < 0 {
            if self.is_on_trial {
                self.trial_period = self.trial_period * TRIAL_BACKOFF;
            }
            self.next_trial = now + self.trial_period;
            self.is_on_trial = false;
            let enough = PAUSES.iter().position(|&pause| pause > lull.length).unwrap_or(ALL_STEPS);
            self.move_to(enough.clamp(self.level, self.level + 2));
        }
    }

    fn move_to(&mut self, level: usize) {
        self.level = level;
        self.credit = [FIRST_CREDIT; 2];
        self.misses.clear();
    }
}
