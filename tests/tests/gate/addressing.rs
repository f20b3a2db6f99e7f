use orv3_common::modbus::{Exception, Pdu};
use orv3_common::rtu::Frame;
use pmc::gate::Line;
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, StandIn};

#[test]
fn only_this_shelfs_addresses_are_answered() {
    let mut rig = GateRig::warm();
    let answered: Vec<u8> = (0..=255).filter(|&at| rig.monitor(&read(at, 8, 1)) != Got::Nothing).collect();
    assert_eq!(answered, [0x10, 0x40, 0x41, 0x42, 0x43, 0x44, 0x45]);
    assert!(rig.shelf.log.iter().all(|frame| (0x40..=0x45).contains(&frame.address)));
}

#[test]
fn the_rack_address_moves_every_address() {
    let mut rig = GateRig::cold(&format!("{BOTH_LINES}[shelf]\nrack_address = 4"), StandIn::default());
    rig.run(ms(3000));
    assert!(rig.shelf.log.iter().all(|frame| (0x60..=0x65).contains(&frame.address)));
    assert_eq!(rig.monitor(&read(0x14, 113, 1)), Got::Values(vec![0x14]));
    assert_eq!(rig.monitor(&read(0x10, 0, 1)), Got::Nothing);
}

#[test]
fn a_client_that_asks_for_another_shelf_is_told_there_is_no_path() {
    let mut rig = GateRig::warm();
    for address in [0x60, 0x46, 0xC8, 0xFF] {
        assert_eq!(rig.client(&read(address, 8, 1)), Got::Exception(0x0A));
    }
}

#[test]
fn a_bbus_own_exception_is_passed_on_unchanged() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(1).mischief.push((0x400, Mischief::Refuse(Exception(0x55))));
    assert_eq!(rig.monitor(&read(0x41, 0x400, 1)), Got::Exception(0x55));
    assert_eq!(rig.monitor(&read(0x41, 0x600, 1)), Got::Exception(2));
}

#[test]
fn a_reply_is_dropped_once_the_monitor_has_moved_on() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(0).mischief.push((0x400, Mischief::Late(ms(120))));
    rig.send(&read(0x40, 0x400, 1).encode());
    rig.run(ms(100));
    rig.send(&read(0xC8, 8, 1).encode());
    rig.run(ms(1000));
    assert_eq!(rig.times_sent(&read(0x40, 0x400, 1)), 1);
    assert_eq!(rig.monitor_bytes(), [0u8; 0]);
}

#[test]
fn a_reply_that_could_not_finish_in_time_is_dropped() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(0).mischief.push((0x400, Mischief::Late(ms(200))));
    assert_eq!(rig.monitor(&read(0x40, 0x400, 124)), Got::Nothing);
    rig.run(ms(1000));
    assert_eq!(rig.monitor_bytes(), [0u8; 0]);
}

#[test]
fn a_probe_is_not_answered_after_its_shorter_timeout() {
    let mut rig = GateRig::with("[mirror]\nmax_age_ms = 0", StandIn::default());
    rig.shelf.unit(0).turnaround = ms(80);
    rig.run(ms(5000));
    assert_eq!(rig.monitor(&read(0x40, 8, 1)), Got::Nothing);
    assert_eq!(rig.monitor(&read(0x40, 9, 1)), Got::Values(vec![u16::from_be_bytes(*b"ND")]));
}

#[test]
fn a_glitch_after_the_request_does_not_cancel_its_reply() {
    let mut rig = GateRig::warm();
    rig.send(&[&read(0x40, 126, 1).encode()[..], &[0]].concat());
    rig.run(ms(20));
    assert_eq!(Frame::decode(&rig.monitor_bytes()).unwrap().pdu, Pdu::read_reply(&[97]));
}

#[test]
fn the_gate_stays_in_step_through_noise_on_both_lines() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut rig = GateRig::warm();
    for _ in 0..300 {
        for line in [Line::Bbu, Line::Rack] {
            let noise: Vec<u8> = (0..random.usize(1..400)).map(|_| random.u8(..)).collect();
            let end = rig.transmit(line, &noise, rig.now);
            rig.run_until(end + ms(3), |_| false);
        }
        assert_eq!(rig.monitor_bytes(), [0u8; 0]);
        let register = random.u16(0x400..0x480);
        // The monitor tries five times.
        let tries = (0..5).map(|_| rig.monitor(&read(0x42, register, 1)));
        assert_eq!({ tries }.find(|got| *got != Got::Nothing), Some(Got::Values(vec![register])));
        rig.run(ms(700));
        rig.at_monitor.clear();
    }
    assert_eq!(rig.shelf.writes(), []);
}

#[test]
fn a_babbling_bbu_line_gives_no_reply_rather_than_a_stall() {
    let mut rig = GateRig::warm();
    let end = rig.transmit(Line::Bbu, &[0x55; 10_000], rig.now);
    assert_eq!(rig.client(&read(0x40, 0x400, 1)), Got::Nothing);
    assert!(rig.now < end, "answered while the babble went on");
    assert_eq!(rig.client(&read(0x40, 8, 1)), Got::Nothing);
    rig.run_until(end + ms(3000), |_| false);
    assert_eq!(rig.client(&read(0x40, 0x400, 1)), Got::Values(vec![0x400]));
}
