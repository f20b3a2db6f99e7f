//! Units that would discharge, but could not give a whole backup.

use orv3_common::address::Slot;
use orv3_common::can::Status;
use pmc_core::model::records::Kind;
use pmc_core::model::signals::Signal;
use rack_tests::gate_rig::GateRig;
use rack_tests::pack_trial::PackTrial;
use rack_tests::stand_in::StandIn;
use shelf_sim::Parts;

use crate::rig::*;

const ALERT: Signal = Signal::alert(Slot::ALL[2]);
const TIME_ALARM: (u16, u16) = (108, 1 << 8);
const CHARGE_NOT_ALLOWED: (u16, u16) = (104, 1 << 14);

#[test]
fn each_trouble_on_can_is_put_into_words_and_is_no_alarm() {
    let cases = [
        (1, "has too little charge for a whole backup"),
        (2, "is too cold"),
        (3, "is too hot"),
        (4, "has a leaking or unbalanced cell group"),
        (5, "cannot be recharged"),
        (6, "has a bad sensor"),
        (7, "cannot read its memory"),
        (8, "has a weak discharger, fan or auxiliary supply"),
        (9, "is not ready"),
    ];
    let mut rig = Rig::with_can();
    for (code, words) in cases {
        let mut status = troubled(code);
        status.faulted = code == 5;
        rig.can[2] = Some(status);
        assert_eq!(rig.line(ALERT, true).run(6000).why(), format!("slot 2 {words}"));
        let reserve = rig.report().reserve.unwrap();
        assert_eq!((reserve.ready_units, reserve.survives_one_more_failure), (Some(6), Some(false)));
    }
    rig.can[2] = Some(troubled(0));
    assert_eq!(rig.run(6000).report().reserve.unwrap().ready_units, Some(5));
    assert_eq!(rig.count(Kind::Alarm), 0);
}

#[test]
fn modbus_alone_gives_the_reason_with_or_without_alert() {
    let cases: [(&[(u16, u16)], &str); 13] = [
        (&[TIME_ALARM, (126, 20)], "has too little charge for a whole backup"),
        (&[(108, 1 << 4)], "has too little charge for a whole backup"),
        (&[(108, 1 << 9)], "has too little charge for a whole backup"),
        (&[TIME_ALARM, (123, decikelvin(-5))], "is too cold"),
        (&[TIME_ALARM, (124, decikelvin(60))], "is too hot"),
        (&[CHARGE_NOT_ALLOWED], "cannot be recharged"),
        (&[CHARGE_NOT_ALLOWED, (122, decikelvin(-1))], "is too cold"),
        (&[(104, 1 << 3)], "has a bad sensor"),
        (&[(104, 1 << 4)], "has a failed memory or auxiliary supply"),
        (&[(104, 1 << 5)], "has a leaking or unbalanced cell group"),
        (&[(104, 1 << 6)], "has a weak fan"),
        (&[(104, 1 << 13)], "has a temperature that is out of range or implausible"),
        (&[(154, 1 << 4)], "has a weak discharger"),
    ];
    for (registers, words) in cases {
        let mut rig = Rig::without_can();
        assert_eq!(rig.set(2, registers).run(1500).why(), format!("slot 2 {words}"));
        let reserve = rig.report().reserve.unwrap();
        assert_eq!((reserve.ready_units, reserve.survives_one_more_failure), (Some(6), Some(false)));
        assert_eq!(rig.line(ALERT, true).run(6000).why(), format!("slot 2 {words}"));
        assert_eq!(rig.alarms(), [], "{words}");
    }
}

#[test]
fn with_the_mirror_off_an_alert_that_cannot_be_explained_is_no_alarm() {
    let mut rig = Rig::new("[mirror]\nmax_age_ms = 0", None);
    assert_eq!(rig.set(2, &[TIME_ALARM]).line(ALERT, true).run(7000).why(), "slot 2 asserts its ALERT line");
    assert_eq!(rig.alarms(), []);
}

#[test]
fn the_flags_of_a_sound_unit_in_and_after_a_discharge_cost_no_redundancy() {
    let mut rig = Rig::without_can();
    rig.set_all(&IN_BACKUP).set_all(&[TIME_ALARM, CHARGE_NOT_ALLOWED]).run(5000);
    rig.set_all(&ON_AC).run(50_000).set_all(&[(108, 0)]).run(30_000);
    assert_eq!(rig.count(Kind::RedundancyLost), 0);
    assert_eq!(rig.line(ALERT, true).run(100).why(), "slot 2 cannot be recharged");
}

#[test]
fn a_pack_that_is_still_cooling_when_the_controller_starts_costs_no_redundancy() {
    for (celsius, losses) in [(48, 0), (25, 1)] {
        let mut units = StandIn::default();
        units.unit(2).registers.extend([CHARGE_NOT_ALLOWED, (122, decikelvin(celsius))]);
        let history = GateRig::with("", units).history;
        assert_eq!(history.iter().filter(|event| event.kind == Kind::RedundancyLost).count(), losses);
    }
}

#[test]
fn a_time_alarm_from_before_a_discharge_stands_through_it() {
    let mut rig = Rig::without_can();
    rig.set(2, &[TIME_ALARM]).run(2000).set_all(&IN_BACKUP).run(5000);
    assert_eq!(rig.why(), "slot 2 has too little charge for a whole backup");
}

#[test]
fn modbus_speaks_for_an_older_firmware_but_not_against_a_newer() {
    let mut older = Status::default();
    older.ready = true;
    let mut rig = Rig::with_can();
    assert_eq!(rig.set(2, &[CHARGE_NOT_ALLOWED]).run(2000).why(), "");
    rig.can[2] = Some(older);
    assert_eq!(rig.run(6000).why(), "slot 2 cannot be recharged");
    assert_eq!(rig.alarms(), []);
}

#[test]
fn a_nearly_empty_shelf_in_an_outage_has_a_cautious_time_left() {
    for can in [Some(sound()), None] {
        let mut rig = Rig::new("", can);
        rig.all_say(|status| *status = troubled(1)).all_say(|status| status.backup = true);
        for slot in Slot::ALL {
            rig.line(Signal::alert(slot), true);
        }
        rig.set_all(&IN_BACKUP).set_all(&[TIME_ALARM, (126, 5), (131, 500)]).run(3000);
        // The 65 kJ in each pack would last 45 s at 1434 W, if none were lost in the cells.
        let reserve = rig.report().reserve.unwrap();
        assert_eq!((reserve.time_left_s, reserve.survives_one_more_failure), (Some(28), Some(false)));
    }
}

#[test]
fn another_vendors_units_get_an_estimate_that_falls_with_cold_and_wear() {
    let seconds = |celsius, health| {
        let mut rig = Rig::without_can();
        for sensor in 122..126 {
            rig.set_all(&[(sensor, decikelvin(celsius))]);
        }
        rig.set_all(&[(289, 240), (131, 5000), (132, 9000), (142, health)]).run(7000);
        let reserve = rig.report().reserve.unwrap();
        assert!(reserve.time_is_estimate);
        reserve.time_left_s.unwrap()
    };
    let times = [seconds(25, 100), seconds(25, 70), seconds(5, 70)];
    assert!(times.is_sorted_by(|a, b| a > b), "{times:?}");
}

#[test]
fn that_estimate_is_never_over_the_truth_of_any_built_in_cell() {
    for name in ["reference-30a", "lg-hg2", "samsung-30q"] {
        for (health, charge, celsius) in [(100, 50, 2), (80, 99, 2), (80, 99, 25), (80, 30, 10), (60, 99, 40)]
        {
            let mut trial = PackTrial::new(&name.parse().unwrap(), Parts::Drawn, 1, 0);
            trial.play(&format!(
                "ambient {celsius}; health UNIT {health}; advance 3h; charge UNIT {charge}; advance 1s"
            ));
            let full = f64::from(trial.word(136)) * f64::from(health) / 100.0;
            let mut rig = Rig::new("[shelf]\ndesign_load_w = 17880", None);
            rig.set_all(&[
                (289, 500),
                (131, (full * f64::from(charge) / 100.0) as u16),
                (132, full as u16),
                (142, health),
            ]);
            for sensor in 122..126 {
                rig.set_all(&[(sensor, decikelvin(celsius))]);
            }
            let estimate = f64::from(rig.run(7000).report().reserve.unwrap().time_left_s.unwrap());
            let truth = trial.delivered_seconds(100);
            assert!(
                estimate <= truth,
                "{name}, {health} %, {charge} %, {celsius} °C: {estimate} s of {truth} s"
            );
        }
    }
}

#[test]
fn another_shelfs_units_that_fall_short_are_no_spares() {
    let mut rig = Rig::with_can();
    let mut survives = |units, redundancy_lost| {
        let reserve = rig.join_peer(units, redundancy_lost).run(1000).report().reserve.unwrap();
        assert_eq!(reserve.ready_units, Some(12));
        reserve.survives_one_more_failure
    };
    let mut units = [Some(sound()); 6];
    units[0] = Some(troubled(2));
    assert_eq!(survives(units, true), Some(true));
    units[1] = Some(troubled(1));
    assert_eq!(survives(units, true), Some(false));
    assert_eq!(survives([None; 6], true), None);
    assert_eq!(survives([None; 6], false), Some(true));
}
