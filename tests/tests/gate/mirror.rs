use orv3_common::address::Slot;
use orv3_common::modbus::{Exception, Span};
use orv3_common::registers::Register;
use pmc::gate::{Answer, Event};
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, RACKMON_SPANS, Refuses, StandIn};

/// Whether the gate answers this read without waiting for the line.
fn is_mirrored(rig: &mut GateRig, address: u8, first: u16, count: u16) -> bool {
    let asked = rig.now;
    let ticket = rig.submit(CLI, &read(address, first, count));
    matches!(rig.answer(ticket), Answer::Reply { .. }) && rig.now == asked
}

fn stays_mirrored(rig: &mut GateRig, spans: &[(u16, u16)], seconds: u64) {
    for _ in 0..seconds * 10 {
        rig.run(ms(100));
        for (address, &(first, count)) in
            (0x40..=0x45).flat_map(|at| spans.iter().map(move |span| (at, span)))
        {
            assert!(is_mirrored(rig, address, first, count), "{address:#x} {first}+{count} at {:?}", rig.now);
        }
    }
}

#[test]
fn all_that_rackmon_reads_is_always_in_the_mirror_despite_gaps_in_the_map() {
    stays_mirrored(&mut GateRig::warm(), &RACKMON_SPANS, 200);
}

#[test]
fn a_change_shows_within_each_tiers_limit() {
    let mut rig = GateRig::warm();
    for value in 1..20 {
        rig.shelf.unit(5).registers.extend([(126, value), (179, value), (312, value)]);
        rig.run(ms(1000));
        assert_eq!(rig.client(&read(0x45, 126, 1)), Got::Values(vec![value]));
        rig.run(ms(9000));
        assert_eq!(rig.client(&read(0x45, 179, 1)), Got::Values(vec![value]));
        assert_eq!(rig.client(&read(0x45, 312, 1)), Got::Values(vec![value]));
    }
}

#[test]
fn the_end_of_a_detach_that_the_gate_did_not_order_shows_within_two_seconds() {
    let status = Register::BbuStatus.address();
    let control = Register::ControlMode.address();
    let mut rig = GateRig::warm();
    // Each round meets the settings' period at another point.
    for _ in 0..6 {
        rig.shelf.unit(1).registers.extend([(status, 0x8000), (control, 2)]);
        rig.run(ms(11_000));
        assert_eq!(rig.client(&read(0x41, control, 1)), Got::Values(vec![2]));
        rig.shelf.unit(1).registers.extend([(status, 0), (control, 0)]);
        rig.run(ms(2000));
        assert_eq!(rig.client(&read(0x41, control, 1)), Got::Values(vec![0]));
    }
}

#[test]
fn a_value_past_its_limit_is_not_served() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(0).mischief = vec![(121, Mischief::Refuse(Exception::BUSY)); 100];
    rig.shelf.unit(0).registers.insert(126, 11);
    rig.run(ms(1100));
    assert!(!is_mirrored(&mut rig, 0x40, 127, 1));
    assert_eq!(rig.client(&read(0x40, 126, 1)), Got::Values(vec![11]));
}

#[test]
fn a_shorter_limit_is_kept_even_when_polling_cannot_meet_it() {
    let mut rig = GateRig::with("[mirror]\nmax_age_ms = 100", StandIn::default());
    for value in 0..100 {
        rig.shelf.unit(2).registers.insert(126, value);
        rig.run(ms(101));
        assert_eq!(rig.client(&read(0x42, 126, 1)), Got::Values(vec![value]));
    }
}

#[test]
fn with_the_mirror_off_every_read_goes_to_the_bbu() {
    let mut rig = GateRig::with("[mirror]\nmax_age_ms = 0", StandIn::default());
    for request in [read(0x40, 0, 8), read(0x40, 126, 1), read(0x40, 289, 1)] {
        rig.client(&request);
        rig.client(&request);
        assert_eq!(rig.times_sent(&request), 2);
    }
}

#[test]
fn with_the_mirror_off_the_status_is_polled_each_second_and_the_settings_seldom() {
    let mut rig = GateRig::with("[mirror]\nmax_age_ms = 0", StandIn::default());
    rig.shelf.log.clear();
    rig.run(ms(60_000));
    assert!((58..=60).contains(&rig.times_sent(&read(0x40, 104, 4))));
    assert!((9..=10).contains(&rig.times_sent(&read(0x40, 302, 5))));
}

#[test]
fn the_mailbox_and_the_black_box_are_never_mirrored() {
    let mut rig = GateRig::warm();
    for request in [read(0x40, 512, 1), read(0x40, 513, 1), read(0x40, 528, 53), read(0x40, 0x302, 1)] {
        rig.client(&request);
        rig.client(&request);
        assert_eq!(rig.times_sent(&request), 2);
    }
}

#[test]
fn a_read_after_an_acknowledged_write_sees_it_and_its_effects() {
    let mut rig = GateRig::warm();
    for seconds in 100..160 {
        rig.run(ms(211));
        assert_eq!(rig.monitor(&write(0x41, 289, &[seconds])), Got::Done);
        rig.shelf.unit(1).registers.insert(166, seconds);
        assert_eq!(rig.monitor(&read(0x41, 289, 1)), Got::Values(vec![seconds]));
    }
    rig.run(ms(1000));
    let ticket = rig.submit(CLI, &write(0x41, 292, &[1]));
    rig.run_until(rig.now + ms(500), |rig| rig.times_sent(&write(0x41, 292, &[1])) == 1);
    rig.shelf.unit(1).registers.insert(166, 0x80);
    rig.answer(ticket);
    assert_eq!(rig.client(&read(0x41, 166, 1)), Got::Values(vec![0x80]));
}

fn shelf_without(registers: &[u16], ignores_holes: bool) -> StandIn {
    let mut shelf = StandIn::default();
    shelf.unit(3).registers.retain(|at, _| !registers.contains(at));
    if ignores_holes {
        shelf.unit(3).refuses = Refuses::Silently;
    }
    shelf
}

#[test]
fn a_missing_entry_costs_only_itself() {
    let mut rig = GateRig::with("", shelf_without(&[141, 305], false));
    stays_mirrored(&mut rig, &[(104, 16), (121, 20), (142, 27), (298, 7), (306, 3)], 150);
    assert_eq!(rig.monitor(&read(0x43, 141, 1)), Got::Exception(2));
    assert_eq!(rig.monitor(&read(0x43, 121, 48)), Got::Exception(2));
    let holes: Vec<_> = rig.events.iter().filter(|event| matches!(event, Event::Hole(..))).collect();
    assert_eq!(
        holes,
        [141, 305].map(|at| Event::Hole(Slot::ALL[3], Span::new(at, 1))).iter().collect::<Vec<_>>()
    );
}

#[test]
fn a_hole_that_closes_is_mirrored_again() {
    let mut rig = GateRig::with("", shelf_without(&[141], false));
    rig.shelf.unit(3).registers.insert(141, 1);
    rig.run(ms(70_000));
    stays_mirrored(&mut rig, &[(121, 48)], 5);
}

#[test]
fn a_unit_that_ignores_reads_of_its_holes_is_learnt_too() {
    let mut rig = GateRig::with("", shelf_without(&[141], true));
    rig.run(ms(200_000));
    let mirrored = (0..600).filter(|_| {
        rig.run(ms(100));
        is_mirrored(&mut rig, 0x43, 121, 20)
    });
    assert!(mirrored.count() > 540);
    assert!(!rig.events.contains(&Event::Vanished(Slot::ALL[3])));
}

#[test]
fn a_unit_that_limits_the_length_of_a_read_is_mirrored_in_pieces() {
    let mut shelf = StandIn::default();
    shelf.unit(0).longest_read = 16;
    stays_mirrored(&mut GateRig::with("", shelf), &RACKMON_SPANS, 150);
}

#[test]
fn a_slow_unit_is_found_and_read() {
    let mut shelf = StandIn::default();
    shelf.unit(4).turnaround = ms(120);
    let mut rig = GateRig::with("", shelf);
    assert_eq!(rig.monitor(&read(0x44, 126, 1)), Got::Values(vec![97]));
    assert_eq!(rig.gate.slots(rig.now)[4].timeouts, 0);
}

#[test]
fn an_identity_whose_first_read_is_damaged_is_read_again_within_seconds() {
    let mut shelf = StandIn::default();
    shelf.unit(1).mischief = vec![(48, rack_tests::stand_in::Mischief::Corrupt)];
    let mut rig = GateRig::cold(BOTH_LINES, shelf);
    rig.run(ms(25_000));
    assert_eq!(rig.history.iter().filter(|event| event.serial.is_some()).count(), 6);
}

#[test]
fn other_threads_get_the_gates_own_answers_and_nothing_from_before_a_write() {
    let mut rig = GateRig::warm();
    let request = read(0x41, 289, 1);
    let shared = |rig: &GateRig, request| rig.shared.answer_from_mirror(request, rig.now);
    assert_eq!(shared(&rig, &request), None);
    rig.controller.gate.share_mirror();
    rig.run(ms(1));
    let ticket = rig.submit(CLI, &request);
    assert_eq!(Some(rig.answer(ticket)), shared(&rig, &request));

    let others = [write(0x41, 289, &[90]), read(0x49, 289, 1), read(0, 289, 1), read(0x41, 0x400, 1)];
    assert!(others.iter().all(|other| shared(&rig, other).is_none()));
    for (address, seconds) in [(0x41, 100), (0, 110)] {
        rig.client(&write(address, 289, &[seconds]));
        for _ in 0..3000 {
            let got = Got::from(shared(&rig, &request).and_then(|answer| answer.reply_to(&request)));
            assert!(got == Got::Nothing || got == Got::Values(vec![seconds]), "{got:?}");
            rig.run(ms(1));
        }
    }
    rig.shelf.units[1] = None;
    rig.run(ms(2000));
    assert_eq!(shared(&rig, &request), None);
}
