//! Notices what changes in a rack, and keeps each change as an event.

use std::collections::VecDeque;
use std::fmt;

use bbu_fw::{Fault, State};
use orv3_common::time::Micros;

use super::state::state_name;
use super::unit::ObservedUnit;

const KEPT_EVENTS: usize = 10_000;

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

/// A shelf's PLS and BKP_RED, each true when asserted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ShelfSignals {
    pub(crate) siren: bool,
    pub(crate) redundancy_lost: bool,
}

/// What the timeline last saw of one unit.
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
    signals: Vec<ShelfSignals>,
    events: VecDeque<Event>,
}

impl Timeline {
    /// Looks at every unit, and at each shelf's signals. Returns whether anything has changed since the last call.
    pub(crate) fn observe(
        &mut self,
        units: &mut [impl ObservedUnit],
        signals: &[ShelfSignals],
        time: Micros,
    ) -> bool {
        self.bbus.resize_with(units.len(), LastSeen::asleep);
        self.signals.resize(signals.len(), ShelfSignals::default());
        let slots = units.len() / signals.len();
        let events_before = self.events.len();

        for (index, (unit, seen)) in units.iter_mut().zip(&mut self.bbus).enumerate() {
            let shelf = index / slots;
            let slot = Some(index % slots);
            seen.update(unit, |change| self.events.push_back(Event { time, shelf, slot, change }));
        }
        for (shelf, (present, seen)) in signals.iter().zip(&mut self.signals).enumerate() {
            let mut record = |change| self.events.push_back(Event { time, shelf, slot: None, change });
            if present.siren != seen.siren {
                record(Change::Siren(present.siren));
            }
            if present.redundancy_lost != seen.redundancy_lost {
                record(Change::RedundancyLost(present.redundancy_lost));
            }
            *seen = *present;
        }

        let something_happened = self.events.len() > events_before;
        let excess = self.events.len().saturating_sub(KEPT_EVENTS);
        self.events.drain(..excess);
        something_happened
    }

    /// The unit at this place is a new one: it has run no test, and the old one's faults went with it.
    pub(crate) fn note_replacement(&mut self, index: usize) {
        if let Some(seen) = self.bbus.get_mut(index) {
            *seen = LastSeen { state: seen.state, ..LastSeen::asleep() };
        }
    }

    pub(crate) fn take(&mut self) -> Vec<Event> {
        self.events.drain(..).collect()
    }
}

impl LastSeen {
    const fn asleep() -> Self {
        Self { state: State::Sleep, faults: Vec::new(), tests: 0, end_of_life: false }
    }

    fn update(&mut self, unit: &mut impl ObservedUnit, mut record: impl FnMut(Change)) {
        self.update_faults(unit, &mut record);

        let state = unit.state();
        let state_changed = state != self.state;
        self.state = state;
        // A sleeping unit's LED says nothing about its life.
        let end_of_life = unit.shows_end_of_life();
        let end_of_life_changed = state != State::Sleep && end_of_life != self.end_of_life;

        // A test's result comes with one of these two changes, or is picked up with the next of them.
        if (state_changed || end_of_life_changed)
            && let Some((tests, health)) = unit.tests_and_health()
            && tests != self.tests
        {
            self.tests = tests;
            record(Change::Health(health));
        }
        if end_of_life_changed {
            self.end_of_life = end_of_life;
            record(Change::EndOfLife(end_of_life));
        }
        if state_changed {
            record(Change::State(state));
        }
    }

    fn update_faults(&mut self, unit: &impl ObservedUnit, record: &mut impl FnMut(Change)) {
        if unit.faults().eq(self.faults.iter().copied()) {
            return;
        }
        let old = std::mem::replace(&mut self.faults, unit.faults().collect());
        for &fault in &self.faults {
            if !old.contains(&fault) {
                record(Change::Tripped(fault));
            }
        }
        for fault in old {
            if !self.faults.contains(&fault) {
                record(Change::Cleared(fault));
            }
        }
    }
}
