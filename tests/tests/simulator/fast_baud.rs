//! The controller and our firmware at the faster rate, and on lines with quirks, in simulated time.

use orv3_common::address::Slot;
use orv3_common::rtu::Frame;
use orv3_common::time::{Instant, Micros};
use rack_tests::gate_rig::{Got, ms, read, write};
use rack_tests::rack_rig::RackRig;

const FAST: Option<u32> = Some(115_200);
const BASE: Option<u32> = Some(19_200);

/// A shelf whose controller starts after these commands.
fn shelf(commands: &str) -> RackRig {
    let mut rig = RackRig::with(|setup| setup.pmc = true);
    rig.play("pmc 0 off; advance 2s").play(commands).play("pmc 0 on; advance 10s");
    rig
}

fn rates(rig: &mut RackRig) -> [Option<u32>; 6] {
    let controller = rig.rack.controller(0).unwrap();
    Slot::ALL.map(|slot| Some(controller.behaviour(slot)?.baud))
}

fn ask(rig: &mut RackRig, request: &Frame) -> Got {
    let ticket = rig.rack.submit(0, request.clone()).unwrap();
    loop {
        rig.play("advance 1ms");
        if let Some(answer) = rig.rack.controller(0).unwrap().take_answer(ticket) {
            return answer.reply_to(request).into();
        }
    }
}

/// The controller's events, but for its units being found.
fn news(rig: &mut RackRig) -> Vec<String> {
    let events = rig.rack.controller(0).unwrap().events.iter();
    events.map(|event| event.message.clone()).filter(|text| !text.ends_with("is present")).collect()
}

fn oldest_live_data(rig: &mut RackRig, span_ms: u64) -> Micros {
    let mut oldest = Micros::ZERO;
    for _ in 0..span_ms / 2 {
        rig.play("advance 2ms");
        let now = Instant::ZERO + rig.rack.time();
        for slot in rig.rack.controller(0).unwrap().slots(now) {
            oldest = oldest.max(slot.live_age.unwrap());
        }
    }
    oldest
}

#[test]
fn our_units_move_to_115200_and_the_rack_sees_no_sign_of_it() {
    let rig = &mut shelf("advance 1s");
    assert_eq!(rates(rig), [FAST; 6]);
    assert_eq!(ask(rig, &read(0x42, 0x2F2, 1)), Got::Values(vec![0xFA04]));
    assert_eq!((rig.word(2, 288), ask(rig, &read(0x42, 288, 1))), (1, Got::Values(vec![1])));
    let oldest = oldest_live_data(rig, 35_000);
    assert!(oldest <= ms(250), "{oldest:?}");
    assert_eq!(news(rig), [""; 0]);
}

#[test]
fn every_read_inside_our_map_comes_from_the_mirror() {
    let rig = &mut shelf("advance 1s");
    rig.play("advance 10s");
    for first in (0..=195).step_by(5) {
        let request = read(0x43, first, 125);
        let asked = rig.rack.time();
        assert!(matches!(ask(rig, &request), Got::Values(_)));
        assert_eq!(rig.rack.time() - asked, ms(1), "from {first}");
    }
}

#[test]
fn a_restarted_unit_a_new_one_and_another_vendors_are_all_served() {
    let rig = &mut shelf("quirk 0 1 foreign silence; pull 0 4");
    assert_eq!(rates(rig), [FAST, BASE, FAST, FAST, None, FAST]);
    rig.play("reset 0 2; insert 0 4; advance 5s");
    assert_eq!(rates(rig), [FAST, BASE, FAST, FAST, FAST, FAST]);
    assert!(!news(rig).iter().any(|text| text.contains("removed")), "{:?}", news(rig));

    ask(rig, &write(0, 289, &[120]));
    assert_eq!([0, 1, 2, 3, 4, 5].map(|slot| rig.word(slot, 289)), [120; 6]);
    for address in 0x40..=0x45 {
        assert_eq!(ask(rig, &read(address, 0x302, 1)), Got::Values(vec![0]));
    }
}

#[test]
fn a_pulled_unit_is_still_missed_within_two_seconds() {
    for phase in (0..200).step_by(40) {
        let rig = &mut shelf("advance 1s");
        rig.play(&format!("advance {}ms; pull 0 3; advance 2s", phase + 1));
        assert_eq!(rates(rig), [FAST, FAST, FAST, None, FAST, FAST]);
    }
}

#[test]
fn a_controller_that_restarts_finds_its_units_at_whichever_rate_they_are() {
    let rig = &mut shelf("advance 1s");
    for away in (1..1300).step_by(100) {
        rig.play(&format!("pmc 0 off; advance {away}ms; pmc 0 on; advance 1500ms"));
        assert!(rates(rig).iter().all(Option::is_some), "away for {away} ms: {:?}", rates(rig));
        rig.play("advance 4s");
        assert_eq!((rates(rig), news(rig)), ([FAST; 6], vec![]), "away for {away} ms");
    }
}

#[test]
fn no_quirk_of_the_simulator_becomes_a_verdict() {
    let quirks = [
        "slow 50..200ms",
        "slow 100ms",
        "slow 150ms",
        "pause 10ms",
        "pause 10ms any",
        "hole 120,140..141 silence",
        "longest-read 32 silence",
        "corrupt 10",
        "stray 30",
        "lost 10",
        "zeros 10",
        "zeros 10; quirk 0 all longest-read 16",
        "ones 10",
    ];
    for vendor in ["advance 1ms", "quirk 0 all foreign"] {
        for quirk in quirks {
            let rig = &mut shelf(&format!("{vendor}; quirk 0 all {quirk}; echo 0 bbu-line on"));
            rig.play("advance 90s");
            let mut news = news(rig);
            let slow_alarms = news.extract_if(.., |text| text.contains("too slow")).count();
            assert!(news.is_empty() && slow_alarms <= 1, "{vendor}; {quirk}: {news:?}, {slow_alarms}");
            // CAN alone would keep the verdicts right, so this shows that Modbus is still being read.
            let oldest = oldest_live_data(rig, 100);
            assert!(oldest < ms(5000), "{vendor}; {quirk}: {oldest:?}");
        }
    }
}
