//! Notices what changes in the rack, and puts it into lines for people.

use std::collections::VecDeque;
use std::fmt;

use bbu_fw::{Fault, Led, State};
use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::sbs;
use orv3_common::time::Micros;

use crate::bbu::v2::Bay;
use crate::bbu::v3::Module;
use crate::observe::state::state_name;

const KEPT_EVENTS: usize = 10_000;
/// Events this close together share a line.
const SAME_MOMENT: Micros = Micros::from_millis(1);

/// Something that happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub time: Micros,
    /// In which shelf.
    pub shelf: usize,
    /// To which BBU. `None` for the shelf's own wires.
    pub slot: Option<usize>,
    /// What.
    pub change: Change,
}

/// What changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// A BBU entered this state.
    State(State),
    /// A fault tripped.
    Tripped(Fault),
    /// A fault cleared.
    Cleared(Fault),
    /// An SOH test found this many percent.
    Health(u16),
    /// The EOL LED came on, or went off.
    EndOfLife(bool),
    /// PLS was asserted, or released.
    Siren(bool),
    /// BKP_RED was asserted, or released.
    RedundancyLost(bool),
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::State(state) => f.write_str(&state_name(state)),
            Self::Tripped(fault) => write!(f, "FAULT: {}", fault.about()),
            Self::Cleared(fault) => write!(f, "no longer: {}", fault.about()),
            Self::Health(percent) => write!(f, "SOH test result {percent} %"),
            Self::EndOfLife(on) => f.write_str(if on { "END OF LIFE" } else { "no longer at end of life" }),
            Self::Siren(on) => f.write_str(if on { "POWER LOSS SIREN" } else { "siren off" }),
            Self::RedundancyLost(on) => {
                f.write_str(if on { "redundancy lost" } else { "redundancy restored" })
            }
        }
    }
}

/// A unit, as the timeline sees it.
pub(crate) trait ObservedUnit {
    fn state(&self) -> State;
    fn faults(&self) -> impl Iterator<Item = Fault>;
    fn shows_end_of_life(&self) -> bool;
    fn tests_and_health(&mut self) -> Option<(u16, u16)>;
}

impl ObservedUnit for Module {
    fn state(&self) -> State {
        self.firmware.state()
    }

    fn faults(&self) -> impl Iterator<Item = Fault> {
        self.firmware.faults()
    }

    fn shows_end_of_life(&self) -> bool {
        self.firmware.outputs().leds.end_of_life == Led::On
    }

    fn tests_and_health(&mut self) -> Option<(u16, u16)> {
        let mut read = |register: Register| self.ask(&Pdu::read(register.span()))?.values()?.iter().next();
        read(Register::SohCount).zip(read(Register::Soh))
    }
}

impl ObservedUnit for Bay {
    fn state(&self) -> State {
        self.firmware.state()
    }

    fn faults(&self) -> impl Iterator<Item = Fault> {
        self.firmware.faults()
    }

    fn shows_end_of_life(&self) -> bool {
        self.firmware.outputs().end_of_life
    }

    fn tests_and_health(&mut self) -> Option<(u16, u16)> {
        // Each ends in its word, and the PEC.
        let mut read = |command| {
            Some(u16::from_le_bytes(*self.firmware.smbus_read(command)?.split_last()?.1.last_chunk()?))
        };
        read(sbs::TEST_COUNT).zip(read(sbs::CONDITION))
    }
}

#[derive(Debug)]
struct LastSeen {
    state: State,
    faults: Vec<Fault>,
    tests: u16,
    end_of_life: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Timeline {
    bbus: Vec<LastSeen>,
    /// Each shelf's PLS and BKP_RED.
    wires: Vec<(bool, bool)>,
    events: VecDeque<Event>,
}

impl Timeline {
    /// Returns whether anything has changed since the last call.
    pub(crate) fn observe(
        &mut self,
        modules: &mut [impl ObservedUnit],
        lines: &[(bool, bool)],
        time: Micros,
    ) -> bool {
        self.bbus.resize_with(modules.len(), || LastSeen {
            state: State::Sleep,
            faults: Vec::new(),
            tests: 0,
            end_of_life: false,
        });
        self.wires.resize(lines.len(), (false, false));
        let slots = modules.len() / lines.len();
        let before = self.events.len();
        for (index, (module, seen)) in modules.iter_mut().zip(&mut self.bbus).enumerate() {
            let (shelf, slot) = (index / slots, Some(index % slots));
            seen.update(module, |change| self.events.push_back(Event { time, shelf, slot, change }));
        }
        for (shelf, (&(siren, redundancy_lost), seen)) in lines.iter().zip(&mut self.wires).enumerate() {
            let changes = [
                changed(&mut seen.0, siren).map(Change::Siren),
                changed(&mut seen.1, redundancy_lost).map(Change::RedundancyLost),
            ];
            self.events.extend(changes.into_iter().flatten().map(|change| Event {
                time,
                shelf,
                slot: None,
                change,
            }));
        }
        let something_happened = self.events.len() > before;
        self.events.drain(..self.events.len().saturating_sub(KEPT_EVENTS));
        something_happened
    }

    pub(crate) fn take(&mut self) -> Vec<Event> {
        self.events.drain(..).collect()
    }
}

fn changed<T: PartialEq + Copy>(seen: &mut T, now: T) -> Option<T> {
    (std::mem::replace(seen, now) != now).then_some(now)
}

impl LastSeen {
    fn update(&mut self, module: &mut impl ObservedUnit, mut note: impl FnMut(Change)) {
        if !module.faults().eq(self.faults.iter().copied()) {
            let old = std::mem::replace(&mut self.faults, module.faults().collect());
            self.faults
                .iter()
                .filter(|fault| !old.contains(fault))
                .for_each(|&fault| note(Change::Tripped(fault)));
            old.iter()
                .filter(|fault| !self.faults.contains(fault))
                .for_each(|&fault| note(Change::Cleared(fault)));
        }
        let state = changed(&mut self.state, module.state());
        let lit = module.shows_end_of_life();
        let end_of_life = if self.state == State::Sleep { None } else { changed(&mut self.end_of_life, lit) };
        // A result always shows as one of these two, or is picked up with the next of them.
        if (state.is_some() || end_of_life.is_some())
            && let Some((tests, health)) = module.tests_and_health()
            && changed(&mut self.tests, tests).is_some()
        {
            note(Change::Health(health));
        }
        end_of_life.map(Change::EndOfLife).into_iter().chain(state.map(Change::State)).for_each(note);
    }
}

/// A time such as `45.0024 s`, `0h 12m 05.000s` or `90d 03h 10m 00s`.
pub(crate) fn format_time(time: Micros) -> String {
    let seconds = time.as_secs();
    match seconds {
        ..600 => format!("{:.4} s", time.as_secs_f64()),
        600..86_400 => format!(
            "{}h {:02}m {:02}.{:03}s",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60,
            time.as_millis() % 1000
        ),
        _ => format!(
            "{}d {:02}h {:02}m {:02}s",
            seconds / 86_400,
            seconds / 3600 % 24,
            seconds / 60 % 60,
            seconds % 60
        ),
    }
}

pub(crate) fn format_line(time: Micros, text: impl fmt::Display) -> String {
    format!("{:>17}  {text}", format_time(time))
}

/// Gathers events into lines, so that twelve BBUs doing one thing take one or two.
#[derive(Default)]
pub(crate) struct EventFormatter {
    pending: Vec<Event>,
}

impl EventFormatter {
    /// Takes new events, and returns the lines that are complete at `now`.
    pub(crate) fn complete_lines(&mut self, events: Vec<Event>, now: Micros) -> Vec<String> {
        self.pending.extend(events);
        let mut lines = Vec::new();
        while let Some(&first) = self.pending.first().filter(|first| now - first.time > SAME_MOMENT) {
            let alike = |event: &mut Event| {
                (event.shelf, event.change) == (first.shelf, first.change)
                    && event.time - first.time <= SAME_MOMENT
            };
            let mut slots: Vec<usize> =
                self.pending.extract_if(.., alike).filter_map(|event| event.slot).collect();
            slots.sort_unstable();
            lines.push(format_line(
                first.time,
                format!("shelf {}{}: {}", first.shelf, name_slots(&slots), first.change),
            ));
        }
        lines
    }

    /// As [`EventFormatter::complete_lines`], with nothing kept back.
    pub(crate) fn finish(&mut self, events: Vec<Event>) -> Vec<String> {
        self.complete_lines(events, Micros(u64::MAX))
    }
}

fn name_slots(slots: &[usize]) -> String {
    let run = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(usize::to_string).collect(),
    };
    let runs: Vec<String> = slots.chunk_by(|a, b| a + 1 == *b).map(run).collect();
    match slots.len() {
        0 => String::new(),
        1 => format!(" slot {}", runs.join(",")),
        _ => format!(" slots {}", runs.join(",")),
    }
}
