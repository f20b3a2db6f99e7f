//! The rack is warned before the bus goes, and never without an outage.

use crate::prelude::*;

/// Runs until the bus goes. Returns how long the siren had been sounding by then, in seconds.
#[track_caller]
fn warning(rig: &mut RackRig) -> f64 {
    assert!(rig.run_until(mins(20), |rig| rig.rack.state().bus_v < 46.0), "the bus never went");
    assert!(rig.rack.state().shelves[0].pls, "the bus went with no siren");
    let siren = *rig.times_of(Change::Siren(true)).last().unwrap();
    (rig.rack.time() - siren).as_secs_f64()
}

/// The siren is due 45 s after AC goes, and the bus must last 45 s more.
#[track_caller]
fn assert_warned_on_time(rig: &mut RackRig, case: &str) {
    let outage = rig.play("ac off").rack.time();
    let warning = warning(rig);
    let delay = (rig.times_of(Change::Siren(true))[0] - outage).as_secs_f64();
    assert!((44.0..=46.0).contains(&delay), "{case}: the siren came after {delay} s");
    assert!(warning >= 45.0, "{case}: {warning} s of warning");
}

#[test]
fn flapping_mains_that_drain_the_packs_end_in_a_siren() {
    for (load, flap) in [(18_000, "40s 1s"), (12_000, "44s 500ms")] {
        let mut rig = RackRig::after(&format!("load {load}; charge 0 all 50; advance 1s; flap {flap}"));
        assert!(warning(&mut rig) > 0.1, "{load} W, {flap}");
        let first = rig.times_of(Change::Siren(true))[0];
        assert!(rig.rack.time() - first >= secs(45), "{load} W, {flap}");
    }
}

#[test]
fn packs_that_cannot_last_for_the_warning_sound_the_siren_at_once() {
    for charge in [3, 7] {
        let mut rig = RackRig::after(&format!("load 18000; charge 0 all {charge}; advance 5s"));
        assert!(rig.rack.state().shelves[0].redundancy_lost);
        assert!(rig.play("ac off; advance 1s").rack.state().shelves[0].pls, "at {charge} %");
    }
    let mut rig = RackRig::after("load 18000; charge 0 all 15; advance 5s; ac off");
    assert!(warning(&mut rig) >= 45.0);
}

#[test]
fn one_empty_pack_sounds_no_siren_while_the_others_can_take_its_share() {
    let mut rig = RackRig::after("load 12000; charge 0 3 5; advance 5s");
    assert_warned_on_time(&mut rig, "one empty pack");
}

#[test]
fn a_backup_limit_under_the_siren_delay_raises_an_alarm_and_still_warns() {
    for limit in [40, 45] {
        let mut rig = RackRig::with(|setup| setup.pmc = true);
        let state = rig.play(&format!("write 0 all 289 {limit}; advance 10s")).rack.state();
        assert!(state.shelves[0].alarms.iter().any(|alarm| alarm.contains("not above the siren delay")));
        assert_near(warning(rig.play("ac off")), 10.0, 0.3);
    }
}

#[test]
fn an_outage_in_an_soh_test_is_found_at_any_load() {
    for load in [900, 1360, 1440, 1520, 1600, 3000] {
        let mut rig = RackRig::after(&format!("load {load}; write 0 all 295 2159; write 0 2 295 0"));
        rig.await_state(2, State::SohTest, hours(1));
        assert_warned_on_time(rig.play("advance 20130ms"), &format!("{load} W"));
    }
}

#[test]
fn an_outage_in_a_forced_discharge_or_its_handover_is_found_at_any_moment() {
    // The discharge ends at 5 s, and the PSUs stay low for 10 s more.
    for millis in [2040, 2480, 4900, 5040, 7900, 12_000] {
        let mut rig = RackRig::after("load 12000; write 0 all 305 5; write 0 0 306 1; advance 1s; psu low");
        rig.play(&format!("advance {}ms", millis - 1000));
        assert_warned_on_time(&mut rig, &format!("at {millis} ms"));
    }
}

#[test]
fn a_unit_without_can_hides_no_outage_in_a_forced_discharge() {
    for load in [1000, 4000, 12_000] {
        let mut rig =
            RackRig::after(&format!("load {load}; fault 0 5 can; write 0 all 305 3600; advance 5s"));
        rig.play("write 0 0 306 1; advance 1s; psu low; advance 14s");
        assert_warned_on_time(&mut rig, &format!("{load} W"));
    }
}

#[test]
fn a_fault_in_a_forced_discharge_sounds_no_siren_however_short_the_delay() {
    for fault in ["wire 0 share high", "sensor 0 2 share stuck 3", "fault 0 2 can"] {
        for delay in [1, 5, 8] {
            let mut rig =
                RackRig::after(&format!("write 0 all 290 {delay}; write 0 all 305 300; advance 5s"));
            rig.play(&format!("write 0 0 306 1; advance 1s; psu low; advance 6s; {fault}; advance 30s"));
            assert_eq!(rig.times_of(Change::Siren(true)), [], "{fault}, {delay} s");
            assert_eq!(rig.bbu(0).state, State::Standby, "{fault}, {delay} s");
        }
    }
}

#[test]
fn a_siren_that_waits_for_lowered_psus_keeps_its_whole_warning() {
    let mut rig = RackRig::after("write 0 all 290 2; write 0 all 289 8; write 0 all 305 300; advance 5s");
    rig.play("write 0 0 306 1; advance 1s; psu low; advance 6s; wire 0 share high; advance 1s; ac off");
    assert_near(warning(&mut rig), 6.1, 0.1);
}

#[test]
fn at_51_v_ac_that_returns_just_before_the_siren_is_seen() {
    for (millis, sirens) in [(43_300, 0), (44_600, 0), (44_900, 0), (45_200, 1)] {
        let rig = RackRig::after(&format!(
            "vout-sel high; advance 1s; ac off; advance {millis}ms; ac on; advance 3s"
        ));
        assert_eq!(rig.times_of(Change::Siren(true)).len(), sirens, "back after {millis} ms");
        assert_eq!(rig.states(), [State::Standby; 6]);
    }
}
