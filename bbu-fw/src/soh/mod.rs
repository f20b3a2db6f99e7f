//! The state-of-health test (4.6): when it is due, whose turn it is, and its course.
//!
//! ```text
//! Waiting ─ due ─► Queued ─ first, and all clear ─► TopUp ─► Settle ─► Claim ─► Discharge ─► Relax
//!    ▲               ▲───────────────────── anything in the way ────────────────────┴──────────┤
//!    └──────────────────────────────── a result, or under 500 W ───────────────────────────────┘
//! ```
//!
//! The queue is a bakery's: a unit that falls due takes a ticket one higher than
//! any that it hears, and the lowest ticket goes first. Addresses break ties.

mod measurement;

use orv3_common::address::BbuAddress;
use orv3_common::registers::Register;
use orv3_common::registers::flags::{SohBlockers, SohFailure};
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::{MilliampHours, Percent, Watts};

pub(crate) use measurement::Measurement;

use crate::charger::{Cause, Charger};
use crate::design::V3;
use crate::gauge::{self, Gauge};
use crate::mode::Mode;
use crate::ocv::{self, FULL};
use crate::peers::Peers;
use crate::readings::Readings;
use crate::settings::{Control, Settings};

/// No test this soon after waking.
const START_UP_DELAY: Micros = Micros::from_mins(1);
/// The discharge must start within 90 s of the full charge.
const SETTLE_TIME: Micros = Micros::from_secs(60);
/// SOH_L and the flag are raised this long before the discharge, so that two claimants hear each other.
const CLAIM_TIME: Micros = Micros::from_secs(2);
const LEAST_POWER: Watts = Watts(500);
const LEAST_POWER_TIME: Micros = Micros::from_secs(3);
/// After an AC check the output refills the busbar's capacitors, which is no load.
const SURGE_TIME: Micros = Micros::from_millis(100);
const RETRY_AFTER: Micros = Micros::from_hours(30 * 24);
/// The backup that must remain during and after a test, and the least that end of life is judged by.
const RESERVE: Micros = Micros::from_secs(90);

/// What outlives a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SohRecord {
    pub(crate) capacity: MilliampHours,
    pub(crate) count: u16,
    pub(crate) timestamp: u32,
    pub(crate) failure: SohFailure,
    /// The service time at which the next test is due.
    pub(crate) due: Micros,
    /// The service time of the last result, from which the interval counts.
    pub(crate) last: Option<Micros>,
    /// `due` was set through register 295.
    pub(crate) moved: bool,
}

impl SohRecord {
    pub(crate) fn new(first_delay_hours: u16) -> Self {
        let (due, failure) = (Micros::from_hours(first_delay_hours.into()), SohFailure::empty());
        Self { capacity: V3.capacity, count: 0, timestamp: 0, failure, due, last: None, moved: false }
    }

    /// Whether the pack, at the recharge threshold, can no longer give the backup time (8.5).
    pub(crate) fn is_end_of_life(&self, health: Percent, settings: &Settings) -> bool {
        let worn = match settings.overridden(Register::EolThreshold) {
            Some(threshold) => health.0 < threshold as i32,
            None => {
                let needed = V3.backup_charge(settings.seconds(Register::MaxDischargeTime).max(RESERVE));
                self.capacity.0 * ocv::level(settings.recharge_threshold()) / FULL < needed.0
            }
        };
        self.count > 0 && worn
    }
}

pub(crate) struct Surroundings<'a> {
    pub(crate) readings: &'a Readings,
    pub(crate) settings: &'a Settings,
    pub(crate) peers: &'a Peers,
    pub(crate) address: BbuAddress,
    pub(crate) mode: Mode,
    pub(crate) awake_for: Micros,
    pub(crate) service_time: Micros,
    pub(crate) faulted: bool,
    pub(crate) can_is_silent: bool,
    pub(crate) end_of_life: bool,
    pub(crate) updating: bool,
}

#[derive(Debug, Default)]
enum Phase {
    #[default]
    Waiting,
    Queued,
    TopUp,
    Settle,
    Claim,
    Discharge(Measurement),
    Relax(Measurement),
}

#[derive(Debug)]
pub(crate) struct Soh {
    pub(crate) record: SohRecord,
    phase: Phase,
    entered: Instant,
    ticket: u16,
    blockers: SohBlockers,
    enough_power: Held,
    too_little_power: Held,
}

impl Soh {
    pub(crate) fn new(record: SohRecord) -> Self {
        let (phase, blockers) = (Phase::Waiting, SohBlockers::empty());
        Self {
            record,
            phase,
            entered: Instant::ZERO,
            ticket: 0,
            blockers,
            enough_power: Held::default(),
            too_little_power: Held::default(),
        }
    }

    pub(crate) const fn ticket(&self) -> u16 {
        self.ticket
    }

    pub(crate) const fn holds_the_wire(&self) -> bool {
        matches!(self.phase, Phase::Claim | Phase::Discharge(_))
    }

    pub(crate) const fn wants_discharge(&self) -> bool {
        matches!(self.phase, Phase::Discharge(_))
    }

    pub(crate) const fn is_relaxing(&self) -> bool {
        matches!(self.phase, Phase::Relax(_))
    }

    /// Register 168.
    pub(crate) fn blockers(&self) -> SohBlockers {
        let retrying = self.record.failure.contains(SohFailure::DISCHARGE_POWER_LESS_THAN_500W);
        match self.phase {
            Phase::Waiting if retrying => SohBlockers::DISCHARGE_POWER_LESS_THAN_500W,
            Phase::Queued => self.blockers,
            _ => SohBlockers::empty(),
        }
    }

    /// Register 295. A test that has begun runs on.
    pub(crate) fn move_next_test(&mut self, due: Micros) {
        (self.record.due, self.record.moved) = (due, true);
    }

    /// Register 296, which counts from the last result unless something else has set the date since.
    pub(crate) fn change_interval(&mut self, interval: Micros) {
        if let (Some(last), false) = (self.record.last, self.record.moved) {
            self.record.due = last + interval;
        }
    }

    pub(crate) fn step(
        &mut self,
        at: &Surroundings<'_>,
        gauge: &mut Gauge,
        charger: &mut Charger,
        tick: &mut Tick,
    ) {
        let wait = (self.record.due - at.service_time).max(START_UP_DELAY - at.awake_for);
        let is_due = at.mode != Mode::Sleep && tick.reached(tick.now() + wait);
        if !is_due && matches!(self.phase, Phase::Waiting) {
            return;
        }
        self.blockers = self.find_blockers(at, charger);
        let has_power = self.enough_power.after(SURGE_TIME, at.readings.output_power() >= LEAST_POWER, tick);
        let starved = self.wants_discharge() && !has_power;
        let starved = self.too_little_power.after(LEAST_POWER_TIME, starved, tick);
        let phase = core::mem::take(&mut self.phase);
        let before = core::mem::discriminant(&phase);

        self.phase = match phase {
            Phase::Waiting => {
                let highest = at.peers.iter().map(|(_, peer)| peer.soh_ticket).max();
                self.ticket = highest.unwrap_or(0).saturating_add(1);
                Phase::Queued
            }
            Phase::Queued if !is_due => self.leave_queue(),
            // Others may have taken their tickets in the same instant.
            Phase::Queued if !self.blockers.is_empty() || !tick.reached(self.entered + CLAIM_TIME) => {
                Phase::Queued
            }
            Phase::Queued => {
                charger.request(Cause::Routine);
                Phase::TopUp
            }
            Phase::TopUp | Phase::Settle | Phase::Claim if !self.blockers.is_empty() => Phase::Queued,
            Phase::TopUp if !charger.is_owed() => Phase::Settle,
            Phase::Settle if tick.reached(self.entered + SETTLE_TIME) => Phase::Claim,
            Phase::Claim if tick.reached(self.entered + CLAIM_TIME) => at
                .readings
                .cells
                .map_or(Phase::Queued, |cells| Phase::Discharge(Measurement::begin(&cells, gauge))),
            Phase::Discharge(_) | Phase::Relax(_)
                if !matches!(at.mode, Mode::Test | Mode::Assist | Mode::Standby) =>
            {
                self.abandon(if at.mode == Mode::Backup { SohFailure::BBU_BACKUP } else { self.failure() })
            }
            Phase::Discharge(_) if !self.blockers.is_empty() => self.abandon(self.failure()),
            Phase::Discharge(_) if starved => self.postpone(SohFailure::DISCHARGE_POWER_LESS_THAN_500W, at),
            Phase::Discharge(mut measurement) => {
                let done = measurement.is_deep_enough(at.readings, gauge, tick.now() - self.entered);
                if done { Phase::Relax(measurement) } else { Phase::Discharge(measurement) }
            }
            Phase::Relax(measurement) if tick.reached(self.entered + gauge::REST_TIME) => {
                match at.readings.cells.and_then(|cells| measurement.capacity(&cells, gauge)) {
                    Some(capacity) => self.conclude(capacity, at, gauge, tick.now()),
                    None => self.postpone(SohFailure::OTHERS, at),
                }
            }
            unchanged => unchanged,
        };
        if core::mem::discriminant(&self.phase) != before {
            self.entered = tick.now();
            tick.wake_at(tick.now());
        }
    }

    /// The seven conditions of 4.6, and our own: CAN works, it is our turn, and nobody has taken control.
    fn find_blockers(&self, at: &Surroundings<'_>, charger: &Charger) -> SohBlockers {
        let peers = at.peers;
        let ahead = peers.iter().any(|(address, peer)| {
            let earlier = peer.soh_ticket != 0 && (peer.soh_ticket, address) < (self.ticket, at.address);
            // Of two that hold the wire, the later one gives way.
            if self.holds_the_wire() { earlier && peer.soh_test } else { earlier || peer.soh_test }
        });
        let wire_taken = at.readings.pins.wires.soh && !self.holds_the_wire();
        let busy = !matches!(at.mode, Mode::Standby | Mode::Test)
            || peers.any(|peer| !peer.standby && !peer.soh_test);
        let own_charge_low = matches!(self.phase, Phase::Queued) && !charger.is_charged();
        let conditions = [
            (SohBlockers::OTHER, ahead || wire_taken || busy || at.settings.control() != Control::Normal),
            (
                SohBlockers::BBU_NOT_INSTALLED,
                peers.len() + 1 < at.settings.get(Register::PlannedUnits) as usize,
            ),
            (SohBlockers::BBU_FAILURE, at.faulted || peers.any(|peer| peer.faulted)),
            (SohBlockers::BBU_EOL, at.end_of_life || peers.any(|peer| peer.end_of_life)),
            (SohBlockers::BBU_IN_BOOTLOADER_MODE, at.updating || peers.any(|peer| peer.updating)),
            (SohBlockers::BBU_VOLTAGE_3900MV_PER_CELL, own_charge_low || peers.any(|peer| !peer.charged)),
            (SohBlockers::CAN_FAILURE, at.can_is_silent),
        ];
        conditions.into_iter().filter(|condition| condition.1).map(|condition| condition.0).collect()
    }

    /// The blockers, as register 162 names them. The two registers agree but for "other".
    fn failure(&self) -> SohFailure {
        let named = SohFailure::from_bits_retain((self.blockers - SohBlockers::OTHER).bits());
        if named.is_empty() { SohFailure::OTHERS } else { named }
    }

    /// Gives up this attempt, but keeps its place in the queue.
    const fn abandon(&mut self, reason: SohFailure) -> Phase {
        self.record.failure = reason;
        Phase::Queued
    }

    fn postpone(&mut self, reason: SohFailure, at: &Surroundings<'_>) -> Phase {
        self.record = SohRecord {
            failure: reason,
            due: at.service_time + RETRY_AFTER,
            last: None,
            moved: false,
            ..self.record
        };
        self.leave_queue()
    }

    fn conclude(
        &mut self,
        capacity: MilliampHours,
        at: &Surroundings<'_>,
        gauge: &mut Gauge,
        now: Instant,
    ) -> Phase {
        gauge.set_capacity(capacity);
        self.record = SohRecord {
            capacity,
            count: self.record.count.saturating_add(1),
            timestamp: at.settings.wall_clock(now),
            failure: SohFailure::empty(),
            due: at.service_time + at.settings.soh_interval(),
            last: Some(at.service_time),
            moved: false,
        };
        self.leave_queue()
    }

    const fn leave_queue(&mut self) -> Phase {
        self.ticket = 0;
        Phase::Waiting
    }
}
