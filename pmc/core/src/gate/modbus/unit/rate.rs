//! The rate at which the gate speaks to one unit, and the steps that raise it.
//!
//! Our firmware takes a faster rate as a lease, which every request renews and a second without one ends.
//! Another vendor's unit is moved through register 288, and only if the configuration asks for that.

use orv3_common::modbus::{Pdu, Request, Span};
use orv3_common::registers::Register;
use orv3_common::registers::lease::{self, LEASE_TIME, LEASED_RATE};
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};

use crate::gate::modbus::bus::LineHealth;
use crate::gate::modbus::exchange::{Exchange, Outcome};
use crate::gate::settings::FastBaud;
use crate::model::map::RegisterMap;

const HIGHEST: Baud = Baud::SELECTABLE[Baud::SELECTABLE.len() - 1];
/// How our firmware describes its pack. No other unit is asked for a register of ours.
pub(super) const OUR_PACK_DATA: [u16; 4] =
    [u16::from_be_bytes(*b"11"), u16::from_be_bytes(*b"S6"), u16::from_be_bytes(*b"P\0"), 0];
/// The time that a unit gets to set its UART.
const SWITCH_TIME: Micros = Micros::from_millis(5);
/// A lease that nothing has renewed for this long is renewed with a probe.
const RENEW_AFTER: Micros = Micros::from_millis(550);
/// No third fast try after this. A lease that it renewed would outlast the time allowed for finding a unit.
const LAST_FAST_PROBE: Micros = Micros::from_millis(750);
/// Between these two, a unit may be at either rate.
const SURELY_LEASED: Micros = Micros(LEASE_TIME.0 - 100_000);
pub(super) const SURELY_LAPSED: Micros = Micros(LEASE_TIME.0 + 30_000);
/// A unit that falls back this soon, so many times running, is on a line that does not carry the rate.
const QUICK_FALL: Micros = Micros::from_secs(30);
const MOST_QUICK_FALLS: u8 = 3;
/// A sound reply earns one credit and a damaged one costs four. The rate is given up when none is left.
const MOST_CREDIT: i8 = 32;
const DAMAGE_COST: i8 = 4;
const RETRY_PERIOD: Micros = Micros::from_mins(10);
const LONGEST_RETRY_PERIOD: Micros = Micros::from_hours(24);
/// A step that goes unanswered so often counts as refused.
const STEP_TRIES: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    ReadPackData,
    ReadLease,
    WriteLease,
    WriteSetting,
}

impl Step {
    /// A module that describes no pack cannot be one of ours.
    fn first(map: &RegisterMap) -> Self {
        if map.with_role(Register::PackData).is_some() { Self::ReadPackData } else { Self::WriteSetting }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Base(Step),
    Leased,
    /// Through register 288, until the unit restarts.
    Set,
}

pub(super) struct RateRequest {
    pub(super) span: Span,
    pub(super) value: Option<u16>,
    pub(super) due: Instant,
}

pub(super) struct Rate {
    map: &'static RegisterMap,
    base: Baud,
    /// The same as `base` if no unit is to be moved.
    fast: Baud,
    moves_any_unit: bool,
    state: State,
    next_step: Instant,
    step_tries: u8,
    raised: Instant,
    /// When the latest request that surely renewed the lease was sent.
    renewed: Instant,
    /// The latest moment at which the unit may have heard a fast request.
    last_fast: Instant,
    /// The unit may be between rates until then.
    ready_at: Instant,
    /// Requests in a row that got no reply.
    misses: u32,
    /// Those of them that were at the base rate, when no lease could explain a miss.
    misses_after_lapse: u32,
    credit: i8,
    quick_falls: u8,
    retry_period: Micros,
}

impl Rate {
    pub(super) fn new(map: &'static RegisterMap, base: Baud, fast_baud: FastBaud) -> Self {
        let may_be_ours = map.with_role(Register::PackData).is_some();
        let wanted = match fast_baud {
            FastBaud::Auto if may_be_ours => HIGHEST,
            FastBaud::Off | FastBaud::Auto => base,
            FastBaud::All(baud) => baud,
        };
        Self {
            map,
            base,
            fast: if wanted.get() > base.get() { wanted } else { base },
            moves_any_unit: matches!(fast_baud, FastBaud::All(_)),
            state: State::Base(Step::first(map)),
            next_step: Instant::ZERO,
            step_tries: 0,
            raised: Instant::ZERO,
            renewed: Instant::ZERO,
            last_fast: Instant::ZERO,
            ready_at: Instant::ZERO,
            misses: 0,
            misses_after_lapse: 0,
            credit: MOST_CREDIT,
            quick_falls: 0,
            retry_period: RETRY_PERIOD,
        }
    }

    pub(super) const fn base(&self) -> Baud {
        self.base
    }

    pub(super) const fn fast(&self) -> Baud {
        self.fast
    }

    pub(super) const fn is_raised(&self) -> bool {
        !matches!(self.state, State::Base(_))
    }

    pub(super) fn has_failed(&self) -> bool {
        self.retry_period > RETRY_PERIOD && !self.is_raised()
    }

    /// Whether register 288 may show a rate that the rack must not see.
    pub(super) fn hides_setting(&self) -> bool {
        self.moves_any_unit && self.fast != self.base
    }

    pub(super) const fn ready_at(&self) -> Instant {
        self.ready_at
    }

    /// The rate for the next request. After two misses, the two rates take turns.
    pub(super) fn baud(&self, now: Instant) -> Baud {
        let is_fast_turn = self.misses == 0 || self.misses % 2 == 1;
        let is_fast = match self.state {
            State::Base(_) => false,
            State::Leased => match self.misses {
                0 => true,
                1 => now < self.renewed + LEASE_TIME,
                _ => is_fast_turn && now < self.renewed + LAST_FAST_PROBE,
            },
            State::Set => is_fast_turn,
        };
        if is_fast { self.fast } else { self.base }
    }

    /// When a probe must renew the lease.
    pub(super) fn renewal_due(&self) -> Option<Instant> {
        (self.state == State::Leased).then(|| self.renewed + RENEW_AFTER)
    }

    /// When the unit's silence can no longer be blamed on a lease, if probes have yet to test that.
    pub(super) fn awaited_lapse(&self, line: LineHealth) -> Option<Instant> {
        let needed = match (line.is_dead(), line.is_lossy) {
            (true, _) => 1,
            (false, false) => 2,
            (false, true) => 6,
        };
        let is_awaited = self.state == State::Leased && self.misses > 0 && self.misses_after_lapse < needed;
        is_awaited.then(|| self.last_fast + SURELY_LAPSED)
    }

    /// Notes that the line has been too busy to renew the lease. An update excuses that.
    pub(super) fn expire(&mut self, is_excused: bool, now: Instant) {
        if self.state != State::Leased || self.misses > 0 || now < self.renewed + SURELY_LEASED {
            return;
        }
        self.ready_at = self.last_fast + SURELY_LAPSED;
        if is_excused {
            self.begin(Step::ReadLease, now);
        } else {
            self.note_fall(now);
        }
    }

    /// An update's restarts say nothing of the line.
    pub(super) const fn excuse_falls(&mut self) {
        self.quick_falls = 0;
    }

    /// `is_updating` keeps a unit that is not known to be ours undisturbed.
    pub(super) fn next_request(&self, is_updating: bool, can_keep_lease: bool) -> Option<RateRequest> {
        let State::Base(step) = self.state else { return None };
        if step == Step::WriteLease && !can_keep_lease {
            return None;
        }
        if self.fast == self.base || (is_updating && matches!(step, Step::ReadPackData | Step::WriteSetting))
        {
            return None;
        }
        let (span, value) = match step {
            Step::ReadPackData => (self.map.span_of(Register::PackData)?, None),
            Step::ReadLease => (Span::new(LEASED_RATE, 1), None),
            Step::WriteLease => (Span::new(LEASED_RATE, 1), Some(lease::encode(self.fast)?)),
            Step::WriteSetting => (self.map.span_of(Register::BaudRate)?, Some(self.fast.code()?)),
        };
        Some(RateRequest { span, value, due: self.next_step })
    }

    /// Learns from any request. Returns `true` if the unit has fallen back by itself, as a restart makes it do.
    pub(super) fn note(&mut self, exchange: &Exchange, now: Instant) -> bool {
        let is_fast = exchange.baud != self.base;
        let Some(reply) = exchange.reply() else {
            self.note_miss(exchange, is_fast);
            return false;
        };
        self.misses = 0;
        self.misses_after_lapse = 0;
        if !is_fast {
            let has_fallen = self.is_raised();
            if has_fallen {
                self.note_fall(now);
            }
            return has_fallen;
        }
        if !self.is_raised() {
            // The controller before this one left it there.
            self.raise(if self.moves_any_unit { State::Set } else { State::Leased }, exchange, now);
        }
        self.renewed = exchange.sent;
        self.last_fast = now;
        self.credit = (self.credit + 1).min(MOST_CREDIT);
        if self.state == State::Set && is_return_to_base(self.map, &exchange.request, reply) {
            self.ready_at = now + SWITCH_TIME;
            self.begin(Step::WriteSetting, now);
        } else if self.state == State::Leased && self.credit < 0 {
            self.ready_at = now + SURELY_LAPSED;
            self.give_up(now);
        }
        false
    }

    /// Learns from the request of [`Rate::next_request`], after [`Rate::note`].
    pub(super) fn note_step(&mut self, exchange: &Exchange, now: Instant) {
        let State::Base(step) = self.state else { return };
        let words = exchange.reading().map(|reading| reading.values).unwrap_or_default();
        let is_refused = exchange.reply().is_some_and(|reply| reply.exception().is_some());
        // No unit of ours has zeros there, and a sound frame can carry them by mistake.
        let tells_nothing = !is_refused && words.iter().all(|&word| word == 0);
        self.step_tries += 1;
        match step {
            // A write whose acknowledgement is lost may have happened. The probes that follow find out.
            Step::WriteLease if !is_refused => self.raise(State::Leased, exchange, now),
            Step::WriteSetting if !is_refused => self.raise(State::Set, exchange, now),
            Step::ReadPackData if words == OUR_PACK_DATA => self.begin(Step::ReadLease, now),
            Step::ReadLease if words.first().and_then(|&word| lease::decode(word)).is_some() => {
                self.begin(Step::WriteLease, now);
            }
            _ if tells_nothing && self.step_tries < STEP_TRIES => self.next_step = now + LEASE_TIME,
            Step::ReadPackData | Step::ReadLease if self.moves_any_unit => {
                self.begin(Step::WriteSetting, now)
            }
            _ => self.begin(Step::first(self.map), now + RETRY_PERIOD),
        }
    }

    fn note_miss(&mut self, exchange: &Exchange, is_fast: bool) {
        self.misses = self.misses.saturating_add(1);
        if !is_fast {
            if exchange.sent >= self.last_fast + SURELY_LAPSED {
                self.misses_after_lapse = self.misses_after_lapse.saturating_add(1);
            }
            return;
        }
        self.last_fast = exchange.request_end;
        if matches!(exchange.outcome, Outcome::Garbled) {
            self.credit = self.credit.saturating_sub(DAMAGE_COST);
        }
    }

    fn begin(&mut self, step: Step, due: Instant) {
        self.state = State::Base(step);
        self.next_step = due;
        self.step_tries = 0;
    }

    fn raise(&mut self, state: State, exchange: &Exchange, now: Instant) {
        self.state = state;
        self.raised = now;
        self.renewed = exchange.sent;
        self.last_fast = now;
        self.ready_at = now + SWITCH_TIME;
        self.misses_after_lapse = 0;
        self.credit = MOST_CREDIT;
    }

    fn note_fall(&mut self, now: Instant) {
        if now - self.raised < QUICK_FALL {
            self.quick_falls += 1;
        } else {
            self.quick_falls = 0;
            self.retry_period = RETRY_PERIOD;
        }
        if self.quick_falls < MOST_QUICK_FALLS {
            self.begin(Step::first(self.map), now);
        } else {
            self.give_up(now);
        }
    }

    /// The next try is a single one.
    fn give_up(&mut self, now: Instant) {
        self.quick_falls = MOST_QUICK_FALLS - 1;
        self.begin(Step::first(self.map), now + self.retry_period);
        self.retry_period = (self.retry_period * 2).min(LONGEST_RETRY_PERIOD);
    }
}

/// The policy lets a client write only the base rate to register 288.
fn is_return_to_base(map: &RegisterMap, request: &Pdu, reply: &Pdu) -> bool {
    let Ok(Request::Write(span, _)) = request.request() else { return false };
    map.touches(span, Register::BaudRate) && reply.exception().is_none()
}
