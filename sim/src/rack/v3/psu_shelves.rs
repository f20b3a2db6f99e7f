//! The PSU shelves of a rack that has them: one beside each battery shelf, with the same rack address.
//!
//! The bus is still solved with all PSUs as one source. The units here say how many make it up, and divide its current.

use orv3_common::address::Slot;

use super::Rack;
use crate::command::{CommandError, PsuAction, Selection};
use crate::physics::psu_unit::Conditions;
use crate::physics::tolerance::Tolerances;
use crate::psu::Psu;
use crate::rack::refusal::{Condition, Need};
use crate::setup::Setup;

/// The PSUs draw from a stream of their own, so that a seed gives the same batteries with them and without.
const PSU_STREAM: u64 = 0x5053_5500_0000_0000;

pub(crate) const NO_PSU_SHELVES: &str =
    "this rack has no PSU shelves; it gets them with `up --psus`, or `psus = true` in a scenario";

impl Rack {
    pub(super) fn build_psus(&self, setup: &Setup) -> Vec<Psu> {
        let tolerances = &mut Tolerances::new(setup.seed ^ PSU_STREAM, setup.parts);
        tolerances.build_units(&self.modules, |beside, tolerances| {
            Psu::new(beside.generation(), beside.address.rack, beside.address.slot, tolerances)
        })
    }

    /// Each shelf's PSUs, or nothing in a rack without them.
    pub(crate) fn psu_shelves(&self) -> std::slice::Chunks<'_, Psu> {
        self.psu_units.chunks(Slot::COUNT)
    }

    pub(super) fn check_psus(&self) -> Result<(), CommandError> {
        if self.psu_units.is_empty() {
            return Err(CommandError(NO_PSU_SHELVES.into()));
        }
        Ok(())
    }

    pub(super) fn check_psu_units(&self, units: Selection, need: Need) -> Result<(), CommandError> {
        let condition = |psu: &Psu| Condition {
            is_in: psu.device.unit.inserted,
            is_damaged: psu.is_damaged(),
            has_quirks: !psu.quirks.describe().is_empty(),
            is_stopped: false,
        };
        need.check(units, &self.psu_units.iter().map(condition).collect::<Vec<_>>(), Slot::COUNT, "PSU shelf")
    }

    fn replace_psu(&mut self, index: usize) {
        let beside = &self.modules[index];
        let old = &self.psu_units[index].device;
        let mut new = self.spares.take(
            |_, tolerances| {
                Psu::new(beside.generation(), beside.address.rack, beside.address.slot, tolerances)
            },
            |new| new.device.serial != old.serial,
        );
        new.device.unit.is_fed = old.unit.is_fed;
        // It has no hold-up to run down.
        new.device.unit.is_on_bus = false;
        self.psu_units[index] = new;
    }

    pub(super) fn apply_to_psus(&mut self, units: Selection, action: &PsuAction) -> Result<(), CommandError> {
        self.check_psus()?;
        for index in units.indices(self.psu_units.len(), Slot::COUNT) {
            if let PsuAction::Replace = action {
                self.replace_psu(index);
                continue;
            }
            self.psu_units[index].apply(action).map_err(|problem| {
                CommandError(format!(
                    "PSU shelf {} slot {}: {problem}",
                    index / Slot::COUNT,
                    index % Slot::COUNT
                ))
            })?;
        }
        self.count_psus();
        Ok(())
    }

    /// A PSU that loses its feed leaves the load to the others. If there are none, it runs down its hold-up.
    fn count_psus(&mut self) {
        let any_is_fed =
            self.psu_units.iter().any(|psu| psu.device.unit.is_sound() && psu.device.unit.is_fed);
        let mut on_bus = 0;
        for psu in &mut self.psu_units {
            let unit = &mut psu.device.unit;
            unit.is_on_bus = unit.is_sound() && if any_is_fed { unit.is_fed } else { unit.is_on_bus };
            on_bus += usize::from(unit.is_on_bus);
        }
        self.psus.set_units(on_bus, any_is_fed);
    }

    pub(super) fn step_psus(&mut self, seconds: f64) {
        if self.psu_units.is_empty() {
            return;
        }
        let units = self.psu_units.iter().map(|psu| &psu.device.unit);
        let total_weight: f64 = units.filter(|unit| unit.is_on_bus).map(|unit| unit.weight).sum();
        let mains_level = self.environment.supply.mains_share(self.now).min(1.0);
        let conditions = Conditions {
            // A failed PSU still sees sound mains when no other is left to use them.
            has_ac: mains_level == 1.0 || self.has_ac(),
            mains_level,
            bus_volts: self.bus.volts,
            amps_each: if total_weight > 0.0 { self.psus.amps / total_weight } else { 0.0 },
            ambient_celsius: self.environment.ambient_celsius,
        };
        for psu in &mut self.psu_units {
            psu.step(&conditions, seconds);
        }
    }
}
