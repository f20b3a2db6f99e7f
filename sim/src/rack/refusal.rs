//! Refuses a command that cannot happen to the units that it names, before it has touched any of them.

use crate::command::{BbuAction, CommandError, PsuAction, Selection};

/// What a command needs of a unit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Nothing,
    ToBeIn,
    /// It is pulled or inserted, so it must not be there already.
    ToMove {
        inwards: bool,
    },
    /// A unit that is out can be mended, if anything is wrong with it.
    ToBeInOrDamaged,
    ToBeInOrQuirky,
    /// Its microcontroller must run.
    ToRun,
}

pub(super) struct Condition {
    pub(super) is_in: bool,
    pub(super) is_damaged: bool,
    pub(super) has_quirks: bool,
    pub(super) is_stopped: bool,
}

impl Need {
    pub(super) const fn of_bbu(action: &BbuAction) -> Self {
        use crate::physics::defects::Damage;
        match *action {
            // The CHK button is there to show a loose unit's charge, and a power module stays in the shelf.
            BbuAction::Replace | BbuAction::Press | BbuAction::Module(_) => Self::Nothing,
            BbuAction::Insert(inwards) => Self::ToMove { inwards },
            BbuAction::Damage(Damage::Repaired) => Self::ToBeInOrDamaged,
            BbuAction::ClearQuirks(_) => Self::ToBeInOrQuirky,
            BbuAction::Reset => Self::ToRun,
            BbuAction::CutPowerAfter(_)
            | BbuAction::Damage(_)
            | BbuAction::Quirk(_)
            | BbuAction::Read(_)
            | BbuAction::Write(..)
            | BbuAction::Health(_)
            | BbuAction::Charge(_) => Self::ToBeIn,
        }
    }

    pub(super) const fn of_psu(action: &PsuAction) -> Self {
        match *action {
            // The feed belongs to the slot.
            PsuAction::Replace | PsuAction::Feed(_) => Self::Nothing,
            PsuAction::Insert(inwards) => Self::ToMove { inwards },
            PsuAction::Repair => Self::ToBeInOrDamaged,
            PsuAction::ClearQuirks(_) => Self::ToBeInOrQuirky,
            PsuAction::Fail | PsuAction::Misread(_) | PsuAction::Claim(_) | PsuAction::Quirk(_) => {
                Self::ToBeIn
            }
        }
    }

    const fn obstacle(self, unit: &Condition) -> Option<&'static str> {
        match self {
            Self::Nothing => None,
            Self::ToMove { inwards: true } if unit.is_in => Some("it is already in its slot"),
            Self::ToMove { inwards: false } if !unit.is_in => Some("it is already pulled"),
            Self::ToMove { .. } => None,
            Self::ToBeInOrDamaged if unit.is_damaged => None,
            Self::ToBeInOrQuirky if unit.has_quirks => None,
            _ if !unit.is_in => Some("it is pulled; `insert` or `replace` it first"),
            Self::ToRun if unit.is_stopped => {
                Some("its microcontroller is stopped until its fault is cleared")
            }
            _ => None,
        }
    }

    /// Every unit that is named must meet the need. With `all`, one is enough.
    ///
    /// `units` runs shelf by shelf, with `slots` in each. `place` is what such a shelf is called.
    pub(super) fn check(
        self,
        selection: Selection,
        units: &[Condition],
        slots: usize,
        place: &str,
    ) -> Result<(), CommandError> {
        let mut first_obstacle = None;
        let mut one_meets_it = false;
        for index in selection.indices(units.len(), slots) {
            match self.obstacle(&units[index]) {
                Some(obstacle) => first_obstacle = first_obstacle.or(Some((index, obstacle))),
                None => one_meets_it = true,
            }
        }
        // `insert all all` and its like ask for an end state, which may be there already.
        let asks_for_state = !matches!(self, Self::ToBeIn | Self::ToRun);
        match first_obstacle {
            Some(_) if selection.names_all() && (one_meets_it || asks_for_state) => Ok(()),
            Some((index, obstacle)) => {
                Err(CommandError(format!("{place} {} slot {}: {obstacle}", index / slots, index % slots)))
            }
            None => Ok(()),
        }
    }
}
