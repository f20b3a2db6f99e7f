//! All of a V2 board's firmware but its pins and peripherals.
//!
//! The cell monitor and the EEPROM are those of the V3 board, on one I2C port.
//!
//! SMBus lets a battery stretch the clock for 25 ms in a message. Work that can take longer waits for the
//! message to end, and the address is not acknowledged meanwhile.

use embedded_storage::nor_flash::NorFlash;
use orv3_common::sbs::CELL_GROUPS;
use orv3_common::time::{Instant, Micros};

use super::message::Message;
use super::{Battery, Inputs, Outputs};
use crate::drivers::cell_monitor::CellMonitor;
use crate::drivers::polling::Bus;
use crate::drivers::{CheckedEeprom, bms};
use crate::options::Options;
use crate::update::Updater;
use crate::{Led, Platform};

/// A transaction is followed byte by byte for this long. The clock is stretched between passes.
const SMBUS_TURN: Micros = Micros::from_millis(5);
/// An address that has just matched shows as an event within two bits, at SMBus's slowest 10 kHz.
const ADDRESS_DELAY: Micros = Micros(200);
/// A host that is silent for this long within a message has gone, by SMBus's timeout.
const SMBUS_TIMEOUT: Micros = Micros::from_millis(30);
/// No lawful message lasts this long. One that never ended would keep a permanent fault from being saved.
const LONGEST_MESSAGE: Micros = Micros::from_secs(1);

/// What the SMBus peripheral has seen. It stretches the clock until each has been dealt with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SmbusEvent {
    /// A start with our address, to write.
    Writing,
    /// A byte from the host. [`Board::smbus_acknowledge`] follows.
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
    /// Sets whether our address is acknowledged. It should not be until the first call.
    ///
    /// A board that leaves this out stretches the clock for longer than SMBus allows.
    fn smbus_listen(&mut self, _listens: bool) {}
    /// Acknowledges the byte that was just received, or refuses it.
    ///
    /// On a board that leaves this out, a refused read gives 0xFFFF with a wrong PEC.
    fn smbus_acknowledge(&mut self, _accepts: bool) {}
    /// Lets go of both lines, and forgets the message that is under way.
    fn smbus_reset(&mut self) {}
}

/// The times of a message that has had no stop yet.
#[derive(Clone, Copy)]
struct OpenMessage {
    began: Instant,
    last_event: Instant,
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
    message: Message,
    open: Option<OpenMessage>,
}

impl<B: Board, I: Bus, F: NorFlash> Firmware<B, I, F> {
    /// Reads the EEPROM, which takes under half a second.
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
            message: Message::default(),
            open: None,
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
        self.follow_smbus();
        if self.open.is_some() {
            return false;
        }
        self.service_storage();
        // A sleeping battery is silent.
        self.board.smbus_listen(self.open.is_some() || self.battery.is_awake());
        self.battery.outputs.restart && self.open.is_none()
    }

    /// The block that a board leaves for a debugger. The LEDs have the places of a V3 unit's.
    #[doc(hidden)]
    pub fn debug_status(&self) -> [u32; 4] {
        let Outputs { green, amber, red, .. } = self.battery.outputs;
        let leds = [green, false, amber, red].map(|is_lit| if is_lit { Led::On } else { Led::Off } as u8);
        self.battery.state().debug_status(leds, self.battery.faults.active())
    }

    /// A page of the EEPROM counts as slow too, since it may be tried three times.
    fn service_storage(&mut self) {
        let memory_has_work = self.battery.memory.has_work(self.battery.now);
        let flash_is_slow = self.battery.updater.as_ref().is_some_and(Updater::has_slow_work::<F>);
        if (memory_has_work || flash_is_slow) && !self.leave_smbus() {
            return;
        }
        if memory_has_work {
            self.battery
                .service_memory(&mut CheckedEeprom::new(&mut self.bus, &mut || self.board.feed_watchdog()));
        }
        self.battery.service_flash(&mut self.flash);
    }

    /// Stops acknowledging the address. Returns `false`, and listens again, if a message has begun just before.
    fn leave_smbus(&mut self) -> bool {
        self.board.smbus_listen(false);
        let end = self.board.now() + ADDRESS_DELAY;
        loop {
            let is_last_look = self.board.now() >= end;
            self.serve_smbus();
            if self.open.is_some() {
                // A read has yet to repeat the address.
                self.board.smbus_listen(true);
                return false;
            }
            if is_last_look {
                return true;
            }
        }
    }

    /// Serves one message, or as much of it as fits in a turn.
    fn follow_smbus(&mut self) {
        let end = self.board.now() + SMBUS_TURN;
        self.serve_smbus();
        while let Some(open) = self.open {
            let now = self.board.now();
            if now - open.last_event >= SMBUS_TIMEOUT || now - open.began >= LONGEST_MESSAGE {
                self.board.smbus_reset();
                self.message = Message::default();
                self.open = None;
            } else if now >= end {
                return;
            } else {
                self.serve_smbus();
            }
        }
    }

    /// Deals with one event, if there is any.
    fn serve_smbus(&mut self) {
        let Some(event) = self.board.smbus_event() else { return };
        let now = self.board.now();
        if matches!(event, SmbusEvent::Writing | SmbusEvent::Reading) || self.open.is_some() {
            let began = self.open.map_or(now, |open| open.began);
            self.open = Some(OpenMessage { began, last_event: now });
        }
        match event {
            SmbusEvent::Writing => self.message = Message::default(),
            SmbusEvent::Received(byte) => {
                let accepts = self.message.receive(byte, &mut self.battery);
                self.board.smbus_acknowledge(accepts);
            }
            SmbusEvent::Reading => self.message.begin_read(),
            SmbusEvent::Wanted => self.board.smbus_send(self.message.next_reply_byte()),
            SmbusEvent::Stopped => {
                core::mem::take(&mut self.message).finish(&mut self.battery);
                self.open = None;
            }
        }
    }
}
