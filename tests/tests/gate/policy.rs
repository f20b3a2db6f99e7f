use orv3_common::modbus::Exception;
use orv3_common::rtu::Frame;
use pmc::gate::{Answer, Event, Refusal, Source};
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, StandIn};

const WRITABLE_TCP: &str = "[modbus_tcp]\nlisten = '127.0.0.1:0'\nwritable = true\n";

fn tcp() -> Source {
    Source::Tcp("127.0.0.1:40000".parse().unwrap())
}

fn unlock(address: u8) -> Frame {
    write(address, 0x300, &[0x55AA])
}

fn leave_boot(address: u8) -> Frame {
    write(address, 0x304, &[0x55AA])
}

#[test]
fn every_front_end_gets_the_same_refusal_and_nothing_reaches_the_line() {
    let cases = [
        (write(0x40, 8, &[1]), 2),
        (write(0x40, 126, &[1]), 2),
        (write(0x40, 296, &[1, 1]), 2),
        (write(0x40, 298, &[1, 1]), 2),
        (write(0x40, 513, &[1]), 2),
        (write(0x40, 0x302, &[1]), 2),
        (write(0x40, 289, &[241]), 3),
        (write(0x40, 294, &[0, 2160]), 3),
        (write(0x40, 288, &[5]), 3),
        (write(0x40, 288, &[4]), 3),
        (read(0x40, 0, 126), 3),
        (read(0x40, 0, 0), 3),
        (raw(0x40, &[0x10, 1, 33, 0, 2, 2, 0, 90]), 3),
        (raw(0x40, &[0x04, 0, 0, 0, 1]), 1),
        (raw(0x40, &[0x05, 0, 0, 0xFF, 0]), 1),
        (raw(0x40, &[0x08, 0, 0, 0, 0]), 1),
        (raw(0x40, &[0x42]), 1),
    ];
    let mut rig = GateRig::with(WRITABLE_TCP, StandIn::default());
    for (request, code) in &cases {
        let got = [rig.monitor(request), rig.ask(tcp(), request), rig.client(request)];
        assert!(got.iter().all(|got| *got == Got::Exception(*code)), "{request:?}: {got:?}");
        assert_eq!(rig.times_sent(request), 0);
    }
}

#[test]
fn values_at_a_confirmed_limit_and_beyond_an_unconfirmed_one_are_the_bbus_to_judge() {
    let mut rig = GateRig::warm();
    let requests = [(289, 240), (295, 2159), (288, 1), (291, 50), (306, 9), (0x400, 1)]
        .map(|(at, value)| write(0x40, at, &[value]));
    for request in &requests {
        assert_eq!(rig.monitor(request), Got::Done, "{request:?}");
    }
    assert_eq!(rig.shelf.writes(), requests);
}

#[test]
fn the_configuration_can_open_a_vendors_register() {
    let mut rig = GateRig::with("[policy]\nextra_writable = [107]", StandIn::default());
    assert_eq!(rig.monitor(&write(0x40, 107, &[0x2000])), Got::Done);
    assert_eq!(rig.monitor(&read(0x40, 107, 1)), Got::Values(vec![0x2000]));
}

#[test]
fn the_configuration_can_open_a_vendors_function() {
    let mut rig = GateRig::with("[policy]\nextra_functions = [0x42]", StandIn::default());
    let requests = [0x42, 0x43].map(|function| raw(0x40, &[function]));
    for request in &requests {
        rig.client(request);
    }
    assert_eq!(requests.map(|request| rig.times_sent(&request)), [1, 0]);
}

#[test]
fn tcp_only_reads_unless_it_is_made_writable() {
    let mut rig = GateRig::with("[policy]\nextra_functions = [0x42]", StandIn::default());
    assert_eq!(rig.ask(tcp(), &read(0x40, 289, 1)), Got::Values(vec![90]));
    assert_eq!(rig.ask(tcp(), &write(0x40, 289, &[100])), Got::Exception(1));
    assert_eq!(rig.ask(tcp(), &raw(0x40, &[0x42])), Got::Exception(1));
    assert_eq!(rig.ask(tcp(), &write(0, 289, &[100])), Got::Nothing);
    assert_eq!(rig.shelf.writes(), []);
}

#[test]
fn a_broadcast_obeys_the_policy_in_silence() {
    let mut rig = GateRig::warm();
    for request in [write(0, 289, &[241]), write(0, 288, &[4]), unlock(0), read(0, 8, 1)] {
        assert_eq!(rig.monitor(&request), Got::Nothing);
        assert_eq!(rig.times_sent(&request), 0);
    }
}

#[test]
fn writes_and_refusals_are_reported_with_their_source() {
    let mut rig = GateRig::with(WRITABLE_TCP, StandIn::default());
    rig.events.clear();
    let good = write(0x40, 289, &[100]);
    let bad = write(0x40, 126, &[1]);
    rig.monitor(&read(0x40, 0x400, 1));
    rig.monitor(&good);
    rig.ask(tcp(), &bad);
    let done = Answer::Reply { pdu: good.pdu.acknowledgement(), age: ms(0) };
    let expected = [(Source::RackLine, good, done), (tcp(), bad, Answer::Refused(Refusal::ReadOnly(126)))];
    assert_eq!(rig.events, expected.map(|details| Event::Request(Box::new(details))));
}

#[test]
fn one_update_runs_at_a_time() {
    let mut rig = GateRig::warm();
    assert_eq!(rig.monitor(&unlock(0x40)), Got::Done);
    assert_eq!(rig.monitor(&write(0x40, 0x310, &[0xABCD; 48])), Got::Done);
    assert_eq!(rig.monitor(&unlock(0x41)), Got::Exception(6));
    assert_eq!(rig.client(&write(0x41, 0x301, &[0xAA55])), Got::Exception(6));
    assert_eq!(rig.monitor(&read(0x41, 126, 1)), Got::Values(vec![97]));
    assert_eq!(rig.monitor(&leave_boot(0x40)), Got::Done);
    assert_eq!(rig.monitor(&unlock(0x41)), Got::Done);
}

#[test]
fn a_setting_neither_claims_the_update_nor_waits_for_it() {
    let mut rig = GateRig::warm();
    for request in [write(0x40, 289, &[100]), unlock(0x41), write(0x42, 289, &[100])] {
        assert_eq!(rig.monitor(&request), Got::Done, "{request:?}");
    }
}

#[test]
fn only_the_mailbox_is_given_long_to_answer() {
    for (register, delay, in_time) in [
        (289, 900, false),
        (0x300, 900, true),
        (0x300, 1100, false),
        (0x301, 4900, true),
        (0x301, 5100, false),
    ] {
        let mut rig = GateRig::warm();
        rig.shelf.unit(0).mischief.push((register, Mischief::Late(ms(delay))));
        let got = rig.client(&write(0x40, register, &[100]));
        assert_eq!(got == Got::Done, in_time, "{register} after {delay} ms: {got:?}");
    }
}

#[test]
fn an_update_that_never_began_or_was_abandoned_frees_the_shelf() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(0).mischief.push((0x300, Mischief::Refuse(Exception::ILLEGAL_ADDRESS)));
    assert_eq!(rig.monitor(&unlock(0x40)), Got::Exception(2));
    assert_eq!(rig.monitor(&unlock(0x41)), Got::Done);
    rig.run(ms(119_000));
    assert_eq!(rig.monitor(&unlock(0x42)), Got::Exception(6));
    rig.run(ms(1000));
    assert_eq!(rig.monitor(&unlock(0x42)), Got::Done);
}

#[test]
fn an_updater_gets_its_long_timeouts_and_then_the_new_version() {
    let mut rig = GateRig::warm();
    rig.monitor(&unlock(0x40));
    rig.shelf.unit(0).mischief.push((0x303, Mischief::Late(ms(8000))));
    let verify = write(0x40, 0x303, &[0x55AA]);
    rig.at_monitor.clear();
    rig.send(&verify.encode());
    rig.run(ms(9000));
    assert_eq!(rig.monitor_bytes(), &verify.encode()[..]);

    rig.shelf.unit(0).set_text(56, 4, "2.0");
    assert_eq!(rig.client(&leave_boot(0x40)), Got::Done);
    rig.run(ms(2000));
    assert_eq!(rig.client(&read(0x40, 56, 1)), Got::Values(vec![u16::from_be_bytes(*b"2.")]));
}

#[test]
fn a_backup_refuses_updates_and_resets_but_lets_a_unit_return_to_service() {
    for mirror in ["", "[mirror]\nmax_age_ms = 0"] {
        let mut rig = GateRig::with(mirror, StandIn::default());
        rig.shelf.unit(5).registers.insert(107, 0b10);
        rig.run(ms(1100));
        assert_eq!([rig.monitor(&unlock(0x40)), rig.monitor(&leave_boot(0x40))], [6, 6].map(Got::Exception));
        assert_eq!(rig.shelf.writes(), []);

        rig.shelf.unit(5).registers.insert(107, 0);
        rig.run(ms(1100));
        assert_eq!(rig.monitor(&unlock(0x40)), Got::Done);
        rig.shelf.unit(5).registers.insert(107, 0b10);
        rig.run(ms(1100));
        assert_eq!(rig.monitor(&write(0x40, 0x310, &[0; 32])), Got::Exception(6));
        assert_eq!(rig.monitor(&leave_boot(0x40)), Got::Done);
    }
}

#[test]
fn the_queue_is_bounded_and_says_so() {
    let mut rig = GateRig::warm();
    let tickets: Vec<_> = (0..40).map(|at| rig.submit(CLI, &read(0x40, 0x400 + at, 1))).collect();
    let full =
        tickets.into_iter().filter(|&ticket| rig.answer(ticket) == Answer::Refused(Refusal::QueueFull));
    assert_eq!(full.count(), 8);
}
