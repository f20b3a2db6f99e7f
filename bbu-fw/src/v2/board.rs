//! All of a V2 board's firmware but its pins and peripherals.
//!
//! The cell monitor and the EEPROM are those of the V3 board, on one I2C port.

use embedded_storage::nor_flash::NorFlash;
use orv3_common::sbs::{ADDRESS, CELL_GROUPS, MAX_BLOCK, pec};
use orv3_common::time::{Instant, Micros};

use super::smbus::Reply;
use super::{Battery, Inputs, Outputs};
use crate::Platform;
use crate::drivers::cell_monitor::CellMonitor;
use crate::drivers::polling::Bus;
use crate::drivers::{CheckedEeprom, bms};
use crate::options::Options;

/// A transaction is followed byte by byte for this long. The clock is stretched between passes.
const SMBUS_TURN: Micros = Micros::from_millis(5);

/// What the SMBus peripheral has seen. It stretches the clock until each has been dealt with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SmbusEvent {
    /// A start with our address, to write.
    Writing,
    /// A byte from the host.
    Received(u8),
    /// A start with our address, to read.
    Reading,
    /// It awaits [`Board::smbus_send`].
    Wanted,
    /// A stop.
    Stopped,
}

/// A board's pins and peripherals. No call may wait for long.
pub trait Board {
    /// A monotonic clock.
    fn now(&mut self) -> Instant;
    /// Whether Insert is low, and whether the 12 V is there.
    fn pins(&mut self) -> (bool, bool);
    /// Sets the signals, the LEDs and the charge switch.
    fn drive(&mut self, outputs: &Outputs);
    /// The next event on SMBus.
    fn smbus_event(&mut self) -> Option<SmbusEvent>;
    /// Gives the host a byte.
    fn smbus_send(&mut self, byte: u8);
    /// Holds off the hardware watchdog.
    fn feed_watchdog(&mut self);
}

/// The application.
pub struct Firmware<B, I, F> {
    /// Its pins and peripherals.
    pub board: B,
    /// The port of the cell monitor and the EEPROM.
    pub bus: I,
    flash: F,
    battery: Battery,
    monitor: CellMonitor<CELL_GROUPS>,
    /// A command, a length, a block and a PEC.
    written: heapless::Vec<u8, { MAX_BLOCK + 3 }>,
    /// What is left of the reply, last byte first.
    reply: Reply,
    is_addressed: bool,
}

impl<B: Board, I: Bus, F: NorFlash> Firmware<B, I, F> {
    /// Reads the EEPROM, which takes about 0.2 s.
    pub fn start(mut board: B, mut bus: I, mut flash: F, platform: Platform) -> Self {
        bus.recover();
        let options = Options::for_board(platform, &mut flash);
        let now = board.now();
        let battery =
            Battery::boot(options, &mut CheckedEeprom::new(&mut bus, &mut || board.feed_watchdog()), now);
        Self {
            board,
            bus,
            flash,
            battery,
            monitor: CellMonitor::default(),
            written: heapless::Vec::new(),
            reply: Reply::new(),
            is_addressed: false,
        }
    }

    /// One turn of the main loop. Returns whether to restart.
    pub fn pass(&mut self) -> bool {
        self.board.feed_watchdog();
        let now = self.board.now();
        let (inserted, has_12_volts) = self.board.pins();
        let control = bms::Control { bleed: self.battery.outputs.bleed, isolate: false };
        self.monitor.poll(&mut self.bus, false, control, now);
        let pack = self.monitor.readings();
        self.monitor.read_identity_once(&mut self.bus, &mut self.battery.options.pack);
        let outputs = self.battery.step(&Inputs { inserted, has_12_volts, pack }, now);
        self.board.drive(outputs);
        self.battery
            .service_memory(&mut CheckedEeprom::new(&mut self.bus, &mut || self.board.feed_watchdog()));
        self.battery.service_flash(&mut self.flash);
        let end = self.board.now() + SMBUS_TURN;
        while self.serve_smbus() && self.board.now() < end {}
        self.battery.outputs.restart
    }

    /// Returns whether a transaction is open.
    fn serve_smbus(&mut self) -> bool {
        match self.board.smbus_event() {
            Some(SmbusEvent::Writing) => {
                self.is_addressed = true;
                self.written.clear();
            }
            Some(SmbusEvent::Received(byte)) => {
                self.written.push(byte).ok();
            }
            Some(SmbusEvent::Reading) => {
                let command = self.written.first().copied().unwrap_or(0xFF);
                self.written.clear();
                // The peripheral has acknowledged already, so a refusal shows as a wrong PEC.
                let wrong_pec = !pec(&[&[ADDRESS << 1, command, ADDRESS << 1 | 1, 0xFF, 0xFF]]);
                self.reply = self
                    .battery
                    .smbus_read(command)
                    .unwrap_or_else(|| [0xFF, 0xFF, wrong_pec].into_iter().collect());
                self.reply.reverse();
            }
            Some(SmbusEvent::Wanted) => self.board.smbus_send(self.reply.pop().unwrap_or(0xFF)),
            Some(SmbusEvent::Stopped) => {
                if !self.written.is_empty() {
                    self.battery.smbus_write(&self.written);
                    self.written.clear();
                }
                self.is_addressed = false;
            }
            None => {}
        }
        self.is_addressed
    }
}
