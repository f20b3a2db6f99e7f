//! The V3 board's I2C chips, and how often each is read.

use orv3_common::time::{Instant, Micros};
use orv3_common::units::{Millivolts, Rpm};

use super::Bus;
use crate::drivers::cell_monitor::CellMonitor;
use crate::drivers::ltc2971::{self, Channel};
use crate::drivers::polling::Polled;
use crate::drivers::{ltc2991, max31760};
use crate::{BoardTemperatures, Outputs};

const SUPPLY_PERIOD: Micros = Micros::from_millis(50);
const FAN_PERIOD: Micros = Micros::from_millis(250);
/// The LTC2991 takes about 220 ms over its four diodes.
const TEMPERATURE_PERIOD: Micros = Micros::from_millis(500);

#[derive(Default)]
pub(super) struct Chips {
    pub(super) pack: CellMonitor<{ crate::CELL_GROUPS }>,
    pub(super) auxiliary: Polled<Millivolts>,
    pub(super) fan: Polled<Rpm>,
    pub(super) temperatures: Polled<BoardTemperatures>,
}

impl Chips {
    /// Reads at most one chip, the rarest first. Returns whether it did.
    pub(super) fn poll_board(&mut self, bus: &mut impl Bus, outputs: &Outputs, now: Instant) -> bool {
        if self.temperatures.poll(bus, TEMPERATURE_PERIOD, now, ltc2991::set_up, ltc2991::temperatures) {
            return true;
        }
        if self.fan.poll(bus, FAN_PERIOD, now, max31760::set_up, |bus| max31760::run(bus, outputs.fan)) {
            return true;
        }
        self.auxiliary
            .poll(bus, SUPPLY_PERIOD, now, ltc2971::set_up, |bus| ltc2971::voltage(bus, Channel::Auxiliary))
    }
}
