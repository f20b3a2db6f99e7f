//! A unit is ready only if it could give a whole backup now.

use bbu_fw::Fault;
use rack_tests::v2_rig::V2Rig;

use crate::prelude::*;

fn is_redundant(rig: &RackRig) -> bool {
    !rig.rack.state().shelves[0].redundancy_lost
}

#[test]
fn redundancy_is_claimed_only_for_a_pack_that_then_lasts() {
    let mut claims = Vec::new();
    for charge in [7, 20, 26, 32, 45] {
        let mut rig = RackRig::after(&format!("load 18000; charge 0 all {charge}; advance 2s"));
        claims.push(is_redundant(&rig));
        if is_redundant(&rig) {
            assert!(rig.play("ac off; advance 89s").rack.state().min_bus_v > 46.0, "at {charge} %");
        }
    }
    assert!(claims.is_sorted() && !claims[0] && claims[4], "{claims:?}");
}

#[test]
fn the_controller_says_why_a_unit_is_not_ready() {
    for (cause, reason) in [
        ("charge 0 2 7", "slot 2 has too little charge for a whole backup"),
        ("fault 0 2 cell-sensor", "slot 2 has a bad sensor"),
        ("fault 0 2 auxiliary 10", "slot 2 has a weak discharger, fan or auxiliary supply"),
    ] {
        let mut rig = RackRig::with(|setup| setup.pmc = true);
        assert!(is_redundant(rig.play("advance 3s")));
        rig.play(cause).play("advance 5s");
        assert_eq!(rig.rack.state().shelves[0].redundancy_reasons[0], reason);
    }
}

#[test]
fn a_leaking_group_is_a_fault_and_sets_the_charge_that_is_reported() {
    for (amps, hours) in [(0.15, 58), (1.0, 8)] {
        let mut rig = RackRig::after(&format!("fault 0 0 cell-leak {amps}; advance {hours}h"));
        assert!(rig.bbu(0).faults.contains(&Fault::CellImbalance.about()) && !is_redundant(&rig));
        let [group, percent] = [109, 126].map(|register| rig.word(0, register));
        assert!(group < 3600 && percent < 50, "{percent} % with a group at {group} mV");
    }
}

#[test]
fn a_leak_that_the_balancer_hides_is_found_too() {
    let rig = RackRig::after("fault 0 0 cell-leak 0.02; advance 5d");
    assert!(rig.bbu(0).faults.contains(&Fault::Leak.about()) && !is_redundant(&rig));
}

#[test]
fn packs_charge_at_0_degrees_and_are_not_ready_when_too_cold_to_charge() {
    for parts in [Parts::Corners, Parts::Opposed] {
        let mut rig = RackRig::with(|setup| setup.parts = parts);
        rig.play("ambient 0; advance 6h; charge 0 all 30; advance 1d");
        assert!(rig.rack.state().bbus().all(|bbu| bbu.charge_percent > 95.0) && is_redundant(&rig));
        assert!(rig.times_of(Change::RedundancyLost(true)).len() <= 1, "it does not flicker");
    }
    let frozen = RackRig::after("ambient -10; advance 6h; charge 0 all 60; advance 1d");
    assert!(frozen.rack.state().bbus().all(|bbu| bbu.charge_percent < 61.0) && !is_redundant(&frozen));
}

#[test]
fn a_charge_ends_although_the_pack_reads_under_44_v() {
    for cause in ["sensor 0 0 pack-voltage offset -0.2", "fault 0 0 charger-offset -0.2"] {
        let mut rig = RackRig::after(&format!("charge 0 0 80; {cause}; advance 9h"));
        assert_eq!((rig.bbu(0).state, rig.word(0, 105)), (State::Standby, 0), "{cause}");
        assert!(rig.bbu(0).charge_percent > 95.0 && is_redundant(&rig), "{cause}");
    }
}

#[test]
fn a_v2_battery_that_cannot_be_kept_charged_asserts_fail() {
    for (cause, wait) in [("cell-sensor", "5s"), ("memory", "2h"), ("cell-leak 0.15", "2d")] {
        let rig = V2Rig::after(&format!("advance 1s; fault 0 0 {cause}; advance {wait}"));
        assert!(rig.pins(0).fail && rig.pins(0).red && !rig.pins(0).green, "{cause}");
        assert!(!rig.pins(1).fail, "{cause}");
    }
}

/// The faults of the shelf's units, each with its slot.
fn faults(rig: &RackRig) -> Vec<(usize, String)> {
    let mut found = Vec::new();
    for (slot, bbu) in rig.rack.state().shelves[0].bbus.iter().enumerate() {
        found.extend(bbu.faults.iter().map(|fault| (slot, fault.to_string())));
    }
    found
}

const WEAK: &str = "the discharger gives far less than is asked of it";

#[test]
fn a_discharger_too_weak_for_its_soh_test_is_not_taken_for_a_light_load() {
    for (percent, load, is_weak) in
        [(5, 15_000, true), (35, 15_000, true), (5, 1400, true), (160, 300, false)]
    {
        let mut rig = RackRig::after(&format!("load {load}; write 0 all 295 2159; write 0 2 295 0"));
        rig.play(&format!("fault 0 2 weak-discharger {percent}"));
        rig.await_state(2, State::SohTest, hours(1));
        let expected = if is_weak { vec![(2, WEAK.to_string())] } else { Vec::new() };
        assert_eq!(faults(rig.play("advance 5s")), expected, "{percent} % at {load} W");
        assert_eq!(rig.rack.state().shelves[0].redundancy_lost, is_weak);
    }
}

#[test]
fn a_discharger_that_cannot_give_its_share_of_an_outage_says_so() {
    for (percent, load) in [(5, 15_000), (50, 15_000), (70, 15_000), (80, 18_000), (90, 18_000)] {
        let rig =
            RackRig::after(&format!("load {load}; fault 0 2 weak-discharger {percent}; ac off; advance 6s"));
        assert_eq!(faults(&rig), [(2, WEAK.to_string())], "{percent} % at {load} W");
    }
}
