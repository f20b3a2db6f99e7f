use crate::prelude::*;

const SHAVING: &str = "load 12000; write 0 all 305 60; write 0 3 306 1; advance 1s; psu low; advance 1s";

#[test]
fn one_order_raises_every_unit_to_51_v_together() {
    let mut rig = RackRig::after(SHAVING);
    let starts = rig.times_of(Change::State(State::Shave));
    assert!(starts.len() == 6 && starts[5] - starts[0] < ms(1));
    assert_near(rig.rack.state().bus_v, 51.0 - 0.5 * (12_000.0 / 50.7 / 6.0 / 63.2), 0.05);
    assert_eq!((rig.rack.state().psu_a, rig.word(3, 107) & 0x2002), (0.0, 0x2002));
}

#[test]
fn it_ends_when_its_time_expires_by_way_of_3_s_at_48_v() {
    let mut rig = RackRig::after(&format!("{SHAVING}; advance 57900ms"));
    assert_eq!(rig.states(), [State::Shave; 6]);
    assert_eq!(rig.play("psu normal; advance 3290ms").states(), [State::Handover; 6]);
    assert_eq!((rig.word(3, 306), rig.bbu(0).output_a), (0, 0.0));
    assert_near(rig.word(0, 159), 48_000.0, 100.0);
    assert_eq!(rig.play("advance 20ms").states(), [State::Standby; 6]);
    assert!(rig.times_of(Change::Siren(true)).is_empty() && rig.word(0, 167) == 0);
}

#[test]
fn it_ends_when_the_rack_monitor_says_so() {
    for ending in ["write 0 3 306 0", "write 0 3 311 0", "pull 0 3; advance 1s"] {
        let mut rig = RackRig::after(&format!("{SHAVING}; psu normal; {ending}; advance 1ms"));
        assert_eq!(rig.states()[..3], [State::Handover; 3], "{ending}");
        assert_eq!(rig.play("advance 4s").states()[..3], [State::Standby; 3]);
    }
}

#[test]
fn it_ends_with_120_s_of_backup_left_and_the_psus_recover() {
    let mut rig = RackRig::after("load 15000; write 0 all 305 1h; write 0 all 306 1; advance 1s; psu low");
    rig.await_state(0, State::Handover, mins(20));
    let mut refused = RackRig::after("charge 0 0 28; advance 1s");
    assert!(refused.rack.apply(&"write 0 0 306 1".parse().unwrap()).unwrap_err().to_string().contains("06"));

    assert_eq!(rig.play("advance 15s").states(), [State::Standby; 6]);
    assert!(rig.rack.state().bus_v > 50.0 && rig.times_of(Change::Siren(true)).is_empty());
    rig.play("write 0 all 289 240; load 18000; ac off; advance 115s");
    assert!(rig.rack.state().min_bus_v > 46.0);
    assert!(rig.bbu(0).charge_percent < 10.0, "it kept little more than the reserve");
}

#[test]
fn an_overload_ends_it_halfway_to_the_trip() {
    // The PSUs take the load for 30 ms of every 500, and that time does not count.
    for (current, halfway) in [(76_000, ms(5300)), (86_000, ms(530)), (102_000, ms(10))] {
        let mut rig = BbuRig::standby();
        rig.write(305, 60).write(306, 1).run(ms(1)).output(current).run(halfway - ms(2));
        assert_eq!(rig.state(), State::Shave, "{current} mA");
        assert_eq!((rig.run(ms(4)).state(), rig.word(154)), (State::Handover, 0), "{current} mA");
    }
    let mut warm = BbuRig::standby();
    warm.write(305, 60).write(306, 1).board().inlet = DeciCelsius(550);
    assert_eq!(warm.run(secs(3)).state(), State::Shave, "a fault that only stops charging does not");
}

#[test]
fn it_neither_raises_the_siren_nor_obeys_the_backup_limit() {
    let rig = RackRig::after(
        "load 6000; write 0 all 305 200; write 0 all 306 1; advance 1s; psu low; advance 190s",
    );
    assert_eq!(rig.states(), [State::Shave; 6]);
    assert!(rig.times_of(Change::Siren(true)).is_empty() && rig.rack.state().min_bus_v > 47.0);
}

#[test]
fn an_outage_during_it_is_found_within_a_second_and_becomes_a_backup() {
    let mut rig = RackRig::after(&format!("{SHAVING}; ac off; advance 600ms"));
    assert_eq!((rig.states(), rig.word(3, 306)), (vec![State::Backup; 6], 0));
    assert!(rig.play("advance 45s").rack.state().shelves[0].pls && rig.rack.state().min_bus_v > 46.0);
}

#[test]
fn it_is_refused_during_a_backup() {
    let mut rig = BbuRig::backing_up(50_000);
    assert_eq!(rig.try_write(306, &[1]), Some(6));
    assert_eq!(rig.bus(50_750).run(secs(1)).state(), State::Standby);
}

#[test]
fn a_follower_may_see_the_wire_before_the_can_frame() {
    let mut rig = BbuRig::standby();
    rig.inputs.pins.wires.sync_start = true;
    rig.run(ms(2)).peers[0].shave_order = true;
    assert_eq!((rig.run(Micros::ZERO).state(), rig.word(167)), (State::Shave, 0));
}

#[test]
fn a_unit_that_is_inserted_joins_it_without_a_trip() {
    let rig = RackRig::after(&format!("pull 0 5; {SHAVING}; insert 0 5; advance 20s"));
    assert!(rig.states() == [State::Shave; 6] && !rig.has_faulted(), "{:?}", rig.events);
}

#[test]
fn a_unit_that_restarts_takes_no_dip_for_an_outage() {
    let mut rig = RackRig::after(&format!("{SHAVING}; advance 270ms; reset 0 0; advance 1s"));
    assert_eq!(rig.times_of(Change::State(State::Backup)), []);
    assert_eq!(rig.play("advance 1s").states(), [State::Shave; 6]);
}

#[test]
fn a_unit_without_the_reserve_ends_it_for_all() {
    let mut rig = RackRig::after("load 3000; charge 0 1 25; advance 2s; write 0 3 306 1; advance 1s");
    assert_eq!((rig.states(), rig.word(3, 306)), (vec![State::Handover; 6], 0));
    assert!(rig.play("ac off; advance 48s").rack.state().shelves[0].pls);
}
