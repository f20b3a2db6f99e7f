//! Which reads keep one BBU's mirror fresh.
//!
//! Few long reads are cheapest, but another vendor's unit may refuse a read that
//! touches a gap, lacks an entry, or is too long. A refused piece is cut in two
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

#[derive(Clone, Copy)]
struct Piece {
    span: Span,
    block: Span,
    state: ReadState,
    /// `None` when it is due at once.
    asked: Option<Instant>,
    silences: u8,
    /// Its last read told nothing, so the next is not left for a whole period.
    postponed: bool,
}

impl Piece {
    const fn untried(span: Span) -> Self {
        Self { span, block: span, state: ReadState::Untried, asked: None, silences: 0, postponed: false }
    }
}

/// A read that the plan wants.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub(super) span: Span,
    pub(super) due: Instant,
    /// It went unanswered last time.
    pub(super) missed: bool,
}

pub(super) struct Plan {
    link: &'static ModbusLink,
    max_age: Micros,
    /// In address order within each block. At most one for each entry and gap of the map.
    pieces: Vec<Piece>,
    review: Instant,
    rejoin: bool,
}

impl Plan {
    pub(super) fn new(link: &'static ModbusLink, max_age: Micros) -> Self {
        let blocks = if max_age == Micros::ZERO { link.status_blocks } else { link.poll_blocks };
        let pieces = blocks.iter().copied().map(Piece::untried).collect();
        Self { link, max_age, pieces, review: Instant::NEVER, rejoin: false }
    }

    /// Polls this block too.
    pub(super) fn include(&mut self, block: Span) {
        if self.pieces.iter().all(|piece| piece.block != block) {
            self.pieces.push(Piece::untried(block));
        }
    }

    /// The live read, or else the other read, that is due first.
    pub(super) fn next(&self, live: bool) -> Option<Wanted> {
        let wanted = |piece: &Piece| Wanted {
            span: piece.span,
            due: piece.asked.map_or(Instant::ZERO, |asked| asked + self.period(piece)),
            missed: piece.silences > 0,
        };
        (self.pieces.iter())
            .filter(|piece| piece.state != ReadState::Hole)
            .filter(|piece| {
                live == (self.link.tier_of(piece.span.first) == Some(Tier::Live)
                    && piece.state != ReadState::Retried)
            })
            .map(wanted)
            .min_by_key(|wanted| wanted.due)
    }

    fn period(&self, piece: &Piece) -> Micros {
        let is_mirrored = self.max_age > Micros::ZERO;
        let pace = if is_mirrored { self.max_age.min(SLOWEST_PACE) } else { SLOWEST_PACE };
        match self.link.tier_of(piece.span.first) {
            Some(Tier::Live) if is_mirrored => pace / 4,
            Some(Tier::Live) => pace,
            _ if piece.postponed => pace,
            Some(Tier::Slow) => pace * 6,
            None if piece.span == REPORT => pace * 6,
            Some(Tier::Identity) | None => IDENTITY_PERIOD,
        }
    }

    /// Whether it has yet to find out what `register` holds, and means to.
    pub(super) fn has_yet_to_read(&self, register: Register) -> bool {
        let unread = |piece: &Piece| match piece.state {
            ReadState::Untried => true,
            ReadState::Served => piece.asked.is_none() || piece.postponed,
            ReadState::Hole | ReadState::Retried => false,
        };
        self.pieces.iter().any(|piece| piece.span.overlaps(register.span()) && unread(piece))
    }

    /// Makes every read that touches `span` due at once.
    pub(super) fn hasten(&mut self, span: Span) {
        self.pieces.iter_mut().filter(|piece| piece.span.overlaps(span)).for_each(|piece| piece.asked = None);
    }

    fn piece(&mut self, span: Span) -> Option<&mut Piece> {
        self.pieces.iter_mut().find(|piece| piece.span == span)
    }

    /// Notes a read that tells nothing about the map: the unit was busy, or the reply damaged.
    pub(super) fn postpone(&mut self, span: Span, now: Instant) {
        self.piece(span).into_iter().for_each(|piece| (piece.asked, piece.postponed) = (Some(now), true));
    }

    pub(super) fn served(&mut self, span: Span, sent: Instant) {
        if let Some(piece) = self.piece(span) {
            *piece = Piece {
                state: ReadState::Served,
                asked: Some(sent),
                silences: 0,
                postponed: false,
                ..*piece
            };
        }
        self.tidy(sent);
    }

    /// Notes that the unit ignored this read but answers others. Returns a newly found hole.
    pub(super) fn ignored(&mut self, span: Span, now: Instant) -> Option<Span> {
        let piece = self.piece(span)?;
        piece.silences += 1;
        if piece.silences < SILENCES_AS_REFUSAL { None } else { self.refused(span, now) }
    }

    /// Returns a newly found hole.
    pub(super) fn refused(&mut self, span: Span, now: Instant) -> Option<Span> {
        let index = self.pieces.iter().position(|piece| piece.span == span)?;
        let piece = Piece { silences: 0, ..self.pieces[index] };
        self.review = self.review.min(now + REVIEW_PERIOD);
        let hole = if let Some(halves) = cut(self.link, span) {
            self.pieces
                .splice(index..=index, halves.map(|span| Piece { span, state: ReadState::Untried, ..piece }));
            None
        } else {
            self.pieces[index] = Piece { state: ReadState::Hole, ..piece };
            self.rejoin = true;
            (piece.state != ReadState::Retried).then_some(span)
        };
        self.tidy(now);
        hole
    }

    fn tidy(&mut self, now: Instant) {
        if now >= self.review {
            (self.review, self.rejoin) = (Instant::NEVER, true);
            for hole in self.pieces.iter_mut().filter(|piece| piece.state == ReadState::Hole) {
                (hole.state, hole.asked) = (ReadState::Retried, Some(now));
            }
        }
        let searching = |piece: &Piece| matches!(piece.state, ReadState::Untried | ReadState::Retried);
        if self.rejoin && !self.pieces.iter().any(searching) {
            self.rejoin = false;
            self.pieces.dedup_by(|next, piece| {
                let joins = piece.block == next.block && [piece.state, next.state] == [ReadState::Served; 2];
                if joins {
                    piece.span.count += next.span.count;
                    piece.asked = piece.asked.min(next.asked);
                }
                joins
            });
        }
    }
}

/// Cuts between entries: at a gap, the likeliest culprit, or else near the middle.
fn cut(link: &ModbusLink, span: Span) -> Option<[Span; 2]> {
    let middle = span.first + span.count / 2;
    let (_, _, at) = (span.addresses().skip(1))
        .map(|at| (link.register_at(at - 1), link.register_at(at), at))
        .filter(|(before, after, _)| before != after)
        .min_by_key(|(before, after, at)| (before.is_some() && after.is_some(), at.abs_diff(middle)))?;
    Some([Span::new(span.first, at - span.first), Span::new(at, span.count - (at - span.first))])
}
