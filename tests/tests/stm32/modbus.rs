//! The image on its RS-485 line.

use orv3_common::modbus::Pdu;
use orv3_common::registers::Register;
use orv3_common::rtu::{Baud, Frame};
use rack_tests::gate_rig::{Got, ms, read};
use stm32_emulator::{Pin, Time};

use crate::rig::{ADDRESS, Rig, build};

/// What rackmon reads of an ORV3 BBU, as first register and count: its map's entries, joined where they touch.
const RACKMON_SPANS: [(u16, u16); 9] =
    [(0, 32), (48, 2), (52, 29), (104, 16), (121, 48), (179, 45), (288, 9), (298, 11), (310, 4)];
const RACKMON_PROBE: u16 = 8;
const RACKMON_CLOCK: u16 = 302;
const PROBE_TIMEOUT: Time = Time::from_millis(70);
const POLL_TIMEOUT: Time = Time::from_millis(300);
const DRIVER_ENABLE: Pin = Pin::a(12);

/// Probes the unit and polls it as rackmon does, and compares what it says with the truth.
pub(crate) fn probe_and_poll(rig: &mut Rig) {
    let probe = rig.timed(&read(ADDRESS, RACKMON_PROBE, 1));
    assert!(matches!(probe.got, Got::Values(_)) && probe.whole < PROBE_TIMEOUT, "{:?}", probe.whole);
    // Modbus wants 3.5 characters of silence first.
    assert!(probe.turnaround >= Time::from_micros(1980), "{:?}", probe.turnaround);
    rig.write(RACKMON_CLOCK, &[0x7000, 0]);
    for (first, count) in RACKMON_SPANS {
        let poll = rig.timed(&read(ADDRESS, first, count));
        assert!(
            matches!(&poll.got, Got::Values(words) if words.len() == usize::from(count)),
            "{first}: {:?}",
            poll.got
        );
        assert!(poll.whole < POLL_TIMEOUT, "{first}: {:?}", poll.whole);
    }
    let truth = rig.unit();
    assert_eq!(rig.text(64, 16), truth.serial);
    assert!((f64::from(rig.word(128)) / 1000.0 - truth.pack_v).abs() < 0.3);
    assert!((f64::from(rig.word(147)) / 1000.0 - rig.rack.rack.state().bus_v).abs() < 0.3);
}

#[test]
fn it_stays_in_step_through_the_traffic_of_five_neighbours_and_answers_only_its_own_address() {
    let mut rig = Rig::new();
    for round in 0..3 {
        for neighbour in ADDRESS + 1..ADDRESS + 6 {
            rig.send(&read(neighbour, 104, 125).encode());
            rig.play("advance 10ms");
            // The reply is full of the unit's own address and a function code.
            rig.send(&Frame { address: neighbour, pdu: Pdu::read_reply(&[0x4003; 125]) }.encode());
            rig.play("advance 149ms");
            assert!(!rig.chip().usart.line.has_sent());
        }
        // This makes the unit write its EEPROM while the next frames come.
        rig.write(Register::PlannedUnits.address(), &[5 + round % 2]);
    }
    probe_and_poll(&mut rig);
}

#[test]
fn a_new_rate_begins_after_its_acknowledgement_and_ends_with_a_reset() {
    let mut rig = Rig::new();
    let fastest = Baud::new(115_200).unwrap();
    rig.write(Register::BaudRate.address(), &[fastest.code().unwrap()]);
    rig.baud = fastest;
    assert_eq!(rig.words(0, 125).len(), 125);

    rig.play("advance 100ms; reset 0 0");
    rig.await_standby();
    assert_eq!(rig.word(Register::BaudRate.address()), 1);
    rig.baud = fastest;
    assert_eq!(rig.timed(&read(ADDRESS, 0, 1)).got, Got::Nothing);
}

#[test]
fn a_restarting_unit_holds_its_line_driver_off() {
    let mut rig = Rig::new();
    let passes = rig.stm32().passes().unwrap();
    rig.play("advance 500ms");
    println!("\nfigure: a mean pass in standby {} µs", 500_000 / (rig.stm32().passes().unwrap() - passes));

    rig.play("reset 0 0; advance 1ms");
    let took = rig.wait_for("the application", ms(2000), |rig| {
        let is_in_bootloader = !rig.stm32().mcu.has_left_bootloader();
        assert!(!is_in_bootloader || rig.chip().gpio.driven(DRIVER_ENABLE) == Some(false));
        !is_in_bootloader
    });
    println!("\nfigure: from a reset to standby {} ms", (took + rig.await_standby()).0 / 1000);
}

#[test]
fn the_real_controller_reads_it_and_finds_nothing_wrong() {
    let mut rig = Rig::with(&build("stm32g474"), |setup| setup.pmc = true);
    rig.play("advance 3s");
    let shelf = &rig.rack.rack.state().shelves[0];
    assert!(shelf.alarms.is_empty() && !shelf.redundancy_lost, "{shelf:?}");

    rig.rack.rack.send_on_rack_line(&read(ADDRESS, 128, 1).encode(), Baud::DEFAULT);
    rig.play("advance 70ms");
    let reply = Frame::decode(&rig.rack.rack.take_from_rack_line()).unwrap();
    let Got::Values(millivolts) = Some(reply.pdu).into() else { panic!("no values") };
    assert!((f64::from(millivolts[0]) / 1000.0 - rig.unit().pack_v).abs() < 0.3);
}
