//! The firmware's logic, with an EEPROM and a flash.
//!
//! An update goes through the real mailbox and bootloader, but the image's code is never run.

use std::sync::LazyLock;

use bbu_fw::{
    Bbu, Identity, Inputs, Installed, ModbusPort, Options, Outputs, Platform, State, choose_firmware,
};
use orv3_common::can::Frame;
use orv3_common::image::Trust;
use orv3_common::modbus::Pdu;
use orv3_common::rtu::Baud;
use orv3_common::time::Instant;
use pmc::image::{Image, Key};

use crate::bbu::eeprom::Eeprom;
use crate::bbu::flash::Flash;

const BOARD: &str = "shelf-sim";

/// The development key that every simulated BBU trusts. Each process makes its own.
pub fn signing_key() -> Option<&'static Key> {
    static KEY: LazyLock<Option<Key>> = LazyLock::new(|| Key::generate(true).ok());
    KEY.as_ref()
}

/// A simulated BBU's flash, and what it asks of an image.
pub fn platform() -> Platform {
    let trust = Trust { board: Identity::text(BOARD), key: signing_key().map_or([0; 32], |key| key.public) };
    Platform { trust, run_area: 0, slots: [0x2_0000, 0x4_0000] }
}

/// The smallest image that a simulated BBU takes.
pub(crate) fn small_image(version: &str) -> Option<Image> {
    signing_key()?.sign(Image::pack(BOARD, version, vec![0]).ok()?).ok()
}

/// As it leaves the factory, and has started once.
pub(crate) fn factory_flash() -> Flash {
    static FLASH: LazyLock<Flash> = LazyLock::new(|| {
        let mut flash = Flash::default();
        if let Some(image) = small_image(env!("CARGO_PKG_VERSION")) {
            flash.load(platform().slots[0], &image.to_slot());
        }
        choose_firmware(&platform(), &mut flash, || {});
        flash
    });
    FLASH.clone()
}

#[derive(Debug)]
pub(crate) struct Hosted {
    bbu: Bbu,
    port: ModbusPort,
    /// How fast its crystal runs, in parts per million.
    crystal_ppm: i64,
    /// With their deadline in true time.
    outputs: Outputs,
    pub(crate) restarts: u32,
    pub(super) options: Options,
    pub(super) eeprom: Eeprom,
    flash: Flash,
}

impl Hosted {
    pub(crate) fn new(mut options: Options, mut eeprom: Eeprom, crystal_ppm: i64) -> Self {
        let mut flash = factory_flash();
        options.installed = Some(Installed::read(platform(), &mut flash));
        Self {
            bbu: Bbu::boot(options.clone(), &mut eeprom, Instant::ZERO),
            port: ModbusPort::default(),
            crystal_ppm,
            outputs: Outputs::default(),
            restarts: 0,
            options,
            eeprom,
            flash,
        }
    }

    /// What its own clock shows.
    fn clock(&self, now: Instant) -> Instant {
        Instant(now.0.saturating_add_signed((now.0 / 1000) as i64 * self.crystal_ppm / 1000))
    }

    fn note_outputs(&mut self, now: Instant) {
        self.outputs = *self.bbu.outputs();
        let wait = self.outputs.deadline - self.clock(now);
        if self.outputs.deadline != Instant::NEVER {
            // Rounded up, or the step would end just short of the deadline.
            let lost = -((wait.0 / 1000) as i64) * self.crystal_ppm / 1000 + 2;
            self.outputs.deadline =
                if wait.0 == 0 { now } else { Instant((now + wait).0.saturating_add_signed(lost)) };
        }
    }

    pub(super) fn step(&mut self, inputs: &Inputs, now: Instant) {
        if self.bbu.step(inputs, self.clock(now)).restart {
            self.restart(now);
        }
        let (was_broken, is_tearing) = (self.eeprom.broken, self.eeprom.bytes_until_power_cut.is_some());
        while !(is_tearing && self.eeprom.bytes_until_power_cut.is_none())
            && self.bbu.service_memory(&mut self.eeprom)
        {}
        if is_tearing && self.eeprom.bytes_until_power_cut.is_none() {
            self.eeprom.broken = was_broken;
            self.restart(now);
        }
        self.service_flash();
        self.note_outputs(now);
    }

    pub(crate) const fn cut_power_after(&mut self, bytes: Option<usize>) {
        self.eeprom.bytes_until_power_cut = bytes;
    }

    fn service_flash(&mut self) {
        while self.bbu.service_flash(&mut self.flash) {}
    }

    pub(super) fn restart(&mut self, now: Instant) {
        choose_firmware(&platform(), &mut self.flash, || {});
        self.options.installed = Some(Installed::read(platform(), &mut self.flash));
        let clock = self.clock(now);
        self.bbu = Bbu::boot(self.options.clone(), &mut self.eeprom, clock);
        self.port = ModbusPort::default();
        self.restarts += 1;
        self.note_outputs(now);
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
        self.eeprom.broken = broken;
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
