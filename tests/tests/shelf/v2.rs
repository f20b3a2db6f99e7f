//! Why a V2 battery is not ready, from the words that it gives on SMBus.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use orv3_common::address::Slot;
use orv3_common::sbs::{self, Condition, Summary};
use orv3_common::time::Instant;
use pmc_core::controller::Controller;
use pmc_core::gate::smbus::{SbsReadings, Smbus};
use pmc_core::shelf::{HostInputs, ShelfView};
use rack_tests::gate_rig::settings;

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
        word.map(|word| word.1).ok_or(ErrorKind::Unsupported.into())
    }

    fn read_block(&mut self, command: u8) -> io::Result<Vec<u8>> {
        match self.condition {
            Some(condition) if command == sbs::CONDITION => Ok(condition.bits().to_be_bytes().into()),
            _ => Err(ErrorKind::Unsupported.into()),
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
        assert_eq!((report.redundancy.why().as_str(), report.reserve.ready_units), (why, Some(1)));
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
        assert_eq!((report.redundancy.why().as_str(), report.reserve.ready_units), (why, Some(ready)));
    }
}
