//! Whether a slot holds a unit, and whether that unit's next reply can be trusted.
//!
//! ```text
//!            probe answered            no reply
//! Unasked ──────────────────► InStep ────────────► OutOfStep
//!    │                         ▲  ▲                  │   │ silent for 1.8 s, and asked often enough
//!    │                         │  └──probe answered──┘   ▼
//!    │                         └─────probe answered─── Absent
//!    └───────────────────────silence─────────────────────▲
//! ```
//!
//! RTU has no transaction number, so a late reply could pass for the reply to
//! the next request. After a timeout a unit therefore gets nothing but probes,
//! each of another length than the reads before it. A device answers in order:
//! once a probe's reply is in, no late one can follow.

use orv3_common::time::{Held, Instant, Micros, Tick};

use super::pause::ALL_STEPS;
use super::rate::SURELY_LAPSED;
use crate::gate::modbus::bus::LineHealth;
use crate::gate::modbus::poll::Urgency;
use crate::gate::settings::FastBaud;

/// Silence that makes a slot absent. It leaves room inside the promised 2 s.
const SILENCE_LIMIT: Micros = Micros::from_millis(1800);
/// After this much silence, probes go ahead of all other polls, so that the verdict comes in time.
const PRESSING_SILENCE: Micros = Micros::from_millis(1200);
/// A unit whose live registers are not being polled is probed this often.
const HEARTBEAT: Micros = Micros::from_secs(1);
/// After a timeout, the time that a late reply gets to arrive and be dropped.
const QUIET_PERIOD: Micros = Micros::from_millis(100);
const SEARCH_PERIOD: Micros = Micros::from_secs(1);
const PATIENT_SEARCH_PERIOD: Micros = Micros::from_secs(4);
/// A quick search gets a pause that does for most units.
const SEARCH_PAUSE_STEPS: usize = 2;
/// The unanswered requests that show a unit to be gone, if one of them had the whole timeout.
const FAILURES_ON_SOUND_LINE: u32 = 4;
/// The same on a line that has lately lost requests.
const FAILURES_ON_LOSSY_LINE: u32 = 10;
/// So many failures in a row may be a line's losses. More are an absence.
pub(super) const LONGEST_LOSS: u32 = 2;
/// The probes of a slot from which something is heard, but no reply.
const MOST_PROBES: u32 = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unasked,
    InStep,
    OutOfStep,
    Absent,
}

/// The next probe of a slot.
pub(super) struct Probe {
    pub(super) urgency: Urgency,
    pub(super) due: Instant,
    /// It gets the whole timeout, in case the unit is merely slow.
    pub(super) is_patient: bool,
    /// How many steps longer than usual its pause is, in case the unit needs that.
    pub(super) pause_steps: usize,
    /// It looks for a unit that has been left at the faster rate.
    pub(super) is_faster: bool,
}

pub(super) struct Contact {
    state: State,
    /// It decides at which rates a unit may be waiting.
    fast_baud: FastBaud,
    /// From then on, no lease can explain an unasked slot's silence.
    lease_lapses: Instant,
    /// The latest sound frame from this address.
    last_sign: Instant,
    next_probe: Instant,
    next_patient_search: Instant,
    /// Requests in a row that got no reply.
    failures: u32,
    had_whole_timeout: bool,
    has_tried_faster: bool,
    /// Something has come from the slot, though no reply.
    has_stirred: bool,
    /// A bit for each of the latest replies: whether it followed a request that was lost.
    losses: u64,
    has_lost_request: bool,
    line_is_unusable: Held,
    /// It has been found once, or given up.
    is_known: bool,
}

impl Contact {
    pub(super) fn new(fast_baud: FastBaud, now: Instant) -> Self {
        Self {
            state: State::Unasked,
            fast_baud,
            lease_lapses: if fast_baud == FastBaud::Off { now } else { now + SURELY_LAPSED },
            last_sign: now,
            next_probe: now,
            next_patient_search: now,
            failures: 0,
            had_whole_timeout: false,
            has_tried_faster: false,
            has_stirred: false,
            losses: 0,
            has_lost_request: false,
            line_is_unusable: Held::default(),
            is_known: false,
        }
    }

    pub(super) fn is_in_step(&self) -> bool {
        self.state == State::InStep
    }

    pub(super) fn is_out_of_step(&self) -> bool {
        self.state == State::OutOfStep
    }

    pub(super) fn is_absent(&self) -> bool {
        self.state == State::Absent
    }

    pub(super) const fn is_present(&self) -> bool {
        matches!(self.state, State::InStep | State::OutOfStep)
    }

    pub(super) const fn is_known(&self) -> bool {
        self.is_known
    }

    pub(super) const fn failures(&self) -> u32 {
        self.failures
    }

    /// Whether it has been asked so often in vain that nobody should be kept waiting for it.
    pub(super) const fn is_unresponsive(&self) -> bool {
        self.failures >= FAILURES_ON_LOSSY_LINE
    }

    /// How many requests the unit has lately missed, and then answered the next.
    pub(super) const fn recent_losses(&self) -> u32 {
        if self.is_present() { self.losses.count_ones() } else { 0 }
    }

    /// Until when what the unit has said may be passed on.
    pub(super) fn trusted_until(&self) -> Instant {
        if self.failures > 1 { self.last_sign + SILENCE_LIMIT } else { Instant::NEVER }
    }

    /// `neighbours_are_faster` is `None` until a unit has been found in any slot.
    pub(super) fn probe(&self, neighbours_are_faster: Option<bool>, now: Instant) -> Probe {
        let mut probe = Probe {
            urgency: Urgency::Search,
            due: self.next_probe,
            is_patient: false,
            pause_steps: 0,
            is_faster: false,
        };
        match self.state {
            State::Unasked => return self.first_probe(probe, neighbours_are_faster),
            State::InStep => {
                probe.urgency = Urgency::Pressing;
                probe.due = self.last_sign + HEARTBEAT;
            }
            State::OutOfStep => {
                probe.is_patient = self.failures >= FAILURES_ON_SOUND_LINE - 1 && !self.had_whole_timeout;
                probe.pause_steps = self.failures as usize;
                if self.failures <= LONGEST_LOSS || now - self.last_sign >= PRESSING_SILENCE {
                    probe.urgency = Urgency::Pressing;
                }
            }
            State::Absent => {
                probe.pause_steps = SEARCH_PAUSE_STEPS;
                // A unit that was moved through register 288 stays there, even if it drops out of sight.
                probe.is_faster = matches!(self.fast_baud, FastBaud::All(_)) && !self.has_tried_faster;
            }
        }
        probe
    }

    /// A slot gets a patient probe, perhaps one at the faster rate, and a last one after the longest pause.
    fn first_probe(&self, mut probe: Probe, neighbours_are_faster: Option<bool>) -> Probe {
        let may_be_faster = match self.fast_baud {
            FastBaud::Off => false,
            FastBaud::Auto => neighbours_are_faster != Some(false),
            FastBaud::All(_) => true,
        };
        let is_faster_turn = self.failures > 0 || neighbours_are_faster == Some(true);
        probe.is_faster = may_be_faster && is_faster_turn && !self.has_tried_faster;
        probe.urgency = Urgency::Pressing;
        if self.failures == 0 {
            probe.is_patient = !probe.is_faster;
        } else if !probe.is_faster {
            probe.is_patient = !self.had_whole_timeout || self.has_stirred;
            probe.pause_steps = ALL_STEPS;
            if !probe.is_patient {
                probe.due = probe.due.max(self.lease_lapses);
            }
        } else if neighbours_are_faster.is_none() {
            // The last controller may have left every unit at the faster rate. One slot can show that.
            probe.due = Instant::ZERO;
        }
        probe
    }

    /// A search that a slow unit, or one that needs a long pause, can answer. The quick ones do not wait for it.
    pub(super) fn patient_search(&self) -> Option<Probe> {
        self.is_absent().then_some(Probe {
            urgency: Urgency::Search,
            due: self.next_patient_search,
            is_patient: true,
            pause_steps: ALL_STEPS,
            is_faster: false,
        })
    }

    pub(super) fn line_returned(&mut self, now: Instant) {
        if self.is_absent() {
            *self = Self { is_known: true, ..Self::new(self.fast_baud, now) };
        }
    }

    /// Whether a unit that was there would have answered by now.
    pub(super) const fn has_been_asked_enough(&self, line: LineHealth) -> bool {
        self.failures >= FAILURES_ON_LOSSY_LINE
            || (self.failures >= FAILURES_ON_SOUND_LINE && self.had_whole_timeout && !line.is_lossy)
            || (self.failures > 0 && line.is_dead())
    }

    /// Whether the slot has just been given up. `may_be_at_other_rate` puts that off.
    pub(super) fn expire(&mut self, line: LineHealth, may_be_at_other_rate: bool, tick: &mut Tick) -> bool {
        let is_out_of_reach = self.line_is_unusable.after(SILENCE_LIMIT, !line.is_usable(), tick);
        let is_silent = self.is_out_of_step()
            && self.has_been_asked_enough(line)
            && !may_be_at_other_rate
            && tick.reached(self.last_sign + SILENCE_LIMIT);
        if self.is_absent() || !(is_out_of_reach || is_silent) {
            return false;
        }
        self.give_up(tick.now());
        true
    }

    /// Notes a reply. Only a probe's puts the unit in step.
    pub(super) fn note_reply(&mut self, to_probe: bool, now: Instant) {
        self.last_sign = now;
        if !to_probe && !self.is_in_step() {
            self.next_probe = self.next_probe.min(now);
            return;
        }
        let was_loss = self.has_lost_request && self.failures <= LONGEST_LOSS;
        let losses = if self.is_present() { self.losses << 1 | u64::from(was_loss) } else { 0 };
        *self = Self { state: State::InStep, losses, is_known: true, ..Self::new(self.fast_baud, now) };
    }

    /// Notes a late reply, which shows that the unit is there.
    pub(super) fn note_stray(&mut self, now: Instant) {
        if self.failures < MOST_PROBES {
            self.last_sign = now;
        }
        self.has_stirred = true;
        self.had_whole_timeout = false;
        self.next_patient_search = now + QUIET_PERIOD;
    }

    pub(super) fn note_failure(&mut self, failure: Failure, now: Instant) {
        let was_last_first_probe = self.had_whole_timeout && !failure.was_faster && now >= self.lease_lapses;
        self.failures = self.failures.saturating_add(1);
        self.had_whole_timeout |= failure.had_whole_timeout;
        self.has_lost_request |= !failure.was_expected;
        match self.state {
            State::InStep => {
                self.state = State::OutOfStep;
                self.next_probe = if failure.is_garbled { now } else { now + QUIET_PERIOD };
            }
            State::OutOfStep => self.next_probe = now + QUIET_PERIOD,
            State::Unasked => {
                self.next_probe = now + QUIET_PERIOD;
                self.has_stirred |= failure.is_garbled;
                if failure.was_faster {
                    self.has_tried_faster = true;
                    self.lease_lapses = now + SURELY_LAPSED;
                }
                if self.failures >= MOST_PROBES || (was_last_first_probe && !self.has_stirred) {
                    self.give_up(now);
                }
            }
            State::Absent if failure.was_patient => self.next_patient_search = now + PATIENT_SEARCH_PERIOD,
            State::Absent => {
                self.has_tried_faster = failure.was_faster;
                self.next_probe = now + SEARCH_PERIOD;
            }
        }
    }

    fn give_up(&mut self, now: Instant) {
        self.state = State::Absent;
        self.is_known = true;
        self.next_probe = now + SEARCH_PERIOD / 2;
        self.next_patient_search = now + PATIENT_SEARCH_PERIOD;
    }
}

/// A request that got no reply.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    pub(super) is_garbled: bool,
    pub(super) was_faster: bool,
    /// It was to get the whole timeout, though the rack monitor may have cut that short.
    pub(super) was_patient: bool,
    pub(super) had_whole_timeout: bool,
    /// The unit is known to ignore some reads, and this may be one.
    pub(super) was_expected: bool,
}
