//! The cells of the matrix: each is one fault, in one state of one rack, at one load.

use std::fmt;

use crate::checks::catalogue::{self, Fault, aim};
use crate::setup::ShelfType;

/// What the rack is doing when the fault comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InitialState {
    Standby,
    /// Standby with no controller, for as long as the fault needs.
    LongStandby,
    Charging,
    OwnTest,
    NeighboursTest,
    ForcedDischarge,
    Backup,
    /// A backup at 51 V.
    RaisedBackup,
    Update,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Load {
    Light,
    /// All that the units but one can carry.
    Full,
    /// A fifth of that, with the highest peaks that are legal.
    Uneven,
}

#[derive(Clone)]
pub(super) struct MatrixCell {
    pub(super) shelf_type: ShelfType,
    pub(super) fault: Fault,
    pub(super) state: InitialState,
    pub(super) load: Load,
    pub(super) shelves: usize,
}

pub(super) fn all() -> Vec<MatrixCell> {
    use InitialState as S;
    let mut cells = Vec::new();
    for shelf_type in [ShelfType::V3, ShelfType::V2] {
        for fault in catalogue::faults(shelf_type) {
            let cell =
                |state, load, shelves| MatrixCell { shelf_type, fault: fault.clone(), state, load, shelves };
            for (turn, load) in [Load::Full, Load::Light, Load::Uneven].into_iter().enumerate() {
                for shelves in [1, 2] {
                    // A test and a backup each have two forms, which take turns, so that each meets every load.
                    let is_plain = shelf_type == ShelfType::V2 || (turn + shelves) % 2 == 1;
                    let test = if is_plain { S::OwnTest } else { S::NeighboursTest };
                    let backup = if is_plain { S::Backup } else { S::RaisedBackup };
                    for state in [S::Standby, S::Charging, test, S::ForcedDischarge, backup, S::Update] {
                        cells.push(cell(state, load, shelves));
                    }
                }
            }
            cells.push(cell(S::LongStandby, Load::Full, 1));
        }
    }
    cells.retain(MatrixCell::can_happen);
    cells
}

impl fmt::Display for MatrixCell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shelf_type = if self.shelf_type == ShelfType::V2 { "v2" } else { "v3" };
        let fault = if self.fault.text.is_empty() { "no fault".into() } else { self.command() };
        let state = match self.state {
            InitialState::Standby => "standby",
            InitialState::LongStandby => "long standby",
            InitialState::Charging => "charging",
            InitialState::OwnTest => "own test",
            InitialState::NeighboursTest => "neighbour's test",
            InitialState::ForcedDischarge => "forced discharge",
            InitialState::Backup => "backup",
            InitialState::RaisedBackup => "raised backup",
            InitialState::Update => "update",
        };
        let load = match self.load {
            Load::Light => "light",
            Load::Full => "full",
            Load::Uneven => "uneven",
        };
        let shelves = if self.shelves == 1 { "1 shelf" } else { "2 shelves" };
        write!(f, "{shelf_type}, {fault}, {state}, {load} load, {shelves}")
    }
}

impl MatrixCell {
    pub(super) fn is_overload(&self) -> bool {
        self.fault.kind == "overload"
    }

    pub(super) const fn begins_in_outage(&self) -> bool {
        matches!(self.state, InitialState::Backup | InitialState::RaisedBackup)
    }

    fn can_happen(&self) -> bool {
        let is_mains = matches!(self.fault.kind, "flap" | "sag");
        if self.shelf_type == ShelfType::V2 && self.state == InitialState::ForcedDischarge {
            return false;
        }
        if self.state == InitialState::LongStandby {
            // A long standby has no controllers, and weeks of a bad supply are weeks of outage.
            let needs_controller = ["pmc", "chain", "wire SHELF pls", "wire SHELF bkp", "wire SHELF rack"];
            let is_controllers = needs_controller.iter().any(|start| self.fault.kind.starts_with(start));
            return !(self.fault.changes_rapidly() || is_mains || self.is_overload() || is_controllers);
        }
        // With AC on, an overload is the PSUs' to carry.
        if self.is_overload() && !self.begins_in_outage() {
            return false;
        }
        // One shelf has no chain.
        self.shelves > 1 || self.fault.kind != "chain SHELF"
    }

    /// The seed comes from the cell's name, so that a cell stays as it is when others are added.
    pub(super) fn seed(&self) -> u64 {
        // The 32-bit FNV-1a hash.
        let fnv = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(16_777_619);
        self.to_string().bytes().fold(2_166_136_261, fnv).into()
    }

    /// The command that injects the fault. It strikes the first unit, which `Parts::Opposed` sets against the others.
    pub(super) fn command(&self) -> String {
        aim(&self.fault.text, 0, 0)
    }
}
