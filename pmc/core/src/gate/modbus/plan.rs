//! Which reads keep one BBU's mirror fresh.
//!
//! Few long reads are cheapest, but another vendor's unit may refuse a read that
//! touches a gap, lacks an entry, or is too long. A refused read is cut in two
//! until the entry at fault stands alone as a hole. The rest is then joined up
//! again, and once a minute the holes and cuts get another chance.

use orv3_common::modbus::Span;
use orv3_common::pack::report::REPORT;
use orv3_common::registers::Register;
use orv3_common::time::{Instant, Micros};

use crate::profile::{ModbusLink, Tier};

const REVIEW_PERIOD: Micros = Micros::from_secs(60);
const IDENTITY_PERIOD: Micros = Micros::from_secs(30);
/// Polling slows no further when the mirror's limit is raised beyond this.
const SLOWEST_PACE: Micros = Micros::from_secs(1);
/// A unit that answers other reads, but not this one so many times running, is refusing it.
const SILENCES_AS_REFUSAL: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadState {
    Untried,
    Served,
    Hole,
    /// A hole that is being given another chance.
    Retried,
}

/// A poll block, or the part of one that is read in one request.
#[derive(Clone, Copy)]
struct Segment {
    span: Span,
    block: Span,
    state: ReadState,
    /// `None` when it is due at once.
    last_read: Option<Instant>,
    silences: u8,
    /// Its last read told nothing, so the next is not left for a whole period.
    postponed: bool,
}

impl Segment {
    const fn untried(span: Span) -> Self {
        Self { span, block: span, state: ReadState::Untried, last_read: None, silences: 0, postponed: false }
    }
}

/// A segment's next read.
#[derive(Clone, Copy)]
pub(super) struct PlannedRead {
    pub(super) span: Span,
    pub(super) due: Instant,
    /// It went unanswered last time.
    pub(super) missed: bool,
}

pub(super) struct Plan {
    link: &'static ModbusLink,
    max_age: Micros,
    /// In address order within each block. At most one for each entry and gap of the map.
    segments: Vec<Segment>,
    next_review: Instant,
    should_rejoin: bool,
}

impl Plan {
    pub(super) fn new(link: &'static ModbusLink, max_age: Micros) -> Self {
        let blocks = if max_age == Micros::ZERO { link.status_blocks } else { link.poll_blocks };
        let segments = blocks.iter().copied().map(Segment::untried).collect();
        Self { link, max_age, segments, next_review: Instant::NEVER, should_rejoin: false }
    }

    /// Polls this block too.
    pub(super) fn include(&mut self, block: Span) {
        if self.segments.iter().all(|segment| segment.block != block) {
            self.segments.push(Segment::untried(block));
        }
    }

    /// The live read, or else the other read, that is due first.
    pub(super) fn next(&self, live: bool) -> Option<PlannedRead> {
        self.segments
            .iter()
            .filter(|segment| segment.state != ReadState::Hole && self.is_live(segment) == live)
            .map(|segment| self.next_read(segment))
            .min_by_key(|read| read.due)
    }

    /// A hole in the live registers is retried as a slow poll.
    fn is_live(&self, segment: &Segment) -> bool {
        self.link.tier_of(segment.span.first) == Some(Tier::Live) && segment.state != ReadState::Retried
    }

    fn next_read(&self, segment: &Segment) -> PlannedRead {
        let due = match segment.last_read {
            Some(last_read) => last_read + self.period(segment),
            None => Instant::ZERO,
        };
        PlannedRead { span: segment.span, due, missed: segment.silences > 0 }
    }

    fn period(&self, segment: &Segment) -> Micros {
        let is_mirrored = self.max_age > Micros::ZERO;
        let pace = if is_mirrored { self.max_age.min(SLOWEST_PACE) } else { SLOWEST_PACE };
        match self.link.tier_of(segment.span.first) {
            Some(Tier::Live) if is_mirrored => pace / 4,
            Some(Tier::Live) => pace,
            _ if segment.postponed => pace,
            Some(Tier::Slow) => pace * 6,
            None if segment.span == REPORT => pace * 6,
            Some(Tier::Identity) | None => IDENTITY_PERIOD,
        }
    }

    /// Whether the plan includes `register`, and has yet to find out what it holds.
    pub(super) fn has_yet_to_read(&self, register: Register) -> bool {
        let unread = |segment: &Segment| match segment.state {
            ReadState::Untried => true,
            ReadState::Served => segment.last_read.is_none() || segment.postponed,
            ReadState::Hole | ReadState::Retried => false,
        };
        self.segments.iter().any(|segment| segment.span.overlaps(register.span()) && unread(segment))
    }

    /// Makes every read that touches `span` due at once.
    pub(super) fn make_due(&mut self, span: Span) {
        for segment in &mut self.segments {
            if segment.span.overlaps(span) {
                segment.last_read = None;
            }
        }
    }

    fn segment_mut(&mut self, span: Span) -> Option<&mut Segment> {
        self.segments.iter_mut().find(|segment| segment.span == span)
    }

    /// Notes a read that tells nothing about the map: the unit was busy, or the reply damaged.
    pub(super) fn postpone(&mut self, span: Span, now: Instant) {
        if let Some(segment) = self.segment_mut(span) {
            segment.last_read = Some(now);
            segment.postponed = true;
        }
    }

    pub(super) fn served(&mut self, span: Span, sent: Instant) {
        if let Some(segment) = self.segment_mut(span) {
            segment.state = ReadState::Served;
            segment.last_read = Some(sent);
            segment.silences = 0;
            segment.postponed = false;
        }
        self.retry_holes_if_due(sent);
        self.rejoin_if_settled();
    }

    /// Notes that the unit ignored this read but answers others. Returns a newly found hole.
    pub(super) fn ignored(&mut self, span: Span, now: Instant) -> Option<Span> {
        let segment = self.segment_mut(span)?;
        segment.silences += 1;
        if segment.silences < SILENCES_AS_REFUSAL { None } else { self.refused(span, now) }
    }

    /// Notes that the unit refused this read. Returns a newly found hole.
    pub(super) fn refused(&mut self, span: Span, now: Instant) -> Option<Span> {
        let index = self.segments.iter().position(|segment| segment.span == span)?;
        let segment = Segment { silences: 0, ..self.segments[index] };
        self.next_review = self.next_review.min(now + REVIEW_PERIOD);
        let mut new_hole = None;
        if let Some(halves) = cut(self.link, span) {
            let halves = halves.map(|span| Segment { span, state: ReadState::Untried, ..segment });
            self.segments.splice(index..=index, halves);
        } else {
            self.segments[index] = Segment { state: ReadState::Hole, ..segment };
            self.should_rejoin = true;
            if segment.state != ReadState::Retried {
                new_hole = Some(span);
            }
        }
        self.retry_holes_if_due(now);
        self.rejoin_if_settled();
        new_hole
    }

    fn retry_holes_if_due(&mut self, now: Instant) {
        if now < self.next_review {
            return;
        }
        self.next_review = Instant::NEVER;
        self.should_rejoin = true;
        for segment in &mut self.segments {
            if segment.state == ReadState::Hole {
                segment.state = ReadState::Retried;
                segment.last_read = Some(now);
            }
        }
    }

    /// Once every segment is known to be served or a hole, joins the served neighbours within each block.
    fn rejoin_if_settled(&mut self) {
        let is_unsettled =
            |segment: &Segment| matches!(segment.state, ReadState::Untried | ReadState::Retried);
        if !self.should_rejoin || self.segments.iter().any(is_unsettled) {
            return;
        }
        self.should_rejoin = false;
        self.segments.dedup_by(|next, segment| {
            let both_served = segment.state == ReadState::Served && next.state == ReadState::Served;
            let joins = both_served && segment.block == next.block;
            if joins {
                segment.span.count += next.span.count;
                segment.last_read = segment.last_read.min(next.last_read);
            }
            joins
        });
    }
}

/// Cuts between entries: at a gap, the likeliest culprit, or else near the middle.
fn cut(link: &ModbusLink, span: Span) -> Option<[Span; 2]> {
    let middle = span.first + span.count / 2;
    let is_boundary = |at: u16| link.register_at(at - 1) != link.register_at(at);
    let borders_no_gap = |at: u16| link.register_at(at - 1).is_some() && link.register_at(at).is_some();
    let boundaries = span.addresses().skip(1).filter(|&at| is_boundary(at));
    let at = boundaries.min_by_key(|&at| (borders_no_gap(at), at.abs_diff(middle)))?;
    let first_count = at - span.first;
    Some([Span::new(span.first, first_count), Span::new(at, span.count - first_count)])
}
