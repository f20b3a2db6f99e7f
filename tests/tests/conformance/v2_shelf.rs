//! The V2 battery in its simulated shelf.

use pmc_core::gate::smbus::Smbus;
use rack_tests::v2_rig::V2Rig;

use crate::prelude::*;

const DAYS_91: Micros = Micros::from_hours(91 * 24);
const HOUR: Micros = Micros::from_hours(1);

fn is_testing(rig: &V2Rig, slot: usize) -> bool {
    rig.0.state().shelves[0].bbus[slot].state == State::SohTest
}

/// The slot whose first test comes first, just after it has asked for it.
fn first_to_ask(commands: &str) -> (V2Rig, usize) {
    let mut rig = V2Rig::after(commands);
    let slot = (0..3).min_by_key(|&slot| rig.word(slot, 0xA5)).unwrap();
    rig.until(DAYS_91, |rig| rig.pins(slot).soh_check);
    (rig, slot)
}

fn result(rig: &mut V2Rig, slot: usize) -> u8 {
    rig.bus(slot).read_block(0x31).unwrap()[8]
}

#[test]
fn two_worn_batteries_carry_6_6_kw_for_90_s_from_3_9_v() {
    let mut rig = V2Rig::after(
        "load 6600; health 0 all 70; charge 0 all 90; module 0 2 fail; advance 1s; ac off; advance 89.9s",
    );
    let state = rig.0.state();
    assert_eq!(state.min_bus_v, 12.0);
    assert_eq!(
        state.bbus().map(|bbu| bbu.state).collect::<Vec<_>>(),
        [State::Backup, State::Backup, State::Sleep]
    );
    assert_near(-state.shelves[0].bbus[0].pack_a * state.shelves[0].bbus[0].pack_v, 3568.0, 10.0);
    assert!(rig.play("advance 1s").0.state().bus_v == 0.0 && rig.pins(0).sleep);
    assert_near(rig.play("ac on; advance 1s").0.state().shelves[0].bbus[0].pack_a, 5.0, 0.25);
    rig.until(HOUR, |rig| !rig.pins(0).charge_enable);
    assert!(rig.0.state().shelves[0].bbus[0].charge_percent > 94.0);
}

#[test]
fn balancing_brings_the_cells_within_1_percent() {
    let mut rig = V2Rig::after("fault 0 0 cell-leak 1; advance 30m; fault 0 0 clear");
    let spread = |rig: &mut V2Rig| rig.word(0, 0x8C).abs_diff(rig.word(0, 0x80));
    assert!(spread(&mut rig) > 60);
    assert!(spread(rig.play("advance 12h")) < 25 && !rig.pins(0).fail);
}

#[test]
fn tests_come_at_the_random_hour_and_then_every_90_days() {
    let (mut rig, slot) = first_to_ask("health 0 all 85");
    assert_near(rig.0.time().as_secs_f64() / 3600.0, rig.word(slot, 0xA5).into(), 0.01);
    rig.until(HOUR * 2, |rig| rig.word(slot, 0xA6) == 1);
    assert_near(result(&mut rig, slot), rig.0.state().shelves[0].bbus[slot].capacity_percent, 3.0);
    assert_near(rig.until(DAYS_91, |rig| rig.pins(slot).soh_check).as_secs_f64() / 86_400.0, 90.0, 0.001);
}

#[test]
fn a_test_takes_under_300_kj_and_waits_15_minutes_before_it_charges() {
    for load in [2000.0, 6600.0] {
        let (mut rig, slot) = first_to_ask(&format!("load {load}"));
        rig.until(HOUR * 2, |rig| is_testing(rig, slot));
        let length = rig.until(HOUR, |rig| !rig.pins(slot).soh_check);
        assert_near(length.as_secs_f64() * load / 3.0 / 0.925, 216e3, 5e3);
        let wait = rig.until(HOUR, |rig| {
            assert!(!rig.pins(slot).stop_discharge);
            rig.pins(slot).charge_enable
        });
        assert_near(wait.as_secs_f64(), 900.5, 0.5);
    }
}

#[test]
fn the_shelf_tests_one_at_a_time_and_not_while_one_has_failed() {
    let mut rig = V2Rig::after("fault 0 2 cell-monitor; advance 91d");
    assert!(rig.pins(0).soh_check && rig.pins(1).soh_check && rig.word(0, 0xA6) == 0);
    rig.play("fault 0 2 clear; reset 0 2").until(HOUR * 6, |rig| {
        assert!((0..3).filter(|&slot| is_testing(rig, slot)).count() <= 1);
        (0..3).all(|slot| !rig.pins(slot).sleep && rig.word(slot, 0xA6) == 1)
    });
}

#[test]
fn an_outage_serves_as_a_queued_test_unless_it_is_inconclusive() {
    for (outage, tests) in [("90s", 1), ("20s", 0)] {
        let (mut rig, slot) = first_to_ask("load 1000");
        rig.until(HOUR, |rig| !rig.pins(slot).charge_enable);
        rig.play(&format!("advance 1m; load 6600; ac off; advance {outage}; ac on; advance 20m"));
        assert_eq!(
            (rig.pins(slot).soh_check, rig.word(slot, 0xA6), rig.0.state().min_bus_v),
            (false, tests, 12.0)
        );
        assert!(rig.until(DAYS_91, |rig| rig.pins(slot).soh_check) > HOUR * 24 * 89);
    }
}

#[test]
fn a_passing_failure_ends_a_test_with_no_result() {
    let (mut rig, slot) = first_to_ask("load 6600");
    rig.until(HOUR * 2, |rig| is_testing(rig, slot));
    let pins = rig.play(&format!("advance 70s; fault 0 {slot} cell-temp 77; advance 1s")).pins(slot);
    assert!(pins.stop_discharge && !pins.soh_check && !pins.fail);
    rig.play(&format!("fault 0 {slot} clear; advance 1h"));
    assert_eq!(
        (rig.word(slot, 0xA6), rig.pins(slot).stop_discharge, rig.0.state().min_bus_v),
        (0, false, 12.0)
    );
}

#[test]
fn it_promises_no_backup_while_its_thermistors_disagree() {
    let has_time_alarm = |rig: &mut V2Rig| rig.word(0, 0x16) & 1 << 8 != 0;
    let mut rig = V2Rig::after("advance 1s");
    assert!(!has_time_alarm(rig.play("sensor 0 0 cell-temp stuck 38; advance 1s")));
    assert!(has_time_alarm(rig.play("sensor 0 0 cell-temp stuck 50; advance 1s")));
    assert!(!has_time_alarm(rig.play("fault 0 0 clear; advance 1s")));
}

#[test]
fn end_of_life_latches_for_good_and_the_battery_still_works() {
    let (mut rig, slot) = first_to_ask("health 0 all 60");
    rig.until(HOUR * 2, |rig| rig.pins(slot).end_of_life);
    let stored = result(&mut rig, slot);
    rig.play("health 0 all 100; pull 0 all; advance 1s; insert 0 all; reset 0 all; advance 100d; ac off; advance 1s");
    let pins = rig.pins(slot);
    assert!(
        pins.end_of_life
            && pins.amber
            && !pins.soh_check
            && rig.0.state().shelves[0].bbus[slot].state == State::Backup
    );
    assert_eq!(result(&mut rig, slot), stored);
    let failed = rig.play(&format!("fault 0 {slot} fuse; advance 1s")).pins(slot);
    assert!(failed.red && !failed.amber && !failed.green);
}

#[test]
fn every_smart_battery_command_answers_with_its_pec() {
    let mut rig = V2Rig::after("load 6600; ac off; advance 5s");
    let truth = rig.0.state().shelves[0].bbus[1].clone();
    let mut bus = rig.bus(1);
    for command in
        [0x00].into_iter().chain(0x03..=0x12).chain(0x14..=0x1C).chain(0x80..=0x8C).chain(0x90..=0x93)
    {
        assert!(bus.read_word(command).is_ok(), "{command:#x}");
    }
    assert_eq!((bus.read_word(0x1A).unwrap(), bus.read_word(0x18).unwrap()), (0x1031, 655));
    assert_near(bus.read_word(0x09).unwrap(), truth.pack_v * 1e3, 50.0);
    assert_near(bus.read_word(0x0A).unwrap() as i16, truth.pack_a * 100.0, 50.0);
    let texts = [0x20, 0x21, 0x22, 0xA1, 0xA2, 0xA3, 0xA4]
        .map(|command| String::from_utf8(bus.read_block(command).unwrap()).unwrap());
    assert_eq!(
        texts,
        ["shelf-sim", "V2 BBU 3600W", "LION", env!("CARGO_PKG_VERSION"), "SIM-BBU-V2", "EVT", "01/2026"]
    );
    assert_eq!(bus.read_block(0x23).unwrap(), [13, 4]);

    bus.write_word(0x04, -1000i16 as u16).unwrap();
    assert_near(bus.read_word(0x06).unwrap(), 36.0, 2.0);
    assert!(bus.read_word(0x8D).is_err() && bus.read_word(0x16).unwrap() & 0xF == 3);
    assert!(bus.write_word(0x09, 0).is_err() && bus.read_word(0x00).unwrap() == 1 << 12);
    drop(bus);
    assert_eq!(rig.0.smbus(0, 1, &[0x04, 1, 0, 0], false), None, "a wrong PEC");
    assert_eq!(rig.word(1, 0x04) as i16, -1000);
}
