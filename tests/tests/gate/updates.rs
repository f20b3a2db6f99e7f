//! Polling while rackmon's updater sends an image to another vendor's unit.

use orv3_common::time::Micros;
use rack_tests::gate_rig::*;

const BLOCKS: u64 = 200;

/// Sends blocks of 64 bytes, and reads the status after each. Returns the time that one took on average.
fn send_blocks(rig: &mut GateRig, mut after_each: impl FnMut(&mut GateRig)) -> Micros {
    let began = rig.now;
    for _ in 0..BLOCKS {
        assert_eq!(rig.monitor(&write(0x40, 0x310, &[0xABCD; 32])), Got::Done);
        assert!(matches!(rig.monitor(&read(0x40, 0x302, 1)), Got::Values(_)));
        after_each(rig);
    }
    (rig.now - began) / BLOCKS
}

fn updating() -> GateRig {
    let mut rig = GateRig::warm();
    assert_eq!(rig.monitor(&write(0x40, 0x300, &[0x55AA])), Got::Done);
    rig
}

#[test]
fn polling_gives_way_to_an_update() {
    // Each frame crosses two lines at 19200, and the unit turns round twice.
    let both_lines = BAUD.wire_time(73 + 8 + 8 + 7) * 2 + ms(2 * 5) + BAUD.gap() * 4;
    let each = send_blocks(&mut updating(), |_| {});
    assert!(each < both_lines * 6 / 5, "{each:?} against {both_lines:?}");
}

#[test]
fn the_status_words_are_still_read_and_an_outage_still_ends_the_update() {
    let mut rig = updating();
    let began = rig.now;
    send_blocks(&mut rig, |rig| assert!(rig.report.as_ref().unwrap().alarms.is_empty()));
    let seconds = (rig.now - began).as_secs() as usize;
    for address in 0x41..=0x45 {
        let reads = rig.times_sent(&read(address, 164, 1)) + rig.times_sent(&read(address, 121, 48));
        assert!(reads >= seconds * 2 / 3, "{reads} reads of the siren in {seconds} s");
    }

    for slot in 1..6 {
        rig.shelf.unit(slot).registers.extend([(107, 0b10), (146, 3000), (147, 47_800)]);
    }
    let lost_mains = rig.now;
    while rig.monitor(&write(0x40, 0x310, &[0xABCD; 32])) == Got::Done {
        assert!(rig.now - lost_mains < ms(2000));
    }
    rig.run(ms(3000));
    assert!(rig.report.as_ref().unwrap().outage.is_some());
}
