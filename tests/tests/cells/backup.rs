use rack_tests::rack_rig::RackRig;
use shelf_sim::Change;

use crate::prelude::*;

/// A unit that has measured its pack in an SOH test, and has recharged.
fn tested(name: &str, commands: &str) -> PackTrial {
    let mut trial = trial(name, commands);
    trial.test();
    trial.recharge();
    trial
}

#[track_caller]
fn assert_true_and_close(trial: &mut PackTrial, percent: u8, case: &str) {
    let promised = trial.promised_seconds(percent);
    let delivered = trial.delivered_seconds(percent);
    assert!(delivered >= 90.0, "{case} lasts only {delivered} s");
    assert!((0.85 * delivered..=delivered).contains(&promised), "{case}: {promised} s of {delivered} s");
}

#[test]
fn the_promise_is_true_and_close_at_each_load() {
    for name in CELLS {
        for percent in [35, 65, 100] {
            let mut trial = tested(name, "ambient 20; health UNIT 92");
            assert_true_and_close(&mut trial, percent, &format!("{name} at {percent} % load"));
        }
    }
}

#[test]
fn it_follows_the_cold_and_the_heat_without_another_test() {
    for celsius in [3, 42] {
        let mut trial = tested("reference-30a", "health UNIT 85");
        assert_true_and_close(
            trial.play(&format!("ambient {celsius}; advance 4h")),
            100,
            &format!("{celsius} °C"),
        );
    }
}

#[test]
fn a_test_too_shallow_for_a_result_still_shows_the_capacity_that_a_light_load_needs() {
    for (health, celsius) in [(70, 10), (60, 25)] {
        let mut trial = PackTrial::new(&"samsung-30q".parse().unwrap(), Parts::Opposed, 1, 0);
        trial.play(&format!("ambient {celsius}; health UNIT {health}; advance 3h"));
        assert_eq!(trial.test(), Outcome::TooShallow);
        trial.recharge().play("ambient 25; advance 3h");
        assert_true_and_close(&mut trial, 35, &format!("{health} %"));
    }
}

#[test]
fn it_goes_by_the_weakest_group() {
    let sound = tested("reference-30a", "ambient 25").promised_seconds(100);
    let mut trial = tested("reference-30a", "fault UNIT weak-group 67");
    assert!(trial.promised_seconds(100) < 0.75 * sound);
    assert_true_and_close(&mut trial, 100, "four cells of six");
}

#[test]
fn a_new_unit_is_cautious_before_any_discharge() {
    for name in CELLS {
        for (slot, celsius) in [(0, 2), (0, 25), (1, 40)] {
            let mut trial = PackTrial::new(&name.parse().unwrap(), Parts::Opposed, 1, slot);
            let promised = trial.play(&format!("ambient {celsius}; advance 4h")).promised_seconds(100);
            assert!(!trial.report().flags.contains(Flags::RESISTANCE_MEASURED));
            assert!(promised <= trial.delivered_seconds(100), "{name} at {celsius} °C");
        }
    }
}

#[test]
fn an_outage_shows_a_resistance_that_has_grown() {
    let mut trial = tested("reference-30a", "ambient 25");
    let before = trial.report().resistance;
    trial.play("fault UNIT cell-resistance 1.6; load 15000; ac off; advance 30s; ac on").recharge();
    let grown = f64::from(trial.play("reset UNIT; advance 1m").report().resistance) / f64::from(before);
    assert!((1.5..1.75).contains(&grown), "{grown}");
    assert_true_and_close(&mut trial, 100, "1.6 times the resistance");
}

#[test]
fn it_allows_for_air_that_has_just_turned_hot_a_weak_fan_and_a_long_time_without_a_test() {
    for (before, then) in [
        ("ambient 10; health UNIT 70", "ambient 45; advance 5m"),
        ("health UNIT 80", "fault UNIT weak-fan 40; advance 1m"),
        ("ambient 40; health UNIT 88", "pull 0 5; advance 200d"),
    ] {
        let mut trial = tested("samsung-30q", before);
        let promised = trial.play(then).promised_seconds(100);
        assert!(promised <= trial.delivered_seconds(100), "{then}");
    }
}

#[test]
fn nothing_is_learnt_from_a_sensor_that_is_in_doubt() {
    let mut trial = tested("reference-30a", "ambient 25");
    let before = trial.report().resistance;
    trial.play("sensor UNIT pack-current gain 0.5; load 15000; ac off; advance 40s; ac on; advance 1m");
    assert_eq!(trial.report().resistance, before);
}

#[test]
fn a_pack_that_the_cold_has_weakened_is_not_ready_though_it_is_full() {
    let mut trial = tested("samsung-30q", "health UNIT 78; write 0 all 289 90");
    assert!(!trial.rig.rack.state().shelves[0].redundancy_lost);
    trial.play("ambient 1; advance 4h");
    let promised = trial.promised_seconds(100);
    assert!(trial.word(126) > 95 && promised < 90.0, "{promised}");
    assert!(trial.rig.rack.state().shelves[0].redundancy_lost);
}

#[test]
fn the_siren_comes_early_enough_for_worn_packs_in_the_cold() {
    let mut trial = trial("reference-30a", "ambient 5; health 0 all 60");
    trial.play("charge 0 all 35; advance 1s");
    let start = trial.play("load 17500; ac off").rig.rack.time();
    assert!(trial.rig.run_until(secs(89), |rig| rig.rack.state().bus_v < 46.0), "the packs last");
    let siren = trial.rig.times_of(Change::Siren(true))[0];
    let dropped = trial.rig.rack.time();
    assert!(dropped - siren >= secs(45) || siren - start < secs(3), "{start:?} {siren:?} {dropped:?}");
}

#[test]
fn the_controller_tells_wear_from_a_low_charge_and_heat_to_come_from_heat() {
    for (cause, reason) in [
        ("ambient 5; health 0 2 55", "slot 2 is too worn or too cold for a whole backup"),
        ("ambient 35; health 0 2 80; write 0 2 289 240", "slot 2 would overheat before the end of a backup"),
    ] {
        let mut rig = RackRig::with(|setup| {
            setup.cells = "samsung-30q".parse().unwrap();
            setup.pmc = true;
        });
        // Hours of polling would take minutes to simulate.
        rig.play(cause).play("pmc 0 off; advance 1s; charge 0 2 99; advance 4h");
        rig.play("load 15000; ac off; advance 15s; ac on; advance 3h; pmc 0 on; advance 30s");
        let reasons = &rig.rack.state().shelves[0].redundancy_reasons;
        assert!(reasons.iter().any(|given| given == reason), "{cause}: {reasons:?}");
    }
}
