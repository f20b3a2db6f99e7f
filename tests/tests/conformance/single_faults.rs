//! No single fault drops the rack, sounds a false siren or stays hidden. `shelf-sim matrix` tries many more.

use bbu_fw::Fault;

use crate::prelude::*;

fn with_controllers(shelves: usize, parts: Parts) -> RackRig {
    let mut rig = RackRig::with(|setup| {
        setup.shelves = shelves;
        setup.parts = parts;
        setup.pmc = true;
    });
    rig.play("advance 2s");
    rig
}

fn faulted_slots(rig: &RackRig) -> Vec<usize> {
    let state = rig.rack.state();
    state.bbus().enumerate().filter(|(_, bbu)| !bbu.faults.is_empty()).map(|(slot, _)| slot).collect()
}

#[test]
fn shelves_at_different_set_points_share_and_hold() {
    let causes = ["pmc 1 off; ac off", "ac off; advance 1200ms; pmc 0 off", "wire 1 vout-sel low; ac off"];
    for cause in causes {
        for load in [4000, 30_000] {
            let mut rig = RackRig::with(|setup| {
                setup.shelves = 2;
                setup.pmc = true;
                setup.raised_output = true;
            });
            rig.play(&format!("load {load}; advance 2s; {cause}; advance 5s"));
            let state = rig.rack.state();
            assert!(state.min_bus_v > 46.0, "{cause} at {load} W: {} V", state.min_bus_v);
            assert_eq!(rig.states(), [State::Backup; 12], "{cause} at {load} W");
            let even_share = f64::from(load) / state.bus_v / 12.0;
            for bbu in state.bbus() {
                assert_near(bbu.output_a, even_share, 3.0);
            }
        }
    }
}

#[test]
fn units_that_trip_on_an_overload_retry_together() {
    for (overload, length) in [(21_700, "10300ms"), (25_000, "1200ms"), (32_000, "2500ms")] {
        for parts in [Parts::Drawn, Parts::Corners, Parts::Opposed] {
            let mut rig = RackRig::with(|setup| setup.parts = parts);
            rig.play(&format!("ac off; advance 1s; load {overload}; advance {length}"));
            assert!(rig.has_faulted(), "{overload} W trips");
            let state = rig.play("load 15000; advance 2500ms").rack.state();
            assert_eq!(rig.states(), [State::Backup; 6], "{overload} W, {parts:?}");
            assert!(state.bus_v > 47.0, "{overload} W, {parts:?}");
        }
    }
}

#[test]
fn a_bus_reading_that_is_falsely_low_faults_its_unit_and_sounds_no_siren() {
    for cause in ["stuck 47", "stuck 48.4", "stuck 20", "offset -2.6", "intermittent 47"] {
        let mut rig = with_controllers(2, Parts::Corners);
        rig.play(&format!("write all all 290 3; sensor 0 1 bus {cause}; advance 10s"));
        assert_eq!(rig.times_of(Change::Siren(true)), [], "{cause}");
        assert_eq!(faulted_slots(&rig), [1], "{cause}");
        assert!(rig.rack.state().shelves.iter().all(|shelf| shelf.redundancy_lost), "{cause}");
    }
}

#[test]
fn a_unit_whose_bus_reading_is_falsely_high_backs_up_and_is_reported() {
    for cause in ["stuck 51", "stuck 49", "offset 1.5"] {
        let mut rig = with_controllers(1, Parts::Corners);
        rig.play(&format!("load 15000; sensor 0 1 bus {cause}; advance 1s; ac off; advance 5s"));
        let state = rig.rack.state();
        assert!(rig.bbu(1).output_a > 45.0 && state.min_bus_v > 46.0, "{cause}");
        assert_eq!(faulted_slots(&rig), [1], "{cause}");
        assert_eq!(state.shelves[0].redundancy_reasons[0], "slot 1 has a bad sensor", "{cause}");
    }
}

#[test]
fn a_permanent_fault_returns_once_the_memory_can_be_read_again() {
    let mut rig = with_controllers(1, Parts::Drawn);
    rig.play("fault 0 0 cell-temp 90; advance 3s; fault 0 0 clear; fault 0 0 memory; reset 0 0; advance 5s");
    assert_eq!(rig.bbu(0).faults, [Fault::Memory.about()]);
    assert_eq!(rig.rack.state().shelves[0].redundancy_reasons[0], "slot 0 cannot read its memory");

    rig.play("fault 0 0 clear; advance 5s; ac off; advance 1s");
    assert_eq!(rig.bbu(0).faults, [Fault::CellOverTemperature.about()]);
    assert_eq!((rig.bbu(0).state, rig.bbu(0).output_a), (State::Fault, 0.0));
}

#[test]
fn a_memory_that_fails_in_service_is_named_and_its_unit_still_backs_up() {
    let mut rig = with_controllers(1, Parts::Drawn);
    rig.play("fault 0 0 memory; write 0 0 289 100; advance 3s");
    assert_eq!(rig.rack.state().shelves[0].redundancy_reasons[0], "slot 0 cannot read its memory");
    assert_eq!(rig.play("ac off; advance 1s").bbu(0).state, State::Backup);
}

#[test]
fn a_dead_discharger_is_found_before_an_outage_needs_it() {
    let rig = RackRig::after("advance 1m; fault 0 4 discharger; advance 24h");
    assert_eq!(faulted_slots(&rig), [4]);
    assert!(rig.rack.state().shelves[0].redundancy_lost);
}

#[test]
fn a_unit_that_dies_in_its_update_is_reported_before_the_update_times_out() {
    let mut rig = with_controllers(1, Parts::Drawn);
    assert_eq!(rig.play("update 0 3 begin; advance 8s").rack.state().shelves[0].alarms, [""; 0]);
    let state = rig.play("fault 0 3 mcu; advance 8s").rack.state();
    assert_eq!(state.shelves[0].alarms, ["slot 3 has fallen silent on CAN in its update"]);
}
