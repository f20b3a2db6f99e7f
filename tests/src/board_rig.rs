//! A board's whole firmware, main loop and interrupt, on the chips' register models. The test drives time.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use bbu_fw::board::{Analog, Board, Bus, Drive, FastPath, Firmware, Hardware, SAMPLE_PERIOD, Signals};
use bbu_fw::link::I2cFault;
use bbu_fw::{BoardTemperatures, Inputs, PackReadings, Pins, choose_firmware};
use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, NoAcknowledgeSource, Operation};
use orv3_common::can;
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Millivolts, Rpm};
use pmc::host::files::image::Image;
use shelf_sim::chips::Chips;
use shelf_sim::flash::Flash;
use shelf_sim::{platform, signing_key};

use crate::gate_rig::{Got, ms, read, write};

/// What a disturbance does to one I2C transfer.
#[derive(Clone, Copy, Debug)]
pub enum Glitch {
    /// The transfer fails, and a chip holds SDA until the bus is recovered.
    HoldsSda,
    /// The address is not acknowledged.
    Unheard,
    /// The transfer seems to succeed, but the first byte that it reads has a wrong bit.
    FlipsBit,
}

/// Everything outside the microcontroller.
pub struct World {
    pub now: Instant,
    pub inputs: Inputs,
    pub chips: Chips,
    /// How long each I2C transfer takes on top of its time on the wire. The interrupt goes on meanwhile.
    pub transfer_time: Micros,
    /// How many I2C transfers there have been.
    pub transfers: usize,
    /// The number of a transfer, and what is to disturb it.
    pub glitch: Option<(usize, Glitch)>,
    /// The longest time between two feeds of the watchdog.
    pub longest_unfed: Micros,
    last_fed: Instant,
    /// Each change in what the interrupt drives.
    pub driven: Vec<(Instant, Drive)>,
    /// The PSUs fail at this moment.
    pub ac_fails: Instant,
    fast: FastPath,
    /// The bus voltage that the interrupt samples.
    bus_sample: u16,
    /// The ADC readings that the main loop takes.
    analog: Analog,
    to_unit: VecDeque<u8>,
    from_unit: Vec<u8>,
}

impl Default for World {
    /// A charged unit in slot 0, with AC on.
    fn default() -> Self {
        let room = DeciCelsius(250);
        let pack = PackReadings {
            cells: [Millivolts(3990); 11],
            temperatures: [room; 4],
            voltage: Millivolts(43_890),
            ..Default::default()
        };
        let mut inputs =
            Inputs { bus: Millivolts(50_750), pack: Some(pack), fan: Some(Rpm(6000)), ..Inputs::default() };
        inputs.temperatures =
            Some(BoardTemperatures { inlet: room, outlet: room, charger: room, discharger: room });
        inputs.power.auxiliary = Millivolts(12_000);
        inputs.power.output_voltage = Millivolts(48_000);
        Self {
            now: Instant::ZERO,
            inputs,
            chips: Chips::default(),
            transfer_time: Micros::ZERO,
            transfers: 0,
            glitch: None,
            longest_unfed: Micros::ZERO,
            last_fed: Instant::ZERO,
            driven: vec![],
            ac_fails: Instant::NEVER,
            fast: FastPath::IDLE,
            bus_sample: 0,
            analog: Analog::default(),
            to_unit: VecDeque::new(),
            from_unit: vec![],
        }
    }
}

impl World {
    /// Runs the interrupt alone, with the bus at this level.
    pub fn sample_bus(&mut self, millivolts: u16, span: Micros) {
        self.bus_sample = millivolts;
        self.pass_time(span);
    }

    /// `now` moves in whole samples, so the chips' clock may be less than one sample ahead of it.
    fn chips_now(&self) -> Instant {
        self.chips.now.max(self.now)
    }

    fn transfer(
        &mut self,
        pack_bus: bool,
        address: u8,
        write: &[u8],
        read: &mut [u8],
    ) -> Result<(), I2cFault> {
        self.chips.now = self.chips_now();
        let glitch = self.glitch.take_if(|(number, _)| *number == self.transfers);
        self.transfers += 1;
        match glitch {
            Some((_, Glitch::HoldsSda)) => self.chips.stuck_for[usize::from(pack_bus)] = 1,
            Some((_, Glitch::Unheard)) => return Err(I2cFault::NoAcknowledge),
            Some((_, Glitch::FlipsBit)) | None => {}
        }
        let outcome = self.chips.timed_transfer(pack_bus, address, write, read);
        if let (Some((_, Glitch::FlipsBit)), Some(byte)) = (glitch, read.first_mut()) {
            *byte ^= 1;
        }
        let samples = (self.chips.now - self.now).0 / SAMPLE_PERIOD.0;
        self.pass_time(SAMPLE_PERIOD * samples);
        outcome
    }

    /// Advances time and runs the sampling interrupt. A long span runs only its last 1000 samples.
    fn pass_time(&mut self, span: Micros) {
        let samples = (span.0 / SAMPLE_PERIOD.0).min(1000);
        self.now = self.now + (span - SAMPLE_PERIOD * samples);
        for _ in 0..samples {
            self.now = self.now + SAMPLE_PERIOD;
            if self.now > self.ac_fails {
                self.inputs.bus = Millivolts(48_000);
                self.bus_sample = 48_000;
            }
            let drive = self.fast.sample(self.bus_sample, self.inputs.pins.wires.sync_start);
            if self.driven.last().is_none_or(|last| last.1 != drive) {
                self.driven.push((self.now, drive));
            }
        }
    }
}

/// A handle to the world. It serves as the board, or as the I2C port that `pack_bus` selects.
#[derive(Clone)]
pub struct Port {
    pub world: Rc<RefCell<World>>,
    pub pack_bus: bool,
}

impl Port {
    pub fn new(pack_bus: bool) -> Self {
        Self { world: Rc::default(), pack_bus }
    }
}

impl ErrorType for Port {
    type Error = ErrorKind;
}

impl I2c for Port {
    fn transaction(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        let world = &mut *self.world.borrow_mut();
        world.pass_time(world.transfer_time);
        for operation in operations {
            let outcome = match operation {
                Operation::Write(bytes) => world.transfer(self.pack_bus, address, bytes, &mut []),
                Operation::Read(bytes) => world.transfer(self.pack_bus, address, &[], bytes),
            };
            match outcome {
                Ok(()) => {}
                Err(I2cFault::NoAcknowledge) => {
                    return Err(ErrorKind::NoAcknowledge(NoAcknowledgeSource::Address));
                }
                Err(I2cFault::Stuck) => return Err(ErrorKind::Bus),
            }
        }
        Ok(())
    }
}

impl Bus for Port {
    fn recover(&mut self) {
        self.world.borrow_mut().chips.recover(self.pack_bus);
    }
}

impl Board for Port {
    fn now(&mut self) -> Instant {
        self.world.borrow().now
    }

    fn pins(&mut self) -> Pins {
        self.world.borrow().inputs.pins
    }

    fn pack_interrupt(&mut self) -> bool {
        self.world.borrow().chips.pack.interrupt()
    }

    fn analog(&mut self) -> Analog {
        self.world.borrow().analog
    }

    fn drive(&mut self, _: Signals) {}

    fn with_fast_path<R>(&mut self, work: impl FnOnce(&mut FastPath) -> R) -> R {
        work(&mut self.world.borrow_mut().fast)
    }

    fn uart_receive(&mut self) -> Option<u8> {
        self.world.borrow_mut().to_unit.pop_front()
    }

    fn uart_send(&mut self, bytes: &[u8]) {
        self.world.borrow_mut().from_unit = bytes.into();
    }

    fn uart_set_baud(&mut self, _: Baud) {}

    fn can_receive(&mut self) -> Option<can::Frame> {
        None
    }

    fn can_send(&mut self, _: &can::Frame) {}

    fn feed_watchdog(&mut self) {
        let world = &mut *self.world.borrow_mut();
        world.longest_unfed = world.longest_unfed.max(world.now - world.last_fed);
        world.last_fed = world.now;
    }
}

/// A signed image for the simulator's board, with code that differs by version.
pub fn image(version: &str, length: usize) -> Image {
    let mut code = vec![0; length];
    fastrand::Rng::with_seed(version.bytes().map(u64::from).sum()).fill(&mut code);
    signing_key().unwrap().sign(Image::pack("shelf-sim", version, code).unwrap()).unwrap()
}

pub struct BoardRig {
    pub firmware: Firmware<Port, Port, Flash>,
    pub world: Rc<RefCell<World>>,
    pub restarts: usize,
}

impl BoardRig {
    /// A unit that runs version 1, and has woken.
    pub fn new() -> Self {
        let mut flash = Flash::default();
        flash.load(platform().slots[0], &image("1", 3000).to_slot());
        let mut rig = Self::power_on(flash, Rc::default());
        rig.run(ms(600), ms(1));
        assert_eq!(rig.write(307, &[1]), Got::Done);
        rig
    }

    /// Panics unless the bootloader finds a firmware, or loses power while it looks.
    pub fn power_on(mut flash: Flash, world: Rc<RefCell<World>>) -> Self {
        world.borrow_mut().fast = FastPath::IDLE;
        assert!(choose_firmware(&platform(), &mut flash, || {}).is_some() || flash.has_lost_power());
        let [board, board_bus, pack_bus] =
            [false, false, true].map(|pack_bus| Port { world: Rc::clone(&world), pack_bus });
        Self {
            firmware: Firmware::start(Hardware { board, board_bus, pack_bus, flash }, platform()),
            world,
            restarts: 0,
        }
    }

    pub fn restart(&mut self) {
        let flash = std::mem::take(&mut self.firmware.hardware.flash);
        *self = Self { restarts: self.restarts + 1, ..Self::power_on(flash, Rc::clone(&self.world)) };
    }

    /// Runs the main loop, with `period` between its passes.
    pub fn run(&mut self, span: Micros, period: Micros) {
        let end = self.world.borrow().now + span;
        while self.world.borrow().now < end {
            {
                let world = &mut *self.world.borrow_mut();
                let (bus_sample, analog) = world.chips.measure(&world.inputs, world.chips_now());
                world.bus_sample = bus_sample;
                world.analog = analog;
                world.pass_time(period);
            }
            if self.firmware.pass() {
                self.restart();
            }
        }
    }

    /// Sends a request over the UART, and returns the reply.
    pub fn ask(&mut self, request: &Frame) -> Got {
        self.world.borrow_mut().to_unit.extend(request.encode());
        // One pass takes the request and the next replies, however long their I2C work takes.
        for _ in 0..2 {
            self.run(ms(3), ms(3));
        }
        let reply = std::mem::take(&mut self.world.borrow_mut().from_unit);
        Frame::decode(&reply).map(|frame| frame.pdu).into()
    }

    pub fn write(&mut self, register: u16, values: &[u16]) -> Got {
        self.ask(&write(0x40, register, values))
    }

    #[track_caller]
    pub fn words(&mut self, first: u16, count: u16) -> Vec<u16> {
        let Got::Values(values) = self.ask(&read(0x40, first, count)) else {
            panic!("no values from {first}")
        };
        values
    }

    #[track_caller]
    pub fn word(&mut self, register: u16) -> u16 {
        self.words(register, 1)[0]
    }
}

impl Default for BoardRig {
    fn default() -> Self {
        Self::new()
    }
}
