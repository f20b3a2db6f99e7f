//! What the state and the timeline read from a V2 or V3 unit.

use bbu_fw::{Fault, Led, State};
use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::sbs;

use crate::bbu::v2::{BUS_VOLTS, Bay};
use crate::bbu::v3::Module;

pub(crate) trait ObservedUnit {
    /// Its Modbus address.
    fn address(&self) -> u8;
    fn serial(&self) -> &str;
    fn is_inserted(&self) -> bool;
    fn state(&self) -> State;
    fn faults(&self) -> impl Iterator<Item = Fault>;
    /// Whether it asserts ALERT, or in a V2 shelf Stop Discharge.
    fn is_alerting(&self) -> bool;
    /// BBU OK, LOW V, EOL and FAULT.
    fn leds(&self) -> [Led; 4];
    fn shows_end_of_life(&self) -> bool;
    /// Its current into the bus.
    fn output_amps(&self) -> f64;
    /// How many SOH tests it has run, and the percentage that the last one found.
    fn tests_and_health(&mut self) -> Option<(u16, u16)>;
}

impl ObservedUnit for Module {
    fn address(&self) -> u8 {
        self.modbus_address()
    }

    fn serial(&self) -> &str {
        &self.serial
    }

    fn is_inserted(&self) -> bool {
        self.inserted
    }

    fn state(&self) -> State {
        self.firmware.state()
    }

    fn faults(&self) -> impl Iterator<Item = Fault> {
        self.firmware.faults()
    }

    fn is_alerting(&self) -> bool {
        self.alert()
    }

    fn leds(&self) -> [Led; 4] {
        let leds = self.firmware.outputs().leds;
        [leds.ok, leds.low_voltage, leds.end_of_life, leds.fault]
    }

    fn shows_end_of_life(&self) -> bool {
        self.firmware.outputs().leds.end_of_life == Led::On
    }

    fn output_amps(&self) -> f64 {
        self.flow.output_amps
    }

    fn tests_and_health(&mut self) -> Option<(u16, u16)> {
        if !self.firmware.is_worth_asking_for_health() {
            return None;
        }
        let mut read = |register: Register| {
            let reply = self.ask(&Pdu::read(register.span()))?;
            reply.values()?.iter().next()
        };
        read(Register::SohCount).zip(read(Register::Soh))
    }
}

impl ObservedUnit for Bay {
    fn address(&self) -> u8 {
        self.address
    }

    fn serial(&self) -> &str {
        &self.serial
    }

    fn is_inserted(&self) -> bool {
        self.inserted
    }

    fn state(&self) -> State {
        self.firmware.state()
    }

    fn faults(&self) -> impl Iterator<Item = Fault> {
        self.firmware.faults()
    }

    fn is_alerting(&self) -> bool {
        self.firmware.outputs().stop_discharge
    }

    /// A V2 battery has no LOW V LED.
    fn leds(&self) -> [Led; 4] {
        let pins = self.firmware.outputs();
        [pins.green, false, pins.amber, pins.red].map(|lit| if lit { Led::On } else { Led::Off })
    }

    fn shows_end_of_life(&self) -> bool {
        self.firmware.outputs().end_of_life
    }

    fn output_amps(&self) -> f64 {
        self.backup_watts / BUS_VOLTS
    }

    fn tests_and_health(&mut self) -> Option<(u16, u16)> {
        let mut read = |command| {
            // Both replies end in the word that is wanted, and then the PEC.
            let reply = self.firmware.smbus_read(command)?;
            let (_pec, data) = reply.split_last()?;
            Some(u16::from_le_bytes(*data.last_chunk()?))
        };
        read(sbs::TEST_COUNT).zip(read(sbs::CONDITION))
    }
}
