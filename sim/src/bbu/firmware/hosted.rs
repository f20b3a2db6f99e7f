//! The V3 firmware's logic, run in this process on a clock of its own.
//!
//! An update goes through the real mailbox and bootloader, but the image's code is never run.

use bbu_fw::{Bbu, Inputs, ModbusPort, Outputs, State};
use orv3_common::can::Frame;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};

use crate::bbu::chips::Chips;
use crate::bbu::memory::Memory;

#[derive(Debug)]
pub(crate) struct Hosted {
    bbu: Bbu,
    port: ModbusPort,
    /// How fast its crystal runs, in parts per million.
    crystal_ppm: i64,
    /// The firmware's outputs, with their deadline in true time.
    outputs: Outputs,
    pub(super) memory: Memory,
}

const fn crystal_time(now: Instant, crystal_ppm: i64) -> Instant {
    let gained_micros = (now.0 / 1000) as i64 * crystal_ppm / 1000;
    Instant(now.0.saturating_add_signed(gained_micros))
}

impl Hosted {
    pub(crate) fn new(mut memory: Memory, crystal_ppm: i64, now: Instant) -> Self {
        Self {
            bbu: Bbu::boot(memory.options.clone(), &mut memory.eeprom, crystal_time(now, crystal_ppm)),
            port: ModbusPort::default(),
            crystal_ppm,
            outputs: Outputs::default(),
            memory,
        }
    }

    /// The board's chips, with this unit's EEPROM and pack, for an image that takes its place.
    pub(super) fn chips(&self) -> Chips {
        let mut chips = Chips::default();
        chips.eeprom.cells = self.memory.eeprom.clone();
        chips.pack.identity = self.memory.options.pack.clone();
        chips
    }

    /// What the firmware's own clock shows.
    const fn clock(&self, now: Instant) -> Instant {
        crystal_time(now, self.crystal_ppm)
    }

    /// Copies the firmware's outputs, and converts their deadline from its clock to true time.
    fn update_outputs(&mut self, now: Instant) {
        self.outputs = *self.bbu.outputs();
        if self.outputs.deadline == Instant::NEVER {
            return;
        }
        let wait = self.outputs.deadline - self.clock(now);
        if wait == Micros::ZERO {
            self.outputs.deadline = now;
            return;
        }
        // The 2 µs round the wait up, or the step would end just short of the deadline.
        let lost_micros = -((wait.0 / 1000) as i64) * self.crystal_ppm / 1000 + 2;
        self.outputs.deadline = Instant((now + wait).0.saturating_add_signed(lost_micros));
    }

    pub(super) fn step(&mut self, inputs: &Inputs, now: Instant) {
        if self.bbu.step(inputs, self.clock(now)).restart {
            self.restart(now);
        }
        self.service_eeprom(now);
        self.service_flash();
        self.update_outputs(now);
    }

    /// Cuts the power once the firmware has written this many more bytes to its EEPROM. `None` calls that off.
    pub(crate) const fn cut_power_after(&mut self, bytes: Option<usize>) {
        self.memory.eeprom.bytes_until_power_cut = bytes;
    }

    /// Lets the firmware finish its work on the EEPROM, unless the power is cut first.
    fn service_eeprom(&mut self, now: Instant) {
        let was_broken = self.memory.eeprom.broken;
        let cut_is_pending = self.memory.eeprom.bytes_until_power_cut.is_some();
        loop {
            let has_more = self.bbu.service_memory(&mut self.memory.eeprom);
            if cut_is_pending && self.memory.eeprom.bytes_until_power_cut.is_none() {
                // The chip acts as broken from the cut on, and the power is back at once.
                self.memory.eeprom.broken = was_broken;
                self.restart(now);
                return;
            }
            if !has_more {
                return;
            }
        }
    }

    fn service_flash(&mut self) {
        while self.bbu.service_flash(&mut self.memory.flash) {}
    }

    pub(super) fn restart(&mut self, now: Instant) {
        self.memory.run_bootloader();
        let clock = self.clock(now);
        self.bbu = Bbu::boot(self.memory.options.clone(), &mut self.memory.eeprom, clock);
        self.port = ModbusPort::default();
        self.update_outputs(now);
    }

    pub(super) const fn outputs(&self) -> &Outputs {
        &self.outputs
    }

    pub(super) fn state(&self) -> State {
        self.bbu.state()
    }

    pub(super) fn fault_bits(&self) -> u64 {
        bbu_fw::link::pack_faults(self.bbu.faults())
    }

    pub(super) const fn break_memory(&mut self, broken: bool) {
        self.memory.eeprom.broken = broken;
    }

    pub(super) fn serve(&mut self, request: &Pdu) -> Option<Pdu> {
        let reply = self.bbu.serve(request);
        self.service_flash();
        Some(reply)
    }

    pub(super) fn receive_can(&mut self, frame: &Frame, now: Instant) {
        self.bbu.receive_can(frame, self.clock(now));
    }

    pub(super) fn transmit_can(&mut self, now: Instant) -> Option<Frame> {
        self.bbu.transmit_can(self.clock(now))
    }

    pub(super) fn uart_receive(&mut self, byte: u8, now: Instant) {
        self.port.receive(byte, now, &mut self.bbu);
    }

    pub(super) fn uart_poll(&mut self, now: Instant) -> Option<Vec<u8>> {
        let reply = self.port.poll(now, &mut self.bbu)?;
        self.service_flash();
        Some(reply.encode().to_vec())
    }

    pub(super) fn uart_deadline(&self) -> Instant {
        self.port.deadline()
    }

    pub(super) const fn uart_baud(&self) -> Baud {
        self.port.baud()
    }
}
