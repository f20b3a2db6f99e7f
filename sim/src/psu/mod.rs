//! One simulated PSU on Modbus. No PSU's firmware is public, so it only reports the physics and keeps its settings.
//!
//! `meter` holds what its microcontroller counts, `map` gives its registers, and `settings` takes the writes.

mod map;
mod meter;
mod settings;

use orv3_common::address::{RackAddress, Slot};
use orv3_common::modbus::{Exception, Pdu, Request};
use orv3_common::rtu::Baud;
use orv3_common::time::Instant;

use crate::bbu::line::{Station, Transmission};
use crate::bbu::quirks::QuirkLayer;
use crate::bbu::server::{Server, read_words};
use crate::command::PsuAction;
use crate::physics::psu_unit::{Conditions, PsuUnit};
use crate::physics::tolerance::Tolerances;
use crate::setup::Generation;
use meter::Meter;
use settings::Settings;

#[derive(Debug)]
pub(crate) struct Psu {
    pub(crate) address: u8,
    pub(crate) quirks: QuirkLayer,
    pub(crate) device: Device,
    server: Server,
}

/// All that lies behind the PSU's Modbus server.
#[derive(Debug)]
pub(crate) struct Device {
    pub(crate) unit: PsuUnit,
    pub(crate) serial: String,
    generation: Generation,
    shelf: RackAddress,
    slot: Slot,
    meter: Meter,
    settings: Settings,
    /// What it reports of its current and power, against the truth.
    reading_gain: f64,
    /// What it says of its mains, if that is not the truth.
    claims_ac: Option<bool>,
}

impl Psu {
    pub(crate) fn new(
        generation: Generation,
        shelf: RackAddress,
        slot: Slot,
        tolerances: &mut Tolerances,
    ) -> Self {
        let address = generation.psu_address(shelf, slot);
        Self {
            address,
            quirks: QuirkLayer::new(address, generation, tolerances.random.fork()),
            device: Device {
                unit: PsuUnit::new(tolerances),
                serial: format!("SIM{address:02X}-{:05}", tolerances.random.u16(..)),
                generation,
                shelf,
                slot,
                meter: Meter::default(),
                settings: Settings::new(generation),
                reading_gain: 1.0,
                claims_ac: None,
            },
            server: Server::new(address, generation.baud()),
        }
    }

    pub(crate) fn apply(&mut self, action: &PsuAction) -> Result<(), String> {
        let device = &mut self.device;
        match *action {
            PsuAction::Insert(inserted) => device.unit.inserted = inserted,
            PsuAction::Replace => return Err("only the rack has spares".into()),
            PsuAction::Feed(is_fed) => device.unit.is_fed = is_fed,
            PsuAction::Fail => device.unit.has_failed = true,
            PsuAction::Misread(gain) => device.reading_gain = gain,
            PsuAction::Claim(has_ac) => device.claims_ac = Some(has_ac),
            PsuAction::Repair => {
                device.unit.has_failed = false;
                device.reading_gain = 1.0;
                device.claims_ac = None;
            }
            PsuAction::Quirk(ref quirk) => self.quirks.add(quirk.clone())?,
            PsuAction::ClearQuirks(kind) => self.quirks.clear(kind),
        }
        Ok(())
    }

    pub(crate) fn is_damaged(&self) -> bool {
        let device = &self.device;
        device.unit.has_failed || device.reading_gain != 1.0 || device.claims_ac.is_some()
    }

    pub(crate) fn step(&mut self, conditions: &Conditions, seconds: f64) {
        let device = &mut self.device;
        let was_awake = device.meter.is_awake;
        device.unit.least_fan_duty = device.settings.least_fan_duty();
        device.unit.step(conditions, seconds);
        device.meter.step(&device.unit, seconds);
        if was_awake && !device.meter.is_awake {
            device.settings = Settings::new(device.generation);
        }
    }
}

impl Device {
    fn serve(&mut self, request: &Pdu) -> Pdu {
        let outcome = request.request().and_then(|parsed| match parsed {
            Request::Read(span) => read_words(span, |address| self.word(address)),
            Request::Write(span, values) => self.write(span, values).map(|()| request.acknowledgement()),
            Request::Other(_) => Err(Exception::ILLEGAL_FUNCTION),
        });
        outcome.unwrap_or_else(|exception| request.refusal(exception))
    }
}

impl Station for Psu {
    fn hear_line(&mut self, byte: u8, baud: Baud, now: Instant) {
        if self.is_on_rs485() {
            let mut uart = self.server.with(|request| Some(self.device.serve(request)));
            self.quirks.receive(&mut uart, byte, baud, now);
        }
    }

    fn note_neighbour(&mut self, end: Instant) {
        self.quirks.note_neighbour(end);
    }

    fn poll_line(&mut self, now: Instant) -> Option<Transmission> {
        let is_on_rs485 = self.is_on_rs485();
        let mut uart = self.server.with(|request| Some(self.device.serve(request)));
        let transmission = self.quirks.poll(&mut uart, now);
        if is_on_rs485 { transmission } else { None }
    }

    fn line_deadline(&self) -> Instant {
        self.quirks.deadline().min(self.server.deadline())
    }

    fn line_baud(&self) -> Baud {
        self.server.baud
    }

    fn is_on_rs485(&self) -> bool {
        self.device.unit.is_awake()
    }
}
