//! Keeps the pack's readings fresh over the [`bms`] protocol, on the boards of both generations.

use orv3_common::time::{Instant, Micros};

use super::polling::{Bus, Polled};
use super::{Error, bms};
use crate::battery::cells::PackReadings;
use crate::identity::PackIdentity;

const PACK_PERIOD: Micros = Micros::from_millis(20);
const CONTROL_PERIOD: Micros = Micros::from_millis(500);
/// A pack whose measurements keep the same number for this long has hung.
const PACK_STALL: Micros = Micros::from_millis(500);

#[derive(Default)]
pub(crate) struct CellMonitor<const GROUPS: usize> {
    pack: Polled<PackReadings<GROUPS>>,
    /// The number of the pack's latest measurements, and when it was first seen.
    pack_number: Option<(u8, Instant)>,
    sent_control: Polled<bms::Control>,
    has_identity: bool,
}

impl<const GROUPS: usize> CellMonitor<GROUPS> {
    pub(crate) const fn readings(&self) -> Option<PackReadings<GROUPS>> {
        self.pack.value
    }

    /// Fills in `identity` once the pack answers. After one good read it does nothing.
    pub(crate) fn read_identity_once(&mut self, bus: &mut impl Bus, identity: &mut PackIdentity) {
        if self.has_identity || self.pack.value.is_none() {
            return;
        }
        if let Ok(read) = bms::identity(bus) {
            *identity = read;
            self.has_identity = true;
        }
    }

    pub(crate) fn poll(&mut self, bus: &mut impl Bus, interrupt: bool, control: bms::Control, now: Instant) {
        // The pack's interrupt brings the read forward, but a stuck pin must not keep a failing bus busy.
        if interrupt && self.pack.misses == 0 {
            self.pack.due = now;
        }
        self.pack.poll(
            bus,
            PACK_PERIOD,
            now,
            |_| Ok(()),
            |bus| {
                let (number, readings) = bms::measurements(bus)?;
                let since = match self.pack_number {
                    Some((known, since)) if known == number => since,
                    _ => now,
                };
                self.pack_number = Some((number, since));
                if now - since < PACK_STALL { Ok(readings) } else { Err(Error::NotReady) }
            },
        );
        // A new control word goes out at once, unless the bus is failing.
        if self.sent_control.value != Some(control) && self.sent_control.misses == 0 {
            self.sent_control.due = now;
        }
        self.sent_control.poll(
            bus,
            CONTROL_PERIOD,
            now,
            |_| Ok(()),
            |bus| bms::control(bus, control).map(|()| control),
        );
    }
}
