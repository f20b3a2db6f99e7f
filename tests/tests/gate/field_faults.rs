//! Faults that other Modbus software has shipped with.

use orv3_common::modbus::Pdu;
use orv3_common::rtu::Frame;
use pmc::gate::{Answer, Event, Line};
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, StandIn};

fn charge() -> Got {
    Got::Values(vec![97])
}

#[test]
fn a_stray_zero_byte_does_not_cost_the_first_poll() {
    let mut rig = GateRig::warm();
    rig.send(&[0]);
    rig.run(ms(10));
    assert_eq!(rig.monitor(&read(0x40, 126, 1)), charge());
}

#[test]
fn a_neighbours_long_reply_is_not_taken_for_a_request() {
    let mut rig = GateRig::warm();
    rig.send(&read(0x60, 0, 124).encode());
    rig.run(ms(5));
    rig.send(&Frame { address: 0x60, pdu: Pdu::read_reply(&[0x4003; 124]) }.encode());
    rig.run(ms(2));
    assert_eq!(rig.monitor_bytes(), [0u8; 0]);
    assert_eq!(rig.monitor(&read(0x40, 126, 1)), charge());
}

#[test]
fn frames_that_stop_or_stall_a_length_only_server_do_neither() {
    let frames: [&[u8]; 5] = [
        &[&[0x03, 0x20][..], &[0; 32]].concat(),
        &[0x10, 0, 1, 0, 1],
        &[0x05, 0, 0, 0x12, 0x34],
        &[0x10, 0, 0, 0, 2, 2, 0, 0],
        &[0x0F, 0, 0, 0, 0x10, 1, 0xFF],
    ];
    let mut rig = GateRig::warm();
    for pdu in frames {
        rig.send(&raw(0x61, pdu).encode());
        rig.run(ms(2));
        assert_eq!(rig.monitor(&read(0x40, 126, 1)), charge(), "after {pdu:02x?}");
    }
}

#[test]
fn a_late_reply_is_never_handed_to_the_next_request() {
    for count in [1, 2, 8, 60] {
        for delay in (240..4000).step_by(37) {
            let mut rig = GateRig::cold(BOTH_LINES, StandIn::default());
            rig.run(ms(1000));
            rig.shelf.unit(0).mischief.push((0x400, Mischief::Late(ms(delay + 10))));
            assert_eq!(rig.client(&read(0x40, 0x400, count)), Got::Nothing);
            let right = Got::Values((0x480..0x480 + count).collect());
            let end = rig.now + ms(7000);
            while rig.now < end {
                let got = rig.client(&read(0x40, 0x480, count));
                assert!(got == right || got == Got::Nothing, "{count} registers, {delay} ms late: {got:?}");
                rig.run(ms(20));
            }
            assert_eq!(rig.client(&read(0x40, 0x480, count)), right);
        }
    }
}

#[test]
fn a_broadcast_is_forwarded_once_and_not_answered() {
    let mut rig = GateRig::warm();
    let broadcast = write(0, 289, &[120]);
    assert_eq!(rig.monitor(&broadcast), Got::Nothing);
    rig.run(ms(5000));
    assert_eq!(rig.monitor_bytes(), [0u8; 0]);
    assert_eq!(rig.shelf.writes(), [broadcast]);
    assert!(rig.gate.slots(rig.now).iter().all(|slot| slot.timeouts == 0));
}

#[test]
fn a_read_straight_after_a_broadcast_sees_it() {
    let mut rig = GateRig::warm();
    for (slot, seconds) in (0x40..=0x45).zip(100..) {
        rig.run(ms(7031));
        rig.send(&write(0, 289, &[seconds]).encode());
        assert_eq!(rig.monitor(&read(slot, 289, 1)), Got::Values(vec![seconds]));
    }
}

#[test]
fn a_vendor_functions_reply_may_come_in_two_parts() {
    let mut rig = GateRig::with("[policy]\nextra_functions = [0x42]", StandIn::default());
    rig.shelf.unit(0).mischief.push((0x42, Mischief::Split(ms(16))));
    assert_eq!(rig.monitor(&raw(0x40, &[0x42, 1, 2])), Got::Done);
    assert_eq!(rig.monitor_bytes(), &raw(0x40, &[0x42, 9, 8, 7, 6, 5, 4, 3]).encode()[..]);
}

fn echoing_rig(configured: bool) -> GateRig {
    let line = |name| format!("[{name}]\ndevice = '{name}'\nlocal_echo = {configured}\n");
    let mut rig = GateRig::cold(&(line("bbu_bus") + &line("rack_bus")), StandIn::default());
    rig.echoing = vec![Line::Bbu, Line::Rack];
    rig.run(ms(20_000));
    rig
}

#[test]
fn the_echo_of_a_broadcast_does_not_linger() {
    let mut rig = echoing_rig(true);
    rig.send(&write(0, 289, &[120]).encode());
    assert_eq!(rig.monitor(&read(0x43, 289, 1)), Got::Values(vec![120]));
    assert_eq!(rig.monitor(&read(0x43, 0x400, 124)), Got::Values((0x400..0x47C).collect()));
    assert!(!rig.events.iter().any(|event| matches!(event, Event::EchoDetected(_))));
}

#[test]
fn the_echo_of_a_write_is_neither_its_success_nor_a_new_request() {
    for configured in [true, false] {
        let mut rig = echoing_rig(configured);
        assert_eq!(rig.monitor(&read(0x40, 126, 1)), charge());
        rig.shelf.unit(0).mischief.push((289, Mischief::Withhold));
        assert_eq!(rig.monitor(&write(0x40, 289, &[100])), Got::Nothing);
        rig.run(ms(1000));
        assert_eq!(rig.monitor(&write(0x40, 289, &[110])), Got::Done);
        rig.run(ms(1000));
        assert_eq!(rig.shelf.writes(), [write(0x40, 289, &[100]), write(0x40, 289, &[110])]);
        for line in [Line::Bbu, Line::Rack] {
            assert_eq!(rig.events.contains(&Event::EchoDetected(line)), !configured);
        }
    }
}

#[test]
fn an_unexpected_echo_does_not_repeat_the_very_first_write() {
    let mut rig = echoing_rig(false);
    assert_eq!(rig.monitor(&write(0x40, 289, &[100])), Got::Done);
    rig.run(ms(2000));
    assert_eq!(rig.shelf.writes(), [write(0x40, 289, &[100])]);
}

#[test]
fn a_monitor_may_repeat_a_write_at_once_on_a_line_without_echo() {
    let mut rig = GateRig::warm();
    rig.monitor(&read(0x40, 8, 1));
    assert_eq!([(); 3].map(|()| rig.monitor(&write(0x40, 289, &[100]))), [Got::Done, Got::Done, Got::Done]);
}

#[test]
fn a_late_probe_is_not_taken_for_an_updates_status() {
    for delay in (50..600).step_by(10) {
        let mut rig = GateRig::cold(BOTH_LINES, StandIn::default());
        rig.run(ms(1000));
        rig.client(&write(0x40, 0x300, &[0x55AA]));
        rig.shelf.log.clear();
        rig.shelf.unit(0).mischief.push((8, Mischief::Late(ms(delay))));
        rig.run_until(rig.now + ms(3000), |rig| rig.shelf.log.iter().any(|frame| frame.address == 0x40));
        let got = rig.client(&read(0x40, 0x302, 1));
        assert!(got == Got::Values(vec![0x302]) || got == Got::Nothing, "{delay} ms late: {got:?}");
    }
}

#[test]
fn a_damaged_reply_to_a_read_is_asked_for_once_more() {
    for damage in [Mischief::Corrupt, Mischief::Truncate] {
        let mut rig = GateRig::warm();
        let request = read(0x40, 0x400, 34);
        rig.shelf.unit(0).mischief.push((0x400, damage));
        assert_eq!(rig.client(&request), Got::Values((0x400..0x422).collect()));
        rig.shelf.unit(0).mischief.extend([(0x400, damage); 2]);
        assert_eq!(rig.client(&request), Got::Nothing);
        assert_eq!(rig.times_sent(&request), 4);
        assert_eq!(rig.gate.slots(rig.now)[0].corrupt_replies, 3);
    }
}

#[test]
fn a_write_is_never_repeated() {
    for mischief in [Mischief::Corrupt, Mischief::Truncate, Mischief::Withhold, Mischief::Late(ms(400))] {
        let mut rig = GateRig::warm();
        let request = write(0x40, 289, &[100]);
        rig.shelf.unit(0).mischief.push((289, mischief));
        let ticket = rig.submit(CLI, &request);
        assert_eq!(rig.answer(ticket), Answer::NoReply, "{mischief:?}");
        assert_eq!(rig.client(&read(0x40, 289, 1)), Got::Values(vec![100]), "it did happen");
        rig.run(ms(5000));
        assert_eq!(rig.times_sent(&request), 1);
    }
}

#[test]
fn a_long_damaged_reply_never_reaches_the_monitor_as_a_valid_frame() {
    let mut rig = GateRig::warm();
    for _ in 0..40 {
        rig.run(ms(1013));
        rig.shelf.unit(0).mischief = vec![(0x400, Mischief::Corrupt); 2];
        assert_eq!(rig.monitor(&read(0x40, 0x400, 124)), Got::Nothing);
        assert!(rig.at_monitor.len() <= 253, "nothing follows a reply that has begun");
    }
}

#[test]
fn a_glitch_or_a_pause_in_a_reply_costs_nothing() {
    for mischief in [Mischief::Glitch, Mischief::Split(ms(16))] {
        for count in [1, 124] {
            let mut rig = GateRig::warm();
            let request = read(0x40, 0x400, count);
            rig.shelf.unit(0).mischief.push((0x400, mischief));
            assert_eq!(rig.monitor(&request), Got::Values((0x400..0x400 + count).collect()));
            assert_eq!(rig.times_sent(&request), 1);
        }
    }
}
