//! The controller's tasks, each run by itself as the daemon's threads do.

use orv3_common::address::{RackAddress, Slot};
use orv3_common::time::{Instant, Micros};
use pmc_core::bridge::{Incoming, Port};
use pmc_core::controller::Controller;
use pmc_core::gate::{Action, Answer};
use pmc_core::model::signals::{Levels, Signal};
use pmc_core::shelf::HostInputs;
use rack_tests::frames::status;
use rack_tests::gate_rig::{CLI, ms, read, settings};

const START: Instant = Instant(10_000_000);
const WITH_CAN: &str = "[bbu_bus]\ndevice = 'a'\n[can]\nshelf = 'shelf'\nchain = 'chain'\n";
const ADDRESS_PINS: &str = "[gpio]\nchip = 'chip'\n[gpio.lines]\naddr0 = 0\naddr1 = 1\naddr2 = 2\n";

fn asserting(signals: &[Signal]) -> HostInputs {
    let mut levels = Levels::default();
    for &signal in signals {
        levels.set(signal, Some(true));
    }
    HostInputs { levels, ..HostInputs::default() }
}

#[test]
fn a_slow_start_neither_believes_a_stuck_wire_nor_misses_the_units() {
    let mut controller = Controller::new(settings(WITH_CAN), START);
    let now = START + Micros::from_secs(5);
    controller.shelf.start(now);
    let view = controller.shelf.step(asserting(&[Signal::PLS_IN]), &mut |_| {}, now).view;
    assert!(!view.siren.asserted && !view.redundancy.asserted);
}

#[test]
fn the_lines_are_driven_before_anybody_is_told() {
    let Controller { mut shelf, shared, .. } = Controller::new(settings(WITH_CAN), START);
    let mut told_when_driven = None;
    let mut drive = |_: &Levels| told_when_driven = Some(shared.shelf_view(START).is_some());
    shelf.step(HostInputs::default(), &mut drive, START);
    assert_eq!(told_when_driven, Some(false));
    assert!(shared.shelf_view(START).is_some());
}

#[test]
fn the_gate_and_the_bridge_start_at_the_address_of_the_pins() {
    let mut controller = Controller::new(settings(&format!("{WITH_CAN}{ADDRESS_PINS}")), START);
    controller.shelf.step(asserting(&Signal::ADDRESS), &mut |_| {}, START);
    let shelf_7 = RackAddress::new(7).unwrap();
    controller.gate.start(START);
    assert_eq!(controller.gate.rack_address(), shelf_7);

    let bridge = controller.bridge.as_mut().unwrap();
    let frame = status(shelf_7.bbu(Slot::ALL[0]).modbus(), 0);
    let mut sent = Vec::new();
    bridge.follow_shelf();
    bridge.receive(Port::Shelf, Incoming::Data(frame), START);
    bridge.step(&mut sent, START);
    assert!(sent.contains(&(Port::Chain, frame)));
}

#[test]
fn a_request_that_waits_while_the_address_changes_is_still_answered() {
    let mut controller = Controller::new(settings(&format!("{WITH_CAN}{ADDRESS_PINS}")), START);
    let ticket = controller.gate.submit(CLI, read(0x45, 0, 1), START);
    controller.gate.step(START);
    let now = START + ms(100);
    controller.shelf.step(asserting(&Signal::ADDRESS), &mut |_| {}, now);
    let step = controller.gate.step(now);
    assert_eq!(step.new_address, RackAddress::new(7));
    let is_its_answer = |action: &Action| matches!(action, Action::Answer(answered, answer) if *answered == ticket && **answer == Answer::NoReply);
    assert_eq!(step.actions.iter().filter(|action| is_its_answer(action)).count(), 1);
}
