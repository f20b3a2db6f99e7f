use crate::prelude::*;

/// Plays `commands` with the usual long steps and with none longer than `fine`, and compares what happens.
fn assert_same_events(commands: &str, fine: Micros, tolerance: Micros) {
    let [long, short] = [None, Some(fine)].map(|ceiling| {
        let mut rig = RackRig::with(|setup| setup.longest_step = ceiling.unwrap_or(setup.longest_step));
        rig.play(commands);
        // Different units' events may swap places when they are close together.
        rig.events.sort_by_key(|event| event.slot);
        rig.events
    });
    assert!(long.len() > 30);
    for (long, short) in long.iter().zip(&short) {
        let apart = (long.time - short.time).max(short.time - long.time);
        let same = match (long.change, short.change) {
            // The sensors' noise is sampled at other moments.
            (Change::Health(a), Change::Health(b)) => a.abs_diff(b) <= 1,
            (a, b) => a == b,
        };
        // A missing unit is timed from its last CAN frame, which comes four times a second.
        let tolerance =
            if long.change == Change::RedundancyLost(true) { tolerance.max(ms(250)) } else { tolerance };
        assert!(same && long.slot == short.slot && apart <= tolerance, "{long:?}\n{short:?}");
    }
    assert_eq!(long.len(), short.len());
}

#[test]
fn long_steps_give_the_events_of_50_microsecond_steps_through_an_outage() {
    let commands = "load 15000; write 0 all 290 5; write 0 all 312 2; pull 0 5; advance 2s; ac off; advance 3s; insert 0 5; \
        advance 3s; fault 0 1 cell-temp 86; advance 1s; ac on; advance 3s; write 0 0 305 6; write 0 0 306 1; advance 12s";
    assert_same_events(commands, Micros(50), ms(1));
}

#[test]
fn long_steps_give_the_events_of_short_ones_through_days_of_tests_and_recharges() {
    let commands = "write 0 1 295 3; write 0 4 295 5; write 0 2 294 3.98; fault 0 2 cell-leak 0.1; advance 1d; \
        fault 0 2 clear; ac off; advance 80s; ac on; advance 1d";
    // A leak is found by a check every 10 minutes, and the sensors' noise can move that by two checks.
    assert_same_events(commands, ms(500), mins(25));
}
