//! Every check on a rack of V3 shelves.

mod bus;
mod facts;
mod monitor;
mod reader;
mod redundancy;
mod siren;
mod turns;

use bbu_fw::{Converter, Led};
use pmc::shelf::Cause;

use bus::BusCheck;
use facts::Facts;
use monitor::Monitor;
use reader::Reader;
use redundancy::{RedundancyCheck, is_amply_charged};
use siren::SirenCheck;
use turns::TurnsCheck;

use super::cells::CellCheck;
use super::checker::Judge;
use super::findings::Findings;
use crate::command::Order;
use crate::physics::defects::Wire;
use crate::rack::Rack;
use crate::rack::World;
use crate::{Command, Setup};

/// Faults 1 to 10.
const PERMANENT: u64 = 0x7FE;

pub(super) struct V3Judge {
    rack: Rack,
    facts: Facts,
    bus: BusCheck,
    siren: SirenCheck,
    redundancy: RedundancyCheck,
    turns: TurnsCheck,
    reader: Reader,
    monitor: Monitor,
    /// With the permanent faults that each unit has claimed.
    cells: Vec<(CellCheck, u64)>,
}

impl V3Judge {
    pub(super) fn new(setup: &Setup) -> Self {
        let rack = Rack::new(setup);
        Self {
            facts: Facts::new(&rack),
            bus: BusCheck::default(),
            siren: SirenCheck::new(&rack),
            redundancy: RedundancyCheck::default(),
            turns: TurnsCheck::new(&rack),
            reader: Reader::new(setup.seed),
            monitor: Monitor::new(setup.seed),
            cells: vec![Default::default(); rack.modules.len()],
            rack,
        }
    }

    fn check_cells(&mut self) -> Option<String> {
        for ((unit, module), (cells, claimed)) in
            self.facts.units.iter().zip(&self.rack.modules).zip(&mut self.cells)
        {
            let address = module.address.modbus();
            let faults = module.firmware.fault_bits() & PERMANENT;
            let forgotten = std::mem::replace(claimed, faults) & !faults;
            if let Some(abuse) = cells.check(&module.pack, unit.harm, address, self.facts.now) {
                return Some(abuse);
            } else if forgotten != 0 && !unit.harm.memory_in_doubt {
                return Some(format!("{address:#04x} forgot a permanent fault"));
            } else if faults != 0 && module.firmware.outputs().converter != Converter::Off {
                return Some(format!("{address:#04x} runs with a permanent fault"));
            } else if faults != 0 && !unit.harm.may_be_condemned {
                return Some(format!("{address:#04x} has condemned a sound pack"));
            }
        }
        None
    }
}

impl Judge for V3Judge {
    fn world(&mut self) -> &mut dyn World {
        &mut self.rack
    }

    fn note(&mut self, command: &Command) {
        if let Order::Pmc(shelf, _) = command.order {
            self.reader.forget(shelf);
        }
        self.facts.note(command, &mut self.rack);
    }

    fn check(&mut self, findings: &mut Findings) {
        self.facts.follow(&self.rack);
        let now = self.facts.now;
        self.siren.check(&self.rack, &self.facts, findings);
        self.bus.check(&self.rack, &self.facts, &self.siren, findings);
        self.redundancy.check(&self.rack, &self.facts, findings);
        findings.add("cells", now, self.check_cells());
        findings.add("turns", now, self.turns.check(&mut self.rack, &self.facts));
        let units = &self.facts.units;
        findings.add("replies", now, self.reader.step(&mut self.rack, |module| units[module].last_in));
        findings.add("replies", now, self.monitor.step(&mut self.rack, &self.facts));
    }

    fn check_recovery(&mut self, findings: &mut Findings) {
        for (unit, module) in self.facts.units.iter().zip(&self.rack.modules) {
            let is_excused =
                unit.harm.may_be_condemned || unit.is_secretly_worn || !is_amply_charged(unit, module);
            if module.alert() && !is_excused {
                let faults: Vec<&str> = module.firmware.faults().map(bbu_fw::Fault::about).collect();
                let what = format!(
                    "{:#04x} is left in {:?} with ALERT: {}",
                    module.address.modbus(),
                    module.firmware.state(),
                    faults.join("; ")
                );
                findings.add("recovery", self.facts.now, Some(what));
            }
        }
    }

    fn report(&mut self) -> Option<String> {
        let rack = &self.rack;
        for module in &rack.modules {
            if module.inserted && module.firmware.outputs().leds.fault != Led::Off {
                return module.firmware.faults().next().map(|fault| format!("BBU: {}", fault.about()));
            }
        }
        for (shelf, connector) in rack.connectors.iter().enumerate() {
            if rack.controller_is_dead(shelf) || connector.wires.fault(Wire::RackLine).is_some() {
                return Some("rack monitor: the shelf does not answer".into());
            }
            // A backup that is used up, and an update, cost redundancy with no fault.
            let is_calm = self.facts.last_update.is_none()
                && self.facts.outage.is_none_or(|outage| (self.facts.now - outage.last).as_secs() >= 3);
            let Some(report) = rack.report(shelf) else {
                if is_calm && rack.lines_to_rack(shelf).1 {
                    return Some("BKP_RED: a unit is not ready".into());
                }
                continue;
            };
            if let Some(alarm) = report.alarms.first() {
                return Some(format!("PMC alarm: {}", alarm.message));
            }
            for reason in &report.redundancy.reasons {
                let is_news = match reason.cause {
                    Cause::PeerLost | Cause::EndOfLife => true,
                    // A sound unit is away for a moment at the end of its update.
                    Cause::Missing | Cause::Silent => {
                        self.facts.last_update.is_none()
                            || rack.modules.iter().any(|module| !module.inserted)
                            || self.facts.units.iter().any(|unit| unit.harm.is_damaged)
                    }
                    Cause::NotReady | Cause::Wire => is_calm,
                    _ => false,
                };
                if is_news {
                    return Some(format!("BKP_RED: {}", reason.message));
                }
            }
        }
        None
    }
}
