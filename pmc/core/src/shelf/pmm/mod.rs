//! The controller's own Modbus registers, at 0x10 + its rack address.
//!
//! They follow the layout that rack monitors know from a power monitor module (PMM).
//! One table drives the server, the rackmon map and the reference.

mod entry;
mod table;

use orv3_common::address::Slot;
use orv3_common::registers::UNKNOWN;
use orv3_common::rtu::Baud;
use serde_json::{Value, json};

use super::view::ShelfView;
use crate::gate::pmm::{END, UNIX_TIME};
use crate::model::signals::Signal;
use crate::model::snapshots::ShelfUpdate;
pub use entry::{Content, Entry};
pub use table::entries;

/// What the gate needs to know of the shelf. `None` while the address is a guess, and may be another shelf's.
pub(crate) fn shelf_update(view: &ShelfView) -> Option<ShelfUpdate> {
    if !view.address_is_known {
        return None;
    }
    let mut registers = vec![UNKNOWN; END.into()];
    for entry in entries() {
        entry.render(view, &mut registers[entry.span.range()]);
    }
    Some(ShelfUpdate {
        taken: view.taken,
        registers,
        can_reset: Slot::ALL.map(|slot| view.inputs.get(Signal::reset(slot)).is_some()),
        activity: view.chain_activity(),
    })
}

/// A register map file for rackmon. It has the board's temperature as a number only if there is a sensor.
pub fn rackmon_map(baud: Baud, has_board_sensor: bool) -> Value {
    let mut registers = Vec::new();
    for entry in entries() {
        if has_board_sensor || entry.span != table::BOARD_TEMPERATURE {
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
    json!({
        "name": "ORV3_PMC_BBU",
        "address_range": [[0x10, 0x17]],
        "probe_register": 0,
        "baudrate": baud.get(),
        "special_handlers": [set_clock],
        "registers": registers,
    })
}
