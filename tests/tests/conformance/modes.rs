use crate::prelude::*;

#[test]
fn wakes_above_46_v_after_100_to_200_ms() {
    let mut rig = BbuRig::asleep(Policy::Orv3);
    assert_eq!(rig.bus(46_000).run(secs(5)).state(), State::Sleep);
    assert_eq!(rig.bus(46_001).run(ms(100)).state(), State::Sleep);
    assert_eq!(rig.bus(0).run(ms(1)).bus(50_750).run(ms(100)).state(), State::Sleep);
    assert_eq!(rig.run(ms(99)).state(), State::Standby);
}

#[test]
fn pskill_keeps_it_asleep_and_stops_it_at_once() {
    let mut rig = BbuRig::backing_up(50_000);
    rig.inputs.pins.pskill = true;
    assert_eq!(rig.run(Micros::ZERO).outputs().converter, Converter::Off);
    assert_eq!(rig.bus(50_750).run(secs(5)).state(), State::Sleep);
    rig.inputs.pins.pskill = false;
    assert_eq!(rig.run(ms(199)).state(), State::Standby);
}

#[test]
fn asleep_it_is_silent_and_spares_its_cells_for_a_year() {
    let mut rig = RackRig::after("charge 0 0 30; pull 0 0; advance 1s");
    assert_eq!(rig.rack.ask(0, 0, &rack_tests::gate_rig::read(0x40, 8, 1).pdu), None);
    assert!(rig.play("pull 0 all; advance 365d").bbu(0).charge_percent > 5.0);
    assert_eq!(rig.play("insert 0 all; advance 2s").bbu(0).state, State::Charge);
}

#[test]
fn sleeps_on_a_dead_bus_and_returns_with_ac() {
    let mut rig = RackRig::after("ac off; advance 11m");
    assert_eq!(rig.states(), [State::Spent; 6]);
    assert_eq!(rig.play("advance 1m").states(), [State::Sleep; 6]);
    assert_eq!(rig.play("ac on; advance 3s").states(), [State::Charge; 6]);
    assert!(!rig.has_faulted());
}

#[test]
fn standby_takes_under_15_w() {
    let state = RackRig::after("load 0; advance 1m").rack.state();
    let busbar_bleed = state.bus_v.powi(2) / 500.0;
    assert!((1.0..15.0).contains(&((state.psu_a * state.bus_v - busbar_bleed) / 6.0)));
}

#[test]
fn takes_over_after_2_ms_below_48_5_v() {
    let mut rig = BbuRig::standby();
    assert!(!rig.bus(48_500).run(secs(1)).is_discharging());
    assert!(!rig.bus(48_499).run(Micros(1900)).is_discharging());
    assert!(!rig.bus(48_500).run(Micros(50)).bus(48_499).run(Micros(1900)).is_discharging());
    assert!(rig.run(Micros(200)).is_discharging());
    assert_eq!(rig.word(167), 1);
}

#[test]
fn exits_after_200_ms_above_48_5_v() {
    let mut rig = BbuRig::backing_up(50_000);
    assert!(rig.bus(48_500).run(secs(1)).is_discharging());
    assert!(rig.bus(48_501).run(ms(199)).bus(48_000).run(ms(1)).bus(48_501).run(ms(199)).is_discharging());
    assert_eq!(rig.run(ms(2)).state(), State::Standby);
}

#[test]
fn the_bus_never_falls_under_46_v_with_one_bbu_missing() {
    for (shelves, seed) in [(1, 1), (1, 2), (2, 3), (8, 4)] {
        let mut rig = RackRig::with(|setup| (setup.shelves, setup.seed) = (shelves, seed));
        rig.play(&format!("load {}; pull 0 5; advance 1s; ac off; advance 89s", shelves * 15_000));
        assert!(rig.rack.state().min_bus_v > 47.3, "{}", rig.rack.state().min_bus_v);
        assert!(!rig.has_faulted());
    }
}

#[test]
fn the_takeover_holds_with_a_short_hold_up_and_not_without_one() {
    let lowest = |hold_up| {
        let mut rig = RackRig::with(|setup| setup.hold_up = hold_up);
        rig.play("load 15000; pull 0 5; advance 1s; ac off; advance 1s").rack.state().min_bus_v
    };
    assert!(lowest(ms(3)) > 46.0);
    assert!(lowest(ms(0)) < 46.0, "60 mF alone cannot bridge it");
}

#[test]
fn backup_lasts_90_s_by_default_and_up_to_240_s() {
    for (setting, seconds) in [(None, 90), (Some(240), 240)] {
        let mut rig = BbuRig::standby();
        if let Some(value) = setting {
            rig.write(289, value);
        }
        assert!(rig.bus(47_500).output(60_000).run(secs(seconds)).is_discharging());
        assert_eq!(rig.run(ms(10)).state(), State::Spent);
        assert!(!rig.run(mins(5)).is_discharging(), "one backup for each outage");
        assert_eq!(rig.bus(50_750).run(ms(210)).bus(47_500).run(ms(3)).state(), State::Backup);
    }
}

#[test]
fn an_aged_pack_gives_3_kw_for_four_minutes_from_3_9_v_at_40_degrees() {
    let mut rig =
        RackRig::after("ambient 40; health 0 all 80; charge 0 all 88.5; advance 2h; write 0 all 289 240");
    assert_near(rig.word(0, 109), 3900.0, 10.0);
    rig.play("load 18000; ac off");
    let mut hottest_exhaust = 0;
    rig.run_until(secs(240), |rig| {
        hottest_exhaust = hottest_exhaust.max(rig.word(0, 149));
        false
    });
    assert!(rig.rack.state().min_bus_v > 46.0 && !rig.has_faulted());
    assert!(hottest_exhaust <= 55, "{hottest_exhaust} °C");
}

#[test]
fn a_unit_inserted_into_an_outage_wakes_and_shares() {
    for vout_sel in ["low", "high"] {
        let mut rig = RackRig::after(&format!(
            "vout-sel {vout_sel}; load 12000; pull 0 5; ac off; advance 7s; insert 0 5"
        ));
        rig.play(if vout_sel == "low" { "advance 1s" } else { "advance 7s" });
        assert_eq!(rig.states(), [State::Backup; 6]);
        assert_near(rig.bbu(5).output_a / rig.bbu(0).output_a, 1.0, 0.05);
        assert!(rig.times_of(Change::State(State::Charge)).is_empty());
    }
}

#[test]
fn forced_detach_forbids_discharge_for_30_minutes_by_default() {
    let mut rig = BbuRig::standby();
    rig.write(306, 2).bus(47_000).run(mins(30) - ms(1));
    assert_eq!(
        (rig.state(), rig.word(306), rig.bit(107, 13), rig.bit(104, 15)),
        (State::Detached, 2, true, true)
    );
    assert_eq!((rig.run(ms(5)).state(), rig.word(306)), (State::Backup, 0));
}

#[test]
fn forced_detach_stops_a_backup_and_its_timeout_can_be_set() {
    let mut rig = BbuRig::backing_up(50_000);
    assert!(!rig.write(308, 2).write(306, 2).run(Micros::ZERO).is_discharging());
    assert_eq!(rig.bus(50_750).run(secs(119)).state(), State::Detached);
    assert_eq!(rig.run(secs(2)).state(), State::Standby);
    assert_eq!(rig.write(306, 2).run(secs(1)).write(306, 0).run(ms(1)).state(), State::Standby);
}

#[test]
fn the_reference_design_rests_a_minute_and_backs_up_again() {
    let mut rig = RackRig::with(|setup| setup.policy = Policy::ReferenceDesign);
    rig.play("load 15000; write 0 all 289 240; ac off; advance 299s");
    assert_eq!(rig.states(), [State::Spent; 6]);
    assert!(rig.play("advance 2s").rack.state().bus_v > 47.0);
    rig.play("advance 8m");
    assert_eq!(rig.times_of(Change::State(State::Spent)).len(), 12, "the cells allow no third");
    assert_eq!((rig.states(), rig.word(0, 105)), (vec![State::Spent; 6], 0));
}
