//! Gathers the true state of a V3 rack.

use orv3_common::address::Slot;

use super::Rack;
use crate::bbu::v3::Module;
use crate::observe::state::{BbuState, PsuShelfState, PsuState, RackState, ShelfState, rounded};

impl Rack {
    /// The rack as it is now.
    pub fn state(&self) -> RackState {
        RackState {
            time_s: self.time().as_secs_f64(),
            ac: self.has_ac(),
            load_w: self.load_watts(),
            bus_v: rounded(self.bus.volts),
            min_bus_v: rounded(self.lowest_bus_volts),
            psu_a: rounded(self.psus.amps),
            rack_line_echoes: self.rack_line.monitor_echoes,
            emulated: self.modules[0].firmware.budgets(),
            shelves: (0..self.connectors.len()).map(|shelf| self.shelf_state(shelf)).collect(),
            psu_shelves: (0..self.psu_shelves().len()).map(|shelf| self.psu_shelf_state(shelf)).collect(),
        }
    }

    fn psu_shelf_state(&self, shelf: usize) -> PsuShelfState {
        let alarms = self.psu_alarms().into_iter().filter(|&(index, _)| index == shelf);
        PsuShelfState {
            rack_address: self.shelf(shelf)[0].address.rack.get(),
            alarms: alarms.map(|(_, alarm)| alarm.message.clone()).collect(),
            psus: self.psu_units[shelf * Slot::COUNT..][..Slot::COUNT].iter().map(PsuState::of).collect(),
        }
    }

    fn shelf_state(&self, shelf: usize) -> ShelfState {
        let modules = self.shelf(shelf);
        let signals = self.lines_to_rack(shelf);
        let mut state = ShelfState {
            shelf_type: self.generation(shelf).name(),
            rack_address: modules[0].address.rack.get(),
            pls: signals.siren,
            redundancy_lost: signals.redundancy_lost,
            redundancy_reasons: Vec::new(),
            alarms: Vec::new(),
            echoes: Vec::new(),
            bbus: modules.iter().map(bbu_state).collect(),
        };
        if self.connectors[shelf].bbu_line_echoes {
            state.echoes.push("bbu-line");
        }
        if self.connectors[shelf].rack_tap_echoes {
            state.echoes.push("rack-tap");
        }
        if let Some(Some(pmc)) = self.controllers.get(shelf) {
            pmc.controller.describe(&mut state);
        }
        state
    }
}

fn bbu_state(module: &Module) -> BbuState {
    BbuState { quirks: module.quirks.describe(), ..BbuState::of(module, &module.pack) }
}
