//! The commands of `shelf-sim ctl` and of scenarios.
//!
//! `parse` turns text into an [`Action`], which a rack then carries out.

pub(crate) mod help;
mod parse;
mod parse_quirk;
mod quirk;
mod time;
mod words;

use std::fmt;

use orv3_common::time::Micros;
use pmc_core::model::notation::Target;
use pmc_core::model::text::printable;

pub(crate) use quirk::{Adapter, Noise, Quirk, Refusal};
pub(crate) use time::parse_time;
pub(crate) use words::unknown;

use crate::physics::defects::{Damage, Wire, WireFault};
use crate::physics::environment::EnvironmentChange;

/// A command that is malformed, or that the rack cannot carry out.
#[derive(Debug, thiserror::Error)]
#[error("{}", printable(.0))]
pub struct CommandError(pub(crate) String);

/// Some BBUs. `None` stands for every shelf, or every slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Selection {
    pub(crate) shelf: Option<usize>,
    /// One bit for each slot.
    pub(crate) slots: Option<u8>,
}

impl Selection {
    /// The places of the chosen units in a list of `units`, which runs shelf by shelf with `slots` in each.
    pub(crate) fn indices(self, units: usize, slots: usize) -> impl Iterator<Item = usize> {
        (0..units).filter(move |index| {
            self.shelf.is_none_or(|shelf| shelf == index / slots)
                && self.slots.is_none_or(|bits| bits >> (index % slots) & 1 == 1)
        })
    }

    pub(crate) const fn names_all(self) -> bool {
        self.shelf.is_none() || self.slots.is_none()
    }
}

/// What a command does. A `shelf` of `None` stands for all of them.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    Environment(EnvironmentChange),
    Advance(Micros),
    State,
    /// Prints this text.
    Help(String),
    LowerPsus(bool),
    VoutSel {
        shelf: Option<usize>,
        high: bool,
    },
    /// A `wire` of `None` stands for all of them, and a `fault` of `None` repairs.
    Wire {
        shelf: Option<usize>,
        wire: Option<Wire>,
        fault: Option<WireFault>,
    },
    Chain {
        shelf: Option<usize>,
        joined: bool,
    },
    Pmc {
        shelf: Option<usize>,
        action: PmcAction,
    },
    /// Damages this `share` of a controller's frames.
    Noise {
        shelf: Option<usize>,
        share: f64,
    },
    Echo {
        adapter: Adapter,
        echoes: bool,
    },
    Clock {
        shelf: Option<usize>,
        unix_seconds: u64,
    },
    /// An update that is not `whole` stops before the image's first block.
    Update {
        units: Selection,
        whole: bool,
    },
    Bbus {
        units: Selection,
        action: BbuAction,
    },
    Psus {
        units: Selection,
        action: PsuAction,
    },
    PsuPmc {
        shelf: Option<usize>,
        runs: bool,
    },
}

impl Action {
    /// The one shelf that the action names, if it names one.
    const fn shelf(&self) -> Option<usize> {
        match *self {
            Self::VoutSel { shelf, .. }
            | Self::Wire { shelf, .. }
            | Self::Chain { shelf, .. }
            | Self::Pmc { shelf, .. }
            | Self::PsuPmc { shelf, .. }
            | Self::Noise { shelf, .. }
            | Self::Echo { adapter: Adapter::BbuLine(shelf) | Adapter::RackTap(shelf), .. }
            | Self::Clock { shelf, .. } => shelf,
            Self::Echo { adapter: Adapter::RackLine, .. } => None,
            Self::Update { units, .. } | Self::Bbus { units, .. } | Self::Psus { units, .. } => units.shelf,
            Self::Environment(_) | Self::Advance(_) | Self::State | Self::Help(_) | Self::LowerPsus(_) => {
                None
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PmcAction {
    On,
    Off,
    Remove,
}

#[derive(Clone, Debug)]
pub(crate) enum BbuAction {
    /// Inserts the unit, or pulls it.
    Insert(bool),
    /// Puts a new unit into the slot, whether or not the old one is there.
    Replace,
    Reset,
    Press,
    /// Cuts the unit's power once it has written this many more bytes to its EEPROM.
    CutPowerAfter(usize),
    /// Whether a V2 power module works.
    Module(bool),
    Damage(Damage),
    Quirk(Quirk),
    /// Removes the quirks of one kind, or all of them.
    ClearQuirks(Option<&'static str>),
    Read(Target),
    Write(Target, Vec<u16>),
    Health(f64),
    Charge(f64),
}

#[derive(Clone, Debug)]
pub(crate) enum PsuAction {
    /// Inserts the PSU, or pulls it.
    Insert(bool),
    Replace,
    /// Switches its own feed of the mains.
    Feed(bool),
    Fail,
    /// Makes it report this multiple of its true current and power.
    Misread(f64),
    /// Makes it report that it has mains, or has none, whatever is true.
    Claim(bool),
    /// Ends its failure and its false reports.
    Repair,
    Quirk(Quirk),
    ClearQuirks(Option<&'static str>),
}

/// One command, parsed from text such as `fault 0 2 cell-temp 86`.
#[derive(Clone, Debug)]
pub struct Command {
    pub(crate) action: Action,
    text: String,
}

impl Command {
    /// For a `replace`, the command that takes the old units out.
    pub(crate) fn removal(&self) -> Option<Self> {
        let action = match self.action {
            Action::Bbus { units, action: BbuAction::Replace } => {
                Action::Bbus { units, action: BbuAction::Insert(false) }
            }
            Action::Psus { units, action: PsuAction::Replace } => {
                Action::Psus { units, action: PsuAction::Insert(false) }
            }
            _ => return None,
        };
        Some(Self { action, text: self.text.clone() })
    }

    /// Fails if it names a shelf that a rack of `shelves` does not have.
    pub(crate) fn check_shelf(&self, shelves: usize) -> Result<(), CommandError> {
        match self.action.shelf() {
            Some(shelf) if shelf >= shelves => Err(CommandError(format!(
                "there is no shelf {shelf}: this rack has {shelves}, counted from 0"
            ))),
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The shelves that a command names: one, or all `count` of them.
pub(crate) fn chosen_shelves(shelf: Option<usize>, count: usize) -> std::ops::Range<usize> {
    match shelf {
        Some(shelf) => shelf..shelf + 1,
        None => 0..count,
    }
}
