//! What most units read of the busbar: by CAN, which is the quicker, or else by Modbus.

use super::inputs::ShelfInputs;
use crate::model::readings::{DEAD_VOLTS, PSU_VOLTS};
use crate::profile::Quantity;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BusLevel {
    Dead,
    /// As BBUs hold it.
    Low,
    /// As PSUs hold it, or BBUs that were told to.
    High,
}

#[derive(Default)]
pub(super) struct BusReader {
    /// Another vendor's unit may give 0 for a register that it lacks, so a 0 counts only after some other value.
    has_read_a_live_bus: bool,
}

impl BusReader {
    /// `None` if no unit tells.
    pub(super) fn level(&mut self, inputs: &ShelfInputs<'_>) -> Option<BusLevel> {
        let mut readings = Vec::new();
        for (bus, _) in inputs.chain_units().filter_map(|unit| unit.measurements()) {
            readings.push(f64::from(bus.0) / 1000.0);
        }
        let is_by_can = !readings.is_empty();
        for unit in &inputs.units {
            let Some(volts) = inputs.profile.measure(Quantity::BusVoltage, unit.readings) else { continue };
            self.has_read_a_live_bus |= volts > DEAD_VOLTS;
            let is_believed = volts > 0.0 || self.has_read_a_live_bus || unit.readings.pack.is_some();
            if is_believed && !is_by_can {
                readings.push(volts);
            }
        }
        // Of two that disagree, the higher is taken.
        readings.sort_by(f64::total_cmp);
        Some(match *readings.get(readings.len() / 2)? {
            ..=DEAD_VOLTS => BusLevel::Dead,
            ..=PSU_VOLTS => BusLevel::Low,
            _ => BusLevel::High,
        })
    }
}
