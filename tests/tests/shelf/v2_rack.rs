//! The controller of a simulated V2 shelf, on the real battery firmware.

use std::sync::Arc;

use orv3_common::address::Slot;
use orv3_common::rtu::Frame;
use pmc_core::model::readings::State;
use pmc_core::model::records::Kind;
use pmc_core::profile::Quantity;
use pmc_core::shelf::ShelfView;
use rack_tests::gate_rig::{Got, read, write};
use rack_tests::v2_rig::V2Rig;
use shelf_sim::{Setup, V2Rack};

fn two_shelves() -> V2Rig {
    let mut setup = Setup::default();
    setup.pmc = true;
    V2Rig(V2Rack::new(&setup))
}

fn view(rig: &mut V2Rig, shelf: usize) -> Arc<ShelfView> {
    rig.0.controller(shelf).unwrap().report.clone().unwrap()
}

/// Asks the second shelf's controller.
fn ask(rig: &mut V2Rig, request: &Frame) -> Got {
    let ticket = rig.0.submit(1, request.clone()).unwrap();
    rig.play("advance 1ms");
    let answer = rig.0.controller(1).unwrap().take_answer(ticket).unwrap();
    Got::from(answer.reply_to(request))
}

#[test]
fn it_follows_an_outage_and_measures_what_the_batteries_give() {
    let mut rig = two_shelves();
    assert!(view(&mut rig, 0).slots().all(|unit| unit.state() == State::Standby));
    rig.play("ac off; advance 30s");
    let view = view(&mut rig, 0);
    for (unit, truth) in view.slots().zip(&rig.0.state().shelves[0].bbus) {
        let true_watts = -truth.pack_a * truth.pack_v;
        assert_eq!(unit.state(), State::Discharging);
        assert!((unit.measure(Quantity::OutputPower).unwrap() / true_watts - 1.0).abs() < 0.05);
    }
    rig.play("ac on; advance 5s");
    let events = &rig.0.controller(0).unwrap().events;
    let ended = events.iter().find(|event| event.kind == Kind::OutageEnded).unwrap();
    assert!((ended.duration_s.unwrap() - 30.0).abs() < 1.0, "{ended:?}");
}

#[test]
fn a_pulled_battery_costs_its_own_shelf_its_redundancy_until_it_is_back() {
    let mut rig = two_shelves();
    let reasons = |rig: &V2Rig, shelf: usize| rig.0.state().shelves[shelf].redundancy_reasons.clone();
    rig.play("pull 1 2; advance 2s");
    assert_eq!(reasons(&rig, 0), [""; 0]);
    assert_eq!(reasons(&rig, 1), ["slot 2 is empty or silent"]);
    rig.play("insert 1 2; advance 10s");
    assert_eq!(reasons(&rig, 1), [""; 0]);
}

#[test]
fn it_serves_the_orv2_map_and_refuses_writes() {
    let mut rig = two_shelves();
    assert_eq!(ask(&mut rig, &read(164, 104, 1)), Got::Values(vec![0]));
    assert_eq!(ask(&mut rig, &write(164, 104, &[1])), Got::Exception(2));
}

#[test]
fn the_power_modules_clock_is_unknown_until_it_is_set_and_then_counts() {
    let mut rig = two_shelves();
    assert_eq!(ask(&mut rig, &read(164, 298, 2)), Got::Values(vec![0xFFFF; 2]));
    assert_eq!(ask(&mut rig, &write(164, 298, &[0x7000, 0xFFFF])), Got::Done);
    rig.play("advance 3s");
    assert_eq!(ask(&mut rig, &read(164, 298, 2)), Got::Values(vec![0x7001, 2]));
    assert_eq!(ask(&mut rig, &read(165, 298, 2)), Got::Values(vec![0xFFFF; 2]));
    assert_eq!(ask(&mut rig, &write(164, 298, &[1])), Got::Exception(2));
}

#[test]
fn the_batteries_carry_the_rack_while_it_is_off_and_it_finds_them_again() {
    let mut rig = two_shelves();
    rig.play("pmc 0 off; ac off; advance 10s");
    assert!(rig.0.controller(0).is_none());
    rig.play("pmc 0 on; advance 3s");
    let view = view(&mut rig, 0);
    assert_eq!(view.present_slots(), Slot::ALL[..3]);
    assert!(view.outage.is_some());
    assert_eq!(rig.0.state().min_bus_v, 12.0);
}
