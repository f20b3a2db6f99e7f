//! The controls that Redfish and the page offer, by their names in Redfish.

use orv3_common::address::Slot;
use pmc_core::profile::{ModuleKind, Profile};
use pmc_core::shelf::ShelfView;

use crate::service::commands::BbuCommand;

static OF_SHELF: [(&str, BbuCommand); 4] = [
    ("ForcedDischarge", BbuCommand::Shave(None)),
    ("Detach", BbuCommand::Detach(None)),
    ("Resume", BbuCommand::Normal),
    ("LimitCharge", BbuCommand::ChargeLimit(String::new())),
];

static OF_UNIT: [(&str, BbuCommand); 4] = [
    ("Locate", BbuCommand::Locate(true)),
    ("SelfTest", BbuCommand::SohTest),
    ("ClearFaults", BbuCommand::ClearFaults),
    ("Reset", BbuCommand::Reset),
];

pub(super) fn of_shelf(profile: &Profile) -> Vec<&'static str> {
    let mut names = Vec::new();
    for (name, command) in &OF_SHELF {
        if command.is_supported(profile) {
            names.push(*name);
        }
    }
    names
}

pub(super) fn of_unit(view: &ShelfView, slot: Slot) -> Vec<&'static str> {
    let mut names = Vec::new();
    for (name, command) in &OF_UNIT {
        if unit_takes(view, slot, command) {
            names.push(*name);
        }
    }
    names
}

pub(super) fn has_locator(profile: &Profile) -> bool {
    BbuCommand::Locate(true).is_supported(profile)
}

pub(super) fn unit_takes(view: &ShelfView, slot: Slot, command: &BbuCommand) -> bool {
    let suits_the_kind = match (view.profile.kind, command) {
        (ModuleKind::Capacitor, BbuCommand::Reset) => view.has_reset_line(slot),
        // A PSU's RESET pin is only known to clear latched faults, which is not the restart that a client means.
        (ModuleKind::Supply, BbuCommand::Reset | BbuCommand::SohTest) => false,
        _ => true,
    };
    suits_the_kind && command.is_supported(view.profile)
}
