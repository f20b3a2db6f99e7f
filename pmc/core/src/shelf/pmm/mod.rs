//! The controller's own Modbus registers, at the address that its profile gives it.
//!
//! They follow the layout that rack monitors know from a power monitor module (PMM).
//! One table drives the server, the rackmon map and the reference.

mod builder;
mod complete;
mod entry;
mod identity;
mod summaries;
mod table;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::registers::UNKNOWN;
use orv3_common::rtu::Baud;
use serde_json::{Value, json};

use super::view::ShelfView;
use crate::gate::pmm::{END, UNIX_TIME, index_of};
use crate::model::signals::Signal;
use crate::model::snapshots::ShelfUpdate;
use crate::profile::Profile;
pub use entry::{Content, Entry};
pub use identity::Identity;
pub use table::entries;

/// What the gate needs to know of the shelf. `None` while the address is a guess, and may be another shelf's.
pub(crate) fn shelf_update(entries: &[Entry], view: &ShelfView) -> Option<ShelfUpdate> {
    if !view.address_is_known {
        return None;
    }
    let mut registers = vec![UNKNOWN; END.into()];
    for entry in entries {
        let first = index_of(entry.span.first)?;
        let end = first + usize::from(entry.span.count);
        if end > registers.len() {
            registers.resize(end, UNKNOWN);
        }
        entry.render(view, &mut registers[first..end]);
    }
    Some(ShelfUpdate {
        taken: view.taken,
        registers,
        can_reset: Slot::ALL.map(|slot| view.inputs.get(Signal::reset(slot)).is_some()),
        activity: view.chain_activity(),
    })
}

/// A register map file for rackmon. It has the board's temperature as a number only if there is a sensor.
pub fn rackmon_map(profile: &Profile, baud: Baud, has_board_sensor: bool) -> Value {
    let mut registers = Vec::new();
    for entry in entries(profile, &Identity::default()) {
        if has_board_sensor || entry.name != table::BOARD_TEMPERATURE {
            registers.push(entry.for_rackmon());
        }
    }
    let set_clock = json!({
        "reg": UNIX_TIME.first,
        "len": UNIX_TIME.count,
        "period": 3600,
        "action": "write",
        "info": { "interpret": "INTEGER", "shell": "date +%s" },
    });
    let first = profile.pmm.first_address;
    json!({
        "name": format!("ORV3_PMC_{}", profile.kind.noun()),
        "address_range": [[first, first + (RackAddress::COUNT as u8 - 1)]],
        "probe_register": 0,
        "baudrate": baud.get(),
        "special_handlers": [set_clock],
        "registers": registers,
    })
}
