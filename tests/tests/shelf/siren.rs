//! A PLS wire that lies, and a unit that sees an outage alone.

use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::Kind;
use pmc_core::model::signals::Signal;

use crate::rig::*;

fn begin_outage(rig: &mut Rig) -> &mut Rig {
    rig.set_all(&IN_BACKUP).all_say(|status| status.backup = true)
}

/// Runs for `millis` with the wire low for `low_ms` and high for `high_ms` by turns, or stuck if that is 0.
fn misbehave(rig: &mut Rig, (low_ms, high_ms): (u64, u64), millis: u64) {
    for _ in 0..millis / (low_ms + high_ms) {
        rig.pls(true).run(low_ms);
        if high_ms > 0 {
            rig.pls(false).run(high_ms);
        }
    }
}

const FAULTS: [(u64, u64); 5] = [(1000, 0), (30, 30), (20, 480), (700, 300), (1500, 1500)];

#[test]
fn a_stuck_or_noisy_wire_is_one_alarm_and_the_siren_still_comes_on_time() {
    for can in [Some(sound()), None] {
        for fault in FAULTS {
            let mut rig = Rig::new("", can);
            misbehave(&mut rig, fault, 12_000);
            assert_eq!(rig.alarms(), [AlarmKind::SirenSources], "{fault:?}");
            misbehave(begin_outage(&mut rig), fault, 42_000);
            assert_eq!((rig.count(Kind::SirenOn), rig.count(Kind::Alarm)), (0, 1), "{fault:?}");

            rig.run(3000).all_say(|status| status.siren = true).pls(true);
            assert!(rig.run(if can.is_some() { 10 } else { 1000 }).siren(), "{fault:?}");
            assert!(!rig.set_all(&ON_AC).all_say(|status| *status = sound()).run(1500).siren());
        }
    }
}

#[test]
fn register_164_is_no_witness_for_a_wire_that_the_controller_cannot_see() {
    let mut rig = Rig::with_can();
    rig.levels.set(Signal::PLS_IN, None);
    begin_outage(&mut rig).run(2000).set_all(&[(164, 0)]).run(7000);
    assert_eq!((rig.count(Kind::SirenOn), rig.alarms()), (0, vec![AlarmKind::SirenSources]));
}

#[test]
fn a_wire_that_has_lied_stays_distrusted_when_can_is_lost() {
    let mut rig = Rig::with_can();
    begin_outage(&mut rig).run(2000).pls(true).run(3000);
    rig.can = [None; 6];
    assert_eq!(rig.run(10_000).count(Kind::SirenOn), 0);
}

#[test]
fn without_can_an_early_siren_comes_within_a_second_on_a_wire_that_has_behaved() {
    for has_lied in [false, true] {
        let mut rig = Rig::without_can();
        rig.pls(has_lied).run(6000).pls(false).run(32_000);
        assert!(begin_outage(&mut rig).pls(true).run(1000).siren());
        rig.run(10_000);
        assert_eq!((rig.count(Kind::SirenOn), rig.count(Kind::SirenOff), rig.alarms()), (1, 0, vec![]));
    }
}

#[test]
fn an_open_wire_delays_no_siren_and_is_an_alarm() {
    let mut rig = Rig::with_can();
    begin_outage(&mut rig).can[3].as_mut().unwrap().siren = true;
    assert!(rig.run(10).siren());
    assert_eq!(rig.run(5100).alarms(), [AlarmKind::SirenSources]);
}

#[test]
fn one_unit_on_can_is_too_few_to_contradict_the_wire() {
    let mut rig = Rig::without_can();
    rig.can[0] = Some(sound());
    assert!(begin_outage(&mut rig).run(2000).pls(true).run(20).siren());
}

#[test]
fn one_unit_alone_in_a_backup_is_no_outage_but_two_are() {
    for can in [Some(sound()), None] {
        let mut rig = Rig::new("", can);
        for (slot, outages) in [(4, 0), (1, 1)] {
            if let Some(status) = &mut rig.can[slot] {
                status.backup = true;
            }
            assert_eq!(rig.set(slot, &IN_BACKUP).run(4000).report().outages, outages);
        }
    }
}

#[test]
fn one_unit_in_a_backup_is_an_outage_if_the_others_cannot_join_or_another_shelf_does() {
    let mut backing_up = sound();
    backing_up.backup = true;
    let mut last_one = Rig::new("", Some(troubled(0)));
    last_one.can[0] = Some(backing_up);
    assert_eq!(last_one.run(200).report().outages, 1);

    let mut seconded = Rig::with_can();
    seconded.can[0] = Some(backing_up);
    assert_eq!(seconded.join_peer([Some(backing_up); 6], false).run(200).report().outages, 1);
}
