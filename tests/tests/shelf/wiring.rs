//! The BKP_RED, SYNC and VOUT_SEL wires, and those that the units judge.

use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::Kind;
use pmc_core::model::signals::Signal;

use crate::rig::*;

fn pulse(rig: &mut Rig, signal: Signal, low_ms: u64, high_ms: u64, millis: u64) {
    for _ in 0..millis / (low_ms + high_ms) {
        rig.line(signal, true).run(low_ms).line(signal, false).run(high_ms);
    }
}

#[test]
fn a_bkp_red_wire_that_is_low_for_no_reason_is_obeyed_and_is_an_alarm() {
    for can in [Some(sound()), None] {
        let mut stuck = Rig::new("", can);
        assert_eq!(stuck.line(Signal::BKP_IN, true).run(5100).alarms(), [AlarmKind::RedundancyWire]);
        assert_eq!(stuck.why(), "the BBUs assert their BKP_RED wire");
        assert_eq!(stuck.line(Signal::BKP_IN, false).run(10_100).alarms(), []);

        let mut noisy = Rig::new("", can);
        pulse(&mut noisy, Signal::BKP_IN, 50, 450, 20_000);
        assert_eq!((noisy.alarms(), noisy.count(Kind::Alarm)), (vec![AlarmKind::RedundancyWire], 1));
    }
}

#[test]
fn a_bkp_red_wire_that_the_units_have_reason_to_pull_is_no_alarm() {
    let reasons: [fn(&mut Rig); 4] = [
        |rig| rig.can[5] = Some(troubled(2)),
        |rig| _ = rig.set_all(&[(163, 12), (307, 12)]),
        |rig| _ = rig.set(1, &[(163, 1)]),
        |rig| _ = rig.join_peer([Some(troubled(1)); 6], true),
    ];
    for reason in reasons {
        let mut rig = Rig::new("[shelf]\nslots = [0, 1, 2, 3, 4]", Some(sound()));
        reason(&mut rig);
        assert_eq!(rig.run(7000).line(Signal::BKP_IN, true).run(8000).alarms(), []);
    }
}

#[test]
fn a_bkp_red_wire_that_stays_high_for_an_unready_unit_is_an_alarm() {
    let mut rig = Rig::with_can();
    rig.can[0] = Some(troubled(1));
    assert_eq!(rig.line(Signal::BKP_IN, false).run(4500).alarms(), []);
    assert_eq!(rig.run(600).alarms(), [AlarmKind::RedundancyWire]);
}

#[test]
fn a_sync_line_is_noisy_only_beyond_what_the_units_send() {
    for line in [Signal::SYNC_START, Signal::SYNC_STOP] {
        let mut rig = Rig::with_can();
        pulse(&mut rig, line, 100, 100, 20_000);
        assert_eq!(rig.count(Kind::Alarm), 0);
        pulse(&mut rig, line, 30, 30, 5000);
        assert_eq!(rig.alarm_message(), format!("the {line} line is noisy"));
    }
}

#[test]
fn a_units_bad_wire_is_an_alarm_and_costs_no_redundancy() {
    let mut rig = Rig::with_can();
    for (code, wire) in [(13, "SOH_L"), (14, "SYNC"), (15, "share bus")] {
        rig.can[3] = Some(troubled(code));
        assert_eq!((rig.run(100).alarms(), rig.why()), (vec![AlarmKind::BbuWire], String::new()));
        assert!(rig.alarm_message().starts_with("slot 3") && rig.alarm_message().contains(wire));
    }
    rig.can[3] = Some(sound());
    assert_eq!(rig.run(100).alarms(), []);
}

#[test]
fn vout_sel_stuck_either_way_is_an_alarm_only_if_the_controller_drives_it() {
    for (raised, seen, asked) in [(true, 48, 51), (false, 51, 48)] {
        let mut rig = Rig::new(&format!("[shelf]\nraised_output = {raised}"), Some(sound()));
        assert_eq!(rig.all_say(|status| status.normal_output = raised).run(6000).alarms(), []);
        assert_eq!(
            rig.line(Signal::VOUT_SEL, false).run(5000).alarm_message(),
            format!(
                "VOUT_SEL selects {seen} V in slots 0, 1, 2, 3, 4, 5, but shelf.raised_output asks for {asked} V"
            )
        );
        assert_eq!(rig.all_say(|status| status.backup = true).run(15_000).alarms(), [AlarmKind::VoutSel]);
    }
}

#[test]
fn a_noisy_vout_sel_at_one_unit_is_one_alarm() {
    let mut rig = Rig::with_can();
    rig.line(Signal::VOUT_SEL, false);
    for turn in 0..50 {
        rig.can[4].as_mut().unwrap().normal_output = turn % 2 == 1;
        rig.run(300);
    }
    assert_eq!(rig.alarm_message(), "VOUT_SEL selects 51 V in slot 4, but shelf.raised_output asks for 48 V");
    assert_eq!(rig.count(Kind::Alarm), 1);
}

#[test]
fn a_fall_back_to_48_volts_and_an_older_firmware_say_nothing_of_vout_sel() {
    let mut fallen_back = Rig::new("[shelf]\nraised_output = true", Some(sound()));
    fallen_back.all_say(|status| status.backup = true);
    let mut older = Rig::with_can();
    older.all_say(|status| status.bus = 0).all_say(|status| status.normal_output = false);
    for mut rig in [fallen_back, older] {
        assert_eq!(rig.line(Signal::VOUT_SEL, false).run(8000).alarms(), []);
    }
}

#[test]
fn shelves_at_different_set_points_are_an_alarm() {
    let mut rig = Rig::with_can();
    assert_eq!(rig.join_peer([Some(sound()); 6], false).run(6000).alarms(), []);
    let mut raised = sound();
    raised.normal_output = false;
    rig.join_peer([Some(raised); 6], false).run(5000);
    assert_eq!(rig.alarm_message(), "shelf 1 would back up at 51 V, and this shelf at 48 V");
}
