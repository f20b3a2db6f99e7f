//! Every check on a rack of V3 shelves.
//!
//! `truth` keeps what is really so, with `mains` and `unit`. The checks `bus`, `siren`, `redundancy` and `turns`
//! hold the rack to it. `reader` and `monitor` ask the controllers, and check their replies.

mod bus;
mod mains;
mod monitor;
mod reader;
mod redundancy;
mod siren;
mod truth;
mod turns;
mod unit;

use bbu_fw::{Converter, Led};
use pmc_core::shelf::Cause;

use bus::BusCheck;
use monitor::Monitor;
use reader::Reader;
use redundancy::RedundancyCheck;
use siren::SirenCheck;
use truth::GroundTruth;
use turns::TurnsCheck;

use super::cells::CellCheck;
use super::checker::Checker;
use super::findings::Findings;
use crate::command::Action;
use crate::physics::defects::Wire;
use crate::rack::{AnyRack, Rack};
use crate::{Command, Setup};

/// The bits of faults 1 to 10, which are permanent.
const PERMANENT: u64 = 0x7FE;

pub(super) struct V3Checker {
    rack: Rack,
    truth: GroundTruth,
    bus: BusCheck,
    siren: SirenCheck,
    redundancy: RedundancyCheck,
    turns: TurnsCheck,
    reader: Reader,
    monitor: Monitor,
    /// One check for each unit.
    cells: Vec<CellCheck>,
    /// The permanent faults that each unit claimed after the last step.
    claimed_faults: Vec<u64>,
}

impl V3Checker {
    pub(super) fn new(setup: &Setup) -> Self {
        let rack = Rack::new(setup);
        Self {
            truth: GroundTruth::new(&rack),
            bus: BusCheck::default(),
            siren: SirenCheck::new(&rack),
            redundancy: RedundancyCheck::default(),
            turns: TurnsCheck::new(&rack),
            reader: Reader::new(setup.seed),
            monitor: Monitor::new(setup.seed),
            cells: vec![CellCheck::default(); rack.modules.len()],
            claimed_faults: vec![0; rack.modules.len()],
            rack,
        }
    }

    /// Returns the first abuse of a cell, or the first mistake with a permanent fault.
    fn check_cells(&mut self) -> Option<String> {
        for (index, module) in self.rack.modules.iter().enumerate() {
            let history = self.truth.units[index].history;
            let address = module.address.modbus();
            let faults = module.firmware.fault_bits() & PERMANENT;
            let forgotten = self.claimed_faults[index] & !faults;
            self.claimed_faults[index] = faults;
            if let Some(abuse) = self.cells[index].check(&module.pack, history, address, self.truth.now) {
                return Some(abuse);
            }
            if forgotten != 0 && !history.memory_is_unreliable {
                return Some(format!("{address:#04x} forgot a permanent fault"));
            }
            if faults != 0 && module.firmware.outputs().converter != Converter::Off {
                return Some(format!("{address:#04x} runs with a permanent fault"));
            }
            if faults != 0 && !history.may_fail_permanently {
                return Some(format!("{address:#04x} has condemned a sound pack"));
            }
        }
        None
    }
}

impl Checker for V3Checker {
    fn rack(&mut self) -> &mut dyn AnyRack {
        &mut self.rack
    }

    fn note(&mut self, command: &Command) {
        if let Action::Pmc { shelf, .. } = command.action {
            self.reader.forget(shelf);
        }
        self.truth.note(command, &mut self.rack);
    }

    fn check(&mut self, findings: &mut Findings) {
        self.truth.follow(&self.rack);
        let now = self.truth.now;
        self.siren.check(&self.rack, &self.truth, findings);
        self.bus.check(&self.rack, &self.truth, &self.siren, findings);
        self.redundancy.check(&self.rack, &self.truth, findings);
        if let Some(what) = self.check_cells() {
            findings.add("cells", now, what);
        }
        if let Some(what) = self.turns.check(&mut self.rack, &self.truth) {
            findings.add("turns", now, what);
        }
        let units = &self.truth.units;
        if let Some(what) = self.reader.step(&mut self.rack, |module| units[module].last_in) {
            findings.add("replies", now, what);
        }
        if let Some(what) = self.monitor.step(&mut self.rack, &self.truth) {
            findings.add("replies", now, what);
        }
    }

    fn check_recovery(&mut self, findings: &mut Findings) {
        for (unit, module) in self.truth.units.iter().zip(&self.rack.modules) {
            if module.alert() && unit.history.must_recover() && unit.has_ample_charge(module) {
                let faults: Vec<&str> = module.firmware.faults().map(bbu_fw::Fault::about).collect();
                let what = format!(
                    "{:#04x} is left in {:?} with ALERT: {}",
                    module.address.modbus(),
                    module.firmware.state(),
                    faults.join("; ")
                );
                findings.add("recovery", self.truth.now, what);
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
            let has_no_routine_cause = self.truth.last_update.is_none()
                && self.truth.mains.outage.is_none_or(|outage| (self.truth.now - outage.last).as_secs() >= 3);
            let Some(report) = rack.report(shelf) else {
                if has_no_routine_cause && rack.lines_to_rack(shelf).redundancy_lost {
                    return Some("BKP_RED: a unit is not ready".into());
                }
                continue;
            };
            if let Some(alarm) = report.alarms.first() {
                return Some(format!("PMC alarm: {}", alarm.message));
            }
            for reason in &report.redundancy.reasons {
                let shows_a_fault = match reason.cause {
                    Cause::PeerLost | Cause::EndOfLife => true,
                    // A sound unit is away for a moment at the end of its update.
                    Cause::Missing | Cause::Silent => {
                        self.truth.last_update.is_none()
                            || rack.modules.iter().any(|module| !module.inserted)
                            || self.truth.units.iter().any(|unit| unit.history.is_damaged)
                    }
                    Cause::NotReady | Cause::Wire => has_no_routine_cause,
                    _ => false,
                };
                if shows_a_fault {
                    return Some(format!("BKP_RED: {}", reason.message));
                }
            }
        }
        None
    }
}
