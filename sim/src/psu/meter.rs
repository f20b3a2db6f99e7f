//! What a PSU's microcontroller counts and times.

use crate::physics::busbar::BROWN_OUT_VOLTS;
use crate::physics::psu_unit::PsuUnit;

/// The bus rises from nothing in this time after a start, which is no dip to remember.
const SOFT_START_SECONDS: f64 = 0.1;

#[derive(Debug, Default)]
pub(super) struct Meter {
    pub(super) is_awake: bool,
    had_ac: bool,
    had_failed: bool,
    pub(super) total_seconds: f64,
    pub(super) seconds_since_start: f64,
    /// Unix time. It starts from zero, and counts on from the last write.
    pub(super) clock: f64,
    pub(super) starts: u16,
    pub(super) outages: u16,
    pub(super) faults: u16,
    /// The lowest and the highest since the start, once the bus has come up.
    pub(super) bus_volts: Option<(f64, f64)>,
}

impl Meter {
    pub(super) fn step(&mut self, unit: &PsuUnit, seconds: f64) {
        let was_awake = std::mem::replace(&mut self.is_awake, unit.is_awake());
        let had_ac = std::mem::replace(&mut self.had_ac, unit.has_ac);
        let had_failed = std::mem::replace(&mut self.had_failed, unit.has_failed);
        if !self.is_awake {
            return;
        }
        if !was_awake {
            self.starts = self.starts.wrapping_add(1);
            self.seconds_since_start = 0.0;
            self.clock = 0.0;
            self.bus_volts = None;
        }
        if had_ac && !unit.has_ac {
            self.outages = self.outages.wrapping_add(1);
        }
        if unit.has_failed && !had_failed {
            self.faults = self.faults.wrapping_add(1);
        }
        self.total_seconds += seconds;
        self.seconds_since_start += seconds;
        self.clock += seconds;
        let volts = unit.bus_volts;
        if let Some((lowest, highest)) = self.bus_volts {
            self.bus_volts = Some((lowest.min(volts), highest.max(volts)));
        } else if self.seconds_since_start > SOFT_START_SECONDS && volts > BROWN_OUT_VOLTS {
            self.bus_volts = Some((volts, volts));
        }
    }
}
