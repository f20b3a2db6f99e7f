use orv3_common::address::Slot;
use pmc::gate::{Event, Line};
use rack_tests::gate_rig::*;
use rack_tests::stand_in::{StandIn, VendorBbu};

fn serial(text: &[u8; 4]) -> Got {
    Got::Values(text.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect())
}

#[test]
fn a_pulled_unit_is_unknown_on_every_register_within_two_seconds() {
    for mirror in ["", "[mirror]\nmax_age_ms = 0", "[mirror]\nmax_age_ms = 60000"] {
        let mut rig = GateRig::with(mirror, StandIn::default());
        rig.shelf.units[2] = None;
        rig.run(ms(2000));
        assert!(rig.events.contains(&Event::Vanished(Slot::ALL[2])));
        for register in [8, 126, 289, 0x400] {
            let asked = rig.now;
            assert_eq!(rig.client(&read(0x42, register, 1)), Got::Nothing);
            assert_eq!(rig.now, asked, "answered without the line");
            assert_eq!(rig.monitor(&read(0x42, register, 1)), Got::Nothing);
        }
    }
}

#[test]
fn a_request_caught_by_the_pull_is_answered_within_two_seconds_of_it() {
    for delay in (0..1900).step_by(100) {
        let mut rig = GateRig::warm();
        let pulled = rig.now;
        rig.shelf.units[2] = None;
        rig.run(ms(delay));
        assert_eq!(rig.client(&read(0x42, 0x400, 1)), Got::Nothing);
        assert!(rig.now - pulled <= ms(2000));
    }
}

#[test]
fn an_inserted_unit_is_found_and_nothing_of_its_predecessor_remains() {
    for away in [900, 5000] {
        let mut rig = GateRig::warm();
        rig.shelf.units[2] = None;
        rig.run(ms(away + 400));
        rig.shelf.units[2] = Some(VendorBbu::new("NEW!"));
        rig.run(ms(1700));
        assert_eq!(rig.monitor(&read(0x42, 64, 2)), serial(b"NEW!"), "away for {away} ms");
    }
}

#[test]
fn a_unit_swapped_without_missing_a_poll_is_noticed_by_its_identity() {
    let mut rig = GateRig::warm();
    rig.shelf.unit(2).set_text(64, 16, "NEW!");
    rig.run(ms(35_000));
    assert_eq!(rig.monitor(&read(0x42, 64, 2)), serial(b"NEW!"));
    assert!(rig.events.contains(&Event::Replaced(Slot::ALL[2])));
}

#[test]
fn a_slow_unit_that_is_inserted_later_is_found_too() {
    let mut rig = GateRig::warm();
    let mut unit = rig.shelf.units[2].take().unwrap();
    rig.run(ms(5000));
    unit.turnaround = ms(150);
    rig.shelf.units[2] = Some(unit);
    rig.run(ms(8000));
    assert!(rig.gate.slots(rig.now)[2].present);
}

#[test]
fn a_request_at_start_up_waits_for_discovery() {
    let mut rig = GateRig::cold(BOTH_LINES, StandIn::default());
    let (got, took) = rig.timed(&read(0x45, 8, 1));
    assert_eq!(got, Got::Values(vec![u16::from_be_bytes(*b"VE")]));
    assert!(took < ms(70));
}

#[test]
fn a_lost_line_fails_requests_at_once_and_recovers() {
    let mut rig = GateRig::warm();
    rig.set_connected(Line::Bbu, false);
    let lost = rig.now;
    assert_eq!(rig.client(&write(0x40, 289, &[100])), Got::Nothing);
    assert_eq!(rig.now, lost);
    rig.run(ms(2000));
    assert!(rig.gate.slots(rig.now).iter().all(|slot| !slot.present));

    rig.set_connected(Line::Bbu, true);
    assert_eq!(rig.client(&read(0x45, 289, 1)), Got::Values(vec![90]));
    assert_eq!(rig.shelf.writes(), []);
}

#[test]
fn a_short_loss_of_a_slow_line_loses_no_unit() {
    let mut rig = GateRig::with("", StandIn::of(|unit| unit.turnaround = ms(150)));
    rig.set_connected(Line::Bbu, false);
    rig.run(ms(1000));
    rig.set_connected(Line::Bbu, true);
    rig.run(ms(10_000));
    assert!(!rig.events.iter().any(|event| matches!(event, Event::Vanished(_))));
}

#[test]
fn a_client_that_keeps_writing_to_one_unit_hides_no_others_removal() {
    let mut rig = GateRig::warm();
    rig.shelf.units[2] = None;
    let end = rig.now + ms(5000);
    while rig.now < end {
        assert_eq!(rig.client(&write(0x40, 289, &[100])), Got::Done);
    }
    assert!(rig.events.contains(&Event::Vanished(Slot::ALL[2])));
}
