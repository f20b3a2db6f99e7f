//! What to ask a unit next, and how to put a request to it.

use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::Register;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};

use super::Unit;
use super::contact::Probe;
use super::pause::ALL_STEPS;
use crate::gate::modbus::plan::{Pace, PlannedRead};
use crate::gate::modbus::poll::{Poll, Timing, Topic, Urgency};
use crate::gate::modbus::situation::Situation;
use crate::gate::requests;

/// A request, and a reply's header and checksum, in characters.
const READ_OVERHEAD: usize = 8 + 5;
/// The renewals of six slower units would fill the line, and the rate would gain them little.
const SLOWEST_LEASE_HOLDER: Micros = Micros::from_millis(40);

impl Unit {
    /// The unit's next poll of each kind, due or not.
    pub(in crate::gate::modbus) fn polls(
        &self,
        is_updating: bool,
        situation: Situation,
    ) -> [Option<Poll>; 4] {
        if !self.is_in_step() || self.suspect_read.is_some() {
            let patient = self.contact.patient_search().map(|search| self.probe_as(search, situation));
            return [Some(self.probe(situation)), patient, None, None];
        }
        if let Some(span) = self.doubt.second_read(self.link) {
            let span = self.link.first_part(span, self.longest_read().unwrap_or(span.count));
            return [Some(self.poll(Topic::Doubt, Urgency::Pressing, span, situation)), None, None, None];
        }
        let rate_step = self.rate_step(is_updating, situation);
        if is_updating {
            return [self.heartbeat(false, situation), rate_step, None, None];
        }
        let pace = Pace { max_age: self.max_age, is_fast: self.is_fast(), gives_way: situation.gives_way };
        let live = if situation.is_paused { self.plan.next_status() } else { self.plan.next_live(pace) };
        let live = live.map(|read| self.planned_poll(read, situation));
        let slow = self.plan.next_slow(pace).map(|read| self.planned_poll(read, situation));
        [self.heartbeat(live.is_some(), situation), rate_step, live, slow]
    }

    /// How to send a request for somebody else.
    pub(in crate::gate::modbus) fn job_timing(&self, request: &Pdu, now: Instant) -> Timing {
        let wait = requests::reply_time(request, self.link.private_functions).max(self.turnaround.timeout());
        Timing { baud: self.rate.baud(now), pause: self.pause.needed(), wait, hurried_wait: wait }
    }

    /// How long it takes to read the live registers once.
    pub(in crate::gate::modbus) fn round(&self, now: Instant) -> Micros {
        let mut round = Micros::ZERO;
        if self.contact.is_present() {
            for span in self.plan.live_reads() {
                round += self.cost(span, self.rate.baud(now));
            }
        }
        round
    }

    fn cost(&self, span: Span, baud: Baud) -> Micros {
        let silences = self.turnaround.usual().max(baud.gap()) + self.pause.needed().max(baud.gap());
        baud.wire_time(READ_OVERHEAD + 2 * usize::from(span.count)) + silences
    }

    /// A routine read, due at once.
    fn poll(&self, topic: Topic, urgency: Urgency, span: Span, situation: Situation) -> Poll {
        let baud = self.rate.baud(situation.now);
        let wait = if situation.line.is_confused() {
            self.turnaround.timeout()
        } else {
            self.turnaround.poll_wait()
        };
        Poll {
            topic,
            urgency,
            slot: self.slot,
            span,
            value: None,
            timing: Timing { baud, pause: self.pause.needed(), wait, hurried_wait: wait },
            needs_values: false,
            is_patient: false,
            due: Instant::ZERO,
            cost: self.cost(span, baud),
        }
    }

    fn planned_poll(&self, read: PlannedRead, situation: Situation) -> Poll {
        let mut poll = Poll { due: read.due, ..self.poll(Topic::Plan, read.urgency, read.span, situation) };
        if read.needs_care {
            poll.timing.pause = self.pause.lengthened(ALL_STEPS);
            poll.timing.wait = self.turnaround.timeout();
            poll.timing.hurried_wait = poll.timing.wait;
            poll.cost += poll.timing.pause;
        }
        poll
    }

    /// The rate is raised once the unit has told its status, which the shelf is waiting for.
    fn rate_step(&self, is_updating: bool, situation: Situation) -> Option<Poll> {
        let has_status = self.mirror.word(Register::BbuStatus).is_some();
        if !has_status && !is_updating && self.plan.has_yet_to_read(Register::BbuStatus) {
            return None;
        }
        let request = self.rate.next_request(is_updating, self.can_keep_lease())?;
        let poll = self.poll(Topic::Rate, Urgency::Pressing, request.span, situation);
        Some(Poll { value: request.value, due: request.due, ..poll })
    }

    fn can_keep_lease(&self) -> bool {
        self.turnaround.usual() + self.pause.needed() <= SLOWEST_LEASE_HOLDER
    }

    /// The probe of a unit that is in step. Reads of its live registers do as well, but may be too slow for a lease.
    fn heartbeat(&self, has_live_reads: bool, situation: Situation) -> Option<Poll> {
        match self.rate.renewal_due() {
            Some(due) if self.can_keep_lease() => {
                Some(Poll { urgency: Urgency::Lease, due, ..self.probe(situation) })
            }
            _ if has_live_reads => None,
            _ => Some(self.probe(situation)),
        }
    }

    fn probe(&self, situation: Situation) -> Poll {
        self.probe_as(self.contact.probe(situation.found_faster, situation.now), situation)
    }

    fn probe_as(&self, probe: Probe, situation: Situation) -> Poll {
        let span = Span::new(self.link.probe.first, self.probe_length());
        let mut poll = self.poll(Topic::Contact, probe.urgency, span, situation);
        poll.needs_values = self.contact.is_out_of_step() && !self.refuses_probes;
        poll.due = probe.due;
        if self.is_in_step() {
            if self.suspect_read.is_some() {
                poll.due = Instant::ZERO;
            }
            return poll;
        }
        if probe.is_faster {
            poll.timing.baud = self.rate.fast();
        }
        poll.timing.pause = self.pause.lengthened(probe.pause_steps);
        // Only a probe after the lease has lapsed can show that the unit is gone.
        if let Some(lapse) = self.rate.awaited_lapse(situation.line)
            && self.contact.has_been_asked_enough(situation.line)
        {
            poll.due = lapse;
            poll.timing.baud = self.rate.base();
            poll.timing.pause = self.pause.lengthened(1);
        }
        poll.is_patient = probe.is_patient || (situation.line.is_confused() && !self.is_absent());
        poll.timing.wait =
            if poll.is_patient { self.turnaround.timeout() } else { self.turnaround.probe_wait() };
        if !self.is_present() && !probe.is_faster && (poll.is_patient || !self.is_absent()) {
            poll.timing.wait =
                poll.timing.wait.max(self.turnaround.wait_as_for(situation.longest_turnaround));
        }
        let is_first_try = self.contact.failures() == u32::from(self.contact.is_out_of_step());
        poll.timing.hurried_wait =
            if is_first_try { poll.timing.wait } else { self.turnaround.hurried_wait() };
        poll.cost = poll.timing.pause + poll.timing.wait;
        poll
    }

    /// Each failed probe moves on to the next length, and none has that of the unanswered read.
    fn probe_length(&self) -> u16 {
        // Never one register: an updater's status reads do not wait for the unit to be in step.
        let mut lengths = (2..=self.link.probe.count).filter(|&count| Some(count) != self.lost_read);
        let failed_probes = self.contact.failures().saturating_sub(self.contact.is_out_of_step().into());
        let turn = failed_probes as usize % lengths.clone().count();
        lengths.nth(turn).unwrap_or(self.link.probe.count)
    }
}
