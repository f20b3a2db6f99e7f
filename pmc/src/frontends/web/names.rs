//! What Redfish and the page call each kind of shelf and its modules.

use orv3_common::address::Slot;
use pmc_core::profile::ModuleKind;

pub(super) struct Names {
    pub(super) shelf: &'static str,
    /// The schema of a module, which also starts the ids of its sensors.
    pub(super) schema: &'static str,
    /// Of the modules, under the chassis's `PowerSubsystem`.
    pub(super) collection: &'static str,
}

/// Redfish has a capacitor bank as a battery with another `EnergyStorageType`.
pub(super) const fn names(kind: ModuleKind) -> Names {
    match kind {
        ModuleKind::Battery => Names { shelf: "Battery shelf", schema: "Battery", collection: "Batteries" },
        ModuleKind::Capacitor => {
            Names { shelf: "Capacitor shelf", schema: "Battery", collection: "Batteries" }
        }
        ModuleKind::Supply => {
            Names { shelf: "Power shelf", schema: "PowerSupply", collection: "PowerSupplies" }
        }
    }
}

pub(super) fn unit_name(kind: ModuleKind, slot: Slot) -> String {
    format!("{} in slot {slot}", kind.noun())
}

/// A module's path under the Redfish root.
pub(super) fn unit_path(kind: ModuleKind, slot: u8) -> String {
    format!("/Chassis/Shelf/PowerSubsystem/{}/{slot}", names(kind).collection)
}
