use orv3_common::modbus::Pdu;
use orv3_common::pack::report::PROFILE;
use orv3_common::pack::{PackProfile, Term};

use crate::prelude::*;

const SOH: u16 = 142;
const TESTS_COMPLETED: u16 = 121;
const UNKNOWN: u16 = 0xFFFF;

#[test]
fn the_result_is_within_2_points_on_every_cell_with_every_part_at_a_limit() {
    for name in CELLS {
        for (slot, health, celsius) in [(0, 95, 10), (1, 95, 40), (0, 80, 40), (1, 80, 25), (1, 60, 25)] {
            let mut trial = PackTrial::new(&name.parse().unwrap(), Parts::Opposed, 1, slot);
            let outcome = trial.play(&format!("ambient {celsius}; health UNIT {health}; advance 3h")).test();
            let error = trial.health_error();
            assert!(
                outcome == Outcome::Measured && error.abs() <= 2.0,
                "{name} at {health} % and {celsius} °C: {outcome:?}, {error:+.1}"
            );
        }
    }
}

#[test]
fn so_it_is_on_a_curve_with_steps_that_no_built_in_cell_has() {
    let volts = [2.9, 3.3, 3.42, 3.5, 3.62, 3.68, 3.8, 3.86, 4.02, 4.07, 4.19];
    let points: Vec<(f64, f64)> = (0..).map(|index| 10.0 * f64::from(index)).zip(volts).collect();
    for health in [100, 70] {
        let mut trial = trial_of(&with_curve(&points), &format!("health UNIT {health}"));
        assert_eq!(trial.test(), Outcome::Measured);
        assert!(trial.health_error().abs() <= 2.0, "{}", trial.health_error());
    }
}

#[test]
fn a_weak_group_sets_the_result() {
    let mut trial = trial("reference-30a", "fault UNIT weak-group 83");
    assert_eq!(trial.test(), Outcome::Measured);
    assert!((81..=85).contains(&trial.word(SOH)), "{}", trial.word(SOH));
}

#[test]
fn cells_that_are_better_than_their_profile_read_over_100_percent() {
    let mut best = 0;
    for slot in [0, 1] {
        let mut trial = PackTrial::new(&Cells::default(), Parts::Opposed, 1, slot);
        assert_eq!(trial.test(), Outcome::Measured);
        best = best.max(trial.word(SOH));
    }
    assert!(best > 100, "{best}");
}

/// A unit that has found 90 %, and has since worn to 80 %.
fn tested_once(name: &str) -> (PackTrial, u16) {
    let mut trial = trial(name, "health UNIT 90");
    assert_eq!(trial.test(), Outcome::Measured);
    let figure = trial.word(SOH);
    trial.recharge().play("health UNIT 80; charge UNIT 99; advance 1s");
    (trial, figure)
}

#[track_caller]
fn assert_keeps(trial: &mut PackTrial, figure: u16, why: Outcome) {
    assert_eq!(trial.test(), why);
    assert_eq!([trial.word(SOH), trial.word(TESTS_COMPLETED)], [figure, 1]);
    assert_ne!(trial.word(162), 0, "register 162 says that the test failed");
    assert_eq!(trial.play("reset UNIT; advance 5s").report().outcome, why as u16);
}

#[test]
fn a_test_in_the_cold_says_so_and_is_tried_a_week_later() {
    let (mut trial, figure) = tested_once("reference-30a");
    assert_keeps(trial.play("ambient 1; advance 5h"), figure, Outcome::TooCold);
    assert_eq!(trial.play("ambient 25; advance 6d").word(TESTS_COMPLETED), 1);
    assert_eq!(trial.play("advance 2d").word(TESTS_COMPLETED), 2);
}

#[test]
fn a_test_that_the_reserve_keeps_shallow_says_so() {
    let (mut trial, figure) = tested_once("samsung-30q");
    assert_keeps(trial.play("health UNIT 52; ambient 10; advance 3h"), figure, Outcome::TooShallow);
}

#[test]
fn a_voltage_that_does_not_settle_gives_no_result() {
    let (mut trial, figure) = tested_once("reference-30a");
    trial.play("write UNIT 295 0").rig.await_state(0, State::SohTest, hours(3));
    trial.rig.await_state(0, State::Standby, mins(20));
    trial.play("sensor UNIT cell-voltage drift 0.00005; advance 121m");
    assert_eq!((trial.report().outcome, trial.word(SOH)), (Outcome::NotRelaxed as u16, figure));
}

#[test]
fn a_flat_curve_gives_no_result() {
    let points = [(0.0, 2.8), (4.0, 3.3), (10.0, 3.78), (88.0, 3.81), (94.0, 3.95), (100.0, 4.2)];
    let mut trial = trial_of(&with_curve(&points), "health UNIT 80");
    assert_eq!(trial.test(), Outcome::FlatCurve);
    assert_eq!((trial.word(TESTS_COMPLETED), trial.report().health), (0, UNKNOWN));
}

#[test]
fn thermistors_at_their_limits_make_no_misfit_of_cold_cells() {
    for (parts, slot, health) in [(Parts::Corners, 1, 100), (Parts::Corners, 1, 80), (Parts::Drawn, 0, 80)] {
        for seed in [100_104, 80_104, 80_105] {
            let mut trial = PackTrial::new(&"samsung-30q".parse().unwrap(), parts, seed, slot);
            let outcome = trial.play(&format!("ambient 10; health UNIT {health}; advance 3h")).test();
            assert_eq!(outcome, Outcome::Measured, "{health} %, seed {seed}");
        }
    }
}

#[test]
fn with_the_wrong_profile_the_unit_says_so_and_promises_no_more_than_it_has() {
    for name in ["lg-hg2", "samsung-30q"] {
        let cells: Cells = name.parse().unwrap();
        let mut trial = trial_of(&cells.unprovisioned(), "health UNIT 85");
        assert_eq!(trial.test(), Outcome::Misfit, "{name}");
        trial.recharge().play("reset UNIT; advance 1m");
        assert!(trial.report().flags.contains(Flags::MISFIT) && trial.word(TESTS_COMPLETED) == 0);
        assert_eq!(trial.rig.bbu(0).faults.len(), 1);
        let promised = trial.promised_seconds(100);
        assert!(promised <= trial.delivered_seconds(100), "{name}");
    }
}

#[test]
fn so_it_does_with_a_profile_that_is_loose_because_it_was_fitted_to_another_real_cell() {
    for (name, outcome) in
        [("lg-hg2", Outcome::Measured), ("samsung-30q", Outcome::Misfit), ("reference-30a", Outcome::Misfit)]
    {
        let cells = name.parse::<Cells>().unwrap().with_profile(FIXTURE.as_ref()).unwrap();
        let mut trial = trial_of(&cells, "ambient 25");
        assert_eq!(trial.test(), outcome, "{name}");
        let report = trial.recharge().report();
        assert_eq!(trial.word(158), 0, "{name} is not at its end of life");
        assert!(trial.promised_seconds(100) <= trial.delivered_seconds(100), "{name}");
        if outcome == Outcome::Measured {
            assert!(
                report.resistance.abs_diff(report.new_resistance) < report.new_resistance / 8,
                "{report:?}"
            );
        }
    }
}

#[test]
fn a_resistance_that_soars_in_cells_that_fitted_is_their_end_of_life() {
    let (mut trial, _) = tested_once("samsung-30q");
    assert_ne!(trial.play("fault UNIT cell-resistance 2").test(), Outcome::Misfit);
    assert_ne!(trial.play("advance 1m").word(158), 0);
}

#[test]
fn only_a_profile_with_another_curve_takes_the_end_of_life_back() {
    let mut trial = trial("reference-30a", "health UNIT 60; write UNIT 289 240");
    trial.test();
    let own = trial.recharge().rig.rack.ask(0, 0, &Pdu::read(PROFILE)).unwrap();
    let own = PackProfile { words: own.values().unwrap().iter().collect::<Vec<_>>().try_into().unwrap() };
    let terms: Vec<f32> = Term::ALL.iter().map(|&term| own.get(term)).collect();
    let renamed = PackProfile::new("renamed", &terms, &own.curve().collect::<Vec<_>>());
    for (profile, is_at_its_end) in [(renamed, true), (PackProfile::BUILT_IN, false)] {
        assert_eq!(
            trial.rig.rack.ask(0, 0, &Pdu::write(PROFILE.first, &profile.words)).unwrap().exception(),
            None
        );
        assert_eq!(trial.play("advance 1s").word(158) != 0, is_at_its_end);
    }
}

#[test]
fn the_date_of_the_end_of_life_is_within_a_fifth_of_the_truth_and_not_after_it() {
    // The pack loses 4 points between tests that are 60 days apart.
    let mut trial = trial("reference-30a", "ageing 0; write UNIT 289 240");
    let mut foreseen = None;
    for test in 0..6 {
        trial.play(&format!("health UNIT {}; charge UNIT 99; advance 3h", 84 - 4 * test)).test();
        let days_left = u32::from(trial.report().days_left);
        assert_eq!(days_left == u32::from(UNKNOWN), test == 0);
        if test == 2 {
            foreseen = Some(60 * test + days_left);
        }
        if trial.rig.bbu(0).leds[2] != "off" {
            let foreseen = foreseen.unwrap();
            let reached = 60 * test;
            assert!(
                days_left == 0 && foreseen <= reached && foreseen >= reached * 4 / 5,
                "{foreseen} {reached}"
            );
            return;
        }
        trial.play("advance 60d");
    }
    panic!("it never reached its end of life");
}

#[test]
fn the_end_of_a_test_draws_no_more_from_the_cells_than_the_test_did() {
    let mut trial = trial("samsung-30q", "load 15000");
    trial.play("write UNIT 295 0").rig.await_state(0, State::SohTest, hours(8));
    let test_amps = trial.play("advance 10s").rig.bbu(0).pack_a;
    trial.play("pull 0 5");
    let has_surged = trial.rig.run_until(secs(3), |rig| rig.bbu(0).pack_a < 1.05 * test_amps);
    assert!(test_amps < -30.0 && !trial.is_in(State::SohTest));
    assert!(!has_surged, "{} A after {test_amps} A", trial.rig.bbu(0).pack_a);
}
