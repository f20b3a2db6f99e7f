//! PLS comes at its time, earlier only if the packs are running out, and never without an outage.

use orv3_common::address::Slot;
use orv3_common::time::Micros;

use super::mains::Outage;
use super::truth::GroundTruth;
use super::unit::{EFFICIENCY, LEAST_BUS_VOLTS, UNIT_WATTS};
use crate::checks::findings::{Findings, Limit};
use crate::checks::timing::{is_recent, track_since};
use crate::physics::defects::Wire;
use crate::physics::pack::Pack;
use crate::rack::Rack;

/// How early or late the siren may be. It covers the slowest of the controller's sources, and its restart.
const SLACK: Micros = Micros::from_millis(300);
/// Where the BBUs feed the bus, the PSUs' hold-up can hide an outage for 0.67 s, and the AC check that finds it
/// dates it to within 0.25 s. `docs/firmware.md` has the calculation.
const HIDDEN_SLACK: Micros = Micros::from_secs(1);
/// With frames lost, the controller may go by a unit's last frame for this long, against the wire.
const STALE_FRAME: Micros = Micros::from_millis(900);
/// How long the siren may outlast an outage: an AC check, 200 ms of proof, the vote, and a frame that went missing.
const RELEASE_TIME: Micros = Micros::from_secs(2);
/// The longest that an overload runs before its trip, and one retry.
const OVERLOAD_TIME: Micros = Micros::from_secs(12);
/// PSUs stay lowered for 10 s after the bus has left 51 V, and units learn of a fault within a check.
const LOWERED_TIME: Micros = Micros::from_secs(11);
const HANDOVER_TIME: Micros = Micros::from_secs(15);
const WARM_CELSIUS: f64 = 60.0;

/// One shelf's line.
#[derive(Clone, Copy, Default)]
struct Line {
    on_since: Option<Micros>,
    /// Why the line cannot be counted on, and when that was last so.
    obstacle: Option<(Limit, Micros)>,
}

impl Line {
    /// The obstacle that the line has had within the last `span`, if any.
    fn recent_obstacle(&self, span: Micros, now: Micros) -> Option<Limit> {
        match self.obstacle {
            Some((limit, last)) if now - last < span => Some(limit),
            _ => None,
        }
    }
}

pub(super) struct SirenCheck {
    lines: Vec<Line>,
    /// Until then, the siren has a known cause.
    allowed_until: Micros,
    /// The start of the outage in which an early siren has been found right.
    justified_outage: Option<Micros>,
    last_lost_frames: Option<Micros>,
}

impl SirenCheck {
    pub(super) fn new(rack: &Rack) -> Self {
        let lines = vec![Line::default(); rack.connectors.len()];
        Self { lines, allowed_until: Micros::ZERO, justified_outage: None, last_lost_frames: None }
    }

    /// How long the siren may take from the units to the rack.
    pub(super) fn path_delay(&self, truth: &GroundTruth) -> Micros {
        let span = truth.warning() + RELEASE_TIME;
        if is_recent(self.last_lost_frames, span, truth.now) { SLACK + STALE_FRAME } else { SLACK }
    }

    /// For how long the siren has sounded, or why no shelf could be relied on for that.
    pub(super) fn warning_given(&self, truth: &GroundTruth) -> Result<Micros, Limit> {
        let given = self.lines.iter().filter_map(|line| line.on_since).map(|since| truth.now - since).max();
        let mut obstacle = None;
        for line in &self.lines {
            obstacle = line.recent_obstacle(truth.warning(), truth.now);
            if obstacle.is_none() {
                break;
            }
        }
        match obstacle {
            Some(limit) => Err(limit),
            None => Ok(given.unwrap_or_default()),
        }
    }

    pub(super) fn check(&mut self, rack: &Rack, truth: &GroundTruth, findings: &mut Findings) {
        let now = truth.now;
        for (shelf, line) in self.lines.iter_mut().enumerate() {
            track_since(&mut line.on_since, rack.lines_to_rack(shelf).siren, now);
            if let Some(limit) = obstacle(rack, shelf) {
                line.obstacle = Some((limit, now));
            }
            if loses_frames(rack, shelf) {
                self.last_lost_frames = Some(now);
            }
        }
        self.check_cause(rack, truth, findings);
        self.check_not_late(truth, findings);
    }

    /// Checks that every siren that sounds has a cause.
    fn check_cause(&mut self, rack: &Rack, truth: &GroundTruth, findings: &mut Findings) {
        let now = truth.now;
        let is_due = |outage: &Outage| outage.last + SLACK >= outage.began + truth.shortest_delay();
        if let Some(outage) = truth.mains.outage
            && (is_due(&outage) || self.justified_outage == Some(outage.began))
        {
            self.allowed_until = self.allowed_until.max(outage.last + RELEASE_TIME);
        }
        // PSUs that are overloaded cannot raise a dead bus, so for the rack the outage goes on.
        if now < self.allowed_until && truth.is_overloaded && rack.bus.volts < LEAST_BUS_VOLTS {
            self.allowed_until = now + RELEASE_TIME;
        }
        for shelf in 0..self.lines.len() {
            if self.lines[shelf].on_since.is_none() || now < self.allowed_until {
                continue;
            }
            let outage = truth.mains.outage.filter(|outage| now - outage.last < RELEASE_TIME);
            let apparent = truth.mains.apparent_outage.filter(|outage| now - outage.last < RELEASE_TIME);
            // Lowered PSUs may lengthen an outage, but never make one.
            let apparent = apparent
                .filter(|apparent| truth.mains.outage.is_some_and(|real| real.last >= apparent.began));
            if has_bad_output_wire(rack, shelf) {
                findings.limits.insert(Limit::OutputWire);
            } else if let Some(outage) = outage
                && time_is_short(rack, truth)
            {
                self.justified_outage = Some(outage.began);
                self.allowed_until = outage.last + RELEASE_TIME;
            } else if apparent.is_some_and(|outage| is_due(&outage)) && truth.has_had_a_fault() {
                findings.limits.insert(Limit::LoweredPsus);
            } else if let Some(outage) = outage
                && has_isolated_failure(rack, truth)
            {
                findings.limits.insert(Limit::IsolatedUnit);
                self.justified_outage = Some(outage.began);
            } else {
                findings.add("siren", now, format!("shelf {shelf} sounds it without cause"));
            }
        }
    }

    /// Checks that every shelf sounds the siren once it is due.
    fn check_not_late(&self, truth: &GroundTruth, findings: &mut Findings) {
        let now = truth.now;
        let Some(since) = truth.mains.without_ac_since else { return };
        let path_delay = self.path_delay(truth);
        let mut lag = path_delay;
        if truth.mains.outage_was_hidden {
            lag += HIDDEN_SLACK - SLACK;
        }
        if now <= since + truth.shortest_delay() + lag {
            return;
        }
        // The shelves of a split chain each go by their own current, and at a light load one may carry none.
        let is_chain_split = truth.last_wiring_fault.is_some_and(|last| last >= since);
        let rack_is_warned = self
            .lines
            .iter()
            .any(|line| line.on_since.is_some() && line.obstacle.is_none_or(|(_, last)| last < now));
        if is_chain_split && rack_is_warned {
            return;
        }
        let is_held_back = truth.has_had_a_fault()
            && truth.mains.last_shave.is_some_and(|last| since - last < HANDOVER_TIME)
            && now <= since + LOWERED_TIME + lag;
        for (shelf, line) in self.lines.iter().enumerate() {
            let has_unit_to_sound_it = truth.units[shelf * Slot::COUNT..][..Slot::COUNT].iter().any(|unit| {
                unit.sound_since.is_some_and(|sound| sound <= since)
                    && !unit.history.memory_is_unreliable
                    && now > since + unit.siren_delay + lag
            });
            if line.on_since.is_some() || !has_unit_to_sound_it {
                continue;
            }
            let controller_is_starting = now - truth.controller_since[shelf] < path_delay;
            if let Some(limit) = line.recent_obstacle(path_delay, now) {
                findings.limits.insert(limit);
            } else if is_held_back {
                findings.limits.insert(Limit::HeldSiren);
            } else if !controller_is_starting {
                findings.add("siren", now, format!("shelf {shelf} has not sounded it"));
            }
        }
    }
}

fn loses_frames(rack: &Rack, shelf: usize) -> bool {
    let connector = &rack.connectors[shelf];
    connector.noise > 0.0 || connector.wires.fault(Wire::Can).is_some()
}

/// Whether a wire that carries the siren straight to the rack has failed. A passive PMI passes on the BBUs' own.
fn has_bad_output_wire(rack: &Rack, shelf: usize) -> bool {
    let connector = &rack.connectors[shelf];
    connector.wires.fault(Wire::PlsOut).is_some()
        || (!connector.has_controller && connector.wires.fault(Wire::Pls).is_some())
}

/// What keeps a shelf's siren from reaching the rack, if anything.
fn obstacle(rack: &Rack, shelf: usize) -> Option<Limit> {
    let has_bad_wire = rack.connectors[shelf].wires.fault(Wire::Pls).is_some();
    if rack.controller_is_dead(shelf) {
        Some(Limit::DeadController)
    } else if has_bad_output_wire(rack, shelf) {
        Some(Limit::OutputWire)
    } else if has_bad_wire && loses_frames(rack, shelf) {
        Some(Limit::NoSirenPath)
    } else {
        None
    }
}

/// Whether the sound units truly cannot carry the load for twice the warning. An estimate must err on that side.
fn time_is_short(rack: &Rack, truth: &GroundTruth) -> bool {
    if truth.warning() == Micros::ZERO || is_recent(truth.last_overload, OVERLOAD_TIME, truth.now) {
        return true;
    }
    // A siren that is on its way cannot know that the load has just fallen.
    let mut load = rack.environment.supply.mean_watts();
    if let Some((until, watts)) = truth.former_load
        && truth.now - until < SLACK
    {
        load = load.max(watts);
    }
    let horizon = 2.0 * truth.warning().as_secs_f64() + 5.0;
    let sound = || truth.units.iter().zip(&rack.modules).filter(|(unit, _)| unit.sound_since.is_some());
    // The units that last take on the share of those that do not.
    let mut lasting = sound().count();
    loop {
        if load > lasting as f64 * UNIT_WATTS {
            return true;
        }
        let share = load / lasting as f64 / EFFICIENCY;
        let lasts =
            |pack: &Pack| pack.hottest() < WARM_CELSIUS && pack.seconds_left(share, horizon) >= horizon;
        let still_lasting = sound().filter(|(_, module)| lasts(&module.pack)).count();
        if still_lasting >= lasting {
            return false;
        }
        lasting = still_lasting;
    }
}

/// Whether a unit that may be failing cannot hear the others on CAN.
fn has_isolated_failure(rack: &Rack, truth: &GroundTruth) -> bool {
    truth.units.iter().zip(&rack.modules).enumerate().any(|(index, (unit, module))| {
        let segment_is_bad = rack.connectors[index / Slot::COUNT].wires.fault(Wire::Can).is_some();
        unit.history.may_be_stopped && (segment_is_bad || !module.is_on_can())
    })
}
