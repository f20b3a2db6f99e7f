//! Carries out commands.

use orv3_common::address::Slot;
use orv3_common::modbus::Pdu;
use orv3_common::time::Instant;
use pmc::notation::Target;

use super::Rack;
use crate::bbu::firmware::Firmware;
use crate::bbu::v3::Module;
use crate::command::{Action, BbuAction, Command, CommandError, Selection};
use crate::physics::defects::{WIRES, Wire, WireFault};

impl Rack {
    /// Carries out a command. Returns the lines that it prints, which most have none of.
    pub fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        command.check_shelf(self.shelves().len())?;
        if !matches!(command.action, Action::Advance(_) | Action::State | Action::Bbus(_, BbuAction::Read(_)))
        {
            self.shorten_steps();
        }
        match command.action {
            Action::Ac(mains) => {
                self.supply.set_mains(mains, self.now);
                self.lowest_bus_volts = self.bus.volts;
            }
            Action::Load(watts) => self.supply.load_watts = watts,
            Action::Peaks(peaks) => self.supply.set_peaks(peaks, self.now),
            Action::Wire(shelves, wire, fault) => {
                for shelf in self.chosen(shelves) {
                    self.set_wire(shelf, wire, fault);
                }
            }
            Action::Advance(span) => self.advance(span),
            Action::LowerPsus(lowered) => self.psus.set_lowered(lowered),
            Action::VoutSel(shelves, high) => {
                for shelf in self.chosen(shelves) {
                    self.connectors[shelf].vout_sel = high;
                }
            }
            Action::Ambient(celsius) => self.ambient = celsius,
            Action::Ageing(factor) => self.ageing = factor,
            Action::Chain(shelf, joined) => {
                self.chosen(shelf).for_each(|shelf| self.connectors[shelf].is_cut = !joined)
            }
            Action::Pmc(..) | Action::Noise(..) | Action::Clock(..) | Action::Update(..)
                if self.controllers.is_empty() =>
            {
                return Err(CommandError(
                    "this rack has no PMCs in simulated time; a scenario gets them with `pmc = true`".into(),
                ));
            }
            Action::Pmc(shelves, action) => {
                for shelf in self.chosen(shelves) {
                    self.switch_controller(shelf, action);
                }
            }
            Action::Noise(shelf, share) => {
                self.chosen(shelf).for_each(|shelf| self.connectors[shelf].noise = share)
            }
            Action::Clock(shelf, seconds) => {
                self.chosen(shelf).for_each(|shelf| self.set_clock(shelf, seconds))
            }
            Action::Update(selection, whole) => (0..self.modules.len())
                .filter(|index| selection.holds(index / Slot::COUNT, index % Slot::COUNT))
                .for_each(|index| self.order_update(index, whole)),
            Action::State => {
                return serde_json::to_string(&self.state())
                    .map(|json| vec![json])
                    .map_err(|error| CommandError(error.to_string()));
            }
            Action::Bbus(selection, ref action) => return self.apply_to_bbus(selection, action),
        }
        Ok(Vec::new())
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

    fn chosen(&self, shelf: Option<usize>) -> std::ops::Range<usize> {
        shelf.map_or(0..self.connectors.len(), |shelf| shelf..shelf + 1)
    }

    fn apply_to_bbus(
        &mut self,
        selection: Selection,
        action: &BbuAction,
    ) -> Result<Vec<String>, CommandError> {
        let (mut lines, mut failures) = (Vec::new(), Vec::new());
        for (index, module) in self.modules.iter_mut().enumerate() {
            let (shelf, slot) = (index / Slot::COUNT, index % Slot::COUNT);
            if !selection.holds(shelf, slot) {
                continue;
            }
            let label = |text| format!("shelf {shelf} slot {slot}: {text}");
            match apply_to_bbu(module, action, self.now) {
                Ok(line) => lines.extend(line.map(label)),
                // `all` means all that are there.
                Err(_) if !module.inserted && (selection.shelf.is_none() || selection.slot.is_none()) => {}
                Err(problem) => failures.push(label(problem)),
            }
        }
        failures.into_iter().next().map_or(Ok(lines), |first| Err(CommandError(first)))
    }
}

fn apply_to_bbu(module: &mut Module, action: &BbuAction, now: Instant) -> Result<Option<String>, String> {
    match *action {
        BbuAction::Insert(inserted) => module.inserted = inserted,
        BbuAction::Reset => module.firmware.restart(now),
        BbuAction::CutPowerAfter(bytes) => {
            if let Firmware::Hosted(hosted) = &mut module.firmware {
                hosted.cut_power_after(Some(bytes))
            } else {
                return Err("its power cannot be cut in QEMU".into());
            }
        }
        BbuAction::Press => module.press_button(now),
        BbuAction::Module(_) => return Err("only a V2 shelf has power modules".into()),
        BbuAction::Damage(damage) => module.damage(damage, now),
        BbuAction::Health(health) => module.pack.set_health(health),
        BbuAction::Charge(charge) => module.set_charge(charge, now),
        BbuAction::Write(target, ref words) => {
            drop(ask(module, target, &Pdu::write(target.span.first, words))?)
        }
        BbuAction::Read(target) => {
            let words = ask(module, target, &Pdu::read(target.span))?;
            return Ok(Some(format!("{target} = {}", target.decode(&words))));
        }
    }
    Ok(None)
}

fn ask(module: &mut Module, target: Target, request: &Pdu) -> Result<Vec<u16>, String> {
    let reply = module.ask(request).ok_or("it is pulled, or asleep")?;
    match reply.exception() {
        Some(exception) => Err(format!("{target}: it answered {exception}")),
        None => Ok(reply.values().into_iter().flat_map(|values| values.iter()).collect()),
    }
}
