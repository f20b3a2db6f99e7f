//! What the checks find: violations of what must hold, and physical limits that a trial has met.

use std::collections::BTreeSet;
use std::fmt;

use orv3_common::time::Micros;

use crate::observe::text::format_time;

/// A check that has failed.
#[derive(Clone, Debug)]
pub(crate) struct Violation {
    pub(crate) check: &'static str,
    pub(crate) time: Micros,
    pub(crate) what: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, at {}: {}", self.check, format_time(self.time), self.what)
    }
}

/// Something that went wrong, and that no firmware could have prevented.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Limit {
    DeadController,
    OutputWire,
    NoSirenPath,
    LoweredPsus,
    HeldSiren,
    IsolatedUnit,
    Overload,
    UnrelaxedCells,
}

impl Limit {
    pub(crate) const fn effect(self) -> &'static str {
        match self {
            Self::DeadController => "A lone shelf gives no siren and no BKP_RED",
            Self::OutputWire => "That shelf's line to the rack is false or missing",
            Self::NoSirenPath => "The siren is late or missing",
            Self::LoweredPsus => "The siren, and the end of the backup, can be up to 10 s early",
            Self::HeldSiren => "A siren with a delay under 11 s can take that long",
            Self::IsolatedUnit => "The siren can be early",
            Self::Overload => "The bus falls, and returns within 2.5 s of the overload's end",
            Self::UnrelaxedCells => {
                "A V2 battery that could give a backup says for a while that it could not"
            }
        }
    }

    pub(crate) const fn reason(self) -> &'static str {
        match self {
            Self::DeadController => {
                "Both lines pass through the controller, and a dead one releases them. The rack monitor sees its \
                 silence on Modbus, and a second shelf gives both signals."
            }
            Self::OutputWire => {
                "The fault is in the wire that carries the signal to the rack, and no second path exists."
            }
            Self::NoSirenPath => {
                "Both ways from the units to the controller, the PLS wire and CAN, have failed."
            }
            Self::LoweredPsus => {
                "PSUs that were lowered for a forced discharge give 48 V for 10 s after a fault or an \
                 outage has ended it, as PSUs without AC do. Only lowering the units' output below the \
                 PSUs' tells the two apart. In a real outage that takes the bus to 46.25 V at a peak, and \
                 leaves the whole load to any unit that takes no part. The warning keeps its length."
            }
            Self::HeldSiren => {
                "A fault has spoilt the AC checks of a forced discharge, and PSUs with AC can stay lowered for 10 s. \
                 An earlier siren could be false. The backup is longer by as much, so the warning keeps its length."
            }
            Self::IsolatedUnit => {
                "A failing unit that hears no other unit cannot know that their packs would last."
            }
            Self::Overload => {
                "The load is over the units' rating, and 4.3.2 requires that they protect themselves."
            }
            Self::UnrelaxedCells => {
                "The battery has restarted just after a discharge, so it has only its cells' voltage to go \
                 by. That voltage is still low, and in the middle of the curve each 2 mV are 1 % of the \
                 charge."
            }
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// The first violation of each check.
    pub(crate) violations: Vec<Violation>,
    pub(crate) limits: BTreeSet<Limit>,
}

impl Findings {
    /// Records a violation, unless this check has one already.
    pub(crate) fn add(&mut self, check: &'static str, time: Micros, what: String) {
        if self.violations.iter().all(|violation| violation.check != check) {
            self.violations.push(Violation { check, time, what });
        }
    }
}
