//! Carries out commands on a V3 rack.

use orv3_common::address::Slot;
use orv3_common::modbus::Pdu;
use pmc_core::model::notation::Target;

use super::Rack;
use crate::bbu::firmware::Firmware;
use crate::bbu::v3::Module;
use crate::command::{Action, Adapter, BbuAction, Command, CommandError, Selection, chosen_shelves};
use crate::physics::defects::{WIRES, Wire, WireFault};
use crate::physics::environment::EnvironmentChange;
use crate::rack::controller::{check_running, no_controllers};
use crate::rack::refusal::{Condition, Need};

impl Rack {
    /// Carries out a command. Returns the lines that it prints, which most have none of.
    pub fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        self.check(command)?;
        self.force(command)
    }

    pub(crate) fn check(&self, command: &Command) -> Result<(), CommandError> {
        command.check_shelf(self.shelves().len())?;
        match command.action {
            Action::Bbus { units, action: BbuAction::Replace } => {
                let is_emulated = |index: usize| !matches!(self.modules[index].firmware, Firmware::Hosted(_));
                if units.indices(self.modules.len(), Slot::COUNT).any(is_emulated) {
                    return Err(CommandError("the emulated unit cannot be replaced".into()));
                }
            }
            Action::Bbus { units, ref action } => self.check_bbus(units, Need::of_bbu(action))?,
            Action::Psus { units, ref action } => self.check_psu_units(units, Need::of_psu(action))?,
            Action::Clock { shelf, .. } => check_running(&self.controllers, shelf)?,
            Action::Update { units, .. } => {
                check_running(&self.controllers, units.shelf)?;
                self.check_bbus(units, Need::ToRun)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn check_bbus(&self, units: Selection, need: Need) -> Result<(), CommandError> {
        let condition = |module: &Module| Condition {
            is_in: module.inserted,
            is_damaged: !module.defects.are_none() || module.firmware.awaits_power_cut(),
            has_quirks: !module.quirks.describe().is_empty(),
            is_stopped: module.is_stopped(),
        };
        need.check(units, &self.modules.iter().map(condition).collect::<Vec<_>>(), Slot::COUNT, "shelf")
    }

    pub(crate) fn force(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        command.check_shelf(self.shelves().len())?;
        let changes_nothing = matches!(
            command.action,
            Action::Advance(_)
                | Action::State
                | Action::Help(_)
                | Action::Bbus { action: BbuAction::Read(_), .. }
        );
        if !changes_nothing {
            self.shorten_steps();
        }
        match command.action {
            Action::Environment(change) => {
                self.environment.apply(change, self.now);
                if let EnvironmentChange::Mains(_) = change {
                    self.lowest_bus_volts = self.bus.volts;
                }
            }
            Action::Advance(span) => self.advance(span),
            Action::State => return Ok(vec![self.state().to_json()?]),
            Action::Help(ref text) => return Ok(text.lines().map(String::from).collect()),
            Action::LowerPsus(lowered) => self.psus.set_lowered(lowered),
            Action::Wire { shelf, wire, fault } => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.set_wire(shelf, wire, fault);
                }
            }
            Action::VoutSel { shelf, high } => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.connectors[shelf].vout_sel = high;
                }
            }
            Action::Chain { shelf, joined } => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.connectors[shelf].is_cut = !joined;
                }
            }
            Action::Echo { adapter, echoes } => self.set_echo(adapter, echoes),
            Action::Pmc { .. }
            | Action::PsuPmc { .. }
            | Action::Noise { .. }
            | Action::Clock { .. }
            | Action::Update { .. }
                if self.controllers.is_empty() =>
            {
                return Err(no_controllers());
            }
            Action::Pmc { shelf, action } => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.switch_controller(shelf, action);
                }
            }
            Action::Noise { shelf, share } => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.connectors[shelf].noise = share;
                }
            }
            Action::Clock { shelf, unix_seconds } => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.set_clock(shelf, unix_seconds);
                }
            }
            Action::Update { units, whole } => {
                for index in units.indices(self.modules.len(), Slot::COUNT) {
                    self.order_update(index, whole);
                }
            }
            Action::Psus { units, ref action } => self.apply_to_psus(units, action)?,
            Action::PsuPmc { shelf, runs } => {
                self.check_psus()?;
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.switch_psu_controller(shelf, runs);
                }
            }
            Action::Bbus { units, ref action } => return self.apply_to_bbus(units, action),
        }
        Ok(Vec::new())
    }

    fn set_echo(&mut self, adapter: Adapter, echoes: bool) {
        match adapter {
            Adapter::RackLine => self.rack_line.monitor_echoes = echoes,
            Adapter::BbuLine(shelf) => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.connectors[shelf].bbu_line_echoes = echoes;
                }
            }
            Adapter::RackTap(shelf) => {
                for shelf in chosen_shelves(shelf, self.connectors.len()) {
                    self.connectors[shelf].rack_tap_echoes = echoes;
                }
            }
        }
    }

    fn set_wire(&mut self, shelf: usize, chosen: Option<Wire>, fault: Option<WireFault>) {
        let wires = &mut self.connectors[shelf].wires;
        for (_, wire) in WIRES {
            if chosen.is_none_or(|chosen| chosen == wire) {
                wires.set(wire, fault);
            }
        }
        for module in &mut self.modules[shelf * Slot::COUNT..][..Slot::COUNT] {
            module.line_is_down = wires.fault(Wire::Rs485).is_some();
        }
    }

    /// Acts on every chosen unit, even after one has failed. The first failure is the one that is reported.
    fn apply_to_bbus(&mut self, units: Selection, action: &BbuAction) -> Result<Vec<String>, CommandError> {
        let mut lines = Vec::new();
        let mut first_failure = None;
        for index in units.indices(self.modules.len(), Slot::COUNT) {
            let label = |text| format!("shelf {} slot {}: {text}", index / Slot::COUNT, index % Slot::COUNT);
            match self.apply_to_bbu(index, action) {
                Ok(Some(line)) => lines.push(label(line)),
                Ok(None) => {}
                // `all` means all that are there.
                Err(_) if units.names_all() && !self.modules[index].inserted => {}
                Err(problem) => {
                    first_failure.get_or_insert(label(problem));
                }
            }
        }
        match first_failure {
            Some(failure) => Err(CommandError(failure)),
            None => Ok(lines),
        }
    }

    fn replace_bbu(&mut self, index: usize) {
        let old = &self.modules[index];
        let mut new = self.spares.take(
            |setup, tolerances| Module::new(old.address, old.generation(), setup, tolerances, self.now),
            |new| new.serial != old.serial,
        );
        new.line_is_down = old.line_is_down;
        self.modules[index] = new;
        self.commission(index);
        self.timeline.note_replacement(index);
    }

    /// Returns the line that the action prints, if any.
    fn apply_to_bbu(&mut self, index: usize, action: &BbuAction) -> Result<Option<String>, String> {
        let now = self.now;
        let module = &mut self.modules[index];
        match *action {
            BbuAction::Replace => self.replace_bbu(index),
            BbuAction::Insert(inserted) => module.inserted = inserted,
            BbuAction::Reset => module.firmware.restart(now),
            BbuAction::CutPowerAfter(bytes) => {
                let Firmware::Hosted(hosted) = &mut module.firmware else {
                    return Err("the power of an emulated unit cannot be cut".into());
                };
                hosted.cut_power_after(Some(bytes));
            }
            BbuAction::Press => module.press_button(now),
            BbuAction::Module(_) => return Err("only a V2 shelf has power modules".into()),
            BbuAction::Damage(damage) => module.damage(damage, now),
            BbuAction::Quirk(ref quirk) => module.quirks.add(quirk.clone())?,
            BbuAction::ClearQuirks(kind) => module.quirks.clear(kind),
            BbuAction::Health(health) => module.pack.set_health(health),
            BbuAction::Charge(charge) => module.set_charge(charge, now),
            BbuAction::Write(target, ref words) => {
                ask(module, target, &Pdu::write(target.span.first, words))?;
            }
            BbuAction::Read(target) => {
                let words = ask(module, target, &Pdu::read(target.span))?;
                return Ok(Some(format!("{target} = {}", target.decode(&words))));
            }
        }
        Ok(None)
    }
}

fn ask(module: &mut Module, target: Target, request: &Pdu) -> Result<Vec<u16>, String> {
    let reply = module.ask(request).ok_or("it is pulled, or asleep")?;
    match reply.exception() {
        Some(exception) => Err(format!("{target}: it answered {exception}")),
        None => Ok(reply.values().into_iter().flat_map(|values| values.iter()).collect()),
    }
}
