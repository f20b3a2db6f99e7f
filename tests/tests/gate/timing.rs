//! What the gate's logic alone costs. The benchmark measures the daemon against a real clock.

use orv3_common::rtu::Frame;
use orv3_common::time::Micros;
use pmc::gate::Ticket;
use rack_tests::gate_rig::*;
use rack_tests::stand_in::StandIn;

const ALL: [usize; 6] = [0, 1, 2, 3, 4, 5];

/// A shelf whose units serve their gaps, as ours do, so that polls are as long as they get.
fn gapless() -> StandIn {
    let mut shelf = StandIn::default();
    for (slot, address) in ALL.into_iter().flat_map(|slot| (0..320).map(move |address| (slot, address))) {
        shelf.unit(slot).registers.entry(address).or_default();
    }
    shelf
}

#[test]
fn a_mirrored_reply_starts_exactly_three_and_a_half_characters_after_the_request() {
    let mut rig = GateRig::warm();
    let (_, took) = rig.timed(&read(0x40, 126, 1));
    assert_eq!(took, BAUD.wire_time(8) + Micros(2006) + BAUD.wire_time(7));
}

#[test]
fn live_data_of_six_units_stays_under_a_second_old() {
    for shelf in [gapless(), StandIn::default()] {
        let oldest = GateRig::with("", shelf).oldest_live_data(&ALL, ms(130_000));
        assert!(oldest < ms(900), "{oldest:?}");
    }
}

#[test]
fn a_unit_that_falls_silent_does_not_let_the_others_go_stale() {
    for phase in (0..700).step_by(50) {
        let mut rig = GateRig::with("", gapless());
        rig.run(ms(phase));
        rig.shelf.units[2] = None;
        let oldest = rig.oldest_live_data(&[0, 1, 3, 4, 5], ms(15_000));
        assert!(oldest < ms(1000), "{oldest:?}");
    }
}

#[test]
fn every_read_fits_the_monitors_timeout_wherever_it_falls_in_the_polling() {
    for (mirror, empty) in
        [("", 0), ("", 4), ("[mirror]\nmax_age_ms = 0", 0), ("[mirror]\nmax_age_ms = 0", 4)]
    {
        let mut shelf = gapless();
        shelf.units[6 - empty..].fill_with(|| None);
        let mut rig = GateRig::with(mirror, shelf);
        for round in 0..400 {
            rig.run(ms(round % 97));
            let count = [124, 124, 100, 66, 30][round as usize % 5];
            let (got, took) = rig.timed(&read(0x41, 0x400, count));
            assert_eq!(got, Got::Values((0x400..0x400 + count).collect()));
            assert!(took <= ms(275), "{count} registers took {took:?}");

            rig.run(ms(round % 89));
            let (got, took) = rig.timed(&read(0x40, 8, 1));
            assert!(matches!(got, Got::Values(_)) && took <= ms(70), "the probe took {took:?}");
        }
    }
}

#[test]
fn a_file_record_of_the_greatest_length_fits_too() {
    let mut rig = GateRig::with("", gapless());
    for round in 0..100 {
        rig.run(ms(round));
        let (got, took) = rig.timed(&raw(0x40, &[0x14, 7, 6, 0, 1, 0, 0, 0, 120]));
        assert!(got == Got::Done && took <= ms(300), "{got:?} after {took:?}");
    }
}

#[test]
fn a_flood_from_the_network_neither_makes_the_monitor_late_nor_blinds_the_gate() {
    let mut rig = GateRig::with("", gapless());
    let mut flood: Vec<Ticket> = vec![];
    for round in 0..200 {
        flood.retain(|&ticket| rig.answer_if_ready(ticket).is_none());
        while flood.len() < 16 {
            flood.push(rig.submit(CLI, &read(0x45, 0x480, 125)));
        }
        rig.run(ms(round % 131));
        let (got, took) = rig.timed(&read(0x40, 0x400, 124));
        assert!(matches!(got, Got::Values(_)) && took <= ms(300), "{got:?} after {took:?}");
        assert!(rig.gate.slots(rig.now).iter().all(|slot| slot.present), "round {round}");
    }
}

#[test]
fn a_clients_long_read_goes_in_two_parts_and_comes_back_whole() {
    let mut rig = GateRig::warm();
    assert_eq!(rig.client(&read(0x40, 0x400, 125)), Got::Values((0x400..0x47D).collect()));
    assert_eq!([read(0x40, 0x400, 80), read(0x40, 0x450, 45)].map(|part| rig.times_sent(&part)), [1, 1]);
}

/// Whether rackmon would take this reply. It rounds what is left of its 300 ms down at each byte.
fn suits_rackmon(rig: &mut GateRig, request: &Frame) -> bool {
    let began = rig.now;
    let got = rig.monitor(request);
    let mut left_ms: u64 = 300;
    let mut last = began;
    for &(arrived, _) in &rig.at_monitor {
        let Some(left) = left_ms.checked_sub((arrived - last).0.div_ceil(1000)) else { return false };
        left_ms = left;
        last = arrived;
    }
    matches!(got, Got::Values(_))
}

#[test]
fn long_reads_from_the_live_registers_on_suit_rackmons_shrinking_timeout() {
    for mirror in ["", "[mirror]\nmax_age_ms = 0"] {
        let mut rig = GateRig::with(mirror, gapless());
        for round in 0..84 {
            rig.run(ms(round * 37 % 101));
            let request = read(0x40 + round as u8 % 6, 104, 70 + round as u16 * 50 / 83);
            assert!(suits_rackmon(&mut rig, &request), "{request:?} with {mirror:?}");
        }
    }
}
