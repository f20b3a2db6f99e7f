//! The takeover, from a timer interrupt.
//!
//! The main loop may be held up by an I2C transfer or a flash page. So it leaves
//! a standing order here, and the interrupt starts the discharger by itself. Only
//! the interrupt ever writes the converter's pins, so the two cannot race.

use orv3_common::time::Micros;
use orv3_common::units::Millivolts;

use crate::drivers::lt8228::Setting;
use crate::v3::mode::{TAKEOVER_TIME, TAKEOVER_VOLTAGE};
use crate::{Converter, Outputs, Takeover};

/// The time between samples.
pub const SAMPLE_PERIOD: Micros = Micros(50);
const TAKEOVER_SAMPLES: u16 = (TAKEOVER_TIME.0 / SAMPLE_PERIOD.0) as u16;

/// What the interrupt must drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Drive {
    /// The converter's pins.
    pub converter: Setting,
    /// Whether to pull SYNC_START_L low.
    pub sync_start: bool,
}

/// What the main loop asks of the interrupt. It is worked out before the critical
/// section, to keep that short.
#[derive(Clone, Copy, Debug)]
pub(super) struct Order {
    drive: Drive,
    on_outage: Option<Setting>,
}

impl Order {
    /// `converter` takes the place of the one in `outputs`.
    pub(super) fn new(converter: Converter, outputs: &Outputs, bus: Millivolts) -> Self {
        Self {
            drive: Drive { converter: Setting::new(converter, bus), sync_start: outputs.pulls.sync_start },
            on_outage: outputs.on_outage.map(|converter| Setting::new(converter, bus)),
        }
    }
}

/// What the interrupt and the main loop share.
#[derive(Debug)]
pub struct FastPath {
    order: Order,
    pub(super) bus: Millivolts,
    pub(super) took_over: Option<Takeover>,
    low_samples: u16,
    sync_was_low: bool,
}

impl FastPath {
    /// Everything off, and no order to take over.
    pub const IDLE: Self = Self {
        order: Order { drive: Drive { converter: Setting::OFF, sync_start: false }, on_outage: None },
        bus: Millivolts(0),
        took_over: None,
        low_samples: 0,
        sync_was_low: true,
    };

    /// Call it every [`SAMPLE_PERIOD`], with the bus in [`super::Analog`]'s scale for voltages.
    pub fn sample(&mut self, bus: u16, sync_start_low: bool) -> Drive {
        self.bus = Millivolts(bus.into());
        self.low_samples = if self.bus < TAKEOVER_VOLTAGE { self.low_samples.saturating_add(1) } else { 0 };
        let sync_start_fell = sync_start_low && !self.sync_was_low;
        self.sync_was_low = sync_start_low;
        let Some(discharge) = self.order.on_outage else { return self.order.drive };
        if self.low_samples > TAKEOVER_SAMPLES {
            self.took_over = Some(Takeover::BusLow);
        } else if sync_start_fell {
            self.took_over.get_or_insert(Takeover::SyncStart);
        }
        match self.took_over {
            // Only a unit that saw the bus fall pulls SYNC_START_L.
            Some(cause) => Drive { converter: discharge, sync_start: cause == Takeover::BusLow },
            // The converter must be off for a sample before it reverses, and that must not make the takeover late.
            None if self.low_samples == TAKEOVER_SAMPLES && self.order.drive.converter.buck => {
                Drive { converter: Setting::OFF, ..self.order.drive }
            }
            None => self.order.drive,
        }
    }

    /// Takes the main loop's new order. `seen` is the takeover that the main loop knew of when it made the
    /// order. A takeover that began since then goes on, unless the order forbids takeovers.
    pub(super) fn set_order(&mut self, order: Order, seen: Option<Takeover>) {
        if seen.is_some() || order.on_outage.is_none() {
            self.took_over = None;
        }
        self.order = order;
    }
}
