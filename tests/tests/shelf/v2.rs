//! What the controller makes of the words that a V2 battery gives on SMBus.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use orv3_common::address::Slot;
use orv3_common::registers::Register;
use orv3_common::sbs::{self, Condition, Summary};
use orv3_common::time::{Instant, Micros};
use pmc_core::controller::Controller;
use pmc_core::gate::Source;
use pmc_core::gate::smbus::{SbsReadings, Smbus};
use pmc_core::model::records::Kind;
use pmc_core::shelf::{HostInputs, ShelfView};
use rack_tests::gate_rig::{CLI, GateRig, Got, read, settings, write};
use rack_tests::stand_in::StandIn;

use crate::rig::decikelvin;

const TIME_ALARM: (u8, u16) = (sbs::BATTERY_STATUS, 1 << 8);
const DISCHARGING: (u8, u16) = (sbs::CURRENT, -20_000i16 as u16);
const FAIL: (u8, u16) = (sbs::SUMMARY, Summary::FAIL.bits());

struct Battery<'a> {
    words: &'a [(u8, u16)],
    condition: Option<Condition>,
}

impl Smbus for Battery<'_> {
    fn read_word(&mut self, command: u8) -> io::Result<u16> {
        let sound = [
            (sbs::BATTERY_STATUS, 0),
            (sbs::SUMMARY, 0),
            (sbs::SPECIFICATION, 0),
            (sbs::RELATIVE_CHARGE, 100),
            (sbs::TEMPERATURE, decikelvin(25)),
        ];
        let word = self.words.iter().chain(&sound).find(|word| word.0 == command);
        word.map(|word| word.1).ok_or(ErrorKind::NotFound.into())
    }

    fn read_block(&mut self, command: u8) -> io::Result<Vec<u8>> {
        match self.condition {
            Some(condition) if command == sbs::CONDITION => Ok(condition.bits().to_be_bytes().into()),
            _ => Err(ErrorKind::NotFound.into()),
        }
    }

    fn write_word(&mut self, _: u8, _: u16) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn write_block(&mut self, _: u8, _: &[u8]) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}

fn report(words: &[(u8, u16)], condition: Option<Condition>) -> Arc<ShelfView> {
    let now = Instant(10_000_000);
    let mut controller = Controller::new(settings("[[v2_battery]]\ndevice = 'a'"), now);
    let readings = SbsReadings::read(&mut Battery { words, condition }, now).unwrap();
    controller.shared.post_battery(Slot::ALL[0], readings);
    controller.step(&HostInputs::default(), &mut Vec::new(), now).view.unwrap()
}

#[test]
fn our_time_alarm_counts_at_any_time_and_another_vendors_only_at_rest() {
    let ours = Some(Condition::empty());
    let low = "slot 0 has too little charge for a whole backup";
    assert_eq!(report(&[], ours).redundancy.why(), "");
    assert_eq!(report(&[TIME_ALARM, DISCHARGING], ours).redundancy.why(), low);
    assert_eq!(report(&[TIME_ALARM, DISCHARGING], None).redundancy.why(), "");
    assert_eq!(report(&[TIME_ALARM], None).redundancy.why(), low);
    for (celsius, why) in [(-5, "slot 0 is too cold"), (65, "slot 0 is too hot")] {
        let report = report(&[TIME_ALARM, (sbs::TEMPERATURE, decikelvin(celsius))], ours);
        assert_eq!((report.redundancy.why().as_str(), report.reserve.unwrap().ready_units), (why, Some(1)));
    }
}

#[test]
fn a_failed_battery_is_in_the_reserve_only_if_it_is_known_to_go_on_discharging() {
    let cases = [
        (Some(Condition::BALANCING_FAILURE), "slot 0 has a leaking or unbalanced cell group", 1),
        (Some(Condition::CHARGE_TIMEOUT), "slot 0 cannot be recharged", 1),
        (Some(Condition::STOP_DISCHARGE_PIN), "slot 0 has a fault", 0),
        (Some(Condition::PSU_FAILURE), "slot 0 has a fault", 0),
        (None, "slot 0 has a fault", 0),
    ];
    for (condition, why, ready) in cases {
        let report = report(&[FAIL], condition);
        assert_eq!(
            (report.redundancy.why().as_str(), report.reserve.unwrap().ready_units),
            (why, Some(ready))
        );
    }
}

/// A battery that answers only five commands, as another vendor's might.
fn sparse_battery() -> GateRig {
    gate_with(&[])
}

fn gate_with(words: &[(u8, u16)]) -> GateRig {
    let mut rig = GateRig::cold("[[v2_battery]]\ndevice = 'a'", StandIn::default());
    let readings = SbsReadings::read(&mut Battery { words, condition: None }, rig.now).unwrap();
    rig.controller.shared.post_battery(Slot::ALL[0], readings);
    rig.run(Micros::from_millis(1));
    rig
}

#[test]
fn a_command_that_the_battery_lacks_reads_as_unknown_or_as_no_flags() {
    let mut rig = sparse_battery();
    let cases: [(u16, &[u16]); 5] = [
        (107, &[0]),
        (126, &[100u16.swap_bytes(), 0xFFFF]),
        (131, &[0x8000u16.swap_bytes()]),
        (265, &[0, 0, 0xFFFF, 0xFFFF]),
        (285, &[0, 0, 0, 0, 0xFFFF]),
    ];
    for (first, words) in cases {
        assert_eq!(rig.ask(CLI, &read(160, first, words.len() as u16)), Got::Values(words.into()), "{first}");
    }
}

#[test]
fn a_tcp_client_that_may_not_write_cannot_set_the_clock() {
    let mut rig = sparse_battery();
    let client = Source::Tcp(([127, 0, 0, 1], 9).into());
    assert_eq!(rig.ask(client, &write(160, 298, &[1, 2])), Got::Exception(1));
    assert_eq!(rig.ask(client, &read(160, 298, 2)), Got::Values(vec![0xFFFF; 2]));
}

/// Only our firmware answers these, and it always has the condition block.
const OURS: [(u8, u16); 2] = [(sbs::TEST_COUNT, 0), (sbs::FIRST_TEST_DELAY, 0)];

#[test]
fn fault_bits_that_were_not_read_get_an_exception_and_not_zeros() {
    let mut rig = gate_with(&OURS);
    assert_eq!(rig.ask(CLI, &read(160, 285, 5)), Got::Exception(4));
    assert_eq!(rig.ask(CLI, &read(160, 104, 2)), Got::Values(vec![0, 0]));
}

#[test]
fn without_its_condition_block_the_status_word_tells_that_a_battery_has_stopped() {
    let ready_units = |words: &[(u8, u16)]| report(words, None).reserve.unwrap().ready_units;
    let stopped = [OURS[0], OURS[1], (sbs::BATTERY_STATUS, 1 << 11)];
    assert_eq!([ready_units(&OURS), ready_units(&stopped)], [Some(1), Some(0)]);
}

#[test]
fn all_ones_is_no_reading_unless_the_command_allows_it_and_the_battery_reports_no_error() {
    let commands = [sbs::SUMMARY, sbs::VOLTAGE, sbs::CURRENT, sbs::RUN_TIME_TO_EMPTY];
    let all_ones = commands.map(|command| (command, 0xFFFF));
    let mut rig = gate_with(&all_ones);
    assert_eq!(rig.ask(CLI, &read(160, 105, 1)), Got::Values(vec![0]));
    assert_eq!(rig.ask(CLI, &read(160, 131, 1)), Got::Values(vec![0xFFFF]));
    assert_eq!(rig.ask(CLI, &read(0x40, Register::PackVoltage.address(), 1)), Got::Exception(2));
    assert_eq!(rig.ask(CLI, &read(0x40, Register::RunTimeToEmpty.address(), 1)), Got::Values(vec![0xFFFF]));

    let unsupported_command = (sbs::BATTERY_STATUS, 3);
    let mut rig = gate_with(&[(sbs::CURRENT, 0xFFFF), unsupported_command]);
    assert_eq!(rig.ask(CLI, &read(160, 131, 1)), Got::Values(vec![0x8000u16.swap_bytes()]));
}

#[test]
fn a_fault_is_not_logged_as_cleared_when_its_bits_cannot_be_read() {
    let mut now = Instant(10_000_000);
    let mut controller = Controller::new(settings("[[v2_battery]]\ndevice = 'a'"), now);
    let mut events_after = |condition| {
        now = now + Micros::from_millis(500);
        let mut battery = Battery { words: &[OURS[0], OURS[1], FAIL, (sbs::SERIAL_NUMBER, 1)], condition };
        controller.shared.post_battery(Slot::ALL[0], SbsReadings::read(&mut battery, now).unwrap());
        let events = controller.step(&HostInputs::default(), &mut Vec::new(), now).events;
        events.into_iter().map(|event| event.kind).collect::<Vec<_>>()
    };
    assert!(events_after(Some(Condition::FUSE_BLOWN)).contains(&Kind::Fault));
    assert!(!events_after(None).contains(&Kind::FaultCleared));
    assert!(events_after(Some(Condition::empty())).contains(&Kind::FaultCleared));
}
