//! The shelf as a whole: what to tell the rack, the chain and the history.
//!
//! ```text
//! gate ── survey ──┐         ┌── output lines
//! bridge ─ hearing ┼─ Shelf ─┼── heartbeat, to the bridge
//! input lines ─────┤         ├── report, to every front end
//! I2C chips ───────┘         └── events and samples
//! ```
//!
//! Like the gate, it does no I/O and reads no clock. A source that has stopped
//! reporting counts as unknown, so each can fail alone.

#![forbid(unsafe_code)]

mod address;
mod chronicle;
mod clock;
mod endurance;
mod evidence;
pub(crate) mod leds;
mod outage;
mod readiness;
mod redundancy;
mod report;
mod requests;
mod reserve;
mod reset;
mod sampler;
mod set_point;
mod signals;
mod siren;
mod time_limit;
mod timers;
mod trust;
mod wiring;

use std::sync::Arc;

use orv3_common::address::{BROADCAST, BbuAddress, RackAddress, Slot};
use orv3_common::can::Heartbeat;
use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::registers::{Register, join_words};
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros, Tick};

use address::Addressing;
use chronicle::Chronicle;
use clock::ClockKeeper;
use evidence::Evidence;
use leds::Leds;
use outage::{OutageWatch, Turn};
use readiness::Readiness;
use redundancy::{CrossCheck, Redundancy};
pub use report::{Board, Cause, LoadSource, Outage, Reason, Report, Reserve, Verdict};
use reset::ResetPulse;
use sampler::Sampler;
use set_point::SetPointCheck;
use signals::Debouncer;
pub use signals::{Levels, Signal};
use siren::Siren;
use time_limit::TimeLimitCheck;
use wiring::{RedundancyWireCheck, SyncCheck};

use crate::alarm::{Alarm, AlarmKind};
use crate::bridge::Hearing;
use crate::gate::{self, Answer, Source, Survey};
use crate::history::{Event, Sample};

/// How often the gate should send its survey. The shelf steps at least half as often without one.
pub const SURVEY_PERIOD: Micros = Micros::from_millis(100);
/// A survey or a hearing this old comes from a part that has stalled.
const SOURCE_LIFETIME: Micros = Micros::from_secs(1);
/// After a start, the time that it takes to find every BBU and shelf.
const LOOKING_AROUND: Micros = Micros::from_secs(3);
/// After a start, every unit has been heard on CAN within this time.
const FIRST_FRAMES: Micros = Micros::from_millis(275);
/// If CAN stays silent, a unit that has been found on Modbus is read within this time.
const FIRST_STATE: Micros = Micros::from_millis(600);
/// Units found this soon after a start were there before it.
const FIRST_READING: Micros = Micros::from_secs(15);
/// Longer than the slowest source takes to catch up.
const DISAGREEMENT_TIME: Micros = Micros::from_secs(5);
/// A clock that shows less, the start of 2025, has not been set.
const EARLIEST_UNIX_TIME: u64 = 1_735_689_600;

/// How a shelf behaves. [`crate::config::Config::shelf`] makes one.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(crate) rack_address: RackAddress,
    pub(crate) has_address_pins: bool,
    pub(crate) planned: [bool; Slot::COUNT],
    pub(crate) peers: Vec<u8>,
    pub(crate) design_load_w: u16,
    pub(crate) raised_output: bool,
    pub(crate) set_clocks: bool,
    pub(crate) is_v2: bool,
    /// The BBUs are ours, and there is a CAN port to hear them on.
    pub(crate) expects_can: bool,
    pub(crate) sample_period: Micros,
}

pub(crate) fn slots(is_v2: bool) -> &'static [Slot] {
    if is_v2 { &Slot::ALL[..crate::v2::SLOTS] } else { &Slot::ALL }
}

/// Such as "slot 2" or "slots 0, 3".
fn name_slots(is_named: impl Fn(Slot) -> bool) -> String {
    let mut numbers = Vec::new();
    for slot in Slot::ALL {
        if is_named(slot) {
            numbers.push(slot.to_string());
        }
    }
    let noun = if numbers.len() == 1 { "slot" } else { "slots" };
    format!("{noun} {}", numbers.join(", "))
}

pub struct Inputs<'a> {
    /// Every line that works, outputs included.
    pub levels: Levels,
    pub survey: &'a Arc<Survey>,
    pub hearing: &'a Hearing,
    pub board: &'a Board,
    /// What the shell has found wrong with its devices.
    pub alarms: Vec<Alarm>,
    /// The system's clock, in milliseconds since 1970.
    pub unix_ms: u64,
}

pub struct Outputs {
    pub report: Report,
    pub heartbeat: Heartbeat,
    pub events: Vec<Event>,
    pub sample: Option<Sample>,
    /// To be submitted to the gate, from [`Source::Controller`].
    pub requests: Vec<Frame>,
    /// The input lines should be read again for the next step.
    pub deadline: Instant,
}

pub struct Shelf {
    settings: Settings,
    started: Instant,
    addressing: Addressing,
    lines: Debouncer,
    siren: Siren,
    redundancy: Redundancy,
    cross_check: CrossCheck,
    readiness: [Readiness; Slot::COUNT],
    sync_check: SyncCheck,
    redundancy_wire_check: RedundancyWireCheck,
    set_point_check: SetPointCheck,
    time_limit_check: TimeLimitCheck,
    outage: OutageWatch,
    resets: [ResetPulse; Slot::COUNT],
    clocks: [ClockKeeper; Slot::COUNT],
    chronicle: Chronicle,
    sampler: Sampler,
    /// Emptied at every step.
    events: Vec<Event>,
}

impl Shelf {
    pub fn new(settings: Settings, now: Instant) -> Self {
        Self {
            started: now,
            addressing: Addressing::new(&settings),
            lines: Debouncer::default(),
            siren: Siren::default(),
            redundancy: Redundancy::default(),
            cross_check: CrossCheck::default(),
            readiness: Default::default(),
            sync_check: SyncCheck::default(),
            redundancy_wire_check: RedundancyWireCheck::default(),
            set_point_check: SetPointCheck::default(),
            time_limit_check: TimeLimitCheck::default(),
            outage: OutageWatch::default(),
            resets: Default::default(),
            clocks: Default::default(),
            chronicle: Chronicle::default(),
            sampler: Sampler::new(now),
            events: Vec::new(),
            settings,
        }
    }

    /// Takes what the gate reports.
    pub fn note(&mut self, event: &gate::Event, now: Instant) {
        match event {
            gate::Event::Request(details) => self.note_request(details.0, &details.1, &details.2, now),
            gate::Event::ResetOrdered(slot) => self.resets[slot.index()].start(now),
            gate::Event::Appeared(slot) | gate::Event::Replaced(slot) => {
                self.clocks[slot.index()] = ClockKeeper::default();
                self.readiness[slot.index()] = Readiness::default();
            }
            _ => {}
        }
    }

    fn note_request(&mut self, source: Source, request: &Frame, answer: &Answer, now: Instant) {
        let slot = BbuAddress::from_modbus(request.address).filter(|bbu| bbu.rack == self.addressing.address);
        let slot = slot.map(|bbu| bbu.slot);
        let exception = if let Answer::Reply { pdu, .. } = answer { pdu.exception() } else { None };
        let addressed = |other: &Slot| slot == Some(*other) || request.address == BROADCAST;
        for clock in Slot::ALL.into_iter().zip(&mut self.clocks).filter(|it| addressed(&it.0)).map(|it| it.1)
        {
            match (request.pdu.request(), exception) {
                (_, Some(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS))
                    if source == Source::Controller =>
                {
                    clock.give_up();
                }
                _ if source == Source::Controller || matches!(answer, Answer::Refused(_)) => {}
                (Ok(Request::Write(span, values)), None) if span == Register::WallClock.span() => {
                    clock.written_by_another(join_words(values.iter()), now);
                }
                _ => {}
            }
        }
        if source != Source::Controller {
            let serial = slot.and_then(|slot| self.chronicle.serial(slot));
            self.events.push(Event {
                slot: slot.map(Slot::get),
                serial,
                ..requests::event(source, request, answer)
            });
        }
    }

    pub fn step(&mut self, inputs: Inputs<'_>, now: Instant) -> Outputs {
        let tick = &mut Tick::new(now);
        tick.wake_at(now + SURVEY_PERIOD * 2);
        let Inputs { levels, survey, hearing, board, mut alarms, unix_ms } = inputs;
        self.lines.step(&levels, tick);
        let (wires, no_hearing) = (self.lines.settled, Hearing::default());
        let hearing = if now - hearing.taken <= SOURCE_LIFETIME { hearing } else { &no_hearing };
        let survey = if now - survey.taken <= SOURCE_LIFETIME { Arc::clone(survey) } else { Arc::default() };
        alarms.extend(hearing.alarms.iter().cloned());
        alarms.extend(self.addressing.step(&wires, survey.slots.iter().any(|slot| slot.present), tick));
        let mut evidence = Evidence::new(self.addressing.address, &wires, &survey, hearing);
        for (unit, readiness) in evidence.units.iter_mut().zip(&mut self.readiness) {
            unit.shortfall = readiness.step(unit, now);
        }
        alarms.extend(self.check_wiring(&evidence, &alarms, tick));
        alarms.extend(self.time_limit_check.step(&evidence, tick));

        let awaits_can = self.settings.expects_can && !tick.reached(self.started + FIRST_FRAMES);
        let awaits_modbus = self.settings.expects_can
            && evidence.has_only_unread_units()
            && !tick.reached(self.started + FIRST_STATE);
        let sirens = self.siren.step(&evidence, self.outage.current(), awaits_can || awaits_modbus, tick);
        alarms.extend(sirens.alarm);
        let turn = self.outage.step(&evidence, !sirens.local.is_empty(), tick);
        let outage = self.outage.current();
        let looked_around = tick.reached(self.started + LOOKING_AROUND);
        let mut redundancy = self.redundancy.local(&evidence, &self.settings, looked_around, tick);
        let mut heartbeat = self.heartbeat(&evidence, !sirens.local.is_empty(), !redundancy.is_empty());
        heartbeat.starting = !looked_around;
        redundancy.extend(self.redundancy.of_peers(&evidence, &self.settings, looked_around));
        let is_redundant = looked_around && redundancy.is_empty();
        alarms.extend(self.redundancy_wire_check.step(&evidence, is_redundant, tick));
        // The BBUs' own wire speaks of the whole chain, so it is not in the heartbeat: that would only echo.
        if wires.is_asserted(Signal::BKP_IN) {
            redundancy.push(Reason::here(Cause::Wire, "the BBUs assert their BKP_RED wire"));
        }

        let system_time = Some(unix_ms / 1000).filter(|&time| time >= EARLIEST_UNIX_TIME);
        let mut report = Report {
            taken: now,
            address: self.addressing.address,
            address_is_known: self.addressing.is_known,
            uptime: now - self.started,
            unix_time: survey.monitor_time.or(system_time.map(|time| time as u32)),
            planned: self.settings.planned,
            is_v2: self.settings.is_v2,
            survey: Arc::clone(&survey),
            inputs: wires,
            outputs: Levels::default(),
            leds: Leds::showing(outage.is_some(), !redundancy.is_empty(), !alarms.is_empty()),
            siren: Verdict::from([sirens.local, sirens.remote].concat()),
            siren_is_undecided: sirens.is_undecided,
            redundancy: Verdict::from(redundancy),
            outage,
            outages: self.outage.count,
            reserve: reserve::of_chain(heartbeat, &evidence, &self.settings),
            bus_volts: evidence.bus_volts(),
            output_watts: evidence.output_watts(),
            soh_test: heartbeat.soh_test,
            peers: evidence.peers().filter(|peer| peer.is_heard()).map(|peer| peer.address).collect(),
            peer_updating: (evidence.peers())
                .find(|peer| {
                    peer.heartbeat.is_some_and(|it| it.updating) || peer.units().any(|it| it.updating)
                })
                .map(|peer| peer.address),
            units_updating: evidence.units.each_ref().map(|unit| unit.can.map(|it| it.updating)),
            falls_short: evidence.units.each_ref().map(|unit| unit.shortfall.is_some()),
            peer_outage: evidence.any_peer(|peer| peer.outage),
            can: hearing.counters,
            board: board.clone(),
            alarms,
        };
        report.outputs = self.drive(&report, &evidence, tick);

        // The history prefers the system's clock, which has fractions and is the journal's too.
        let stamp =
            survey.monitor_time.filter(|_| system_time.is_none()).map_or(unix_ms, |it| u64::from(it) * 1000);
        let sample = self.sampler.step(&evidence, &report, self.settings.sample_period);
        Outputs {
            events: self.chronicle(&evidence, &report, turn, stamp),
            sample: sample.map(|sample| Sample { time_ms: stamp, ..sample }),
            requests: self.set_clocks(&evidence, &report),
            heartbeat,
            report,
            deadline: tick.deadline(),
        }
    }

    fn check_wiring(&mut self, evidence: &Evidence<'_>, known: &[Alarm], tick: &mut Tick) -> Vec<Alarm> {
        let can_works =
            self.settings.expects_can && !known.iter().any(|alarm| alarm.kind == AlarmKind::ShelfCan);
        let mut alarms = self.cross_check.step(evidence, can_works, tick);
        alarms.extend(self.sync_check.step(evidence, tick));
        wiring::add_unit_alarms(evidence, &mut alarms);
        let drives_vout_sel = evidence.wires.get(Signal::VOUT_SEL).is_some();
        let driven = drives_vout_sel.then_some(self.settings.raised_output);
        alarms.extend(self.set_point_check.step(evidence, driven, tick));
        alarms
    }

    /// It tells of this shelf alone. One that repeated its peers would latch the whole chain.
    fn heartbeat(&self, evidence: &Evidence<'_>, siren: bool, redundancy_lost: bool) -> Heartbeat {
        let (mut heartbeat, outage) = (Heartbeat::default(), self.outage.current());
        heartbeat.siren = siren;
        heartbeat.redundancy_lost = redundancy_lost;
        heartbeat.outage = outage.is_some();
        heartbeat.updating = evidence.units.iter().any(|unit| unit.link.updating);
        heartbeat.soh_test = evidence.soh_test();
        heartbeat.discharging = evidence.is_discharging();
        reserve::sum_up(
            &mut heartbeat,
            evidence,
            &self.settings,
            self.outage.elapsed(self.started + LOOKING_AROUND),
        );
        heartbeat
    }

    fn drive(&mut self, report: &Report, evidence: &Evidence<'_>, tick: &mut Tick) -> Levels {
        let outage = evidence.backup_on_can().unwrap_or_else(|| evidence.is_discharging());
        let mut levels = Levels::default();
        for (slot, pulse) in Slot::ALL.into_iter().zip(&mut self.resets) {
            levels.set(Signal::reset(slot), Some(pulse.is_high(outage, tick)));
        }
        levels.set(Signal::PLS_OUT, Some(report.siren.asserted));
        levels.set(Signal::BKP_OUT, Some(report.redundancy.asserted));
        levels.set(Signal::VOUT_SEL, Some(self.settings.raised_output));
        levels.set(Signal::BLUE_LED, Some(report.leds.blue.is_lit(tick)));
        levels.set(Signal::AMBER_LED, Some(report.leds.amber.is_lit(tick)));
        levels
    }

    fn chronicle(
        &mut self,
        evidence: &Evidence<'_>,
        report: &Report,
        turn: Option<Turn>,
        unix_ms: u64,
    ) -> Vec<Event> {
        let mut events = std::mem::take(&mut self.events);
        for unit in &evidence.units {
            self.chronicle.watch_unit(unit, report.uptime < FIRST_READING, &mut events);
        }
        self.chronicle.watch_shelf(report, &mut events);
        events.iter_mut().for_each(|event| event.time_ms = unix_ms);
        if let Some(turn @ (Turn::Began(at) | Turn::Ended(at, _))) = turn {
            let event = chronicle::of_outage(&turn, at - self.started < LOOKING_AROUND);
            events.insert(
                0,
                Event { time_ms: unix_ms.saturating_sub((report.taken - at).as_millis()), ..event },
            );
        }
        events
    }

    fn set_clocks(&mut self, evidence: &Evidence<'_>, report: &Report) -> Vec<Frame> {
        let Some(time) = report.unix_time.filter(|_| self.settings.set_clocks) else { return Vec::new() };
        let pdu = Pdu::write(Register::WallClock.address(), &[(time >> 16) as u16, time as u16]);
        (evidence.units.iter().zip(&mut self.clocks))
            .filter_map(|(unit, clock)| clock.is_due(unit, time, report.taken).then_some(unit.slot))
            .map(|slot| Frame { address: report.address.bbu(slot).modbus(), pdu: pdu.clone() })
            .collect()
    }
}
