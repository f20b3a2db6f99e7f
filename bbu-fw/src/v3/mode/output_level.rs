//! Whether a backup is at 51 V, as VOUT_SEL asks (4.13.12), or at 48 V.
//!
//! Units at 51 V take the whole load from those at 48 V, which then take them for
//! the PSUs. So 51 V needs every unit to be at it, and any doubt means 48 V until
//! the backup ends. Every unit can hold 48 V with no word from the others.

use orv3_common::time::{Held, Micros, Tick};
use orv3_common::units::Milliamps;

use super::ModeInputs;

/// Well within the 200 ms after which units at 48 V would leave the backup.
const ALONE_TIME: Micros = Micros::from_millis(50);
/// Allows for the set points' spread at a light load.
const ALONE_MARGIN: Milliamps = Milliamps(2000);

#[derive(Debug, Default)]
pub(super) struct OutputLevel {
    has_fallen_back: bool,
    alone: Held,
}

impl OutputLevel {
    /// `is_high` is whether the output was at 51 V while the readings were taken.
    pub(super) fn step(
        &mut self,
        inputs: &ModeInputs<'_>,
        is_high: bool,
        ac_check_is_unreliable: bool,
        tick: &mut Tick,
    ) {
        let readings = inputs.readings;
        // The share bus reaches the shelves that CAN does not, when a controller is dead.
        let mean = readings.shared_current();
        let carries_too_much = readings.power.output_current > Milliamps(mean.0 * 3 / 2) + ALONE_MARGIN;
        let is_alone = self.alone.after(ALONE_TIME, is_high && carries_too_much, tick);
        self.has_fallen_back |= ac_check_is_unreliable
            || is_alone
            || !readings.pins.vout_sel
            || inputs.overload_is_near
            || inputs.misses_a_shelf
            || inputs.peers.any(|peer| peer.normal_output);
    }

    pub(super) const fn has_fallen_back(&self) -> bool {
        self.has_fallen_back
    }
}
