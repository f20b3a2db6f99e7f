//! The input and output lines.

use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::Kind;
use pmc_core::model::signals::Signal;
use rack_tests::gate_rig::*;
use rack_tests::stand_in::StandIn;

fn hold(rig: &mut GateRig, signal: Signal, asserted: bool, millis: u64) {
    rig.levels.set(signal, Some(asserted));
    rig.run(ms(millis));
}

fn alarms(rig: &GateRig) -> Vec<AlarmKind> {
    rig.report.as_ref().unwrap().alarms.iter().map(|alarm| alarm.kind).collect()
}

fn shows(rig: &GateRig, signal: Signal) -> bool {
    rig.report.as_ref().unwrap().outputs.is_asserted(signal)
}

#[test]
fn a_level_counts_once_it_has_held_however_many_edges_came() {
    // With no BBU, nothing contradicts the wire.
    let mut empty = StandIn::default();
    empty.units.fill_with(|| None);
    let mut rig = GateRig::with("", empty);
    for (asserted, millis) in
        [(false, 10), (true, 1), (false, 1), (false, 1), (true, 1), (false, 10), (true, 1)]
    {
        hold(&mut rig, Signal::PLS_IN, asserted, millis);
    }
    assert!(rig.history.iter().all(|event| event.kind != Kind::SirenOn));
    hold(&mut rig, Signal::PLS_IN, true, 1);
    assert!(shows(&rig, Signal::PLS_OUT));
}

#[test]
fn a_siren_wire_that_the_bbus_contradict_is_ignored_and_is_an_alarm() {
    let mut rig = GateRig::warm();
    hold(&mut rig, Signal::PLS_IN, true, 4900);
    assert!(!shows(&rig, Signal::PLS_OUT) && alarms(&rig).is_empty());
    rig.run(ms(200));
    assert_eq!(rig.report.unwrap().alarms[0].message, "the siren is on by the PLS wire, but off by Modbus");
}

#[test]
fn an_alert_line_costs_redundancy_and_lights_the_amber_led() {
    let mut rig = GateRig::warm();
    assert!(
        shows(&rig, Signal::BLUE_LED) && !shows(&rig, Signal::AMBER_LED) && !shows(&rig, Signal::BKP_OUT)
    );
    hold(&mut rig, Signal::alert(orv3_common::address::Slot::ALL[4]), true, 6000);
    assert!(shows(&rig, Signal::AMBER_LED) && shows(&rig, Signal::BKP_OUT));
    assert_eq!(alarms(&rig), [AlarmKind::SlotSources]);
    assert_eq!(rig.report.unwrap().redundancy.why(), "slot 4 asserts its ALERT line");
}

#[test]
fn a_sync_line_is_an_alarm_only_when_it_stays_low() {
    let mut rig = GateRig::warm();
    hold(&mut rig, Signal::SYNC_STOP, true, 200);
    assert_eq!(alarms(&rig), []);
    rig.run(ms(5000));
    assert_eq!(alarms(&rig), [AlarmKind::SyncStuck]);
}

#[test]
fn changed_address_pins_are_followed_only_once_the_bbus_have_left() {
    let mut rig = GateRig::with("[gpio]", StandIn::default());
    for pin in Signal::ADDRESS {
        hold(&mut rig, pin, true, 2000);
    }
    assert_eq!((rig.report.as_ref().unwrap().address.get(), alarms(&rig)), (0, vec![AlarmKind::AddressPins]));
    rig.shelf.units.fill_with(|| None);
    rig.run(ms(5000));
    assert_eq!((rig.report.as_ref().unwrap().address.get(), alarms(&rig)), (7, vec![]));
}

#[test]
fn with_unreadable_pins_and_no_bbu_the_controller_does_not_answer_at_a_guessed_address() {
    let mut empty = StandIn::default();
    empty.units.fill_with(|| None);
    assert_eq!(GateRig::with("[gpio]", empty).monitor(&read(0x10, 0, 1)), Got::Nothing);
    assert_eq!(GateRig::with("[gpio]", StandIn::default()).monitor(&read(0x10, 0, 1)), Got::Values(vec![0]));
}
