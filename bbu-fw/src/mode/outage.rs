//! One outage: the evidence that it is real, and when it calls for the siren (4.13.13).

use orv3_common::registers::Register;
use orv3_common::time::{Held, Instant, Micros, Tick};
use orv3_common::units::Millivolts;

use super::Situation;

/// With no load a discharger stays at 48 V. Only a bus that is lower still can pull it under this.
const DRAGGED_DOWN: Millivolts = Millivolts(47_700);
/// The other units must have had their say, and a peak of the load must have passed.
const RUNNING_OUT_TIME: Micros = Micros::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Outage {
    /// When AC went, as well as that is known.
    began: Instant,
    /// This unit has seen the bus fall. SYNC_START_L alone proves nothing.
    pub(super) bus_fell: bool,
    /// A current has flowed, here or in another unit, so it was not just this unit's reading that fell.
    pub(super) is_confirmed: bool,
    /// Another unit has seen the bus fall too.
    pub(super) is_seconded: bool,
    running_out: Held,
    pub(super) siren_is_due: bool,
    pub(super) siren: bool,
}

impl Outage {
    pub(super) fn since(began: Instant) -> Self {
        Self { began, ..Self::default() }
    }

    /// Returns whether the bus has fallen for the first time.
    pub(super) fn step(&mut self, situation: &Situation<'_>, bus_is_low: bool, tick: &mut Tick) -> bool {
        let readings = situation.readings;
        let first_fall = bus_is_low && !self.bus_fell;
        self.bus_fell |= bus_is_low;
        self.is_seconded |= situation.peers.any(|peer| peer.backup);
        self.is_confirmed |= bus_is_low
            && (readings.output_shows_load()
                || readings.pack_shows_load()
                || situation.peers.any(|peer| peer.backup && peer.current > 0));

        let delay = situation.settings.seconds(Register::SirenDelay);
        let is_early = self.running_out.after(RUNNING_OUT_TIME, situation.rack_runs_out, tick);
        self.siren_is_due = !self.siren && (is_early || tick.reached(self.began + delay));

        // Only while the bus is low: AC may have come back within the last 200 ms, or since the last AC check.
        let is_dragged_down = situation.may_discharge && readings.power.output_voltage < DRAGGED_DOWN;
        self.siren |= self.siren_is_due && bus_is_low && (self.is_confirmed || is_dragged_down);
        first_fall
    }
}
