//! The V2 main loop, on models of its chips.

use std::collections::VecDeque;

use bbu_fw::PackReadings;
use bbu_fw::board::Bus;
use bbu_fw::drivers::bms::{self, Responder};
use bbu_fw::v2::Outputs;
use bbu_fw::v2::board::{Board, Firmware, SmbusEvent};
use embedded_hal::i2c::{ErrorKind, ErrorType, I2c, NoAcknowledgeSource, Operation};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::Millivolts;
use pmc_core::gate::smbus::{RawSmbus, Smbus};
use rack_tests::board_rig::{self, Glitch};
use shelf_sim::flash::Flash;

#[derive(Default)]
struct Pins {
    now: Instant,
    driven: Outputs,
    events: VecDeque<SmbusEvent>,
    sent: Vec<u8>,
    listens: bool,
    /// These come from a host that got its address in just before the battery stopped listening.
    late_events: Vec<SmbusEvent>,
    /// Whether it listened, each time that the watchdog was fed. A use of the EEPROM feeds it too.
    listened: Vec<bool>,
}

impl Board for Pins {
    fn now(&mut self) -> Instant {
        self.now = self.now + Micros(100);
        self.now
    }

    fn pins(&mut self) -> (bool, bool) {
        (true, true)
    }

    fn drive(&mut self, outputs: &Outputs) {
        self.driven = *outputs;
    }

    fn smbus_event(&mut self) -> Option<SmbusEvent> {
        self.events.pop_front()
    }

    fn smbus_send(&mut self, byte: u8) {
        self.sent.push(byte);
    }

    fn feed_watchdog(&mut self) {
        self.listened.push(self.listens);
    }

    fn smbus_listen(&mut self, listens: bool) {
        if !listens {
            self.events.extend(self.late_events.drain(..));
        }
        self.listens = listens;
    }
}

/// The EEPROM of the V3 rig, and a pack of 13 cells.
struct Port {
    pack: Responder<13>,
    others: board_rig::Port,
}

impl Default for Port {
    fn default() -> Self {
        Self { pack: Responder::default(), others: board_rig::Port::new(false) }
    }
}

impl ErrorType for Port {
    type Error = ErrorKind;
}

impl I2c for Port {
    fn transaction(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        if address != bms::ADDRESS {
            return self.others.transaction(address, operations);
        }
        let (write, read): (&[u8], &mut [u8]) = match operations {
            [Operation::Write(write)] => (write, &mut []),
            [Operation::Read(read)] => (&[], read),
            [Operation::Write(write), Operation::Read(read)] => (write, read),
            _ => panic!("no driver does that"),
        };
        if !self.pack.write(write, Instant::ZERO) {
            return Err(ErrorKind::NoAcknowledge(NoAcknowledgeSource::Address));
        }
        self.pack.read(read);
        Ok(())
    }
}

impl Bus for Port {
    fn recover(&mut self) {
        self.others.recover();
    }
}

/// Starts on this bus, and runs for this many passes with every cell at `millivolts`.
fn run(bus: Port, millivolts: i32, passes: usize) -> Firmware<Pins, Port, Flash> {
    let mut firmware = Firmware::start(Pins::default(), bus, Flash::default(), shelf_sim::platform());
    for _ in 0..passes {
        pass(&mut firmware, millivolts);
    }
    firmware
}

/// Returns whether the battery listened at each use of the EEPROM.
fn pass(firmware: &mut Firmware<Pins, Port, Flash>, millivolts: i32) -> Vec<bool> {
    firmware.bus.pack.measure(PackReadings {
        cells: [Millivolts(millivolts); 13],
        voltage: Millivolts(13 * millivolts),
        ..PackReadings::default()
    });
    firmware.board.listened.clear();
    firmware.pass();
    firmware.board.listened[1..].into()
}

#[test]
fn a_page_write_waits_for_a_message_that_has_just_begun_and_is_done_in_silence() {
    let mut firmware = run(Port::default(), 3800, 1000);
    firmware.board.late_events = vec![SmbusEvent::Writing];
    for _ in 0..5000 {
        if !firmware.board.driven.fail {
            assert!(pass(&mut firmware, 4300).is_empty());
        }
    }
    assert!(firmware.board.driven.fail && firmware.board.late_events.is_empty());
    assert!(pass(&mut firmware, 4300).is_empty());
    assert!(firmware.board.listens);

    firmware.board.events.push_back(SmbusEvent::Stopped);
    let listened = pass(&mut firmware, 4300);
    assert!(!listened.is_empty() && !listened.contains(&true), "{listened:?}");
    assert!(firmware.board.listens);
}

#[test]
fn a_message_that_never_ends_does_not_keep_a_permanent_fault_from_being_saved() {
    let mut firmware = run(Port::default(), 3800, 1000);
    firmware.board.events.push_back(SmbusEvent::Reading);
    for _ in 0..400 {
        firmware.board.events.push_back(SmbusEvent::Wanted);
        pass(&mut firmware, 4300);
    }
    assert!(run(firmware.bus, 3800, 1000).board.driven.fail);
}

#[test]
fn a_request_for_a_byte_that_is_left_from_the_last_message_takes_none_of_the_reply() {
    use SmbusEvent::{Reading, Received, Stopped, Wanted, Writing};
    let mut firmware = run(Port::default(), 3800, 1000);
    firmware.board.events.extend([Writing, Received(0x09), Wanted, Reading, Wanted, Wanted, Stopped]);
    pass(&mut firmware, 3800);
    assert_eq!(firmware.board.sent[1..], 49_400u16.to_le_bytes());
}

#[test]
fn a_glitch_that_holds_sda_at_the_start_hides_no_permanent_fault() {
    let bus = run(Port::default(), 4300, 5000).bus;
    let transfers = bus.others.world.borrow().transfers;
    bus.others.world.borrow_mut().glitch = Some((transfers + 10, Glitch::HoldsSda));
    assert!(run(bus, 3800, 1000).board.driven.fail);
}

#[test]
fn the_main_loop_reads_13_cells_drives_its_pins_and_answers_on_smbus() {
    let mut firmware = run(Port::default(), 3800, 1000);
    assert!(firmware.board.driven.green && firmware.board.driven.charge_enable);

    let mut host = RawSmbus(|bytes: &[u8], reads| {
        use SmbusEvent::{Reading, Received, Stopped, Wanted, Writing};
        let reading = if reads { &[Reading, Wanted, Wanted, Wanted][..] } else { &[] };
        firmware.board.events.extend(
            [Writing]
                .into_iter()
                .chain(bytes.iter().copied().map(Received))
                .chain(reading.iter().copied())
                .chain([Stopped]),
        );
        firmware.pass();
        Ok(std::mem::take(&mut firmware.board.sent))
    });
    assert_eq!((host.read_word(0x8C).unwrap(), host.read_word(0x09).unwrap()), (3800, 49_400));
    host.write_word(0x04, 123).unwrap();
    assert_eq!(host.read_word(0x04).unwrap(), 123);
    assert!((0x40..0x80).all(|unknown| host.read_word(unknown).is_err()));
}
