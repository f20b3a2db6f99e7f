//! Which reads keep one BBU's mirror fresh.
//!
//! Few long reads are cheapest, but another vendor's unit may refuse a read that
//! touches a gap, lacks an entry, or is too long. A refused read is cut in two
//! until the entry at fault stands alone as a hole. The rest is then joined up
//! again, as far as the unit's longest read allows. Holes get further chances.

mod cut;
mod limit;
mod pace;

use orv3_common::modbus::{MAX_READ, Span};
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros};

use super::exchange::Reading;
use super::poll::Urgency;
use crate::model::behaviour::RefusalStyle;
use crate::profile::{ModbusLink, Tier};
use limit::ReadLimit;
pub(super) use pace::Pace;
use pace::STATUS_PERIOD_IN_UPDATE;

/// A unit that answers other reads, but not this one so many times running, is refusing it.
const STRIKES_AS_REFUSAL: u8 = 3;
/// After so many fruitless reads, nobody is kept waiting for a register's first value.
const HOPELESS_MISSES: u8 = 5;
/// A register that was once served is probably not gone for good. The period doubles with each refusal.
const FIRST_RETRY_OF_LOST: Micros = Micros::from_secs(1);
/// A gap becomes a hole after one timeout, which may have been noise.
const FIRST_RETRY_OF_UNSURE: Micros = Micros::from_secs(5);
const HOLE_RETRY: Micros = Micros::from_mins(1);
/// Each try of a silent hole costs a timeout.
const LONGEST_SILENT_RETRY: Micros = Micros::from_mins(10);
/// How long cuts stay once the unit has refused the joined read.
const REJOIN_PERIOD: Micros = Micros::from_mins(10);

#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadState {
    Untried,
    Served,
    /// Its parts have been served, but the whole has yet to be.
    Joined,
    /// With the time until its next chance.
    Hole(Micros),
}

/// A poll block, or the part of one that is read in one request.
#[derive(Clone, Copy)]
struct Segment {
    span: Span,
    block: Span,
    /// The block's.
    tier: Option<Tier>,
    state: ReadState,
    last_read: Instant,
    /// It is due then at the latest, whatever its period.
    due_by: Instant,
    /// Reads in a row that gave no values.
    misses: u8,
    /// Those of them that looked like refusals.
    strikes: u8,
    was_served: bool,
}

impl Segment {
    fn untried(block: Span, link: &ModbusLink) -> Self {
        Self {
            span: block,
            block,
            tier: link.tier_of(block.first + block.count - 1),
            state: ReadState::Untried,
            last_read: Instant::ZERO,
            due_by: Instant::ZERO,
            misses: 0,
            strikes: 0,
            was_served: false,
        }
    }

    const fn is_hole(&self) -> bool {
        matches!(self.state, ReadState::Hole(_))
    }

    const fn is_readable(&self) -> bool {
        matches!(self.state, ReadState::Served | ReadState::Joined)
    }

    /// A hole in the live registers is retried as a slow poll.
    fn is_live(&self) -> bool {
        self.tier == Some(Tier::Live) && !self.is_hole()
    }

    fn next_read(&self, pace: Pace) -> PlannedRead {
        let period = match self.state {
            ReadState::Hole(retry) => retry,
            _ if self.misses > 0 => pace.period(self.tier).min(pace.beat()),
            _ => pace.period(self.tier),
        };
        let urgency = match self.state {
            _ if self.is_live() => Urgency::Live,
            ReadState::Untried => Urgency::First,
            _ => Urgency::Slow,
        };
        let due = self.due_by.min(self.last_read + period);
        PlannedRead { span: self.span, urgency, due, needs_care: self.misses > 0 && !self.is_hole() }
    }
}

#[derive(Clone, Copy)]
pub(super) struct PlannedRead {
    pub(super) span: Span,
    pub(super) urgency: Urgency,
    pub(super) due: Instant,
    /// Its failure will count against it, so neither a short pause nor a short wait may be the cause.
    pub(super) needs_care: bool,
}

/// A read that failed while the unit served others.
#[derive(Clone, Copy)]
pub(super) struct Strike {
    /// `None` for a damaged reply, which may show that a read is too long but never that a register is missing.
    pub(super) style: Option<RefusalStyle>,
    /// The unit has said that it refuses, or is configured to refuse in this way.
    pub(super) is_plain: bool,
}

pub(super) struct Plan {
    link: &'static ModbusLink,
    /// In address order within each block. At most one for each register of the map.
    segments: Vec<Segment>,
    limit: ReadLimit,
    /// Refused reads whose parts are still being tried. There are fewer than segments.
    cut_reads: Vec<Span>,
    /// No segments are joined until then.
    cuts_stay_until: Option<Instant>,
    /// When each of the profile's status blocks was last asked for.
    status_asked: Vec<Instant>,
    refusal: Option<RefusalStyle>,
}

impl Plan {
    pub(super) fn new(link: &'static ModbusLink, max_age: Micros, longest_read: Option<u16>) -> Self {
        let mut plan = Self {
            link,
            segments: Vec::new(),
            limit: ReadLimit::new(longest_read),
            cut_reads: Vec::new(),
            cuts_stay_until: None,
            status_asked: vec![Instant::ZERO; link.status_blocks.len()],
            refusal: None,
        };
        plan.include(if max_age == Micros::ZERO { link.status_blocks } else { link.poll_blocks });
        plan
    }

    /// Polls these blocks too.
    pub(super) fn include(&mut self, blocks: &[Span]) {
        for &block in blocks {
            if self.segments.iter().all(|segment| segment.block != block) {
                self.segments.push(Segment::untried(block, self.link));
                self.keep_to_limit();
            }
        }
    }

    pub(super) fn next_live(&self, pace: Pace) -> Option<PlannedRead> {
        let live = self.segments.iter().filter(|segment| segment.is_live());
        let next = live.map(|segment| segment.next_read(pace)).min_by_key(|read| read.due)?;
        if !pace.needs_status_reads() {
            return Some(next);
        }
        self.status_reads().chain([next]).min_by_key(|read| read.due)
    }

    /// The status words alone.
    pub(super) fn next_status(&self) -> Option<PlannedRead> {
        self.status_reads().min_by_key(|read| read.due)
    }

    pub(super) fn next_slow(&self, pace: Pace) -> Option<PlannedRead> {
        let trial = self.limit.trial().map(|(span, due)| PlannedRead {
            span,
            urgency: Urgency::Slow,
            due,
            needs_care: true,
        });
        let slow = self.segments.iter().filter(|segment| !segment.is_live());
        slow.map(|segment| segment.next_read(pace)).chain(trial).min_by_key(|read| read.due)
    }

    fn status_reads(&self) -> impl Iterator<Item = PlannedRead> {
        self.link.status_blocks.iter().zip(&self.status_asked).filter_map(|(&span, &asked)| {
            let covers = |segment: &&Segment| span.addresses().all(|address| segment.span.contains(address));
            let segment = self.segments.iter().find(covers).filter(|segment| segment.is_live())?;
            let due = asked.max(segment.last_read) + STATUS_PERIOD_IN_UPDATE;
            Some(PlannedRead { span, urgency: Urgency::Live, due, needs_care: false })
        })
    }

    /// The reads that make one round of the live registers.
    pub(super) fn live_reads(&self) -> impl Iterator<Item = Span> {
        self.segments.iter().filter(|segment| segment.is_live()).map(|segment| segment.span)
    }

    pub(super) fn holes(&self) -> impl Iterator<Item = Span> {
        self.segments.iter().filter(|segment| segment.is_hole()).map(|segment| segment.span)
    }

    /// How the unit refused its latest hole, if it still has any.
    pub(super) fn refusal(&self) -> Option<RefusalStyle> {
        self.holes().next().and(self.refusal)
    }

    pub(super) fn limit_in_force(&self) -> Option<u16> {
        self.limit.in_force()
    }

    pub(super) fn known_limit(&self) -> Option<u16> {
        self.limit.known()
    }

    /// Whether the unit has served exactly this read before.
    pub(super) fn has_served(&self, span: Span) -> bool {
        self.segment(span).is_some_and(|segment| segment.state == ReadState::Served)
    }

    pub(super) fn is_hole(&self, span: Span) -> bool {
        self.segment(span).is_some_and(Segment::is_hole)
    }

    /// Whether asking the unit for this would only cost a timeout.
    pub(super) fn is_ignored(&self, span: Span) -> bool {
        let is_lasting_hole = |segment: &Segment| {
            segment.is_hole() && !segment.was_served && segment.strikes >= STRIKES_AS_REFUSAL
        };
        self.refusal == Some(RefusalStyle::Silence)
            && self.segments.iter().any(|segment| is_lasting_hole(segment) && segment.span.overlaps(span))
    }

    /// Whether the plan includes the entry with this role, and has yet to find out what it holds.
    pub(super) fn has_yet_to_read(&self, role: Register) -> bool {
        let is_unread = |segment: &Segment| {
            let is_outdated = segment.due_by != Instant::NEVER || segment.misses > 0;
            is_outdated && !segment.is_hole() && segment.misses < HOPELESS_MISSES
        };
        self.segments.iter().any(|segment| self.link.map.touches(segment.span, role) && is_unread(segment))
    }

    /// Whether some read has yet to be tried.
    pub(super) fn is_learning(&self) -> bool {
        self.segments.iter().any(|segment| segment.state == ReadState::Untried)
            || self.limit.is_being_sought()
    }

    /// Makes the read of the entry with this role due at once.
    pub(super) fn make_role_due(&mut self, role: Register) {
        if let Some(span) = self.link.map.span_of(role) {
            self.make_due(span);
        }
    }

    /// Makes every read that touches `span` due at once.
    pub(super) fn make_due(&mut self, span: Span) {
        for segment in &mut self.segments {
            if segment.span.overlaps(span) && !segment.is_hole() {
                // A live read still takes turns with the other units', however often it is made due.
                let due = if segment.is_live() { segment.last_read } else { Instant::ZERO };
                segment.due_by = segment.due_by.min(due);
            }
        }
    }

    fn segment(&self, span: Span) -> Option<&Segment> {
        self.segments.iter().find(|segment| segment.span == span)
    }

    fn note_asked(&mut self, span: Span, sent: Instant) -> Option<&mut Segment> {
        if let Some(index) = self.link.status_blocks.iter().position(|&block| block == span) {
            self.status_asked[index] = sent;
        }
        let segment = self.segments.iter_mut().find(|segment| segment.span == span)?;
        segment.last_read = sent;
        segment.due_by = Instant::NEVER;
        Some(segment)
    }

    /// Notes a read that gave no values. Returns how many have in a row.
    pub(super) fn missed(&mut self, span: Span, sent: Instant) -> u8 {
        if self.limit.is_trial(span) {
            self.limit.postpone_trial(sent);
        }
        let Some(segment) = self.note_asked(span, sent) else { return 0 };
        segment.misses = segment.misses.saturating_add(1);
        segment.misses
    }

    pub(super) fn served(&mut self, reading: &Reading) {
        let span = reading.span;
        let sent = reading.taken;
        // A trial covers registers that are known, so its padding would have shown.
        let length = if self.limit.is_trial(span) { span.count } else { reading.proven_length(self.link) };
        let limit_before = self.limit.in_force();
        self.limit.note_served(length);
        let mut is_news = false;
        if let Some(segment) = self.note_asked(span, sent) {
            is_news = !segment.is_readable();
            segment.state = ReadState::Served;
            segment.misses = 0;
            segment.strikes = 0;
            segment.was_served = true;
        }
        if self.limit.in_force() != limit_before || self.cuts_stay_until.is_some_and(|until| sent >= until) {
            self.cuts_stay_until = None;
            is_news = true;
        }
        if is_news {
            self.rearrange();
        }
    }

    /// Counts a read that has been [missed](Plan::missed) as a refusal. Returns a newly found hole.
    pub(super) fn strike(&mut self, span: Span, strike: Strike, now: Instant) -> Option<Span> {
        if self.limit.is_trial(span) {
            self.limit.note_refused_trial(span, strike.is_plain, now);
            return None;
        }
        let index = self.segments.iter().position(|segment| segment.span == span)?;
        let halves = cut::in_two(self.link, span, self.limit.longest_served());
        let is_gap = self.link.map.at(span.first).is_none();
        let segment = &mut self.segments[index];
        segment.strikes = segment.strikes.saturating_add(1);
        let is_conclusive = match segment.state {
            _ if strike.style.is_none() => false,
            // A needless cut is soon undone, and a gap is no loss.
            ReadState::Untried => strike.is_plain || halves.is_some() || is_gap,
            ReadState::Joined => strike.is_plain,
            ReadState::Served => false,
            ReadState::Hole(_) => true,
        };
        if !is_conclusive && segment.strikes < STRIKES_AS_REFUSAL {
            return None;
        }
        match halves {
            Some(halves) if !segment.is_hole() => {
                self.cut(index, halves, now);
                None
            }
            _ => self.make_hole(index, strike.style?, strike.is_plain),
        }
    }

    fn cut(&mut self, index: usize, halves: [Span; 2], now: Instant) {
        let whole = self.segments[index];
        if whole.state == ReadState::Joined {
            self.cuts_stay_until = Some(now + REJOIN_PERIOD);
        }
        // Live parts take turns with the other units' live reads. Slow parts go before the next block.
        let due_by = if whole.is_live() { now } else { Instant::ZERO };
        let part = Segment { state: ReadState::Untried, due_by, misses: 0, strikes: 0, ..whole };
        self.segments.splice(index..=index, halves.map(|span| Segment { span, ..part }));
        self.cut_reads.push(whole.span);
    }

    fn make_hole(&mut self, index: usize, style: RefusalStyle, is_plain: bool) -> Option<Span> {
        let segment = &mut self.segments[index];
        let longest = if style == RefusalStyle::Silence { LONGEST_SILENT_RETRY } else { HOLE_RETRY };
        if let ReadState::Hole(retry) = segment.state {
            let shortest = if segment.was_served { FIRST_RETRY_OF_LOST } else { HOLE_RETRY };
            segment.state = ReadState::Hole((retry * 2).clamp(shortest, longest));
            return None;
        }
        let is_sure = is_plain || segment.strikes >= STRIKES_AS_REFUSAL;
        segment.state = ReadState::Hole(match (segment.was_served, is_sure) {
            (true, _) => FIRST_RETRY_OF_LOST,
            (false, false) => FIRST_RETRY_OF_UNSURE,
            (false, true) => HOLE_RETRY,
        });
        let hole = segment.span;
        self.refusal = Some(style);
        self.rearrange();
        Some(hole)
    }

    /// Makes the reads as few as what is known allows.
    fn rearrange(&mut self) {
        let limit_before = self.limit.in_force();
        for read in std::mem::take(&mut self.cut_reads) {
            let parts = || self.segments.iter().filter(|segment| segment.span.overlaps(read));
            if parts().any(|part| part.state == ReadState::Untried) {
                self.cut_reads.push(read);
            } else if parts().all(Segment::is_readable) {
                self.limit.suspect(read);
            }
        }
        if self.cuts_stay_until.is_none() || self.limit.in_force() != limit_before {
            self.join();
        }
        self.keep_to_limit();
    }

    /// Joins readable neighbours, in the blocks whose every part has been tried.
    fn join(&mut self) {
        let untried = self.segments.iter().filter(|segment| segment.state == ReadState::Untried);
        let unsettled: Vec<Span> = untried.map(|segment| segment.block).collect();
        self.segments.dedup_by(|next, segment| {
            let joins = segment.is_readable()
                && next.is_readable()
                && segment.block == next.block
                && !unsettled.contains(&segment.block);
            if joins {
                segment.span.count += next.span.count;
                segment.state = ReadState::Joined;
                segment.last_read = segment.last_read.min(next.last_read);
                segment.due_by = segment.due_by.min(next.due_by);
            }
            joins
        });
    }

    fn keep_to_limit(&mut self) {
        let limit = self.limit.in_force().unwrap_or(MAX_READ);
        for mut rest in std::mem::take(&mut self.segments) {
            while rest.span.count > limit && !rest.is_hole() {
                let span = self.link.first_part(rest.span, limit);
                self.segments.push(Segment { span, ..rest });
                rest.span = Span::new(span.first + span.count, rest.span.count - span.count);
            }
            self.segments.push(rest);
        }
    }
}
