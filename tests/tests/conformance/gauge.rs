use crate::prelude::*;

#[test]
fn the_charge_estimate_follows_the_truth_through_an_outage_and_its_recharge() {
    for seed in 1..=4 {
        let mut rig = RackRig::with(|setup| setup.seed = seed);
        rig.play("advance 1m; write 0 all 289 240; load 18000; ac off; advance 200s; ac on");
        for _ in 0..40 {
            let truth = rig.play("advance 5m").bbu(0).charge_percent.min(100.0);
            assert_near(rig.word(0, 126), truth, 3.0);
        }
    }
}

#[test]
fn the_estimate_never_jumps_when_it_is_recalibrated_or_the_current_turns() {
    // The cells rest at 70 % and at 90 %, after 9000 As out has counted them down to 75 %.
    for resting in [3768, 3913] {
        let mut rig = BbuRig::backing_up(60_000);
        rig.pack_current = Some(-100_000);
        rig.write(289, 240).write(291, 0).run(secs(90)).bus(50_750).cells(resting).pack_current = None;
        let mut last = rig.run(secs(1)).word(131);
        assert_near(last, 9830.0 - 2500.0, 20.0);
        for second in 0..2400 {
            if second == 2300 {
                assert_near(rig.word(126), if resting == 3768 { 70.0 } else { 90.0 }, 1.0);
                rig.write(291, 2);
            }
            let next = rig.run(secs(1)).word(131);
            assert!(next.abs_diff(std::mem::replace(&mut last, next)) <= 12, "a jump at {second} s");
        }
        assert_eq!(rig.charge_current(), 2000);
    }
}

#[test]
fn a_current_sensors_offset_does_not_drain_the_estimate() {
    let mut rig = BbuRig::standby();
    rig.pack_current = Some(-150);
    assert_eq!([rig.run(mins(25)).word(126), rig.word(129)], [100, 0]);
}

#[test]
fn the_reported_percent_does_not_flicker_with_noise() {
    let mut rig = RackRig::after("advance 1s");
    let mut last = 100;
    rig.run_until(hours(24 * 20), |rig| {
        let charge = rig.word(0, 126);
        assert!(charge <= std::mem::replace(&mut last, charge), "it only leaks");
        false
    });
    assert!(last < 100);
}

#[test]
fn time_estimates_follow_the_smart_battery_convention() {
    let mut rig = BbuRig::backing_up(40_000);
    assert_eq!([133, 139, 140, 141].map(|register| rig.word(register)), [0xFFFF, 0xFFFF, 0xFFFF, 1]);
    rig.pack_current = Some(-50_000);
    rig.run(secs(72)).write(138, -2000i16 as u16);
    assert_eq!([131, 133, 140, 141].map(|register| rig.word(register)), [8830, 10, 26, 1]);
    assert_eq!(rig.write(138, -6100i16 as u16).word(141), 0);
    assert_eq!(rig.write(138, 95).word(139), 63);
}
