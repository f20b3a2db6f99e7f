//! Carries out commands.

use orv3_common::address::Slot;
use orv3_common::modbus::Pdu;
use orv3_common::time::Instant;
use pmc::notation::Target;

use super::Rack;
use crate::bbu::firmware::Firmware;
use crate::bbu::v3::Module;
use crate::command::{BbuOrder, Command, CommandError, Order, Selection};
use crate::physics::defects::{WIRES, Wire, WireFault};

impl Rack {
    /// Carries out a command. Returns the lines that it prints, which most have none of.
    pub fn apply(&mut self, command: &Command) -> Result<Vec<String>, CommandError> {
        command.check_shelf(self.shelves().len())?;
        if !matches!(command.order, Order::Advance(_) | Order::State | Order::Bbus(_, BbuOrder::Read(_))) {
            self.disturb();
        }
        match command.order {
            Order::Ac(mains) => {
                self.supply.set_mains(mains, self.now);
                self.lowest_bus_volts = self.bus.volts;
            }
            Order::Load(watts) => self.supply.load_watts = watts,
            Order::Peaks(peaks) => self.supply.set_peaks(peaks, self.now),
            Order::Wire(shelves, wire, fault) => {
                for shelf in self.chosen(shelves) {
                    self.set_wire(shelf, wire, fault);
                }
            }
            Order::Advance(span) => self.advance(span),
            Order::LowerPsus(lowered) => self.psus.set_lowered(lowered),
            Order::VoutSel(shelves, high) => {
                for shelf in self.chosen(shelves) {
                    self.connectors[shelf].vout_sel = high;
                }
            }
            Order::Ambient(celsius) => self.ambient = celsius,
            Order::Ageing(factor) => self.ageing = factor,
            Order::Chain(shelf, joined) => {
                self.chosen(shelf).for_each(|shelf| self.connectors[shelf].is_cut = !joined)
            }
            Order::Pmc(..) | Order::Noise(..) | Order::Clock(..) | Order::Update(..)
                if self.controllers.is_empty() =>
            {
                return Err(CommandError(
                    "this rack has no PMCs in simulated time; a scenario gets them with `pmc = true`".into(),
                ));
            }
            Order::Pmc(shelves, order) => {
                for shelf in self.chosen(shelves) {
                    self.switch_controller(shelf, order);
                }
            }
            Order::Noise(shelf, share) => {
                self.chosen(shelf).for_each(|shelf| self.connectors[shelf].noise = share)
            }
            Order::Clock(shelf, seconds) => {
                self.chosen(shelf).for_each(|shelf| self.set_clock(shelf, seconds))
            }
            Order::Update(selection, whole) => (0..self.modules.len())
                .filter(|index| selection.holds(index / Slot::COUNT, index % Slot::COUNT))
                .for_each(|index| self.order_update(index, whole)),
            Order::State => {
                return serde_json::to_string(&self.state())
                    .map(|json| vec![json])
                    .map_err(|error| CommandError(error.to_string()));
            }
            Order::Bbus(selection, ref order) => return self.apply_to_bbus(selection, order),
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

    fn apply_to_bbus(&mut self, selection: Selection, order: &BbuOrder) -> Result<Vec<String>, CommandError> {
        let (mut lines, mut failures) = (Vec::new(), Vec::new());
        for (index, module) in self.modules.iter_mut().enumerate() {
            let (shelf, slot) = (index / Slot::COUNT, index % Slot::COUNT);
            if !selection.holds(shelf, slot) {
                continue;
            }
            let label = |text| format!("shelf {shelf} slot {slot}: {text}");
            match apply_to_bbu(module, order, self.now) {
                Ok(line) => lines.extend(line.map(label)),
                // `all` means all that are there.
                Err(_) if !module.inserted && (selection.shelf.is_none() || selection.slot.is_none()) => {}
                Err(problem) => failures.push(label(problem)),
            }
        }
        failures.into_iter().next().map_or(Ok(lines), |first| Err(CommandError(first)))
    }
}

fn apply_to_bbu(module: &mut Module, order: &BbuOrder, now: Instant) -> Result<Option<String>, String> {
    match *order {
        BbuOrder::Insert(inserted) => module.inserted = inserted,
        BbuOrder::Reset => module.firmware.restart(now),
        BbuOrder::Tear(bytes) => {
            if let Firmware::Hosted(hosted) = &mut module.firmware {
                hosted.tear(Some(bytes))
            } else {
                return Err("its power cannot be cut in QEMU".into());
            }
        }
        BbuOrder::Press => module.press_button(now),
        BbuOrder::Module(_) => return Err("only a V2 shelf has power modules".into()),
        BbuOrder::Damage(damage) => module.damage(damage, now),
        BbuOrder::Health(health) => module.pack.set_health(health),
        BbuOrder::Charge(charge) => module.set_charge(charge, now),
        BbuOrder::Write(target, ref words) => {
            drop(ask(module, target, &Pdu::write(target.span.first, words))?)
        }
        BbuOrder::Read(target) => {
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
