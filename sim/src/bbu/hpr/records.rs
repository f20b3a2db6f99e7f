//! What an HPR BBU reports and our firmware does not keep, taken from the physics.

use orv3_common::address::RackAddress;

use crate::physics::pack::Pack;

const SECONDS_PER_HOUR: f64 = 3600.0;

#[derive(Debug)]
pub(crate) struct Records {
    pub(super) shelf: RackAddress,
    /// The lowest and the highest since the firmware started.
    pub(super) bus_volts: Option<(f64, f64)>,
    /// How often the firmware had restarted when that range began.
    restarts: u32,
    pub(super) ac_is_lost: bool,
    pub(super) ac_losses: u16,
    /// Out of the pack, since the rack was built.
    pub(super) amp_hours: f64,
    pub(super) watt_hours: f64,
    /// The identifier of the last frame that it sent.
    pub(crate) can_id: Option<u16>,
}

impl Records {
    pub(super) const fn new(shelf: RackAddress) -> Self {
        Self {
            shelf,
            bus_volts: None,
            restarts: 0,
            ac_is_lost: false,
            ac_losses: 0,
            amp_hours: 0.0,
            watt_hours: 0.0,
            can_id: None,
        }
    }

    /// `volts` is `None` while the unit is out or asleep.
    pub(crate) fn note_bus(&mut self, volts: Option<f64>, restarts: u32) {
        if restarts != self.restarts {
            self.restarts = restarts;
            self.bus_volts = None;
        }
        self.bus_volts = volts.map(|volts| match self.bus_volts {
            Some((lowest, highest)) => (lowest.min(volts), highest.max(volts)),
            None => (volts, volts),
        });
    }

    pub(crate) const fn note_ac_loss(&mut self, is_lost: bool) {
        if is_lost && !self.ac_is_lost {
            self.ac_losses = self.ac_losses.wrapping_add(1);
        }
        self.ac_is_lost = is_lost;
    }

    pub(crate) fn note_pack(&mut self, pack: &Pack, seconds: f64) {
        let amp_hours = (-pack.amps).max(0.0) * seconds / SECONDS_PER_HOUR;
        self.amp_hours += amp_hours;
        self.watt_hours += amp_hours * pack.source().terminal(pack.amps);
    }
}
