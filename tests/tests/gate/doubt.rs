//! Values that the mirror must not pass on as they were read: doubtful ones, and the clock.

use rack_tests::gate_rig::*;
use rack_tests::stand_in::{Mischief, StandIn};

fn clock(got: Got) -> u32 {
    let Got::Values(words) = got else { panic!("{got:?}") };
    u32::from(words[0]) << 16 | u32::from(words[1])
}

#[test]
fn a_frame_of_zeros_never_reaches_a_client_from_the_mirror() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(0).mischief = vec![(121, Mischief::Fill(0))];
    for _ in 0..300 {
        rig.run(ms(10));
        assert_eq!(rig.client(&read(0x40, 126, 1)), Got::Values(vec![97]));
    }
    assert!(rig.shelf.unit(0).mischief.is_empty());
}

#[test]
fn a_read_that_gets_a_frame_of_zeros_is_asked_once_more() {
    let mut rig = GateRig::with("[mirror]\nmax_age_ms = 0", StandIn::default());
    rig.shelf.unit(0).mischief = vec![(126, Mischief::Fill(0))];
    assert_eq!(rig.monitor(&read(0x40, 126, 3)), Got::Values(vec![97, 0, 43_900]));
}

#[test]
fn a_word_that_never_reads_the_same_twice_holds_up_no_other() {
    let mut rig = GateRig::warm();
    let mut misses = 0;
    for turn in 0..20_000 {
        rig.shelf.unit(0).registers.insert(121, turn);
        rig.run(ms(1));
        if turn > 5000 && rig.gate.slots(rig.now)[0].live_age.is_none_or(|age| age > ms(1000)) {
            misses += 1;
        }
    }
    assert_eq!(misses, 0);
}

#[test]
fn the_clock_keeps_counting_between_two_polls_of_it() {
    // Its low word is about to carry.
    let start = 0x6B00_FF80;
    let mut rig = GateRig::with("", StandIn::of(|unit| unit.clock = Some(start)));
    let mut last = 0;
    for _ in 0..1000 {
        rig.run(ms(100));
        let asked = rig.now;
        let shown = clock(rig.client(&read(0x40, 302, 2)));
        assert_eq!(rig.now, asked, "it comes from the mirror");
        let truth = start + (rig.now.0 / 1_000_000) as u32;
        assert!(shown.abs_diff(truth) <= 1 && shown >= last, "{shown} after {last}, for {truth}");
        last = shown;
    }
}

#[test]
fn a_clock_that_does_not_count_is_not_made_to() {
    let mut rig = GateRig::warm();
    assert_eq!(rig.client(&write(0x40, 302, &[0x6B00, 5])), Got::Done);
    for _ in 0..200 {
        rig.run(ms(100));
        assert_eq!(clock(rig.client(&read(0x40, 302, 2))), 0x6B00_0005);
    }
}
