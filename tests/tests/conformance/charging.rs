use crate::prelude::*;

/// AC has just been seen to return after this many kilojoules at 2375 W.
fn after_outage(rig: &mut BbuRig, joules: u64) -> &mut BbuRig {
    rig.write(289, 240).bus(47_500).run(ms(3)).output(50_000).run(Micros(joules * 1_000_000 / 2375));
    rig.output(0).cells(3930).bus(50_750).run(ms(201))
}

fn recharging(joules: u64) -> BbuRig {
    let mut rig = BbuRig::standby();
    after_outage(&mut rig, joules).run(secs(61));
    rig
}

#[test]
fn a_whole_charge_is_constant_current_then_constant_voltage_in_under_6_hours() {
    let mut rig = RackRig::after("charge 0 0 0; advance 1h");
    assert_near(rig.bbu(0).pack_a, 2.0, 0.1);
    assert_near(rig.word(0, 144), 2000.0, 100.0);
    let mut highest = 0f64;
    assert!(rig.run_until(hours(5), |rig| {
        highest = highest.max(rig.bbu(0).pack_v);
        rig.bbu(0).state == State::Standby
    }));
    assert_near(highest, 44.1, 0.1);
    assert_eq!(rig.play("advance 5m").word(0, 126), 100);
    assert!(!rig.has_faulted());
}

#[test]
fn the_charger_takes_at_most_130_w_at_2_a_and_265_w_at_5_a() {
    for (amps, limit) in [(2, 130.0), (5, 265.0)] {
        let state = RackRig::after(&format!(
            "load 0; charge 0 all 85; advance 1s; write 0 all 291 {amps}; advance 1m"
        ))
        .rack
        .state();
        assert!((limit * 0.7..limit).contains(&(state.psu_a * state.bus_v / 6.0)), "{state:?}");
    }
}

#[test]
fn charging_waits_a_minute_after_a_discharge() {
    let mut rig = BbuRig::standby();
    assert_eq!(after_outage(&mut rig, 50_000).run(ms(59_900)).charge_current(), 0);
    assert_eq!(rig.run(ms(200)).charge_current(), 1000);
    rig.write(312, 300);
    assert_eq!(after_outage(&mut rig, 50_000).run(secs(299)).charge_current(), 0);
    assert_eq!(rig.run(secs(2)).charge_current(), 1000);
}

#[test]
fn the_current_is_1_a_under_200_kj_and_2_a_from_there() {
    for (joules, current) in [(199_500, 1000), (200_500, 2000)] {
        let mut rig = recharging(joules);
        assert_eq!((rig.charge_current(), i32::from(rig.word(160))), (current, current));
    }
    let mut twice = recharging(120_000);
    assert_eq!(after_outage(&mut twice, 120_000).run(secs(61)).charge_current(), 2000, "outages add up");
}

#[test]
fn below_half_charge_it_is_2_a_to_the_end() {
    for (millivolts, charge, current) in [(3664, 50, 1000), (3661, 49, 2000)] {
        let mut rig = BbuRig::with(Policy::Orv3, millivolts);
        assert_eq!(rig.word(126), charge);
        assert_eq!(after_outage(&mut rig, 1000).run(mins(60)).charge_current(), current);
    }
}

#[test]
fn installation_charges_at_2_a_below_3_9_v() {
    assert_eq!(BbuRig::with(Policy::Orv3, 3899).charge_current(), 2000);
    assert_eq!(BbuRig::with(Policy::Orv3, 3900).charge_current(), 0);
}

#[test]
fn an_override_sets_0_to_5_a_without_any_fault() {
    let mut rig = recharging(50_000);
    for (value, current) in [(5, 5000), (1500, 1500), (100, 100), (0, 0)] {
        assert_eq!(rig.write(291, value).run(hours(1)).charge_current(), current);
        assert_eq!((rig.word(160), rig.bit(107, 10)), (1000, true));
    }
    assert_eq!((rig.run(hours(100)).word(104), rig.word(105)), (0, 0));
    assert_eq!((rig.write(291, 0xFFFF).run(ms(1)).charge_current(), rig.bit(107, 10)), (1000, false));
    assert_eq!([6, 99, 5001].map(|value| rig.try_write(291, &[value])), [Some(3); 3]);
}

#[test]
fn an_override_lapses_after_its_timeout() {
    let mut rig = recharging(50_000);
    assert_eq!(rig.try_write(300, &[0, 600]), None);
    assert_eq!(rig.write(291, 0).run(secs(599)).charge_current(), 0);
    assert_eq!((rig.run(secs(2)).charge_current(), rig.word(291)), (1000, 0xFFFF));
}

#[test]
fn leakage_is_made_up_from_3_9_v_at_2_a_and_at_least_10_days_apart() {
    let mut rig = RackRig::after("write 0 all 307 7; advance 1s");
    let mut starts = vec![];
    for _ in 0..2 {
        starts.push(rig.await_state(0, State::Charge, hours(24 * 200)));
        assert_near(rig.bbu(0).pack_v, 42.9, 0.03);
        assert_near(rig.play("advance 1m").bbu(0).pack_a, 2.0, 0.1);
        rig.await_state(0, State::Standby, hours(2));
        assert_near(rig.play("advance 10m").bbu(0).pack_v, 44.1, 0.11);
    }
    assert!(starts[1] - starts[0] > hours(240));
}

#[test]
fn a_leaky_pack_waits_out_the_10_days_unless_it_sags_badly() {
    let charged_once = || {
        let mut rig = BbuRig::with(Policy::Orv3, 3890);
        rig.pack_current = Some(0);
        rig.cells(4005).run(secs(11)).cells(3890).pack_current = None;
        rig
    };
    let mut rig = charged_once();
    assert_eq!(rig.run(hours(239)).charge_current(), 0);
    assert_eq!(rig.run(hours(2)).charge_current(), 2000);
    assert_eq!(charged_once().cells(3799).run(mins(11)).charge_current(), 2000);
}

#[test]
fn the_recharge_threshold_can_be_moved() {
    let mut rig = BbuRig::with(Policy::Orv3, 3950);
    assert_eq!(rig.write(294, 3950).run(secs(1)).charge_current(), 0);
    assert_eq!((rig.write(294, 3951).run(secs(1)).charge_current(), rig.bit(107, 11)), (2000, true));
}

#[test]
fn it_charges_only_from_49_v_and_rides_through_2_ms_dips() {
    let mut rig = recharging(50_000);
    assert_eq!(rig.bus(49_000).run(secs(1)).charge_current(), 1000);
    assert_eq!(rig.bus(46_600).run(Micros(1900)).bus(49_000).run(ms(10)).charge_current(), 1000);
    assert_eq!((rig.bus(48_999).run(ms(3)).charge_current(), rig.bit(156, 1)), (0, true));
    assert_eq!(rig.bus(53_000).run(secs(2)).charge_current(), 1000);
}

#[test]
fn hot_or_frozen_cells_put_the_charge_off() {
    let mut rig = BbuRig::standby();
    after_outage(rig.cell_temperature(451), 50_000);
    assert_eq!((rig.run(mins(10)).charge_current(), rig.bit(104, 14)), (0, true));
    assert_eq!(
        rig.cell_temperature(450).run(ms(1)).cell_temperature(500).run(secs(1)).charge_current(),
        1000
    );
    assert_eq!(rig.cell_temperature(501).run(ms(1)).charge_current(), 0);
    assert_eq!(rig.cell_temperature(100).run(ms(1)).cell_temperature(0).run(secs(1)).charge_current(), 1000);
    assert_eq!(rig.cell_temperature(-1).run(ms(1)).charge_current(), 0);
}

#[test]
fn the_cells_cool_enough_to_charge_within_30_minutes_at_the_worst() {
    let mut rig = RackRig::after("ambient 40; health 0 all 70; advance 3h; write 0 all 289 240; load 18000");
    rig.play("ac off; advance 240s; ac on; advance 2m");
    assert!(rig.bbu(0).cell_temp_c > 50.0 && rig.states() == [State::Standby; 6]);
    assert_eq!(rig.play("advance 28m").states(), [State::Charge; 6]);
}

#[test]
fn a_charge_that_never_finishes_times_out_by_its_current() {
    for (current, allowed, too_long) in [(2, 7, 8), (1, 14, 15)] {
        let mut rig = BbuRig::with(Policy::Orv3, 3700);
        assert_eq!(rig.write(291, current).run(hours(allowed)).word(105), 0);
        assert_eq!((rig.run(hours(too_long - allowed)).word(105), rig.bit(156, 4)), (1 << 10, true));
    }
}

#[test]
fn balancing_brings_the_cells_within_1_percent() {
    let spread = |rig: &mut RackRig| {
        let cells: Vec<f64> = (109..120).map(|register| rig.word(0, register).into()).collect();
        let mean = cells.iter().sum::<f64>() / 11.0;
        cells.iter().map(|cell| (cell / mean - 1.0).abs()).fold(0.0, f64::max)
    };
    let mut rig = RackRig::after("fault 0 0 cell-leak 5; advance 10m; fault 0 0 clear; advance 3m");
    assert!(spread(&mut rig) > 0.015);
    assert_eq!(rig.word(0, 107), 0b100);
    rig.play("advance 1d");
    assert!(spread(&mut rig) < 0.003);
    assert_eq!((rig.word(0, 107), rig.has_faulted()), (0, false));
}

#[test]
fn the_reference_design_charges_at_5_then_2_then_half_an_ampere() {
    let mut rig = BbuRig::with(Policy::ReferenceDesign, 3400);
    for (cells, current) in [(3599, 5000), (3600, 2000), (3590, 2000), (3999, 2000), (4000, 500)] {
        assert_eq!(rig.cells(cells).run(secs(1)).charge_current(), current, "{cells} mV");
    }
    let mut rack = RackRig::with(|setup| setup.policy = Policy::ReferenceDesign);
    rack.play("charge 0 0 5; advance 1s").await_state(0, State::Standby, hours(6));
    assert!(rack.bbu(0).charge_percent > 99.5 && !rack.has_faulted());
}
