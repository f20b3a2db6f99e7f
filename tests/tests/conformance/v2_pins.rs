//! The V2 battery's signals, on exact inputs.

use bbu_fw::v2::Outputs;
use rack_tests::v2_rig::BatteryRig;

const MINUTE: u64 = 60_000;
const HOUR: u64 = 60 * MINUTE;

fn leds(pins: Outputs) -> [bool; 3] {
    [pins.green, pins.red, pins.amber]
}

#[test]
fn it_is_awake_only_with_insert_and_12_v() {
    for (inserted, has_12_volts) in [(false, true), (true, false), (false, false)] {
        let mut rig = BatteryRig::default();
        assert!(rig.cells(3800).run(100).charge_switch);
        rig.inputs.inserted = inserted;
        rig.inputs.has_12_volts = has_12_volts;
        let asleep = rig.run(200);
        assert!(asleep.sleep && !asleep.charge_enable && !asleep.charge_switch);
        assert_eq!((leds(asleep), rig.battery.smbus_read(0x09)), ([false; 3], None));
        rig.inputs.inserted = true;
        rig.inputs.has_12_volts = true;
        assert!(!rig.run(200).sleep);
    }
}

#[test]
fn idle_it_asserts_nothing_and_shows_green() {
    let pins = BatteryRig::default().run(HOUR);
    let signals = [
        pins.sleep,
        pins.charge_enable,
        pins.stop_discharge,
        pins.end_of_life,
        pins.fail,
        pins.soh_check,
        pins.protection,
    ];
    assert_eq!((signals, pins.charge_switch, leds(pins)), ([false; 7], false, [true, false, false]));
}

#[test]
fn it_charges_from_3_9_v_to_4_0_v_and_opens_its_switch_a_second_late() {
    let mut rig = BatteryRig::default();
    assert!(!rig.cell(3901).run(1000).charge_enable);
    let asking = rig.cell(3900).run(0);
    assert!(asking.charge_enable && asking.charge_switch);
    assert!(rig.milliamps(5000).cell(3999).run(MINUTE).charge_enable);
    let full = rig.cell(4000).run(0);
    assert!(!full.charge_enable && full.charge_switch);
    assert!(rig.milliamps(0).cell(3975).run(980).charge_switch);
    assert!(!rig.run(20).charge_switch);
}

#[test]
fn a_charge_ends_when_its_current_has_tapered_under_0_4_a() {
    let mut rig = BatteryRig::default();
    rig.cells(3900).run(0);
    assert!(rig.milliamps(400).cells(3990).run(MINUTE).charge_enable);
    assert!(!rig.milliamps(390).run(0).charge_enable);
}

#[test]
fn a_charge_starts_below_54_degrees_and_stops_above_56() {
    let mut rig = BatteryRig::default();
    rig.celsius(54.0).run(100);
    assert!(!rig.cells(3800).run(5000).charge_enable);
    assert!(rig.celsius(53.9).run(3000).charge_enable);
    assert!(rig.milliamps(5000).celsius(56.0).run(5000).charge_enable);
    let hot = rig.celsius(56.1).run(20);
    assert!(!hot.charge_enable && !hot.stop_discharge && !hot.fail);
    assert!(!rig.milliamps(0).celsius(55.0).run(5000).charge_enable);
}

#[test]
fn it_asks_for_no_charge_while_it_is_discharged() {
    let mut rig = BatteryRig::default();
    assert!(!rig.milliamps(-70_000).cells(3500).run(MINUTE).charge_enable);
    assert!(rig.milliamps(0).run(20).charge_enable);
}

#[test]
fn five_minutes_without_charging_current_put_it_to_sleep() {
    let mut rig = BatteryRig::default();
    rig.cells(3800).run(0);
    assert!(!rig.milliamps(210).run(10 * MINUTE).sleep);
    assert!(!rig.milliamps(0).run(5 * MINUTE - 1000).sleep);
    let asleep = rig.run(2000);
    assert!(asleep.sleep && !asleep.charge_switch && !asleep.fail);
    assert!(rig.run(HOUR).sleep);
    assert!(rig.reinsert().charge_enable);
}

#[test]
fn four_hours_of_charging_current_are_a_failure_that_reinsertion_clears() {
    let mut rig = BatteryRig::default();
    rig.cells(3800).run(0);
    assert!(!rig.milliamps(400).run(4 * HOUR - 1000).fail);
    let failed = rig.run(2000);
    assert!(failed.fail && failed.stop_discharge && !failed.charge_enable);
    assert!(rig.milliamps(0).run(HOUR).fail);
    assert!(!rig.reinsert().fail);
}

#[test]
fn stop_discharge_follows_75_degrees_with_hysteresis() {
    let mut rig = BatteryRig::default();
    assert!(!rig.celsius(74.9).run(5000).stop_discharge);
    let hot = rig.celsius(75.0).run(100);
    assert!(hot.stop_discharge && !hot.fail && hot.green);
    assert!(rig.celsius(70.0).run(MINUTE).stop_discharge);
    assert!(!rig.celsius(69.9).run(3000).stop_discharge);
}

#[test]
fn stop_discharge_follows_an_empty_cell_until_it_is_charged_and_over_current() {
    let mut rig = BatteryRig::default();
    assert!(!rig.milliamps(-132_000).cells(2700).cell(2601).run(1000).stop_discharge);
    assert!(rig.cell(2600).run(200).stop_discharge);
    let rebounded = rig.milliamps(0).cells(3200).run(MINUTE);
    assert!(rebounded.stop_discharge && rebounded.charge_enable && !rebounded.fail);
    assert!(!rig.milliamps(5000).cells(3450).run(3000).stop_discharge);
    assert!(rig.milliamps(-133_000).run(200).stop_discharge);
    assert!(!rig.milliamps(0).run(3000).stop_discharge);
}

#[test]
fn protection_asserts_late_at_80_degrees_and_releases_at_65() {
    let mut rig = BatteryRig::default();
    assert!(!rig.celsius(79.9).run(5000).protection);
    assert!(!rig.celsius(80.0).run(500).protection);
    assert!(rig.run(600).protection);
    assert!(rig.celsius(65.0).run(5000).protection);
    assert!(!rig.celsius(64.9).run(20).protection);
}

#[test]
fn a_permanent_failure_outlasts_reinsertion_and_reset() {
    type Cause = fn(&mut BatteryRig);
    let causes: [(Cause, u64); 8] = [
        (|rig| _ = rig.celsius(85.0), 100),
        (|rig| _ = rig.cell(2000), 600),
        (|rig| _ = rig.cell(4230), 600),
        (|rig| rig.pack().discharge_fuse_blown = true, 200),
        (|rig| rig.pack().charge_fuse_blown = true, 200),
        (|rig| _ = rig.milliamps(1000), 3000),
        (|rig| _ = rig.cell(4005), 49 * HOUR),
        (|rig| _ = rig.cells(4000).cell(3500), 7 * MINUTE),
    ];
    for (index, (cause, within)) in causes.into_iter().enumerate() {
        let mut rig = BatteryRig::default();
        let sound = rig.inputs;
        cause(&mut rig);
        assert!(rig.run(within).fail, "cause {index}");
        rig.inputs = sound;
        for pins in [rig.cells(3800).reinsert(), rig.restart()] {
            assert!(
                pins.fail && pins.stop_discharge && !pins.charge_enable && !pins.charge_switch,
                "cause {index}"
            );
            assert_eq!(leds(pins), [false, true, false]);
        }
    }
}

#[test]
fn a_permanent_failure_latches_while_it_is_out_of_its_shelf() {
    let mut rig = BatteryRig::default();
    rig.inputs.inserted = false;
    rig.run(1000);
    rig.celsius(85.0).run(1000);
    assert!(rig.celsius(25.0).reinsert().fail);
}

#[test]
fn reinsertion_clears_stop_discharge_a_charge_a_test_and_a_passing_failure() {
    let mut rig = BatteryRig::default();
    assert!(!rig.run(100 * HOUR - MINUTE).soh_check);
    assert!(rig.run(2 * MINUTE).soh_check);
    rig.cells(3800).run(0);
    rig.celsius(76.0).run(200);
    assert!(rig.celsius(72.0).cells(3950).run(5000).stop_discharge);
    assert!(!rig.reinsert().stop_discharge);
    let pins = rig.celsius(25.0).run(5000);
    assert!(!pins.soh_check && !pins.charge_enable);

    let pack = rig.inputs.pack.take();
    assert!(rig.run(1100).fail);
    rig.inputs.pack = pack;
    assert!(rig.run(MINUTE).fail);
    assert!(!rig.reinsert().fail);
    assert!(!rig.run(100 * HOUR - MINUTE).soh_check);
    rig.inputs.has_12_volts = false;
    rig.run(HOUR);
    rig.inputs.has_12_volts = true;
    assert!(rig.run(2 * MINUTE).soh_check, "only Insert starts the count again");
}
