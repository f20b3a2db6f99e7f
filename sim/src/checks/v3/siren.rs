//! PLS comes at its time, earlier only if the packs are running out, and never without an outage.

use orv3_common::address::Slot;
use orv3_common::time::Micros;

use super::facts::{EFFICIENCY, Facts, LEAST_BUS_VOLTS, Outage, UNIT_WATTS};
use crate::checks::findings::{Findings, Limit};
use crate::checks::timing::is_recent;
use crate::physics::defects::Wire;
use crate::rack::Rack;

/// Either way. It covers the slowest of the controller's sources, and its restart.
const SLACK: Micros = Micros::from_millis(300);
/// Where the BBUs feed the bus, the PSUs' hold-up can hide an outage for 0.67 s, and the AC check that finds it
/// dates it to within 0.25 s. `docs/firmware.md` has the calculation.
const HIDDEN_SLACK: Micros = Micros::from_secs(1);
/// With frames lost, the controller may hold a unit's last word for this long against the wire.
const STALE_FRAME: Micros = Micros::from_millis(900);
/// An AC check, 200 ms of proof, the vote, and a frame that went missing.
const LINGERING: Micros = Micros::from_secs(2);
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
    /// Why it cannot be counted on, and when that was last so.
    hindrance: Option<(Limit, Micros)>,
}

pub(super) struct SirenCheck {
    lines: Vec<Line>,
    allowed_until: Micros,
    /// The start of the outage in which an early siren has been found right.
    justified: Option<Micros>,
    last_lost_frames: Option<Micros>,
}

impl SirenCheck {
    pub(super) fn new(rack: &Rack) -> Self {
        let lines = vec![Line::default(); rack.connectors.len()];
        Self { lines, allowed_until: Micros::ZERO, justified: None, last_lost_frames: None }
    }

    /// How long the siren may take from the units to the rack.
    pub(super) fn path_delay(&self, facts: &Facts) -> Micros {
        let span = facts.warning() + LINGERING;
        if is_recent(self.last_lost_frames, span, facts.now) { SLACK + STALE_FRAME } else { SLACK }
    }

    /// For how long the siren has sounded, or why no shelf could be relied on for that.
    pub(super) fn warning_given(&self, facts: &Facts) -> Result<Micros, Limit> {
        let given = self.lines.iter().filter_map(|line| line.on_since).map(|since| facts.now - since).max();
        let mut hindrance = None;
        for line in &self.lines {
            match line.hindrance.filter(|&(_, last)| facts.now - last < facts.warning()) {
                Some((limit, _)) => hindrance = Some(limit),
                None => return Ok(given.unwrap_or_default()),
            }
        }
        hindrance.map_or(Ok(Micros::ZERO), Err)
    }

    pub(super) fn check(&mut self, rack: &Rack, facts: &Facts, findings: &mut Findings) {
        let now = facts.now;
        for (shelf, line) in self.lines.iter_mut().enumerate() {
            line.on_since = rack.lines_to_rack(shelf).0.then(|| line.on_since.unwrap_or(now));
            if let Some(limit) = hindrance(rack, shelf) {
                line.hindrance = Some((limit, now));
            }
            if loses_frames(rack, shelf) {
                self.last_lost_frames = Some(now);
            }
        }
        self.check_cause(rack, facts, findings);
        self.check_punctuality(facts, findings);
    }

    fn check_cause(&mut self, rack: &Rack, facts: &Facts, findings: &mut Findings) {
        let now = facts.now;
        let is_due = |outage: &Outage| outage.last + SLACK >= outage.began + facts.shortest_delay();
        if let Some(outage) =
            facts.outage.filter(|outage| is_due(outage) || self.justified == Some(outage.began))
        {
            self.allowed_until = self.allowed_until.max(outage.last + LINGERING);
        }
        // PSUs that are overloaded cannot raise a dead bus, so for the rack the outage goes on.
        if now < self.allowed_until && facts.is_overloaded && rack.bus.volts < LEAST_BUS_VOLTS {
            self.allowed_until = now + LINGERING;
        }
        for shelf in 0..self.lines.len() {
            if self.lines[shelf].on_since.is_none() || now < self.allowed_until {
                continue;
            }
            let outage = facts.outage.filter(|outage| now - outage.last < LINGERING);
            let apparent = facts.apparent_outage.filter(|outage| now - outage.last < LINGERING);
            // Lowered PSUs may lengthen an outage, but never make one.
            let apparent = apparent.filter(|it| facts.outage.is_some_and(|outage| outage.last >= it.began));
            let is_forced = |shelf: usize| {
                let connector = &rack.connectors[shelf];
                connector.wires.fault(Wire::PlsOut).is_some()
                    || (!connector.has_controller && connector.wires.fault(Wire::Pls).is_some())
            };
            if is_forced(shelf) {
                findings.limits.insert(Limit::OutputWire);
            } else if let Some(outage) = outage.filter(|_| time_is_short(rack, facts)) {
                self.justified = Some(outage.began);
                self.allowed_until = outage.last + LINGERING;
            } else if apparent.is_some_and(|outage| is_due(&outage)) && facts.has_had_a_fault() {
                findings.limits.insert(Limit::LoweredPsus);
            } else if let Some(outage) = outage.filter(|_| has_isolated_failure(rack, facts)) {
                findings.limits.insert(Limit::IsolatedUnit);
                self.justified = Some(outage.began);
            } else {
                findings.add("siren", now, Some(format!("shelf {shelf} sounds it without cause")));
            }
        }
    }

    fn check_punctuality(&self, facts: &Facts, findings: &mut Findings) {
        let now = facts.now;
        let Some(since) = facts.without_ac_since else { return };
        let lag = self.path_delay(facts)
            + if facts.outage_was_hidden { HIDDEN_SLACK - SLACK } else { Micros::ZERO };
        if now <= since + facts.shortest_delay() + lag {
            return;
        }
        // Shelves that are parted each go by their own current, and at a light load one may carry none.
        let is_parted = facts.last_wiring_fault.is_some_and(|last| last >= since);
        let rack_is_warned = self
            .lines
            .iter()
            .any(|line| line.on_since.is_some() && line.hindrance.is_none_or(|it| it.1 < now));
        if is_parted && rack_is_warned {
            return;
        }
        let is_held_back = facts.has_had_a_fault()
            && facts.last_shave.is_some_and(|last| since - last < HANDOVER_TIME)
            && now <= since + LOWERED_TIME + lag;
        for (shelf, line) in self.lines.iter().enumerate() {
            let has_witness = facts.units[shelf * Slot::COUNT..][..Slot::COUNT].iter().any(|unit| {
                unit.sound_since.is_some_and(|sound| sound <= since)
                    && !unit.harm.memory_in_doubt
                    && now > since + unit.siren_delay + lag
            });
            if line.on_since.is_some() || !has_witness {
                continue;
            }
            match line.hindrance.filter(|&(_, last)| now - last < self.path_delay(facts)) {
                Some((limit, _)) => _ = findings.limits.insert(limit),
                None if is_held_back => _ = findings.limits.insert(Limit::HeldSiren),
                None if now - facts.controller_since[shelf] < self.path_delay(facts) => {}
                None => findings.add("siren", now, Some(format!("shelf {shelf} has not sounded it"))),
            }
        }
    }
}

fn loses_frames(rack: &Rack, shelf: usize) -> bool {
    let connector = &rack.connectors[shelf];
    connector.noise > 0.0 || connector.wires.fault(Wire::Can).is_some()
}

fn hindrance(rack: &Rack, shelf: usize) -> Option<Limit> {
    let connector = &rack.connectors[shelf];
    let has_bad_wire = connector.wires.fault(Wire::Pls).is_some();
    if rack.controller_is_dead(shelf) {
        Some(Limit::DeadController)
    } else if connector.wires.fault(Wire::PlsOut).is_some() || (has_bad_wire && !connector.has_controller) {
        Some(Limit::OutputWire)
    } else {
        (has_bad_wire && loses_frames(rack, shelf)).then_some(Limit::NoWitness)
    }
}

/// Whether the sound units truly cannot carry the load for twice the warning. An estimate must err on that side.
fn time_is_short(rack: &Rack, facts: &Facts) -> bool {
    if facts.warning() == Micros::ZERO || is_recent(facts.last_overload, OVERLOAD_TIME, facts.now) {
        return true;
    }
    // A siren that is on its way cannot know that the load has just fallen.
    let mut load = rack.supply.mean_watts();
    if let Some((until, watts)) = facts.former_load
        && facts.now - until < SLACK
    {
        load = load.max(watts);
    }
    let horizon = 2.0 * facts.warning().as_secs_f64() + 5.0;
    let sound = || facts.units.iter().zip(&rack.modules).filter(|(unit, _)| unit.sound_since.is_some());
    // Those that last take on the share of those that do not.
    let mut lasting = sound().count();
    loop {
        if load > lasting as f64 * UNIT_WATTS {
            return true;
        }
        let share = load / lasting as f64 / EFFICIENCY;
        let lasts = |pack: &crate::physics::pack::Pack| {
            pack.hottest() < WARM_CELSIUS && pack.seconds_left(share, horizon) >= horizon
        };
        let still_lasting = sound().filter(|(_, module)| lasts(&module.pack)).count();
        if still_lasting >= lasting {
            return false;
        }
        lasting = still_lasting;
    }
}

fn has_isolated_failure(rack: &Rack, facts: &Facts) -> bool {
    facts.units.iter().zip(&rack.modules).enumerate().any(|(index, (unit, module))| {
        let segment_is_bad = rack.connectors[index / Slot::COUNT].wires.fault(Wire::Can).is_some();
        unit.harm.may_be_stopped && (segment_is_bad || !module.is_on_can())
    })
}
