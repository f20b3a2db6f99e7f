//! `fast_baud` and other vendors' units. `simulator/fast_baud.rs` has ours.

use orv3_common::address::Slot;
use pmc::gate::Event;
use rack_tests::gate_rig::*;
use rack_tests::stand_in::StandIn;

const FOR_ALL: &str = "[bbu_bus]\ndevice = 'a'\nfast_baud = 57600\n[rack_bus]\ndevice = 'b'\n";

fn rates(rig: &mut GateRig) -> [u32; 6] {
    std::array::from_fn(|slot| rig.shelf.unit(slot).baud().get())
}

fn has_lost_a_unit(rig: &GateRig) -> bool {
    rig.events.iter().any(|event| matches!(event, Event::Vanished(_)))
}

#[test]
fn by_default_another_vendors_unit_gets_no_write_and_is_asked_for_no_register_of_ours() {
    let mut rig = GateRig::cold(BOTH_LINES, StandIn::default());
    rig.run(ms(30_000));
    assert_eq!(rig.shelf.writes(), []);
    assert!(rig.shelf.log.iter().all(|frame| frame.pdu.as_bytes()[1] < 2));
}

#[test]
fn a_rate_for_all_moves_every_unit_and_register_288_reads_as_before() {
    for mirror in ["", "[mirror]\nmax_age_ms = 0"] {
        let mut rig = GateRig::cold(&format!("{FOR_ALL}{mirror}"), StandIn::default());
        rig.run(ms(10_000));
        assert_eq!(rates(&mut rig), [57_600; 6]);
        assert_eq!(rig.monitor(&read(0x42, 288, 2)), Got::Values(vec![1, 90]));
        assert_eq!(rig.monitor(&write(0x42, 288, &[3])), Got::Exception(3));
        assert_eq!(rig.monitor(&write(0x42, 288, &[1])), Got::Done);
        assert_eq!(rig.monitor(&read(0x42, 0x400, 1)), Got::Values(vec![0x400]));
        rig.run(ms(2000));
        assert_eq!(rates(&mut rig), [57_600; 6]);
        assert!(!has_lost_a_unit(&rig));
    }
}

#[test]
fn a_unit_that_restarts_is_moved_again_and_a_broadcast_reaches_both_rates() {
    let mut rig = GateRig::cold(FOR_ALL, StandIn::default()).warmed_up();
    rig.shelf.unit(1).registers.insert(288, 1);
    rig.run(ms(3000));
    assert_eq!(rates(&mut rig), [57_600; 6]);

    rig.shelf.unit(1).registers.insert(288, 1);
    rig.client(&write(0, 289, &[120]));
    assert!((0..6).all(|slot| rig.shelf.unit(slot).registers[&289] == 120));
    rig.run(ms(3000));
    assert!(!has_lost_a_unit(&rig));
}

#[test]
fn units_that_the_last_controller_left_at_the_faster_rate_are_found_at_once() {
    let mut rig = GateRig::cold(FOR_ALL, StandIn::of(|unit| unit.registers.extend([(288, 3)])));
    rig.run(ms(1000));
    assert!(rig.gate.slots(rig.now).iter().all(|slot| slot.present));

    let unit = rig.shelf.units[2].take();
    rig.run(ms(5000));
    rig.shelf.units[2] = unit;
    rig.run(ms(3000));
    assert_eq!(rig.gate.behaviour(Slot::ALL[2], rig.now).unwrap().baud, 57_600);
}

#[test]
fn no_client_may_lend_a_unit_a_rate() {
    let mut rig = GateRig::warm();
    assert_eq!(rig.monitor(&write(0x40, 0x2F2, &[0xFA04])), Got::Exception(3));
    assert_eq!(rig.monitor(&write(0x40, 0x2F2, &[7])), Got::Done, "another vendor may have anything there");
}
