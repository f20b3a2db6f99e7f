//! Two shelves of our firmware, each behind its controller.

use bbu_fw::State;
use orv3_common::modbus::{Pdu, Span};
use orv3_common::registers::mailbox;
use orv3_common::time::Micros;
use pmc::gate::{Answer, Refusal};
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::records::{Event, Kind};
use pmc_core::shelf::{Cause, LoadSource, ShelfView};
use rack_tests::gate_rig::{ms, write};
use rack_tests::rack_rig::RackRig;
use shelf_sim::Change;

fn chain() -> RackRig {
    let mut rig = RackRig::with(|setup| (setup.shelves, setup.pmc) = (2, true));
    rig.play("advance 12s");
    rig
}

fn report(rig: &mut RackRig, shelf: usize) -> ShelfView {
    rig.rack.controller(shelf).unwrap().report.as_deref().unwrap().clone()
}

fn events(rig: &mut RackRig, shelf: usize, kind: Kind) -> Vec<Event> {
    rig.rack.controller(shelf).unwrap().events.iter().filter(|event| event.kind == kind).cloned().collect()
}

fn causes(rig: &mut RackRig, shelf: usize) -> Vec<Cause> {
    report(rig, shelf).redundancy.reasons.iter().map(|reason| reason.cause).collect()
}

fn order_reset(rig: &mut RackRig, slot: u16) -> Answer {
    let ticket = rig.rack.submit(0, write(0x10, 496, &[slot])).unwrap();
    rig.play("advance 1ms").rack.controller(0).unwrap().take_answer(ticket).unwrap()
}

#[test]
fn a_sound_chain_has_no_alarm_and_its_clocks_are_set() {
    let mut rig = chain();
    for shelf in [0, 1] {
        let report = report(&mut rig, shelf);
        assert_eq!(
            (report.alarms, report.siren.asserted, report.redundancy.asserted),
            (vec![], false, false)
        );
        assert_eq!(events(&mut rig, shelf, Kind::Inserted).len(), 6);
    }
    let time = u32::from(rig.word(5, 302)) << 16 | u32::from(rig.word(5, 303));
    assert!(time.abs_diff(1_767_225_600 + 17) <= 1, "{time}");
}

#[test]
fn the_siren_reaches_the_other_shelf_within_5_ms_and_ends_as_fast() {
    let mut rig = chain();
    rig.play("write 1 all 290 300; ac off; advance 46s");
    let takeover = rig.times_of(Change::State(State::Backup))[0];
    let sirens = rig.times_of(Change::Siren(true));
    assert!(
        sirens.len() == 2
            && sirens.iter().all(|&time| time - takeover <= ms(45_005) && time - takeover >= ms(45_000))
    );
    assert_eq!(
        report(&mut rig, 0).siren.why(),
        "signalled by the PLS wire; signalled by CAN; signalled by Modbus"
    );

    rig.play("ac on; advance 3s");
    let stops = rig.times_of(Change::State(State::Standby));
    assert!(stops.len() == 12 && stops[11] - stops[0] < ms(1), "the shelves stop together: {stops:?}");
    let ends = rig.times_of(Change::Siren(false));
    assert!(ends.len() == 2 && ends[1] - stops[0] <= ms(5), "{ends:?}");
}

#[test]
fn an_outage_is_recorded_with_its_duration_and_energy() {
    let mut rig = chain();
    rig.play("ac off; advance 20s; ac on; advance 3s");
    let [began, ended] = [Kind::OutageBegan, Kind::OutageEnded].map(|kind| events(&mut rig, 1, kind));
    let duration = ended[0].duration_s.unwrap();
    let energy = ended[0].energy_wh.unwrap();
    assert!(began.len() == 1 && ended.len() == 1 && (duration - 20.3).abs() < 0.3, "{duration}");
    assert!((energy / (9000.0 * 20.0 / 3600.0) - 1.0).abs() < 0.05, "{energy}");
    assert!(((ended[0].time_ms - began[0].time_ms) as f64 / 1000.0 - duration).abs() < 0.1);
}

#[test]
fn a_forced_discharge_is_no_outage_and_sounds_no_siren() {
    let mut rig = chain();
    rig.play("write 0 0 306 forced-discharge; psu low; advance 50s");
    assert_eq!(rig.states(), [State::Shave; 12]);
    // Nothing tells the controller that the PSUs are lowered, and carry none of the load.
    assert_eq!(report(&mut rig, 1).reserve.unwrap().load_source, LoadSource::Design);
    assert!(
        rig.times_of(Change::Siren(true)).is_empty() && events(&mut rig, 1, Kind::OutageBegan).is_empty()
    );
}

#[test]
fn each_kind_of_trouble_asserts_bkp_red_on_both_shelves_with_its_reason() {
    let cases = [
        ("pull 0 2", Cause::Missing),
        ("fault 0 2 fuse", Cause::Faulted),
        ("write 0 2 306 forced-detach", Cause::NotReady),
    ];
    for (command, cause) in cases {
        let mut rig = chain();
        rig.play(command).play("advance 8s");
        assert_eq!(
            [causes(&mut rig, 0), causes(&mut rig, 1)],
            [[cause, Cause::Wire], [Cause::Peer, Cause::Wire]],
            "{command}"
        );
        assert!(rig.rack.state().shelves.iter().all(|shelf| shelf.redundancy_lost));
        assert_eq!(report(&mut rig, 0).alarms, [], "{command}");
    }
}

#[test]
fn a_unit_that_is_off_can_but_on_modbus_is_an_alarm() {
    let mut rig = chain();
    let alarms = report(rig.play("fault 1 4 can; advance 8s"), 1).alarms;
    assert_eq!((alarms.len(), alarms[0].kind, alarms[0].slot), (1, AlarmKind::SlotSources, Some(4)));
    assert_eq!(report(rig.play("fault 1 4 clear; advance 5s"), 1).alarms, []);
    assert_eq!(events(&mut rig, 1, Kind::AlarmCleared).len(), 1);
}

#[test]
fn a_cut_chain_makes_the_reserve_unknown_and_holds_up_soh_tests() {
    let mut rig = chain();
    rig.play("chain 1 cut; write all 0 295 0; advance 4m");
    assert_eq!(causes(&mut rig, 0), [Cause::PeerLost, Cause::Wire]);
    assert_eq!(report(&mut rig, 0).reserve.unwrap().survives_one_more_failure, None);
    assert_eq!(rig.states(), [State::Standby; 12]);
    assert_eq!(causes(rig.play("chain 1 join; advance 1s"), 0), []);
}

#[test]
fn the_reserve_follows_the_load_and_the_units_that_are_left() {
    let mut rig = chain();
    let reserve = report(&mut rig, 0).reserve.unwrap();
    assert_eq!(
        (reserve.load_w, reserve.load_source, reserve.time_left_s),
        (30_000, LoadSource::Design, Some(90))
    );
    assert_eq!(
        report(rig.play("pull 0 0; advance 3s"), 1).reserve.unwrap().survives_one_more_failure,
        Some(true)
    );
    assert_eq!(
        report(rig.play("pull 1 0; advance 3s"), 1).reserve.unwrap().survives_one_more_failure,
        Some(false)
    );

    let reserve = report(rig.play("write all all 310 9000; advance 10s"), 1).reserve.unwrap();
    assert_eq!(
        (reserve.load_w, reserve.load_source, reserve.survives_one_more_failure),
        (18_000, LoadSource::Reported, Some(true))
    );
    let reserve = report(rig.play("load 24000; ac off; advance 30s"), 1).reserve.unwrap();
    assert!(
        reserve.load_source == LoadSource::Measured && reserve.load_w.abs_diff(24_000) < 700,
        "{reserve:?}"
    );
    assert!(reserve.time_left_s.unwrap().abs_diff(60) <= 1, "{reserve:?}");
}

#[test]
fn with_low_packs_the_time_left_is_a_little_under_what_they_give() {
    let mut rig = chain();
    rig.play("charge all all 25; advance 1s; write all all 289 240; write all all 291 0; load 30000; advance 12s; ac off; advance 3s");
    let promised = report(&mut rig, 0).reserve.unwrap().time_left_s.unwrap();
    let start = rig.rack.time();
    assert!(rig.run_until(Micros::from_secs(240), |rig| rig.rack.state().bus_v < 46.0));
    let lasted = (rig.rack.time() - start).as_secs() as u32;
    assert!(promised <= lasted && promised * 10 >= lasted * 6, "promised {promised} s, lasted {lasted} s");
}

#[test]
fn a_restart_in_an_outage_takes_the_siren_up_with_the_first_frame_and_disturbs_no_bbu() {
    let mut rig = chain();
    rig.play("ac off; advance 50s; pmc 0 off; advance 5s");
    assert!(!rig.rack.state().shelves[0].pls && rig.rack.state().shelves[1].pls);
    assert!(rig.play("pmc 0 on; advance 275ms").rack.state().shelves[0].pls);
    rig.play("advance 12s");
    assert_eq!(rig.events.iter().filter(|event| matches!(event.change, Change::State(_))).count(), 12);
    assert!(
        report(&mut rig, 0).reserve.unwrap().time_left_s.unwrap().abs_diff(23) <= 1,
        "the other shelf knows how long it has been"
    );
    assert_eq!(events(&mut rig, 0, Kind::OutageBegan)[0].message, "an outage is already under way");
}

#[test]
fn a_restart_with_ac_on_raises_no_siren_and_no_alarm() {
    let mut rig = chain();
    rig.play("pmc 1 off; advance 200ms; pmc 1 on; advance 10s");
    assert_eq!(rig.events, []);
    assert_eq!(events(&mut rig, 1, Kind::Alarm), []);
}

#[test]
fn a_reset_restarts_one_bbu_unless_there_is_an_outage() {
    let mut rig = chain();
    assert!(matches!(order_reset(&mut rig, 3), Answer::Reply { .. }));
    let ordered = rig.rack.time();
    assert!((rig.await_state(3, State::Sleep, ms(3000)) - ordered).as_millis().abs_diff(1500) <= 2);

    // Either side of the second after which a pulse counts.
    for wait in ["500ms", "1200ms"] {
        let mut rig = chain();
        order_reset(&mut rig, 3);
        rig.play(&format!("advance {wait}; ac off; advance 5s"));
        assert_eq!(rig.times_of(Change::State(State::Sleep)), [], "{wait}");
        assert_eq!(order_reset(&mut rig, 3), Answer::Refused(Refusal::InBackup));
    }
}

#[test]
fn only_one_bbu_of_the_chain_is_in_its_soh_test_at_a_time() {
    let mut rig = chain();
    rig.play("advance 1m; write all 1 295 0");
    rig.await_state(1, State::SohTest, Micros::from_hours(1));
    rig.await_state(1, State::Standby, Micros::from_hours(1));
    assert_eq!(rig.times_of(Change::State(State::SohTest)).len(), 1);
    assert!(
        rig.times_of(Change::Siren(true)).is_empty() && rig.times_of(Change::RedundancyLost(true)).is_empty()
    );
    assert!([0, 1].into_iter().all(|shelf| events(&mut rig, shelf, Kind::OutageBegan).is_empty()));
}

#[test]
fn with_nobody_who_saw_the_outage_begin_the_time_left_is_unknown() {
    let mut rig = chain();
    assert_eq!(
        report(rig.play("ac off; advance 50s; pmc all on; advance 12s"), 0).reserve.unwrap().time_left_s,
        None
    );
}

#[test]
fn a_peers_lost_redundancy_stands_while_its_controller_restarts() {
    let mut rig = chain();
    rig.rack.controller(1).unwrap().events.clear();
    rig.play("write all all 307 11; pull 0 5; advance 5s; pmc 0 on; advance 8s");
    assert_eq!(
        (causes(&mut rig, 1), events(&mut rig, 1, Kind::RedundancyRestored)),
        (vec![Cause::Peer], vec![])
    );
}

fn is_updating(rig: &mut RackRig, shelf: usize, slot: usize) -> bool {
    let reply = rig.rack.ask(shelf, slot, &Pdu::read(Span::new(mailbox::UPDATE_STATUS, 1))).unwrap();
    reply.values().unwrap().iter().eq([mailbox::status::IN_BOOT])
}

#[test]
fn an_update_that_its_unit_has_forgotten_frees_the_chain() {
    for (shelf, slot) in [(0, 2), (1, 3)] {
        let mut rig = chain();
        let second = format!("update {shelf} {slot} begin; advance 1s");
        rig.play("update 0 1 begin; advance 5s").play(&second);
        assert_eq!((is_updating(&mut rig, 0, 1), is_updating(&mut rig, shelf, slot)), (true, false));
        rig.play("reset 0 1; advance 8s");
        assert_eq!(causes(&mut rig, 0), []);
        assert!(is_updating(rig.play(&second), shelf, slot));
    }
}

#[test]
fn an_update_keeps_its_turn_while_its_unit_is_only_unlocked_or_is_not_heard() {
    let mut unlocked = chain();
    unlocked.rack.submit(0, write(0x41, mailbox::UNLOCK, &[mailbox::KEY])).unwrap();
    let mut unheard = chain();
    unheard.play("fault 0 1 can; update 0 1 begin");
    for mut rig in [unlocked, unheard] {
        assert!(!is_updating(rig.play("advance 5s; update 0 2 begin; advance 1s"), 0, 2));
    }
}
