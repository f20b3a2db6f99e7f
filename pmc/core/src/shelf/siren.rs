//! PLS: asserted when any BBU in the chain credibly signals it, by wire, CAN or Modbus.
//!
//! CAN is always believed. Register 164 only mirrors the wire, so neither of those two vouches for the other.
//! The PSUs' word on the mains counts where the BBUs give none. It never silences a siren, since PSUs that have
//! mains may still be overloaded.

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};

use super::inputs::{Mains, OUTWEIGHING_UNITS, ShelfInputs, SlotInputs};
use super::status::{Cause, Outage, Reason};
use super::timers::Chatter;
use super::trust::{Support, Trust};
use crate::model::alarm::{Alarm, AlarmKind};
use crate::model::readings::State;
use crate::model::signals::Signal;
use crate::profile::ModuleKind;

/// In 5 s. A true siren lasts until AC is back.
const MOST_PULSES: u32 = 5;
/// ORV3's default for register 290.
const DEFAULT_DELAY_S: u16 = 45;
const SOURCES: [(Cause, &str); 3] =
    [(Cause::Wire, "the PLS wire"), (Cause::Can, "CAN"), (Cause::Modbus, "Modbus")];

/// What is known of a unit's register 164, whose polarity is not public.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Polarity {
    #[default]
    Untested,
    /// It has shown no siren at some time.
    Expected,
    /// It has only ever shown a siren, even with AC on.
    Unexpected,
}

#[derive(Default)]
pub(super) struct Siren {
    polarities: [Polarity; Slot::COUNT],
    wire: Trust,
    register: Trust,
    chatter: Chatter,
    /// When the siren last ended: by the wire and CAN together, or by Modbus.
    released: Instant,
    wire_or_can_was_on: bool,
    modbus_was_on: bool,
    disagreement: Held,
}

pub(super) struct Sirens {
    pub(super) local: Vec<Reason>,
    pub(super) remote: Vec<Reason>,
    pub(super) is_undecided: bool,
    pub(super) alarm: Option<Alarm>,
}

impl Siren {
    pub(super) fn step(
        &mut self,
        inputs: &ShelfInputs<'_>,
        outage: Option<Outage>,
        awaits_other_sources: bool,
        tick: &mut Tick,
    ) -> Sirens {
        let wire = inputs.wires.get(Signal::PLS_IN);
        let can = inputs.any_on_can(|status| status.siren);
        self.note_release(wire, can, tick.now());
        let support = support(inputs, can, outage);
        let mut modbus = self.by_registers(inputs, support);
        let is_noisy = self.chatter.exceeds(MOST_PULSES, wire == Some(true), tick.now());
        // Outside an outage, noise is either contradicted or all that there is to go by.
        if is_noisy && outage.is_some() {
            self.wire.distrust();
        }
        // Just after a start nothing could contradict a stuck wire, and a true siren is about to be heard.
        let is_unchecked = awaits_other_sources && support == Support::Unknown;
        let by_wire = self.wire.step(wire == Some(true), support, tick) && !is_unchecked;
        if self.wire.is_distrusted() {
            self.register.distrust();
        }
        let by_modbus = self.register.step(modbus == Some(true), support, tick) && !is_unchecked;
        // On a slow line, other units' older readings would otherwise sound it again.
        if std::mem::replace(&mut self.modbus_was_on, by_modbus) && !by_modbus {
            self.released = tick.now();
        }

        let mut local = Vec::new();
        for ((cause, name), is_on) in SOURCES.into_iter().zip([by_wire, can == Some(true), by_modbus]) {
            if is_on {
                local.push(Reason::here(cause, format!("signalled by {name}")));
            }
        }
        let units_give_no_word = can.is_none() && modbus.is_none();
        let is_due_by_psus =
            units_give_no_word && support == Support::Due && inputs.profile.kind == ModuleKind::Battery;
        if inputs.mains.is_lost() && (is_due_by_psus || !local.is_empty()) {
            local.push(Reason::here(Cause::Mains, "the PSUs have no mains"));
        }
        let remote = peer_reasons(inputs);
        // Only units on our CAN are known to mean a siren by that bit.
        if modbus == Some(true) && !by_modbus && can.is_none() {
            modbus = None;
        }
        let is_faulty = is_noisy
            || self.wire.keeps_asserting_falsely()
            || (can.is_some() && self.register.keeps_asserting_falsely());
        let is_undecided = is_unchecked && wire == Some(true) && remote.is_empty();
        let alarm = self.alarm([wire, can, modbus], is_faulty, inputs.disagreement_time(), tick);
        Sirens { local, remote, is_undecided, alarm }
    }

    /// Notes the moment at which the wire and CAN, the two fast sources, end the siren.
    fn note_release(&mut self, wire: Option<bool>, can: Option<bool>, now: Instant) {
        let is_on = wire == Some(true) || can == Some(true);
        let is_known = wire.is_some() || can.is_some();
        if self.wire_or_can_was_on && is_known && !is_on {
            self.released = now;
        }
        self.wire_or_can_was_on = is_on;
    }

    /// Units in one backup sound their sirens together. So one alone is wrong, unless the siren is due anyway.
    fn by_registers(&mut self, inputs: &ShelfInputs<'_>, support: Support) -> Option<bool> {
        let mut is_known = false;
        let mut claims = 0;
        let mut denials = 0;
        for unit in &inputs.units {
            let Some(is_asserted) = self.by_modbus(unit) else { continue };
            is_known = true;
            if is_asserted {
                claims += 1;
            } else if unit.readings.state() == Some(State::Discharging) {
                denials += 1;
            }
        }
        let is_expected = matches!(support, Support::Due | Support::Confirmed);
        let is_outweighed = claims == 1 && denials >= OUTWEIGHING_UNITS && !is_expected;
        is_known.then_some(claims > 0 && !is_outweighed)
    }

    fn by_modbus(&mut self, unit: &SlotInputs<'_>) -> Option<bool> {
        let polarity = &mut self.polarities[unit.slot.index()];
        if !unit.link.present {
            *polarity = Polarity::Untested;
        }
        let is_asserted = unit.readings.siren()?;
        unit.readings.word(Register::BbuMode)?;
        if !is_asserted {
            *polarity = Polarity::Expected;
        } else if *polarity == Polarity::Untested && unit.shows_mains() {
            *polarity = Polarity::Unexpected;
        }
        // A reading from before the siren ended would hold it on for up to a second more.
        let is_current = unit.readings.taken > Some(self.released);
        if *polarity == Polarity::Unexpected || !is_current {
            return None;
        }
        Some(is_asserted)
    }

    /// `levels` are in the order of [`SOURCES`].
    fn alarm(
        &mut self,
        levels: [Option<bool>; 3],
        wire_is_faulty: bool,
        patience: Micros,
        tick: &mut Tick,
    ) -> Option<Alarm> {
        let disagree = levels.contains(&Some(true)) && levels.contains(&Some(false));
        let message = if self.disagreement.after(patience, disagree, tick) {
            format!("the siren is on by {}, but off by {}", names(levels, true), names(levels, false))
        } else if wire_is_faulty {
            "the PLS wire is stuck low or noisy".into()
        } else {
            return None;
        };
        Some(Alarm::new(AlarmKind::SirenSources, message))
    }
}

fn peer_reasons(inputs: &ShelfInputs<'_>) -> Vec<Reason> {
    let mut reasons = Vec::new();
    for peer in inputs.peers() {
        if peer.heartbeat.is_some_and(|heartbeat| heartbeat.siren) || peer.units().any(|status| status.siren)
        {
            reasons.push(Reason::in_shelf(Cause::Peer, peer.address, "signals power loss"));
        }
    }
    reasons
}

/// The sources that show the `wanted` level, such as "CAN and Modbus".
fn names(levels: [Option<bool>; 3], wanted: bool) -> String {
    let mut names = Vec::new();
    for ((_, name), level) in SOURCES.into_iter().zip(levels) {
        if level == Some(wanted) {
            names.push(name);
        }
    }
    names.join(" and ")
}

fn support(inputs: &ShelfInputs<'_>, can: Option<bool>, outage: Option<Outage>) -> Support {
    let heard = inputs.units.iter().filter(|unit| unit.can.is_some()).count();
    let mut outage_s = outage.map(|outage| outage.duration_s);
    if let Mains::Lost(time) = inputs.mains {
        outage_s = Some(time.as_secs_f64().max(outage_s.unwrap_or_default()));
    }
    if can == Some(true) {
        Support::Confirmed
    } else if heard >= 2 || inputs.shows_mains() {
        Support::Contradicted
    } else if outage_s.is_some_and(|seconds| seconds >= f64::from(delay_s(inputs))) {
        Support::Due
    } else {
        Support::Unknown
    }
}

/// The shortest siren delay in the shelf. A unit that lacks the setting may show 0.
fn delay_s(inputs: &ShelfInputs<'_>) -> u16 {
    let delays = inputs.units.iter().filter_map(|unit| unit.readings.word(Register::SirenDelay));
    delays.filter(|&seconds| seconds > 0).min().unwrap_or(DEFAULT_DELAY_S)
}
