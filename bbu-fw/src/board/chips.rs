//! Reads each chip in its turn, and decides when one that fails counts as gone.

use orv3_common::time::{Instant, Micros};
use orv3_common::units::{Millivolts, Rpm};

use super::Bus;
use crate::drivers::ltc2971::Channel;
use crate::drivers::{Error, bms, ltc2971, ltc2991, max31760};
use crate::{BoardTemperatures, Outputs, PackReadings};

const PACK_PERIOD: Micros = Micros::from_millis(20);
const CONTROL_PERIOD: Micros = Micros::from_millis(500);
const SUPPLY_PERIOD: Micros = Micros::from_millis(50);
const FAN_PERIOD: Micros = Micros::from_millis(250);
/// The LTC2991 takes about 220 ms over its four diodes.
const TEMPERATURE_PERIOD: Micros = Micros::from_millis(500);
/// A value outlives this many failed reads.
const MISSES: u8 = 2;
/// A pack that numbers no new measurements for this long has hung.
const PACK_STALL: Micros = Micros::from_millis(500);

/// One chip's latest value.
#[derive(Default)]
pub(super) struct Polled<T> {
    pub(super) value: Option<T>,
    due: Instant,
    misses: u8,
    is_set_up: bool,
}

impl<T> Polled<T> {
    /// Returns whether it was due.
    fn poll<B: Bus>(
        &mut self,
        bus: &mut B,
        (period, now): (Micros, Instant),
        set_up: impl FnOnce(&mut B) -> Result<(), Error>,
        read: impl FnOnce(&mut B) -> Result<T, Error>,
    ) -> bool {
        if now < self.due {
            return false;
        }
        self.due = now + period;
        let result = if self.is_set_up { Ok(()) } else { set_up(bus) }.and_then(|()| read(bus));
        // A chip that failed may have lost power, and its settings with it.
        self.is_set_up = result.is_ok();
        match result {
            Ok(value) => (self.value, self.misses) = (Some(value), 0),
            Err(error) => {
                self.misses = self.misses.saturating_add(1);
                self.value.take_if(|_| self.misses > MISSES);
                if error == Error::Bus {
                    bus.recover();
                }
            }
        }
        true
    }
}

#[derive(Default)]
pub(crate) struct CellMonitor<const GROUPS: usize> {
    pack: Polled<PackReadings<GROUPS>>,
    /// The number of the pack's latest measurements, and when it was first seen.
    pack_number: Option<(u8, Instant)>,
    told_pack: Polled<bms::Control>,
}

impl<const GROUPS: usize> CellMonitor<GROUPS> {
    pub(crate) const fn readings(&self) -> Option<PackReadings<GROUPS>> {
        self.pack.value
    }

    pub(crate) fn poll(&mut self, bus: &mut impl Bus, interrupt: bool, control: bms::Control, now: Instant) {
        // A stuck pin must not keep a failing bus busy.
        if interrupt && self.pack.misses == 0 {
            self.pack.due = now;
        }
        self.pack.poll(
            bus,
            (PACK_PERIOD, now),
            |_| Ok(()),
            |bus| {
                let (number, readings) = bms::measurements(bus)?;
                let since = self.pack_number.filter(|known| known.0 == number).map_or(now, |known| known.1);
                self.pack_number = Some((number, since));
                if now - since < PACK_STALL { Ok(readings) } else { Err(Error::NotReady) }
            },
        );
        if self.told_pack.value != Some(control) && self.told_pack.misses == 0 {
            self.told_pack.due = now;
        }
        self.told_pack.poll(
            bus,
            (CONTROL_PERIOD, now),
            |_| Ok(()),
            |bus| bms::control(bus, control).map(|()| control),
        );
    }
}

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
        self.temperatures.poll(bus, (TEMPERATURE_PERIOD, now), ltc2991::set_up, ltc2991::temperatures)
            || self.fan.poll(bus, (FAN_PERIOD, now), max31760::set_up, |bus| max31760::run(bus, outputs.fan))
            || self.auxiliary.poll(bus, (SUPPLY_PERIOD, now), ltc2971::set_up, |bus| {
                ltc2971::voltage(bus, Channel::Auxiliary)
            })
    }
}
