use crate::prelude::*;

/// How far the unit furthest from the mean current is from it, as a share of the mean.
fn share_error(rig: &RackRig) -> f64 {
    let amps: Vec<f64> = rig.rack.state().bbus().map(|bbu| bbu.output_a).collect();
    let mean = amps.iter().sum::<f64>() / amps.len() as f64;
    amps.iter().map(|amps| (amps / mean - 1.0).abs()).fold(0.0, f64::max)
}

/// The worst has one set point 50 mV high, and five 50 mV low.
fn worst_share_error(commands: &str) -> f64 {
    let mut worst = share_error(RackRig::with(|setup| setup.parts = Parts::Opposed).play(commands));
    for seed in 1..=12 {
        let mut rig = RackRig::with(|setup| {
            setup.seed = seed;
            setup.parts = if seed > 6 { Parts::Corners } else { Parts::Drawn };
        });
        worst = worst.max(share_error(rig.play(commands)));
    }
    worst
}

#[test]
fn the_output_droops_half_a_volt_and_on_to_150_percent() {
    let mut rig = RackRig::after("load 0; ac off; advance 2s");
    for (watts, volts, tolerance) in
        [(100, 48.0, 0.1), (9053, 47.75, 0.05), (18_000, 47.5, 0.1), (26_870, 47.25, 0.1)]
    {
        assert_near(rig.play(&format!("load {watts}; advance 500ms")).rack.state().bus_v, volts, tolerance);
    }
}

#[test]
fn active_sharing_is_within_3_percent_at_full_load_and_5_at_a_quarter() {
    assert!(worst_share_error("load 16400; ac off; advance 2s") <= 0.03);
    assert!(worst_share_error("load 4600; ac off; advance 2s") <= 0.05);
}

#[test]
fn with_the_share_bus_broken_droop_shares_within_four_times_that() {
    assert!(worst_share_error("fault 0 all share; load 16400; ac off; advance 2s") <= 0.12);
    let at_a_quarter = worst_share_error("fault 0 all share; load 4600; ac off; advance 2s");
    assert!((0.05..=0.20).contains(&at_a_quarter), "{at_a_quarter}");
    let rig = RackRig::after("fault 0 2 share; load 16400; ac off; advance 2s");
    assert!(share_error(&rig) <= 0.12 && rig.rack.state().min_bus_v > 47.4);
}

#[test]
fn the_takeover_carries_a_150_percent_peak_at_full_strength_within_2_ms() {
    let mut rig = RackRig::with(|setup| setup.hold_up = ms(5));
    rig.play("load 22400; pull 0 5; advance 1s; ac off");
    rig.await_state(0, State::Backup, ms(5));
    rig.play("advance 500ms");
    assert_near(rig.bbu(0).output_a, 94.8, 2.0);
    assert!(rig.rack.state().min_bus_v > 46.0 && !rig.has_faulted());
}

#[test]
fn repetitive_peaks_from_20_to_150_percent_hold_the_bus() {
    let mut rig = RackRig::after("pull 0 5; ac off; advance 1s");
    for _ in 0..200 {
        rig.play("load 3000; advance 70ms; load 22400; advance 100ms");
    }
    assert!(rig.rack.state().min_bus_v > 46.0 && !rig.has_faulted());
}

#[test]
fn it_carries_115_percent_for_90_s() {
    let rig = RackRig::after("load 20700; ac off; advance 90s");
    assert!(rig.rack.state().min_bus_v > 46.0 && !rig.has_faulted());
}

#[test]
fn each_over_current_tier_trips_above_its_level_after_its_delay() {
    // 100 % is 63.2 A. The level below each tier is held for less than the next tier's delay.
    for (level, delay, held) in
        [(101_120, ms(20), ms(900)), (85_320, secs(1), secs(9)), (75_840, secs(10), secs(80))]
    {
        assert!(BbuRig::backing_up(level).run(held).is_discharging(), "{level} mA");
        let mut rig = BbuRig::backing_up(level + 1);
        assert!(rig.run(delay - Micros(100)).is_discharging());
        assert!(!rig.run(Micros(100)).is_discharging() && rig.bit(154, 1) && rig.bit(153, 1));
    }
}

#[test]
fn a_short_circuit_trips_sooner() {
    let mut rig = BbuRig::backing_up(100_000);
    assert!(rig.bus(9999).run(Micros(4900)).is_discharging());
    assert!(!rig.run(Micros(100)).is_discharging() && rig.bit(154, 0));
    assert!(BbuRig::backing_up(100_000).bus(10_000).run(ms(100)).is_discharging());
}

#[test]
fn over_current_is_retried_five_times_and_then_latches() {
    let mut rig = BbuRig::backing_up(105_000);
    let mut was_on = true;
    let retries = (0..500).filter(|_| {
        let is_on = rig.run(ms(15)).is_discharging();
        let has_restarted = is_on && !was_on;
        was_on = is_on;
        has_restarted
    });
    assert_eq!(retries.count(), 5);
    let latched = || {
        let mut rig = BbuRig::backing_up(105_000);
        assert_eq!(rig.run(secs(7)).output(50_000).run(secs(3)).state(), State::Fault);
        rig
    };
    assert_eq!(latched().run(mins(5)).state(), State::Fault);
    assert_eq!(latched().write(313, 1).run(ms(5)).state(), State::Backup);
    assert_eq!(latched().bus(48_999).run(secs(10)).state(), State::Fault);
    let mut relieved = latched();
    assert_eq!((relieved.bus(49_000).run(secs(3)).word(154), relieved.state()), (0, State::Standby));
}

#[test]
fn retries_are_earned_back_and_do_not_reset_the_outages_clocks() {
    let mut rig = BbuRig::standby();
    rig.write(289, 240).bus(47_500);
    for _ in 0..3 {
        rig.output(105_000).run(ms(3500)).output(50_000).run(secs(65));
        assert!(rig.is_discharging() && rig.pulls().siren);
    }
    assert_eq!(rig.run(secs(35)).state(), State::Spent);
}
