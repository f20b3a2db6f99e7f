//! The load that the PSU shelves measure, and a backup that needs none of it. All in simulated time.

use orv3_common::time::Micros;
use pmc_core::bridge::Packet;
use pmc_core::shelf::{LoadSource, Reserve};
use rack_tests::gate_rig::ms;
use rack_tests::rack_rig::RackRig;
use shelf_sim::Generation::{self, Classic, Hpr};
use shelf_sim::{Change, Event, Rack};

use crate::monitor::controlled_rack;

/// For each shelf. It is neither the simulator's default nor the controller's design load.
const WATTS_PER_SHELF: usize = 7000;
const STEADY_ERROR: f64 = 0.03;
const ERROR_IN_A_CHANGE: f64 = 0.10;
/// A change is over once every unit and every controller has been heard again.
const CHANGE_TIME: Micros = ms(4000);

fn reserves(rig: &mut RackRig) -> Vec<Reserve> {
    let mut reserves = Vec::new();
    while let Some(controller) = rig.rack.controller(reserves.len()) {
        reserves.push(controller.report.as_ref().unwrap().reserve.unwrap());
    }
    assert!(!reserves.is_empty());
    reserves
}

/// The worst error of any battery shelf's figure at any step, as a share of the true load.
fn worst_error(rig: &mut RackRig, span: Micros, what: &str) -> f64 {
    let truth = rig.rack.state().load_w;
    let mut worst: f64 = 0.0;
    rig.run_until(span, |rig| {
        for reserve in reserves(rig) {
            assert_eq!(reserve.load_source, LoadSource::Measured, "{what}, at {:?}", rig.rack.time());
            worst = worst.max((f64::from(reserve.load_w) - truth).abs() / truth);
        }
        false
    });
    worst
}

fn the_load_is_measured_throughout(generations: &[Generation]) {
    let mut rig = controlled_rack(generations, true);
    rig.play(&format!("load {}; write all all Charge_Delay_Time 8s", WATTS_PER_SHELF * generations.len()));
    rig.rack.advance(CHANGE_TIME);
    // Each with the sign of the packs' current, to show that the phase is what it is called.
    let phases = [
        ("AC on", "ac on", 0),
        ("a PSU failed", "psu 0 1 fail", 0),
        ("a PSU without mains", "psu 0 1 repair; psu 0 2 ac off", 0),
        ("the start of a shave", "write all all System_Control_Mode forced-discharge", -1),
        ("a shave", "psu low", -1),
        ("the end of the shave", "psu normal; write all all System_Control_Mode normal", 0),
        ("an outage", "psu 0 2 ac on; ac off", -1),
        ("AC back", "ac on", 0),
        ("a recharge", "ac on", 1),
        ("an outage in the recharge", "ac off", -1),
    ];
    let mut failures = Vec::new();
    for (what, commands, sign) in phases {
        rig.play(commands);
        let changing = worst_error(&mut rig, CHANGE_TIME, what);
        let steady = worst_error(&mut rig, ms(2000), what);
        let pack_amps = rig.bbu(0).pack_a;
        assert_eq!(pack_amps.round().clamp(-1.0, 1.0) as i32, sign, "{what}: {pack_amps} A");
        let errors = format!("{what}: {:.1} % in the change, then {:.1} %", changing * 100.0, steady * 100.0);
        println!("{errors}");
        if changing > ERROR_IN_A_CHANGE || steady > STEADY_ERROR {
            failures.push(errors);
        }
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
fn a_classic_shelf_knows_its_load_in_every_state() {
    the_load_is_measured_throughout(&[Classic]);
}

#[test]
fn an_hpr_shelf_knows_its_load_in_every_state() {
    the_load_is_measured_throughout(&[Hpr]);
}

#[test]
fn a_mixed_chain_knows_its_load_in_every_state() {
    the_load_is_measured_throughout(&[Classic, Hpr]);
}

#[test]
fn the_load_is_not_called_measured_while_a_psu_or_its_controller_is_silent() {
    let mut rig = controlled_rack(&[Classic, Hpr], true);
    // No controller can tell an empty slot from a silent PSU that still carries its share.
    let steps =
        [("psu-pmc 1 off", false), ("psu-pmc 1 on", true), ("psu 0 1 pull", false), ("psu 0 1 insert", true)];
    for (commands, is_measured) in steps {
        rig.play(commands).play("advance 6s");
        for reserve in reserves(&mut rig) {
            assert_eq!(reserve.load_source == LoadSource::Measured, is_measured, "after `{commands}`");
        }
    }
}

/// Every event of 6 s with mains, an outage that lasts past the siren, and its end.
fn outage(psus: bool, sabotage: &str, mut every_tick: impl FnMut(&mut Rack)) -> Vec<Event> {
    let mut rig = controlled_rack(&[Classic, Hpr], psus);
    rig.play("write all all Configurable_Power_Loss_Siren_Timing 5s").play(sabotage);
    let mut run = |rig: &mut RackRig, command: &str, seconds: u64| {
        rig.play(command);
        for _ in 0..seconds * 10 {
            every_tick(&mut rig.rack);
            rig.play("advance 100ms");
        }
    };
    run(&mut rig, "ac on", 6);
    run(&mut rig, "ac off", 8);
    let state = rig.rack.state();
    assert!(state.min_bus_v > 46.0 && state.shelves.iter().all(|shelf| shelf.pls), "after `{sabotage}`");
    run(&mut rig, "ac on", 4);
    // A controller may call redundancy lost for what it hears of the load. That changes no backup.
    rig.events.retain(|event| !matches!(event.change, Change::RedundancyLost(_)));
    rig.events.sort_by_key(|event| (event.shelf, event.slot, event.time));
    rig.events
}

#[track_caller]
fn assert_backup_is_unchanged(sabotage: &str, every_tick: impl FnMut(&mut Rack)) {
    let expected = outage(false, "ac on", |_| {});
    let events = outage(true, sabotage, every_tick);
    let what = |event: &Event| (event.shelf, event.slot, event.change);
    assert_eq!(events.iter().map(what).collect::<Vec<_>>(), expected.iter().map(what).collect::<Vec<_>>());
    for (event, expected) in events.iter().zip(&expected) {
        // A controller's verdict waits for a poll, so only the units keep exact time.
        let tolerance = if event.slot.is_some() { ms(25) } else { ms(500) };
        assert!(event.time.0.abs_diff(expected.time.0) <= tolerance.0, "{event:?} against {expected:?}");
    }
}

#[test]
fn backup_is_unchanged_with_every_psu_controller_dead() {
    assert_backup_is_unchanged("psu-pmc all off", |_| {});
}

#[test]
fn backup_and_the_siren_are_unchanged_by_psus_that_always_claim_mains() {
    assert_backup_is_unchanged("psu all all claim ac on; psu all all misread 0", |_| {});
}

#[test]
fn psus_that_deny_their_mains_and_inflate_the_load_start_no_backup_and_no_siren() {
    assert_backup_is_unchanged("psu all all claim ac off; psu all all misread 1000", |_| {});
}

#[test]
fn backup_is_unchanged_by_psu_controllers_that_say_anything_at_all() {
    let mut random = fastrand::Rng::with_seed(1);
    assert_backup_is_unchanged("psu-pmc all off", |rack| {
        // The identifiers and the signature of the PSU shelves at rack addresses 0 and 4.
        for id in [0x287, 0x2A7] {
            let data = (random.u64(..1 << 56) | 0xB4 << 56).to_le_bytes();
            rack.send_on_chain(Packet { id, length: 8, data });
        }
    });
}

#[test]
fn the_first_measured_load_after_a_gap_is_not_far_off() {
    for delay in [0, 100, 200, 300, 400] {
        let mut rig = controlled_rack(&[Hpr], true);
        rig.play(&format!("load 7000; psu 0 1 pull; ac off; advance 5s; advance {delay}ms"));
        rig.play("psu 0 1 insert; ac on").run_until(CHANGE_TIME, |rig| {
            let reserve = reserves(rig)[0];
            let error = (f64::from(reserve.load_w) / 7000.0 - 1.0).abs();
            assert!(reserve.load_source != LoadSource::Measured || error < ERROR_IN_A_CHANGE, "{reserve:?}");
            false
        });
    }
}
