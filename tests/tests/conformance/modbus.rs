use std::collections::{BTreeMap, BTreeSet};

use bbu_fw::ModbusPort;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::rtu::{Baud, Frame};
use orv3_common::time::Instant;
use rack_tests::gate_rig::{Got, raw, read, write};

use crate::prelude::*;

/// Sends bytes to a unit's port. Returns its reply, and how long after the last byte it began.
fn on_the_line(rig: &mut BbuRig, port: &mut ModbusPort, bytes: &[u8]) -> Option<(Frame, Micros)> {
    let sent = rig.run(secs(1)).now;
    for &byte in bytes {
        port.receive(byte, sent, &mut rig.bbu);
    }
    let mut now = sent;
    while now != Instant::NEVER {
        if let Some(reply) = port.poll(now, &mut rig.bbu) {
            return Some((reply, now - sent));
        }
        now = port.deadline();
    }
    None
}

#[test]
fn it_answers_its_own_address_after_3_5_characters_and_obeys_broadcasts_in_silence() {
    let rig = &mut BbuRig::standby();
    let port = &mut ModbusPort::default();
    let (reply, delay) = on_the_line(rig, port, &read(0x42, 289, 1).encode()).unwrap();
    assert_eq!((reply.address, reply.pdu, delay), (0x42, Pdu::read_reply(&[90]), Micros(2006)));
    assert_eq!(on_the_line(rig, port, &write(0x43, 289, &[1]).encode()), None);
    assert_eq!(on_the_line(rig, port, &write(0, 290, &[7]).encode()), None);
    assert_eq!([rig.word(289), rig.word(290)], [90, 7]);
}

#[test]
fn a_lent_rate_lasts_while_the_unit_is_asked_and_never_shows_in_register_288() {
    let rig = &mut BbuRig::standby();
    let port = &mut ModbusPort::default();
    let mut now = rig.now;
    // Returns the reply and its rate, and then leaves the line silent for so many milliseconds.
    let mut ask = |request: Frame, silence: u64| {
        for byte in request.encode() {
            port.receive(byte, now, &mut rig.bbu);
        }
        let baud = port.baud().get();
        let reply = port.poll(now + Baud::DEFAULT.gap(), &mut rig.bbu);
        now = now + Micros::from_millis(silence);
        port.poll(now, &mut rig.bbu);
        (Got::from(reply.map(|frame| frame.pdu)), baud)
    };
    assert_eq!(ask(read(0x42, 0x2F2, 1), 10), (Got::Values(vec![0xFA01]), 19_200));
    for wrong in [4, 0xFA00, 0xFA05] {
        assert_eq!(ask(write(0x42, 0x2F2, &[wrong]), 10), (Got::Exception(3), 19_200));
    }
    assert_eq!(ask(write(0, 0x2F2, &[0xFA04]), 10), (Got::Nothing, 19_200));
    assert_eq!(ask(write(0x42, 0x2F2, &[0xFA04]), 999), (Got::Done, 19_200));
    assert_eq!(ask(read(0x42, 288, 1), 999), (Got::Values(vec![1]), 115_200));
    assert_eq!(ask(read(0x42, 0x2F2, 1), 500), (Got::Values(vec![0xFA04]), 115_200));
    assert_eq!(ask(read(0x43, 8, 1), 500), (Got::Nothing, 115_200), "a neighbour's request renews nothing");
    assert_eq!(ask(read(0x42, 0x2F2, 1), 10), (Got::Values(vec![0xFA01]), 19_200));
}

#[test]
fn no_bytes_on_the_line_upset_it() {
    let rig = &mut BbuRig::standby();
    let port = &mut ModbusPort::default();
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..300 {
        let junk: Vec<u8> = (0..random.usize(..600)).map(|_| random.u8(..)).collect();
        on_the_line(rig, port, &junk);
        assert!(on_the_line(rig, port, &read(0x42, 8, 1).encode()).is_some());
    }
    for _ in 0..20_000 {
        let first = [random.u16(..), random.u16(130..320), random.u16(500..600)][random.usize(..3)];
        let value = [random.u16(..), random.u16(..4), 0xFFFF][random.usize(..3)];
        let request = if random.bool() {
            Pdu::read(Span::new(first, random.u16(..130)))
        } else {
            Pdu::write(first, &vec![value; random.usize(1..4)])
        };
        assert!(rig.bbu.serve(&request).answers(&request), "{request:?}");
        rig.run(Micros(random.u64(..100)));
    }
}

#[test]
fn requests_that_it_cannot_serve_get_the_right_exception_and_change_nothing() {
    let mut rig = BbuRig::standby();
    let cases = [
        (raw(0, &[4, 0, 0, 0, 1]), 1),
        (read(0, 319, 2), 2),
        (read(0, 514, 1), 2),
        (read(0, 528, 54), 2),
        (read(0, 0, 126), 3),
        (write(0, 126, &[1]), 2),
        (write(0, 296, &[1, 1]), 2),
        (write(0, 289, &[241]), 3),
        (write(0, 289, &[100, 30, 50]), 3),
    ];
    for (request, code) in cases {
        assert_eq!(Got::from(Some(rig.bbu.serve(&request.pdu))), Got::Exception(code), "{request:?}");
    }
    assert_eq!([rig.word(289), rig.word(290), rig.word(296)], [90, 45, 0]);
}

#[test]
fn gaps_read_zero_and_strings_are_padded_with_nul() {
    let mut rig = BbuRig::standby();
    assert_eq!([32, 81, 120, 169, 297, 319].map(|register| rig.word(register)), [0; 6]);
    assert_eq!(read_words(&mut rig.bbu, 11, 2), [u16::from_be_bytes(*b"BU"), 0]);
}

#[test]
fn measurements_have_the_documented_encodings() {
    let mut rig = BbuRig::backing_up(61_230);
    rig.pack_current = Some(-82_500);
    rig.fan_speed = Some(3000);
    rig.cells(3700).cell(10, 3650).cell_temperature(412).board().inlet = DeciCelsius(-54);
    rig.run(ms(1));
    let registers = [109, 119, 122, 128, 129, 146, 147, 148, 152, 159];
    let expected = [3700, 3650, 3144, 40_650, -8250i16 as u16, 6123, 47_500, -5i16 as u16, 3000, 47_500];
    assert_eq!(registers.map(|register| rig.word(register)), expected);
}

#[test]
fn the_wall_clock_counts_on_from_its_write() {
    let mut rig = BbuRig::standby();
    assert_eq!(rig.try_write(302, &[0x6000, 0xFFF0]), None);
    assert_eq!(read_words(&mut rig.run(secs(32)).bbu, 302, 2), [0x6001, 0x10]);
}

#[test]
fn no_live_register_is_a_constant_but_the_design_figures() {
    let mut rig = RackRig::after("health 0 0 90; write 0 0 304 95; write 0 all 289 240; write 0 0 295 0");
    let tour = "advance 10m; ac off; advance 10s; ac on; advance 1m; advance 5h; advance 1d; ambient 35; ac off; advance 5s; ac on; advance 1s; \
        fault 0 0 bus-sense 54; advance 1s; fault 0 0 clear; advance 5s; \
        load 18000; ac off; advance 230s; ac on; advance 4h; ac off; advance 230s; ac on; advance 1h; \
        write 0 0 138 2; write 0 0 138 -200; pull 0 5; advance 2s; fault 0 0 auxiliary 14; advance 1s; \
        fault 0 0 clear; write 0 0 313 1; fault 0 0 discharger; ac off; advance 1s; ac on; advance 1s; \
        fault 0 0 cell-temp 86; fault 0 0 cell-voltage 4.9; advance 3s";
    let mut seen: BTreeMap<u16, BTreeSet<u16>> = BTreeMap::new();
    for command in tour.split(';') {
        rig.play(command);
        for register in (104..120).chain(121..169).chain(179..182) {
            seen.entry(register).or_default().insert(rig.word(0, register));
        }
    }
    let constant: Vec<u16> =
        seen.into_iter().filter(|(_, values)| values.len() == 1).map(|entry| entry.0).collect();
    assert_eq!(constant, [136, 137]);
}
