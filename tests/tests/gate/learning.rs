//! What the gate learns of a unit, and what it can be told instead.

use orv3_common::address::Slot;
use orv3_common::modbus::Exception;
use pmc_core::model::behaviour::{Behaviour, RefusalStyle};
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, Refuses, StandIn, VendorBbu};

fn with_unit(config: &str, seconds: u64, change: impl Fn(&mut VendorBbu)) -> GateRig {
    let mut shelf = StandIn::default();
    change(shelf.unit(3));
    let mut rig = GateRig::cold(&format!("{BOTH_LINES}{config}"), shelf);
    rig.run(ms(seconds * 1000));
    rig
}

fn learnt(rig: &GateRig, slot: usize) -> Behaviour {
    rig.gate.behaviour(Slot::ALL[slot], rig.now).unwrap()
}

#[test]
fn it_learns_a_units_turnaround_and_its_spread() {
    let rig = with_unit("", 60, |unit| {
        unit.turnaround = ms(50);
        unit.spread = ms(150);
    });
    let slow = learnt(&rig, 3);
    assert!((49..60).contains(&slow.shortest_turnaround_ms), "{slow:?}");
    assert!((90..160).contains(&slow.usual_turnaround_ms), "{slow:?}");
    assert!((190..=200).contains(&slow.longest_turnaround_ms), "{slow:?}");
    assert_eq!(learnt(&rig, 2).longest_turnaround_ms, 5);
    assert_eq!(rig.gate.slots(rig.now)[3].timeouts, 0);
}

#[test]
fn it_learns_a_pause_for_the_unit_that_needs_one() {
    let rig = with_unit("", 20, |unit| unit.pause = ms(10));
    assert_eq!([2, 3, 4].map(|slot| learnt(&rig, slot).pause_ms), [0, 12, 0]);
    assert_eq!(learnt(&rig, 3).longest_read, None);
}

#[test]
fn a_pause_that_a_burst_of_noise_taught_is_given_up() {
    let mut rig = with_unit("", 20, |_| {});
    rig.shelf.unit(3).pause = ms(10);
    rig.run(ms(30_000));
    assert_eq!(learnt(&rig, 3).pause_ms, 12);
    rig.shelf.unit(3).pause = ms(0);
    rig.run(ms(130_000));
    assert_eq!(learnt(&rig, 3).pause_ms, 0);
}

#[test]
fn it_learns_the_longest_read_however_a_longer_one_is_refused() {
    for style in [Refuses::Properly, Refuses::With(Exception::DEVICE_FAILURE), Refuses::Silently] {
        for longest in [8, 13, 32, 47] {
            let mut rig = with_unit("", 120, |unit| {
                unit.longest_read = longest;
                unit.refuses = style;
            });
            let behaviour = learnt(&rig, 3);
            assert_eq!((behaviour.longest_read, behaviour.missing), (Some(longest), vec![]), "{style:?}");
            assert_eq!(learnt(&rig, 2).longest_read, None);
            // A write drops the live registers from the mirror, so this read goes to the unit, in parts.
            rig.client(&write(0x43, 289, &[100]));
            assert!(matches!(rig.client(&read(0x43, 121, 48)), Got::Values(values) if values[5] == 97));
        }
    }
}

#[test]
fn it_learns_how_a_unit_refuses_and_what_it_lacks() {
    let styles = [
        (Refuses::Properly, RefusalStyle::Exception(2)),
        (Refuses::With(Exception::DEVICE_FAILURE), RefusalStyle::Exception(4)),
        (Refuses::Silently, RefusalStyle::Silence),
        (Refuses::Filler(0xFFFF), RefusalStyle::Filler(0xFFFF)),
        (Refuses::Filler(0x7FFF), RefusalStyle::Filler(0x7FFF)),
    ];
    for (played, expected) in styles {
        let rig = with_unit("", 60, |unit| {
            unit.refuses = played;
            unit.registers.retain(|address, _| ![142, 156].contains(address));
        });
        let behaviour = learnt(&rig, 3);
        assert_eq!((behaviour.refusal, behaviour.missing), (Some(expected), vec![142, 156]));
        assert_eq!((behaviour.pause_ms, behaviour.longest_read), (0, None), "{played:?}");
    }
}

#[test]
fn a_read_of_a_silent_hole_gets_silence_without_holding_up_the_line() {
    let mut rig = with_unit("", 60, |unit| {
        unit.refuses = Refuses::Silently;
        unit.registers.remove(&142);
    });
    let asked = rig.now;
    assert_eq!(rig.client(&read(0x43, 140, 5)), Got::Nothing);
    assert_eq!(rig.now, asked);
}

#[test]
fn two_lost_reads_of_a_gap_keep_no_client_from_reading_it() {
    let mut rig = with_unit("", 0, |unit| {
        unit.registers.extend((169..179).map(|address| (address, 0)));
        unit.mischief = vec![(169, Mischief::Withhold); 2];
    });
    rig.run_until(rig.now + ms(30_000), |rig| rig.shelf.units[3].as_ref().unwrap().mischief.is_empty());
    rig.run(ms(1000));
    assert!(matches!(rig.client(&read(0x43, 160, 30)), Got::Values(_)));
}

#[test]
fn a_register_that_was_refused_for_a_while_is_mirrored_again_within_seconds() {
    let mut rig = with_unit("", 40, |_| {});
    rig.shelf.unit(3).mischief = vec![(121, Mischief::Refuse(Exception::BUSY)); 12];
    rig.run(ms(30_000));
    assert!(rig.shelf.unit(3).mischief.is_empty());
    assert_eq!(learnt(&rig, 3).missing, [0; 0]);
    rig.shelf.log.clear();
    rig.run(ms(2000));
    assert!(rig.times_sent(&read(0x43, 121, 48)) >= 2, "its reads are joined up again");
}

#[test]
fn what_it_is_told_it_need_not_learn() {
    let told = "[[bbu_bus.units]]\npause_ms = 3\n\
                [[bbu_bus.units]]\nslots = [3]\nturnaround_ms = 400\npause_ms = 11\nlongest_read = 20\n\
                refusal = { filler = 0x1234 }";
    let rig = with_unit(told, 60, |unit| {
        unit.turnaround = ms(390);
        unit.pause = ms(10);
        unit.longest_read = 20;
        unit.refuses = Refuses::Filler(0x1234);
    });
    let behaviour = learnt(&rig, 3);
    assert_eq!((behaviour.pause_ms, behaviour.longest_read), (11, Some(20)));
    assert_eq!(behaviour.refusal, Some(RefusalStyle::Filler(0x1234)));
    assert_eq!(learnt(&rig, 2).pause_ms, 3);
    assert_eq!(rig.gate.slots(rig.now)[3].timeouts, 0);
    let mut to_unit = rig.shelf.log.iter().filter(|frame| frame.address == 0x43);
    assert!(to_unit.all(|frame| frame.pdu.as_bytes()[4] <= 20));
}

#[test]
fn a_unit_that_pads_a_long_read_with_its_filler_is_read_in_pieces() {
    for filler in [0xFFFF, 0xDEAD] {
        let mut rig = with_unit("", 120, |unit| {
            unit.longest_read = 32;
            unit.refuses = Refuses::Filler(filler);
        });
        assert_eq!(rig.client(&read(0x43, 147, 1)), Got::Values(vec![50_750]));
        assert_eq!(rig.client(&read(0x43, 164, 5)), Got::Values(vec![0x100, 0, 0, 0, 0]));
        assert_eq!(learnt(&rig, 3).longest_read, Some(32));
    }
}
