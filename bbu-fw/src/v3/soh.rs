//! The V3 state-of-health test (4.6): when it is due, whose turn it is, and its course.
//!
//! ```text
//! Waiting ─ due ─► Queued ─ first, and all clear ─► TopUp ─► Settle ─► Claim ─► Discharge ─► Relax
//!    ▲               ▲───────────────────── anything in the way ────────────────────┴──────────┤
//!    └──────────────────────────────── a result, or why there is none ─────────────────────────┘
//! ```
//!
//! The units queue by ticket: a unit that falls due takes a ticket one higher than
//! any that it hears, and the lowest ticket goes first. Addresses break ties.

use orv3_common::address::BbuAddress;
use orv3_common::pack::report::Outcome;
use orv3_common::registers::Register;
use orv3_common::registers::flags::{SohBlockers, SohFailure};
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::Watts;

use crate::battery::cells::CELL_GROUPS;
use crate::battery::gauge::{self, Gauge};
use crate::battery::pack::{self, BackupRequirement, Pack};
use crate::battery::soh_measurement::{COLDEST_CELSIUS, Measurement, record_result};
use crate::battery::soh_record::{Health, NoResult, SohRecord};
use crate::battery::words::flags;
use crate::v3::mode::Mode;
use crate::v3::peers::Peers;
use crate::v3::power::charger::{ChargeCause, Charger};
use crate::v3::sensing::readings::Readings;
use crate::v3::settings::{Control, Settings};

/// No test this soon after waking.
const START_UP_DELAY: Micros = Micros::from_mins(1);
/// The discharge must start within 90 s of the full charge.
const SETTLE_TIME: Micros = Micros::from_secs(60);
/// SOH_L and the flag are raised this long before the discharge, so that two units that
/// start together hear each other.
const CLAIM_TIME: Micros = Micros::from_secs(2);
const LEAST_POWER: Watts = Watts(500);
const LEAST_POWER_TIME: Micros = Micros::from_secs(3);
/// After an AC check the output refills the busbar's capacitors, which is no load.
const SURGE_TIME: Micros = Micros::from_millis(100);
const RETRY_AFTER: Micros = Micros::from_hours(30 * 24);
/// The backup that must remain during and after a test, and the least that end of life is judged by.
const RESERVE_SECONDS: f32 = 90.0;
/// A margin on the reserve, so that the unit is still ready when its cells have cooled after the test.
const RESERVE_MARGIN_SECONDS: f32 = 8.0;
/// A pack that would not give even this has no reserve to keep. Its test goes on, down to the last reserve.
const LEAST_RESERVE_SECONDS: f32 = 75.0;
/// The last reserve: the test's own share of full power, for this long.
const LAST_RESERVE_LOAD: f32 = 0.5;
const LAST_RESERVE_SECONDS: f32 = 30.0;
/// By these times into the discharge, the series resistance has been learnt, and the polarisation.
const SERIES_TIME: Micros = Micros::from_secs(2);
const POLARISATION_TIME: Micros = Micros::from_secs(20);
const COLD_RETRY: Micros = Micros::from_hours(7 * 24);
/// The rest goes on in intervals of this length, while the voltage moves by more than the model expects.
const REST_INTERVAL: Micros = Micros::from_mins(10);
const LONGEST_REST: Micros = Micros::from_hours(2);
const SETTLED_VOLTS: f32 = 0.0015;

/// What the pack must give to be short of its end of life (8.5).
pub(crate) fn backup_requirement(settings: &Settings) -> BackupRequirement {
    BackupRequirement {
        from: settings.recharge_threshold(),
        spent_amp_hours: 0.0,
        seconds: pack::seconds(settings.seconds(Register::MaxDischargeTime)).max(RESERVE_SECONDS),
        least_health: settings.overridden(Register::EolThreshold).map(|percent| percent as f32 / 100.0),
    }
}

pub(crate) struct SohInputs<'a> {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Waiting,
    Queued,
    TopUp,
    Settle,
    Claim,
    Discharge,
    Relax,
}

#[derive(Debug)]
pub(crate) struct Soh {
    pub(crate) record: SohRecord,
    phase: Phase,
    entered: Instant,
    /// `Some` from the start of the discharge.
    measurement: Option<Measurement<CELL_GROUPS>>,
    /// Whether the pack has a reserve to keep. `None` until its resistance has been learnt.
    has_reserve: Option<bool>,
    /// When the resting cells are next looked at.
    next_rest_check: Instant,
    /// The open-circuit voltage that the last such look pointed to.
    resting_volts: f32,
    /// A test has ended, and is yet to be logged.
    pub(crate) needs_logging: bool,
    ticket: u16,
    blockers: SohBlockers,
    enough_power: Held,
    too_little_power: Held,
}

impl Soh {
    pub(crate) fn new(record: SohRecord) -> Self {
        Self {
            record,
            phase: Phase::Waiting,
            entered: Instant::ZERO,
            measurement: None,
            has_reserve: None,
            next_rest_check: Instant::ZERO,
            resting_volts: 0.0,
            needs_logging: false,
            ticket: 0,
            blockers: SohBlockers::empty(),
            enough_power: Held::default(),
            too_little_power: Held::default(),
        }
    }

    pub(crate) const fn ticket(&self) -> u16 {
        self.ticket
    }

    pub(crate) const fn pulls_soh_line(&self) -> bool {
        matches!(self.phase, Phase::Claim | Phase::Discharge)
    }

    pub(crate) const fn wants_discharge(&self) -> bool {
        matches!(self.phase, Phase::Discharge)
    }

    pub(crate) const fn is_relaxing(&self) -> bool {
        matches!(self.phase, Phase::Relax)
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
        self.record.due = due;
        self.record.moved = true;
    }

    /// Register 296, which counts from the last result unless something else has set the date since.
    pub(crate) fn change_interval(&mut self, interval: Micros) {
        if !self.record.moved
            && let Some(last) = self.record.last
        {
            self.record.due = last + interval;
        }
    }

    #[inline(never)]
    pub(crate) fn step(
        &mut self,
        inputs: &SohInputs<'_>,
        gauge: &mut Gauge,
        pack: &mut Pack,
        charger: &mut Charger,
        tick: &mut Tick,
    ) {
        let until_due = self.record.due - inputs.service_time;
        let until_started_up = START_UP_DELAY - inputs.awake_for;
        let wait = until_due.max(until_started_up);
        let is_due = inputs.mode != Mode::Sleep && tick.reached(tick.now() + wait);
        if !is_due && matches!(self.phase, Phase::Waiting) {
            return;
        }
        self.blockers = self.find_blockers(inputs, charger);
        let has_power =
            self.enough_power.after(SURGE_TIME, inputs.readings.output_power() >= LEAST_POWER, tick);
        let lacks_power = self.wants_discharge() && !has_power;
        let load_is_too_light = self.too_little_power.after(LEAST_POWER_TIME, lacks_power, tick);
        let before = self.phase;

        self.phase = match before {
            Phase::Waiting => {
                let highest = inputs.peers.iter().map(|(_, peer)| peer.soh_ticket).max();
                self.ticket = highest.unwrap_or(0).saturating_add(1);
                Phase::Queued
            }
            Phase::Queued if !is_due => self.leave_queue(),
            // Others may have taken their tickets in the same instant.
            Phase::Queued if !self.blockers.is_empty() || !tick.reached(self.entered + CLAIM_TIME) => {
                Phase::Queued
            }
            Phase::Queued if pack.celsius() < COLDEST_CELSIUS => {
                self.conclude(Err(Outcome::TooCold.into()), inputs, gauge, pack, tick.now())
            }
            Phase::Queued => {
                charger.request(ChargeCause::Routine);
                Phase::TopUp
            }
            Phase::TopUp | Phase::Settle | Phase::Claim if !self.blockers.is_empty() => Phase::Queued,
            Phase::TopUp if !charger.is_pending() => Phase::Settle,
            Phase::Settle if tick.reached(self.entered + SETTLE_TIME) => Phase::Claim,
            Phase::Claim if tick.reached(self.entered + CLAIM_TIME) => {
                self.measurement =
                    inputs.readings.cells.as_ref().map(|cells| Measurement::begin(cells, gauge, pack));
                self.has_reserve = None;
                if self.measurement.is_some() { Phase::Discharge } else { Phase::Queued }
            }
            Phase::Discharge | Phase::Relax
                if !matches!(inputs.mode, Mode::Test | Mode::Assist | Mode::Standby) =>
            {
                self.abandon(if inputs.mode == Mode::Backup {
                    SohFailure::BBU_BACKUP
                } else {
                    self.failure()
                })
            }
            Phase::Discharge if !self.blockers.is_empty() => self.abandon(self.failure()),
            Phase::Discharge if load_is_too_light => {
                self.postpone(SohFailure::DISCHARGE_POWER_LESS_THAN_500W, RETRY_AFTER, inputs)
            }
            Phase::Discharge if self.is_deep_enough(inputs, gauge, pack, tick.now()) => {
                // The first look only notes the voltage, so the rest lasts at least `REST_TIME`.
                self.next_rest_check = tick.now() + (gauge::REST_TIME - REST_INTERVAL);
                self.resting_volts = 0.0;
                Phase::Relax
            }
            Phase::Relax if tick.reached(self.next_rest_check) => self.check_rest(inputs, gauge, pack, tick),
            unchanged => unchanged,
        };
        if self.phase != before {
            self.entered = tick.now();
            tick.wake_at(tick.now());
        }
    }

    /// Whether the discharge must end: at the depth that measures best, or sooner to keep the reserve (4.6).
    fn is_deep_enough(&mut self, inputs: &SohInputs<'_>, gauge: &Gauge, pack: &Pack, now: Instant) -> bool {
        let Some(measurement) = &mut self.measurement else { return false };
        let Some(cells) = &inputs.readings.cells else { return false };
        if !pack.has_just_updated() || now - self.entered < SERIES_TIME {
            return false;
        }
        let has_reserve =
            *self.has_reserve.get_or_insert_with(|| pack.probably_lasts(1.0, LEAST_RESERVE_SECONDS));
        let (load, seconds) = if has_reserve {
            (1.0, RESERVE_SECONDS + RESERVE_MARGIN_SECONDS)
        } else {
            (LAST_RESERVE_LOAD, LAST_RESERVE_SECONDS)
        };
        // Until this discharge has shown the polarisation, the promise is too low, so the
        // best estimate counts.
        let is_learning = now - self.entered < POLARISATION_TIME;
        let keeps_reserve =
            if is_learning { pack.probably_lasts(load, seconds) } else { !pack.falls_short(load, seconds) };
        measurement.follow(cells, gauge, pack) || !keeps_reserve
    }

    /// Concludes the test once the resting voltage has settled, or the longest rest is over.
    fn check_rest(
        &mut self,
        inputs: &SohInputs<'_>,
        gauge: &mut Gauge,
        pack: &mut Pack,
        tick: &mut Tick,
    ) -> Phase {
        let Some(measurement) = &self.measurement else { return self.abandon(SohFailure::OTHERS) };
        let Some(cells) = &inputs.readings.cells else { return self.abandon(SohFailure::OTHERS) };
        let resting_volts = cells.mean_volts() + pack.mean().polarisation();
        let drift = (resting_volts - self.resting_volts).abs();
        if drift > SETTLED_VOLTS && tick.now() - self.entered < LONGEST_REST {
            self.next_rest_check = tick.now() + REST_INTERVAL;
            self.resting_volts = resting_volts;
            tick.wake_at(self.next_rest_check);
            return Phase::Relax;
        }
        let result = if drift > SETTLED_VOLTS {
            Err(Outcome::NotRelaxed.into())
        } else {
            measurement.conclude(cells, gauge, pack)
        };
        self.conclude(result, inputs, gauge, pack, tick.now())
    }

    /// The seven conditions of 4.6, and our own: CAN works, it is our turn, and nobody has taken control.
    fn find_blockers(&self, inputs: &SohInputs<'_>, charger: &Charger) -> SohBlockers {
        let peers = inputs.peers;
        let ahead = peers.iter().any(|(address, peer)| {
            let earlier = peer.soh_ticket != 0 && (peer.soh_ticket, address) < (self.ticket, inputs.address);
            // Of two units that pull SOH_L, the later one gives way.
            if self.pulls_soh_line() { earlier && peer.soh_test } else { earlier || peer.soh_test }
        });
        let wire_taken = inputs.readings.pins.wires.soh && !self.pulls_soh_line();
        let busy = !matches!(inputs.mode, Mode::Standby | Mode::Test)
            || peers.any(|peer| !peer.standby && !peer.soh_test);
        let own_charge_low = matches!(self.phase, Phase::Queued) && !charger.is_charged();
        flags([
            (SohBlockers::OTHER, ahead || wire_taken || busy || inputs.settings.control() != Control::Normal),
            (
                SohBlockers::BBU_NOT_INSTALLED,
                peers.len() + 1 < inputs.settings.get(Register::PlannedUnits) as usize,
            ),
            (SohBlockers::BBU_FAILURE, inputs.faulted || peers.any(|peer| peer.faulted)),
            (SohBlockers::BBU_EOL, inputs.end_of_life || peers.any(|peer| peer.end_of_life)),
            (SohBlockers::BBU_IN_BOOTLOADER_MODE, inputs.updating || peers.any(|peer| peer.updating)),
            (SohBlockers::BBU_VOLTAGE_3900MV_PER_CELL, own_charge_low || peers.any(|peer| !peer.charged)),
            (SohBlockers::CAN_FAILURE, inputs.can_is_silent),
        ])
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

    fn postpone(&mut self, reason: SohFailure, wait: Micros, inputs: &SohInputs<'_>) -> Phase {
        self.record.failure = reason;
        self.record.due = inputs.service_time + wait;
        self.record.last = None;
        self.record.moved = false;
        self.leave_queue()
    }

    fn conclude(
        &mut self,
        result: Result<Health, NoResult>,
        inputs: &SohInputs<'_>,
        gauge: &mut Gauge,
        pack: &mut Pack,
        now: Instant,
    ) -> Phase {
        pack.conclude_test(result);
        let result = result.map_err(|none| none.outcome);
        self.needs_logging = result.err() != Some(Outcome::TooCold);
        match result {
            Ok(health) => {
                record_result(&mut self.record, health, gauge, inputs.service_time);
                self.record.timestamp = inputs.settings.wall_clock(now);
                self.record.due = inputs.service_time + inputs.settings.soh_interval();
                self.record.moved = false;
                self.leave_queue()
            }
            Err(Outcome::TooCold) => self.postpone(SohFailure::OTHERS, COLD_RETRY, inputs),
            Err(_) => self.postpone(SohFailure::OTHERS, RETRY_AFTER, inputs),
        }
    }

    const fn leave_queue(&mut self) -> Phase {
        self.ticket = 0;
        Phase::Waiting
    }
}
