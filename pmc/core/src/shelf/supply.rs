//! What the modules of a PSU shelf say of the mains and the load.

use orv3_common::can::Supply;

use super::inputs::{ShelfInputs, SlotInputs};
use super::settings::Settings;
use crate::model::readings::State;
use crate::profile::{Profile, Quantity};

/// Below this, an idle PSU's offsets could explain any difference between its power and its current.
const LEAST_COMPARED_WATTS: f64 = 200.0;

/// The shelf as its controller tells the chain of it.
pub(super) fn of_shelf(inputs: &ShelfInputs<'_>, settings: &Settings) -> Supply {
    let mut supply = Supply::default();
    for unit in &inputs.units {
        match unit.readings.state() {
            Some(State::Supplying) if unit.is_fresh => supply.supplying += 1,
            Some(State::NoMains) if unit.is_fresh => supply.without_mains += 1,
            Some(State::Fault) if unit.is_fresh => supply.failed += 1,
            // A PSU that is silent may still carry its share, and nothing tells it from an empty slot.
            _ if unit.link.present || settings.planned[unit.slot.index()] => supply.unknown += 1,
            _ => {}
        }
    }
    if supply.unknown == 0
        && !inputs.units.iter().any(|unit| understates_power(inputs.profile, unit))
        && let Some(watts) = inputs.output_watts()
    {
        supply.has_output = true;
        supply.output = watts.round() as u32;
    }
    supply
}

/// A filler or a wrong scale in the power's register would make the backup seem longer than it is.
fn understates_power(profile: &Profile, unit: &SlotInputs<'_>) -> bool {
    let measured = [Quantity::OutputPower, Quantity::OutputVoltage, Quantity::OutputCurrent];
    let [Some(watts), Some(volts), Some(amperes)] =
        measured.map(|quantity| profile.measure(quantity, unit.readings))
    else {
        return false;
    };
    volts * amperes > LEAST_COMPARED_WATTS && watts < volts * amperes / 2.0
}

/// Whether any PSU of these shelves has mains. That none has is believed only if most of them say so.
pub(super) fn has_mains(shelves: &[Supply]) -> Option<bool> {
    let mut without_mains = 0;
    let mut unknown = 0;
    for shelf in shelves {
        if shelf.supplying + shelf.failed > 0 {
            return Some(true);
        }
        without_mains += shelf.without_mains;
        unknown += shelf.unknown;
    }
    (without_mains > unknown).then_some(false)
}
