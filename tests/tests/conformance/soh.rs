use orv3_common::can::Status;

use crate::prelude::*;

/// A unit whose test is due, with a pack that takes no more charge.
fn due() -> BbuRig {
    let mut rig = BbuRig::standby();
    rig.pack_current = Some(0);
    rig.cells(4005).write(295, 0);
    rig
}

/// A shelf in which slot 0 has just begun its discharge, and no other test is near.
fn testing(seed: u64, commands: &str) -> RackRig {
    let mut rig = RackRig::with(|setup| setup.seed = seed);
    rig.play(&format!("{commands}; write 0 all 295 2159; write 0 0 295 0")).await_state(
        0,
        State::SohTest,
        hours(1),
    );
    rig
}

fn result(rig: &mut RackRig) -> u16 {
    assert!(rig.run_until(hours(1), |rig| rig.word(0, 121) > 0), "{:?}", rig.events);
    rig.word(0, 142)
}

fn testers(rig: &RackRig) -> Vec<(usize, usize)> {
    let starts = rig.events.iter().filter(|event| event.change == Change::State(State::SohTest));
    starts.map(|event| (event.shelf, event.slot.unwrap())).collect()
}

#[test]
fn the_first_test_waits_for_the_random_hours_of_being_awake() {
    let mut rig = BbuRig::asleep(Policy::Orv3);
    rig.run(hours(500)).bus(50_750).run(hours(600)).power_cycle().run(hours(399));
    assert_eq!((rig.word(80), rig.said.soh_ticket), (1000, 0));
    assert_eq!(rig.run(mins(121)).said.soh_ticket, 1, "a reset loses at most an hour");
}

#[test]
fn register_295_moves_the_test_by_0_to_2159_hours() {
    let mut rig = BbuRig::standby();
    assert_eq!(rig.try_write(295, &[2160]), Some(3));
    assert_eq!((rig.write(295, 2159).run(hours(2158)).said.soh_ticket, rig.bit(107, 8)), (0, true));
    assert_eq!(rig.write(295, 1).run(mins(59)).said.soh_ticket, 0);
    assert_eq!(rig.run(mins(2)).said.soh_ticket, 1);
}

#[test]
fn nothing_starts_in_the_first_minute_after_waking() {
    let mut rig = due();
    assert_eq!(rig.run(secs(54)).said.soh_ticket, 0);
    assert_eq!(rig.run(secs(2)).said.soh_ticket, 1);
}

#[test]
fn tests_repeat_every_90_days_or_as_register_296_says() {
    let mut rig = testing(1, "advance 1s");
    result(&mut rig);
    let days_to_next = |rig: &mut RackRig, commands| {
        let from = rig.play(commands).rack.time();
        let start = rig.await_state(0, State::SohTest, hours(24 * 100));
        rig.run_until(hours(1), |rig| rig.bbu(0).state == State::Charge);
        (start - from).as_secs_f64() / 86_400.0
    };
    assert_near(days_to_next(&mut rig, "write 0 0 296 10d"), 10.05, 0.05);
    assert_near(days_to_next(&mut rig, "write 0 0 296 auto"), 90.05, 0.05);
}

#[test]
fn each_precondition_holds_the_test_back_and_shows_its_reason() {
    type Spoil = fn(&mut Status);
    let conditions: [(Spoil, u8); 6] = [
        (|peer| peer.soh_test = true, 8),
        (|peer| peer.faulted = true, 14),
        (|peer| peer.end_of_life = true, 12),
        (|peer| peer.updating = true, 11),
        (|peer| peer.standby = false, 8),
        (|peer| peer.charged = false, 10),
    ];
    let held_back = |spoil: &dyn Fn(&mut BbuRig), reasons: u16| {
        let mut rig = due();
        spoil(&mut rig);
        assert_eq!((rig.run(hours(2)).word(168), rig.pulls().soh), (reasons, false));
        rig.peers = vec![sound_peer(); 5];
        rig.inputs.pins.wires.soh = false;
        rig.write(307, 6).run(secs(5)).output(29_500);
        assert_eq!((rig.run(secs(85)).state(), rig.word(168)), (State::SohTest, 0));
    };
    for (spoil, bit) in conditions {
        held_back(&|rig| spoil(&mut rig.peers[3]), 1 << bit);
    }
    held_back(&|rig| rig.inputs.pins.wires.soh = true, 1 << 8);
    held_back(&|rig| rig.peers.truncate(4), 1 << 13);
    held_back(&|rig| assert_eq!(rig.try_write(307, &[7]), None), 1 << 13);
    held_back(&|rig| rig.peers.clear(), 1 << 13 | 1 << 9);
}

#[test]
fn the_discharge_starts_within_90_s_of_a_full_charge() {
    let rig = testing(1, "charge 0 0 92; advance 1s");
    let full = *rig.times_of(Change::State(State::Standby)).last().unwrap();
    assert!(rig.rack.time() - full < secs(90) && rig.bbu(0).pack_v > 43.95);
}

#[test]
fn it_is_1500_w_of_constant_power_with_the_others_standing_by() {
    let mut rig = testing(1, "write 0 all 289 10; write 0 all 290 5");
    for load in [15_000, 2000, 9000] {
        let state = rig.play(&format!("load {load}; advance 1m")).rack.state();
        assert_near(rig.bbu(0).output_a * state.bus_v, 1500.0, 15.0);
        assert!(!state.shelves[0].pls && state.bus_v <= 51.5);
    }
    assert_eq!(rig.states()[1..], [State::Assist; 5]);
    assert_eq!(
        [rig.word(0, 107) & 0xF, rig.word(1, 107) & 0xF, rig.word(1, 146), rig.word(1, 164) & 0x800],
        [0b1010, 0b10, 0, 0]
    );

    rig.await_state(0, State::Standby, mins(10));
    assert_eq!(rig.play("advance 1s").states(), [State::Standby; 6]);
    assert_eq!([rig.word(0, 107) & 0x1F, rig.word(1, 164) & 0x800], [0x10, 0x800]);
}

#[test]
fn the_result_is_within_2_points_for_packs_from_60_to_100() {
    for (seed, health) in (1..).zip([100, 97, 90, 85, 80, 75, 70, 65, 60].repeat(4)) {
        let mut rig = testing(seed, &format!("ambient {}; health 0 0 {health}; advance 2h", 15 + seed % 21));
        assert_near(result(&mut rig), rig.bbu(0).capacity_percent, 2.0);
    }
}

#[test]
fn the_result_and_its_time_are_kept_and_the_pack_recharges_at_2_a() {
    let mut rig = testing(1, "health 0 0 80; write 0 0 302 1800000000");
    let health = result(&mut rig);
    let expected = 1_800_000_000.0 + rig.rack.time().as_secs_f64();
    assert_near(rig.play("advance 1m").bbu(0).pack_a, 2.0, 0.1);
    rig.play("reset 0 0; advance 1s");
    assert_near(u32::from(rig.word(0, 298)) << 16 | u32::from(rig.word(0, 299)), expected, 2.0);
    assert_eq!([rig.word(0, 121), rig.word(0, 142)], [1, health]);
}

#[test]
fn ninety_seconds_at_3_kw_remain_at_its_end_however_worn_the_pack() {
    for health in [100, 60, 45, 35] {
        let mut rig = testing(1, &format!("ambient 35; health 0 0 {health}; advance 2h"));
        rig.await_state(0, State::Assist, mins(20));
        rig.play("load 3000; pull 0 1; pull 0 2; pull 0 3; pull 0 4; pull 0 5; ac off; advance 90s");
        assert!(rig.rack.state().min_bus_v > 46.0, "at {health} %: {:?}", rig.events);
    }
}

#[test]
fn under_500_w_it_is_abandoned_and_tried_a_month_later() {
    let mut rig = testing(1, "load 520");
    assert_eq!(rig.play("advance 1m").bbu(0).state, State::SohTest);
    assert!(rig.rack.state().bus_v <= 51.5);
    assert_eq!(rig.play("load 430; advance 5s").states(), [State::Standby; 6]);
    assert_eq!([162, 168, 121].map(|register| rig.word(0, register)), [0x8000, 0x8000, 0]);
    let abandoned = rig.play("load 9000").rack.time();
    assert_near(
        (rig.await_state(0, State::SohTest, hours(24 * 32)) - abandoned).as_secs_f64() / 86_400.0,
        30.0,
        0.1,
    );
    assert_eq!((result(&mut rig) > 95, rig.word(0, 162)), (true, 0));
}

#[test]
fn ac_loss_turns_it_into_an_ordinary_backup_and_it_is_tried_again() {
    let mut rig = testing(1, "load 15000");
    assert_eq!(rig.play("advance 2m; ac off; advance 4ms").states(), [State::Backup; 6]);
    assert!(!rig.play("advance 44900ms").rack.state().shelves[0].pls);
    assert!(rig.play("advance 200ms").rack.state().shelves[0].pls && rig.rack.state().min_bus_v > 46.0);
    assert_eq!([rig.word(0, 162), rig.word(0, 121), rig.word(1, 164) & 0x800], [0x100, 0, 0x800]);
    rig.play("ac on").await_state(0, State::SohTest, hours(5));
}

#[test]
fn ac_loss_is_found_even_when_the_test_carries_the_whole_rack() {
    let mut rig = testing(1, "load 900");
    assert_eq!(rig.play("advance 21s; ac off; advance 600ms").states(), [State::Backup; 6]);
    assert!(rig.rack.state().min_bus_v > 46.0);
}

#[test]
fn losing_a_neighbour_ends_it() {
    let mut rig = testing(1, "advance 1s");
    assert_eq!(rig.play("advance 1m; pull 0 4; advance 2s").bbu(0).state, State::Standby);
    assert_eq!(rig.word(0, 162), 1 << 13);
}

#[test]
fn the_queue_is_first_in_first_out_across_the_chain() {
    let mut rig = RackRig::with(|setup| setup.shelves = 2);
    rig.play("write all all 295 2159; pull 0 0; advance 2m");
    for (shelf, slot) in [(1, 4), (0, 5), (1, 0), (0, 2)] {
        rig.play(&format!("write {shelf} {slot} 295 0; advance 1s"));
    }
    rig.play("insert 0 0; advance 1d");
    assert_eq!(testers(&rig), [(1, 4), (0, 5), (1, 0), (0, 2)]);
}

#[test]
fn units_that_fall_due_together_test_one_at_a_time() {
    let mut rig = RackRig::with(|setup| setup.shelves = 2);
    rig.play("advance 1m; write all all 295 0");
    rig.run_until(hours(48), |rig| {
        assert!(rig.states().iter().filter(|&&state| state == State::SohTest).count() <= 1);
        false
    });
    assert_eq!(testers(&rig), (0..12).map(|index| (index / 6, index % 6)).collect::<Vec<_>>());
}

#[test]
fn end_of_life_is_when_the_backup_time_can_no_longer_be_given() {
    for (health, backup_time, worn) in [(75, 240, false), (65, 240, true), (65, 90, false), (24, 90, true)] {
        let mut rig = testing(1, &format!("health 0 0 {health}; write 0 0 289 {backup_time}"));
        result(&mut rig);
        rig.play("advance 4h; reset 0 0; advance 2s");
        let shown = [rig.word(0, 158), rig.word(0, 104) >> 7 & 1, rig.word(0, 166) >> 4 & 1];
        assert_eq!(
            (shown, rig.rack.state().shelves[0].redundancy_lost),
            ([worn.into(); 3], worn),
            "{health} %, {backup_time} s"
        );
        assert_eq!(rig.play("ac off; advance 1s").bbu(0).state, State::Backup, "it still does what it can");
    }
}

#[test]
fn the_end_of_life_threshold_can_be_set() {
    let mut rig = testing(1, "health 0 0 85");
    let health = result(&mut rig);
    assert_eq!(rig.play(&format!("write 0 0 304 {health}; advance 1s")).word(0, 158), 0);
    assert_eq!(rig.play(&format!("write 0 0 304 {}; advance 1s", health + 1)).word(0, 158), 1);
    assert_eq!(rig.word(0, 107) >> 14, 1);
}
