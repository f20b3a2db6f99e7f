//! Gathers the true state of a V3 rack.

use super::Rack;
use crate::bbu::firmware::Firmware;
use crate::bbu::v3::Module;
use crate::observe::state::{RackState, ShelfState, bbu_state, rounded};

impl Rack {
    /// The rack as it is now.
    pub fn state(&self) -> RackState {
        let shelf = |(shelf, modules): (usize, &[Module])| ShelfState {
            rack_address: modules[0].address.rack.get(),
            pls: self.lines_to_rack(shelf).0,
            redundancy_lost: self.lines_to_rack(shelf).1,
            redundancy_reasons: self
                .report(shelf)
                .iter()
                .flat_map(|it| &it.redundancy.reasons)
                .map(|it| it.message.clone())
                .collect(),
            alarms: self
                .report(shelf)
                .iter()
                .flat_map(|it| &it.alarms)
                .map(|it| it.message.clone())
                .collect(),
            bbus: modules.iter().map(bbu_state).collect(),
        };
        RackState {
            time_s: self.time().as_secs_f64(),
            ac: self.has_ac(),
            load_w: self.load_watts(),
            bus_v: rounded(self.bus.volts),
            min_bus_v: rounded(self.lowest_bus_volts),
            psu_a: rounded(self.psus.amps),
            emulated: if let Firmware::Emulated(image) = &self.modules[0].firmware {
                Some(image.budgets)
            } else {
                None
            },
            shelves: self.shelves().enumerate().map(shelf).collect(),
        }
    }
}
