//! All of a V3 board's firmware but its pins and peripherals.
//!
//! [`Firmware`] is the main loop: it polls the chips, steps the [`Bbu`] and serves Modbus. [`FastPath`] is
//! the timer interrupt beside it, which starts the discharger in an outage without waiting for that loop.

mod charge_pulses;
mod chips;
mod fast_path;

use embedded_storage::nor_flash::NorFlash;
use orv3_common::can::Frame;
use orv3_common::rtu::Baud;
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{Milliamps, Millivolts};

pub use crate::drivers::polling::Bus;
use charge_pulses::ChargePulses;
use chips::Chips;
use fast_path::Order;
pub use fast_path::{Drive, FastPath, SAMPLE_PERIOD};

use crate::drivers::{CheckedEeprom, bms};
use crate::options::Options;
use crate::{Bbu, Inputs, ModbusPort, Pins, Platform, PowerReadings, Pulls};

/// Bytes are read late after a long pass, and that must not look like silence on the line.
const LONGEST_UART_STEP: Micros = Micros::from_millis(5);

/// A pass that comes this long after the last does all the I2C work that is due.
const LATE: Micros = Micros::from_millis(20);

/// The ADC's conversions, each as a share of 65536.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "link", derive(serde::Serialize, serde::Deserialize))]
pub struct Analog {
    /// The discharger's output, before the ORing device. Full scale is 65.536 V.
    pub output_voltage: u16,
    /// IMON1. Full scale is 131.072 A.
    pub output_current: u16,
    /// BBU_ISHARE. Full scale is 16.384 V.
    pub share_bus: u16,
}

/// The digital outputs, but for those of the [`FastPath`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Signals {
    /// The shared wires to pull low. SYNC_START_L is the fast path's.
    pub pulls: Pulls,
    /// Whether to pull BBU_ALERT_L low.
    pub alert: bool,
    /// Whether BBU OK, LOW V, EOL and FAULT are lit.
    pub leds: [bool; 4],
}

/// A board's pins and peripherals. No call may wait for long.
pub trait Board {
    /// A monotonic clock.
    fn now(&mut self) -> Instant;
    /// The digital inputs.
    fn pins(&mut self) -> Pins;
    /// Whether the pack's fault pin is high.
    fn pack_interrupt(&mut self) -> bool;
    /// The analogue inputs, but for the bus.
    fn analog(&mut self) -> Analog;
    /// Sets the digital outputs.
    fn drive(&mut self, signals: Signals);
    /// Runs `work` with the timer's interrupt held off.
    fn with_fast_path<R>(&mut self, work: impl FnOnce(&mut FastPath) -> R) -> R;
    /// The next byte from the RS-485 line, out of a queue that holds a whole frame.
    fn uart_receive(&mut self) -> Option<u8>;
    /// Queues a frame, and drives the line while it is sent.
    fn uart_send(&mut self, bytes: &[u8]);
    /// Changes the rate, once all that is queued has gone.
    fn uart_set_baud(&mut self, baud: Baud);
    /// The next frame from the CAN bus.
    fn can_receive(&mut self) -> Option<Frame>;
    /// Queues a frame, or drops it.
    fn can_send(&mut self, frame: &Frame);
    /// Holds off the hardware watchdog.
    fn feed_watchdog(&mut self);
}

/// What a board is made of.
pub struct Hardware<B, I, F> {
    /// Its pins and peripherals.
    pub board: B,
    /// The port of the LTC2971, MAX31760, LTC2991 and EEPROM.
    pub board_bus: I,
    /// The port of the pack.
    pub pack_bus: I,
    /// The microcontroller's flash.
    pub flash: F,
}

/// The application.
pub struct Firmware<B, I, F> {
    /// What it runs on.
    pub hardware: Hardware<B, I, F>,
    /// Its logic.
    pub bbu: Bbu,
    port: ModbusPort,
    chips: Chips,
    charge_pulses: ChargePulses,
    last_pass: Instant,
    uart_clock: Instant,
}

impl<B: Board, I: Bus, F: NorFlash> Firmware<B, I, F> {
    /// Reads the EEPROM, which takes under half a second.
    #[inline(never)]
    pub fn start(mut hardware: Hardware<B, I, F>, platform: Platform) -> Self {
        // A reset in mid-transfer can leave a chip holding its bus.
        hardware.board_bus.recover();
        hardware.pack_bus.recover();
        let options = Options::for_board(platform, &mut hardware.flash);
        let now = hardware.board.now();
        Self {
            bbu: Bbu::boot(
                options,
                &mut CheckedEeprom::new(&mut hardware.board_bus, &mut || hardware.board.feed_watchdog()),
                now,
            ),
            hardware,
            port: ModbusPort::default(),
            chips: Chips::default(),
            charge_pulses: ChargePulses::default(),
            last_pass: now,
            uart_clock: now,
        }
    }

    /// One turn of the main loop, which should come every millisecond. Returns whether to restart.
    #[inline(never)]
    pub fn pass(&mut self) -> bool {
        self.hardware.board.feed_watchdog();
        self.use_buses();
        let now = self.hardware.board.now();
        self.control(now);
        self.serve_modbus(now);
        self.bbu.outputs().restart
    }

    fn use_buses(&mut self) {
        let Hardware { board, board_bus, pack_bus, .. } = &mut self.hardware;
        let outputs = self.bbu.outputs();
        let now = board.now();
        let control = bms::Control { bleed: outputs.bleed, isolate: outputs.isolate_pack };
        self.chips.pack.poll(pack_bus, board.pack_interrupt(), control, now);
        // One job in each pass keeps passes short. If they come seldom, that would starve the later jobs.
        let is_late = now - self.last_pass > LATE;
        let mut polled = false;
        while (is_late || !polled) && self.chips.poll_board(board_bus, outputs, now) {
            polled = true;
        }
        if is_late || !polled {
            self.bbu.service_memory(&mut CheckedEeprom::new(board_bus, &mut || board.feed_watchdog()));
        }
        self.chips.pack.read_identity_once(pack_bus, &mut self.bbu.options.pack);
    }

    #[inline(never)]
    fn control(&mut self, now: Instant) {
        let board = &mut self.hardware.board;
        let chips = &self.chips;
        while let Some(frame) = board.can_receive() {
            self.bbu.receive_can(&frame, now);
        }
        let analog = board.analog();
        let (bus, took_over) = board.with_fast_path(|fast| (fast.bus, fast.took_over));
        let mut inputs = Inputs {
            bus,
            took_over,
            pins: board.pins(),
            power: PowerReadings {
                output_voltage: Millivolts(analog.output_voltage.into()),
                output_current: Milliamps(i32::from(analog.output_current) * 2),
                share_bus: Millivolts(i32::from(analog.share_bus) / 4),
                auxiliary: chips.auxiliary.value.unwrap_or_default(),
            },
            pack: chips.pack.readings(),
            // Without the LTC2971 the supply goes unwatched, and that must show as a fault too.
            temperatures: if chips.auxiliary.value.is_some() { chips.temperatures.value } else { None },
            fan: chips.fan.value,
        };
        let elapsed = now - self.last_pass;
        if let Some(pack) = &mut inputs.pack {
            pack.current = self.charge_pulses.smooth(pack.current, elapsed);
        }
        let outputs = self.bbu.step(&inputs, now);
        let order = Order::new(self.charge_pulses.step(outputs.converter, elapsed), outputs, bus);
        board.with_fast_path(|fast| fast.set_order(order, took_over));
        let leds = outputs.leds;
        let leds = [leds.ok, leds.low_voltage, leds.end_of_life, leds.fault].map(|led| led.is_lit(now));
        board.drive(Signals { pulls: outputs.pulls, alert: outputs.alert, leds });
        if let Some(frame) = self.bbu.transmit_can(now) {
            board.can_send(&frame);
        }
    }

    fn serve_modbus(&mut self, now: Instant) {
        let board = &mut self.hardware.board;
        let baud = self.port.baud();
        let since_last_pass = now - self.last_pass;
        self.last_pass = now;
        self.uart_clock = self.uart_clock + since_last_pass.min(LONGEST_UART_STEP);
        while let Some(byte) = board.uart_receive() {
            self.port.receive(byte, self.uart_clock, &mut self.bbu);
        }
        // The flash is served before the reply, so that a block is in flash by the time
        // that it is acknowledged.
        self.bbu.service_flash(&mut self.hardware.flash);
        if let Some(reply) = self.port.poll(self.uart_clock, &mut self.bbu) {
            board.uart_send(&reply.encode());
        }
        if self.port.baud() != baud {
            board.uart_set_baud(self.port.baud());
        }
    }
}
