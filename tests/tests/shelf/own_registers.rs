//! The controller's own address.

use orv3_common::rtu::Baud;
use pmc::gate::Source;
use pmc_core::profile::ORV3;
use pmc_core::shelf::pmm::{Identity, entries, rackmon_map};
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, StandIn};

fn values(rig: &mut GateRig, first: u16, count: u16) -> Vec<u16> {
    match rig.monitor(&read(0x10, first, count)) {
        Got::Values(values) => values,
        other => panic!("{first}+{count}: {other:?}"),
    }
}

#[test]
fn the_spans_that_monitors_read_from_a_pmm_are_served() {
    let mut rig = GateRig::warm();
    for (first, count) in [(0, 60), (76, 32), (110, 1), (112, 28), (141, 5), (147, 6), (384, 68), (0x151, 11)]
    {
        assert_eq!(values(&mut rig, first, count).len(), usize::from(count));
    }
    assert_eq!(values(&mut rig, 56, 4), [0x302E, 0x312E, 0x3000, 0]);
    assert_eq!(rig.monitor(&read(0x10, 4096, 2)), Got::Exception(2));
}

#[test]
fn presence_alarms_counters_and_summaries_follow_the_slots() {
    let mut rig = GateRig::warm();
    let pack = [2981, 2982, 2983, 2984, 97, 95, 43_900, 0xFF38, 0xFF9C, 11_000, 11_400];
    rig.shelf.unit(1).registers.extend((122..).zip(pack));
    rig.shelf.unit(2).registers.insert(104, 0x8000);
    rig.shelf.unit(3).mischief.push((104, Mischief::Corrupt));
    rig.shelf.units[5] = None;
    rig.send(&[0x10, 3, 0, 0, 0, 1, 0xBA, 0xAD]);
    rig.run(ms(100));
    rig.monitor(&read(0x40, 8, 1));
    rig.run(ms(4000));
    assert_eq!(values(&mut rig, 87, 7), [0b01_1111, 0b100, 0x101, 0b11_1111, 0, 0x11, 0b100_0000]);
    assert_eq!(values(&mut rig, 94, 8), [0xFFFF, 1, 0, 0, 0, 1, 0, 0]);
    assert_eq!(values(&mut rig, 0x111, 11), pack);
    assert_eq!(values(&mut rig, 0x151, 11), [[0xFFFF; 7].as_slice(), &[0x8000; 2], &[0xFFFF; 2]].concat());
    assert_eq!([489, 493].map(|known_readings| values(&mut rig, known_readings, 1)[0]), [0x7FF, 0]);
    assert_eq!(values(&mut rig, 464, 14), [0b10, 5, 50_750, 0, 97, 0xFFFF, 0, 1, 4, 0, 15_000, 0, 0, 2]);
}

#[test]
fn the_monitors_time_counts_on_and_is_passed_to_the_bbus() {
    let mut rig = GateRig::warm();
    assert_eq!(values(&mut rig, 80, 2), [0xFFFF; 2]);
    assert_eq!(rig.monitor(&write(0x10, 80, &[0x7000, 100])), Got::Done);
    rig.run(ms(3100));
    assert_eq!(values(&mut rig, 80, 2), [0x7000, 103]);
    assert_eq!((rig.shelf.unit(5).registers[&302], rig.shelf.unit(5).registers[&303]), (0x7000, 100));
}

#[test]
fn writes_obey_the_policy() {
    let mut rig = GateRig::with("", StandIn::default());
    for (register, value, exception) in [(87, 0, 2), (80, 1, 2), (123, 2, 3), (496, 6, 3), (496, 0, 4)] {
        assert_eq!(rig.monitor(&write(0x10, register, &[value])), Got::Exception(exception), "{register}");
    }
    assert_eq!(rig.ask(Source::Tcp(([127, 0, 0, 1], 9).into()), &write(0x10, 123, &[1])), Got::Exception(1));
    assert_eq!(rig.monitor(&write(0x10, 123, &[1])), Got::Done);
    assert_eq!(values(&mut rig, 123, 1), [1]);
}

#[test]
fn every_entry_of_the_rackmon_map_is_distinct_and_can_be_read() {
    let mut rig = GateRig::warm();
    let map = rackmon_map(&ORV3, Baud::DEFAULT, true);
    assert!(
        entries(&ORV3, &Identity::default())
            .windows(2)
            .all(|pair| pair[0].span.range().end <= pair[1].span.range().start)
    );
    let mut names = std::collections::HashSet::new();
    for entry in map["registers"].as_array().unwrap() {
        let [first, count] = ["begin", "length"].map(|key| entry[key].as_u64().unwrap() as u16);
        assert!(
            names.insert(entry["name"].as_str().unwrap())
                && values(&mut rig, first, count).len() == usize::from(count)
        );
    }
    assert_eq!(map["address_range"], serde_json::json!([[16, 23]]));
}
