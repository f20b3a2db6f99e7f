//! Carries out commands on a V2 rack.

use super::V2Rack;
use super::pmc::Pmc;
use crate::bbu::v2::{Bay, Firmware, SLOTS};
use crate::command::{Action, BbuAction, Command, CommandError, PmcAction, Selection, chosen_shelves};
use crate::physics::defects::Defect;
use crate::physics::environment::EnvironmentChange;
use crate::rack::controller::{check_running, no_controllers};
use crate::rack::refusal::{Condition, Need};

impl V2Rack {
    /// Carries out a command. Returns the lines that it prints, which most have none of.
    pub fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        self.check(command)?;
        self.force(command)
    }

    pub(crate) fn check(&self, command: &Command) -> Result<(), CommandError> {
        command.check_shelf(self.shelves.len())?;
        match command.action {
            Action::Bbus { units, action: BbuAction::Replace } if self.includes_image(units) => {
                return Err(CommandError("the emulated unit cannot be replaced".into()));
            }
            Action::Update { units, whole: true } if self.includes_image(units) => {
                let advice = "give it an image of its own with `pmc update`";
                return Err(CommandError(format!("the emulated unit takes no simulated image; {advice}")));
            }
            Action::Bbus { units, ref action } => self.check_batteries(units, Need::of_bbu(action))?,
            Action::Update { units, .. } => self.check_batteries(units, Need::ToRun)?,
            Action::Clock { shelf, .. } => check_running(&self.controllers, shelf)?,
            _ => {}
        }
        Ok(())
    }

    fn includes_image(&self, units: Selection) -> bool {
        let is_image = |bay: &Bay| matches!(bay.firmware, Firmware::Stm32(_));
        units.indices(self.bays.len(), SLOTS).any(|index| self.bays.get(index).is_some_and(is_image))
    }

    fn check_batteries(&self, units: Selection, need: Need) -> Result<(), CommandError> {
        let condition = |bay: &Bay| Condition {
            is_in: bay.inserted,
            is_damaged: !bay.defects.are_none(),
            has_quirks: false,
            is_stopped: bay.defects.has(Defect::Microcontroller),
        };
        need.check(units, &self.bays.iter().map(condition).collect::<Vec<_>>(), SLOTS, "shelf")
    }

    pub(crate) fn force(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        command.check_shelf(self.shelves.len())?;
        self.shorten_steps();
        let has_no_meaning = || CommandError(format!("`{command}` has no meaning in a V2 shelf"));
        match command.action {
            Action::Environment(change) => {
                self.environment.apply(change, self.now);
                if let EnvironmentChange::Mains(_) = change {
                    self.lowest_bus_volts = self.bus_volts();
                }
            }
            Action::Advance(span) => self.advance(span),
            Action::State => return Ok(vec![self.state().to_json()?]),
            Action::Help(ref text) => return Ok(text.lines().map(String::from).collect()),
            Action::Bbus { units, .. } | Action::Update { units, .. }
                if units.slots.is_some_and(|bits| bits >> SLOTS != 0) =>
            {
                return Err(CommandError("a V2 shelf has slots 0 to 2".into()));
            }
            Action::Bbus { units, action: BbuAction::Replace } => {
                for index in units.indices(self.bays.len(), SLOTS) {
                    self.replace_battery(index);
                }
            }
            Action::Bbus { units, ref action } => {
                for index in units.indices(self.bays.len(), SLOTS) {
                    if !self.bays[index].apply(action, self.now) {
                        return Err(has_no_meaning());
                    }
                }
            }
            Action::Update { units, whole } => self.update(units, whole)?,
            Action::Pmc { .. } | Action::Clock { .. } if self.controllers.is_empty() => {
                return Err(no_controllers());
            }
            Action::Pmc { shelf, action } => {
                for shelf in chosen_shelves(shelf, self.shelves.len()) {
                    self.controllers[shelf] = match action {
                        PmcAction::On => Pmc::new(shelf, self.now),
                        PmcAction::Off | PmcAction::Remove => None,
                    };
                }
            }
            Action::Clock { shelf, unix_seconds } => {
                for shelf in chosen_shelves(shelf, self.shelves.len()) {
                    if let Some(pmc) = &mut self.controllers[shelf] {
                        pmc.controller.set_clock(unix_seconds, self.now);
                    }
                }
            }
            Action::LowerPsus(_)
            | Action::Psus { .. }
            | Action::PsuPmc { .. }
            | Action::VoutSel { .. }
            | Action::Wire { .. }
            | Action::Chain { .. }
            | Action::Echo { .. }
            | Action::Noise { .. } => {
                return Err(has_no_meaning());
            }
        }
        Ok(Vec::new())
    }

    fn replace_battery(&mut self, index: usize) {
        let old = &mut self.bays[index];
        let spare = self.spares.take(
            |setup, tolerances| Bay::new(old.address, setup, tolerances, self.now),
            |spare| spare.serial != old.serial,
        );
        old.replace_battery(spare, self.now);
        self.timeline.note_replacement(index);
    }

    fn update(&mut self, units: Selection, whole: bool) -> Result<(), CommandError> {
        let mut outcome = Ok(());
        for index in units.indices(self.bays.len(), SLOTS) {
            let bay = &mut self.bays[index];
            if !bay.update(whole) && bay.inserted && outcome.is_ok() {
                let place = format!("shelf {} slot {}", index / SLOTS, index % SLOTS);
                outcome = Err(CommandError(format!("{place}: it did not acknowledge the update")));
            }
        }
        outcome
    }

    /// An update takes no time here, so `apply` has told its outcome.
    pub(crate) const fn take_refused_update(&mut self) -> Option<CommandError> {
        None
    }
}
