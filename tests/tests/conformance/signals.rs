use orv3_common::can::Status;

use crate::prelude::*;

fn voter(time_up: bool) -> Status {
    let mut status = sound_peer();
    status.backup = true;
    status.stop_vote = true;
    status.time_up = time_up;
    status
}

fn among_discharging_peers() -> BbuRig {
    let mut rig = BbuRig::backing_up(50_000);
    for peer in &mut rig.peers {
        peer.backup = true;
    }
    rig
}

#[test]
fn the_address_follows_the_pins() {
    let mut rig = BbuRig::asleep(Policy::Orv3);
    rig.inputs.pins.rack_address = [true, false, true];
    rig.inputs.pins.slot_address = [true, false, false];
    assert_eq!(rig.bus(50_750).run(secs(1)).bbu.address().unwrap().modbus(), 0b0110_1100);
    assert_eq!(rig.word(164) & 0x7E, 0b0100_1010);
}

#[test]
fn sync_start_is_pulled_for_100_ms_by_a_unit_that_sees_the_fall() {
    let mut rig = BbuRig::standby();
    assert!(rig.bus(48_000).run(ms(2)).pulls().sync_start);
    assert!(rig.run(ms(99)).pulls().sync_start && !rig.bit(164, 7));
    assert!(!rig.run(ms(2)).pulls().sync_start && rig.is_discharging());
}

#[test]
fn sync_start_turns_a_unit_on_at_once_but_a_stuck_wire_does_not_hold_it() {
    let mut rig = BbuRig::standby();
    rig.inputs.pins.wires.sync_start = true;
    assert!(rig.run(Micros::ZERO).is_discharging() && !rig.pulls().sync_start);
    assert!(rig.run(ms(195)).is_discharging());
    assert_eq!((rig.run(mins(2)).state(), rig.word(167), rig.pulls().siren), (State::Standby, 0, false));
}

#[test]
fn sync_stop_needs_two_votes_on_can_and_the_wire() {
    for (votes, wire, stops) in [(0, true, false), (1, true, false), (2, false, false), (2, true, true)] {
        let mut rig = among_discharging_peers();
        rig.peers[..votes].fill(voter(true));
        rig.inputs.pins.wires.sync_stop = wire;
        assert_eq!(!rig.run(Micros::ZERO).is_discharging(), stops, "{votes} votes, wire {wire}");
        assert_eq!(!rig.run(secs(1)).is_discharging(), stops);
    }
}

#[test]
fn votes_that_ac_is_back_do_not_stop_a_unit_that_sees_the_bus_low() {
    let mut rig = among_discharging_peers();
    rig.peers.fill(voter(false));
    rig.inputs.pins.wires.sync_stop = true;
    assert!(rig.run(secs(1)).is_discharging());
    assert!(!rig.bus(50_000).run(Micros::ZERO).is_discharging());
}

#[test]
fn a_unit_pulls_sync_stop_only_with_a_second_vote_and_otherwise_stops_alone() {
    let mut alone = among_discharging_peers();
    assert!(
        alone.bus(50_750).run(ms(250)).said.stop_vote && !alone.pulls().sync_stop && alone.is_discharging()
    );
    assert!(!alone.run(ms(60)).is_discharging());

    let mut seconded = among_discharging_peers();
    seconded.peers[0] = voter(false);
    assert!(seconded.bus(50_750).run(ms(201)).pulls().sync_stop && !seconded.is_discharging());
    assert!(!seconded.run(ms(110)).pulls().sync_stop && !seconded.said.stop_vote);
}

#[test]
fn chained_shelves_start_and_stop_as_one() {
    let mut rig = RackRig::with(|setup| setup.shelves = 2);
    rig.play("load 30000; pull 1 5; ac off; advance 10s; insert 1 5; advance 100s");
    let starts = rig.times_of(Change::State(State::Backup));
    let stops = rig.times_of(Change::State(State::Spent));
    assert!(starts[10] - starts[0] <= Micros(100));
    assert!(stops.len() == 12 && stops[11] - stops[0] < ms(1), "the late one stops with the rest");
    assert!(!rig.has_faulted());
}

#[test]
fn one_unit_with_a_short_limit_does_not_drop_the_rack() {
    let rig = RackRig::after("load 15000; write 0 2 289 5; ac off; advance 60s");
    assert_eq!((rig.bbu(2).state, rig.bbu(3).state), (State::Spent, State::Backup));
    assert!(rig.rack.state().min_bus_v > 46.0);
}

#[test]
fn the_siren_sounds_after_45_s_of_backup_until_ac_returns() {
    let mut rig = BbuRig::standby();
    assert!(!rig.bus(47_500).output(50_000).run(secs(45)).pulls().siren && rig.bit(164, 8));
    assert!(rig.run(ms(3)).pulls().siren && rig.said.siren && !rig.bit(164, 8));
    assert!(rig.run(secs(60)).pulls().siren, "also once the backup is spent");
    assert!(!rig.bus(50_750).run(ms(210)).pulls().siren);
}

#[test]
fn the_siren_delay_can_be_set_and_starts_afresh_in_each_outage() {
    let mut rig = BbuRig::standby();
    rig.write(290, 10).bus(47_500).run(secs(9)).bus(50_750).run(secs(1));
    assert!(!rig.bus(47_500).run(secs(10)).pulls().siren);
    assert!(rig.run(ms(3)).pulls().siren);
}

#[test]
fn vout_sel_backs_up_at_51_v_without_chatter_and_still_sees_ac_return() {
    let mut rig = RackRig::after("vout-sel high; load 15000; pull 0 5; advance 2s; ac off; advance 50250ms");
    // The set point is within 50 mV at half load, and the droop within a tenth.
    assert_near(rig.rack.state().bus_v, 50.53, 0.075);
    assert_eq!(rig.times_of(Change::State(State::Backup)).len(), 5);
    assert!(rig.rack.state().shelves[0].pls && rig.rack.state().min_bus_v > 46.0);
    assert_eq!(rig.play("ac on; advance 6s").states()[..5], [State::Standby; 5]);
    assert!(!rig.has_faulted());
}

#[test]
fn bbu_reset_takes_a_pulse_of_1_to_2_s() {
    for (length, restarts) in [(999, 0), (1000, 1), (2000, 1), (2001, 0), (60_000, 0)] {
        let mut rig = BbuRig::backing_up(50_000);
        rig.inputs.pins.reset = true;
        rig.run(ms(length)).inputs.pins.reset = false;
        assert_eq!(rig.run(Micros::ZERO).restarts, restarts, "{length} ms");
        assert_eq!(rig.is_discharging(), restarts == 0);
        assert!(rig.run(ms(200)).is_discharging(), "the output comes on again");
    }
}

#[test]
fn alert_is_low_exactly_while_the_unit_cannot_back_up() {
    let mut rig = BbuRig::with(Policy::Orv3, 3800);
    assert!(!rig.outputs().alert && rig.bit(164, 13) && rig.state() == State::Charge);
    assert!(rig.cell_temperature(800).run(secs(1)).outputs().alert && !rig.bit(164, 13));
    assert!(!rig.cell_temperature(250).run(secs(3)).outputs().alert);
    assert!(rig.write(306, 2).run(ms(1)).outputs().alert);
}

#[test]
fn redundancy_is_lost_when_any_planned_unit_is_failed_or_missing() {
    let lost = |rig: &mut RackRig, commands| rig.play(commands).rack.state().shelves[0].redundancy_lost;
    let rig = &mut RackRig::after("advance 1s");
    assert!(!lost(rig, "ac off; advance 10s; ac on; advance 70s"));
    assert!(lost(rig, "pull 0 1; advance 1s"));
    assert!(!lost(rig, "write 0 all 307 5; advance 1s"));
    assert!(!lost(rig, "insert 0 1; advance 2s"));
    assert!(lost(rig, "fault 0 1 fuse; advance 1s"));
}

#[test]
fn without_can_a_unit_shows_it_but_still_discharges_and_charges() {
    let mut rig = RackRig::after("fault 0 1 can; advance 4s");
    assert_eq!([rig.word(1, 107), rig.word(1, 166) & 0x80, rig.word(1, 163)], [0x20, 0x80, 1]);
    assert_eq!([rig.word(0, 107), rig.word(0, 163)], [0, 5]);
    assert_eq!(rig.play("ac off; advance 10s").states(), [State::Backup; 6]);
    assert_eq!(rig.play("ac on; advance 61s").states(), [State::Charge; 6]);
    assert_eq!(rig.play("fault 0 1 clear; advance 3s").word(1, 107), 1);
}

#[test]
fn a_unit_that_joins_at_51_v_is_not_taken_for_the_return_of_ac() {
    // At this load one unit can hold the bus. The later times fall inside the others' dip.
    for inserted in [3000, 5150, 5250, 5350, 5450] {
        let joining = format!("advance {inserted}ms; insert 0 5; advance {}ms", 46_000 - inserted);
        let rig = RackRig::after(&format!("vout-sel high; load 2000; pull 0 5; ac off; {joining}"));
        assert!(rig.rack.state().shelves[0].pls && rig.states() == [State::Backup; 6], "{:?}", rig.events);
    }
}
