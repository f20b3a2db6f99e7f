//! Reading the EEPROM at the start, over a bus that may be disturbed.

use bbu_fw::Fault;
use bbu_fw::board::{Firmware, Hardware};
use embedded_storage::Storage;
use orv3_common::units::Millivolts;
use rack_tests::board_rig::{BoardRig, Glitch};
use rack_tests::gate_rig::ms;

const GLITCHES: [Glitch; 3] = [Glitch::HoldsSda, Glitch::Unheard, Glitch::FlipsBit];

/// A unit whose only sign of a permanent fault is in its memory.
fn condemned() -> BoardRig {
    let mut rig = BoardRig::new();
    for is_blown in [true, false] {
        rig.world.borrow_mut().inputs.pack.as_mut().unwrap().charge_fuse_blown = is_blown;
        rig.run(ms(300), ms(10));
    }
    rig
}

fn faults(rig: &BoardRig) -> Vec<Fault> {
    rig.firmware.bbu.faults().collect()
}

fn is_isolated(rig: &BoardRig) -> bool {
    let world = rig.world.borrow();
    world.chips.pack.control(world.now).isolate
}

/// Restarts with a glitch so many transfers later. Returns how many transfers the start took.
fn restart_with(rig: &mut BoardRig, glitch: Option<(usize, Glitch)>) -> usize {
    let before = rig.world.borrow().transfers;
    rig.world.borrow_mut().glitch = glitch.map(|(number, glitch)| (before + number, glitch));
    // The bootloader is left out, since its signature check is slow.
    let old = &mut rig.firmware.hardware;
    let hardware = Hardware {
        board: old.board.clone(),
        board_bus: old.board_bus.clone(),
        pack_bus: old.pack_bus.clone(),
        flash: std::mem::take(&mut old.flash),
    };
    rig.firmware = Firmware::start(hardware, shelf_sim::platform());
    rig.world.borrow().transfers - before
}

#[test]
fn no_single_glitch_at_the_start_hides_a_permanent_fault() {
    let mut rig = condemned();
    let began = rig.world.borrow().now;
    let transfers = restart_with(&mut rig, None);
    let took = rig.world.borrow().now - began;
    assert!((ms(150)..ms(250)).contains(&took), "the documented 0.2 s were {took:?}");
    for glitch in GLITCHES {
        // The permanent faults are in the first third. The rest is sampled.
        for number in (0..transfers).filter(|number| *number < transfers / 3 || number % 31 == 0) {
            restart_with(&mut rig, Some((number, glitch)));
            assert_eq!(faults(&rig), [Fault::ChargeFuse], "{glitch:?} in transfer {number}");
        }
    }
}

#[test]
fn a_restart_never_closes_the_switches_of_a_condemned_pack() {
    let mut rig = condemned();
    rig.restart();
    for _ in 0..10 {
        rig.run(ms(1), ms(1));
        assert!(is_isolated(&rig));
    }
}

#[test]
fn a_pack_is_not_charged_until_its_memory_has_been_read_over_a_bus_that_was_stuck() {
    let mut rig = BoardRig::new();
    {
        let world = &mut *rig.world.borrow_mut();
        let pack = world.inputs.pack.as_mut().unwrap();
        pack.cells = [Millivolts(3800); 11];
        pack.voltage = Millivolts(41_800);
        world.chips.absent = vec![0x50];
    }
    rig.restart();
    rig.run(ms(3000), ms(5));
    assert!(rig.world.borrow().driven.iter().all(|(_, drive)| !drive.converter.buck));
    assert!(faults(&rig).contains(&Fault::Memory));

    rig.world.borrow_mut().chips.absent.clear();
    rig.world.borrow_mut().chips.stuck_for = [1, 0];
    rig.run(ms(4500), ms(5));
    assert!(!faults(&rig).contains(&Fault::Memory) && rig.firmware.bbu.outputs().converter.is_charging());
}

#[test]
fn the_watchdog_is_fed_through_the_slowest_read_at_the_start_and_later() {
    for is_read_late in [false, true] {
        let mut rig = BoardRig::new();
        // Every snapshot has a good header and a bad checksum, so each sends the search round again.
        for number in 1..=168u8 {
            let page = 162 + u32::from(number % 168);
            rig.world.borrow_mut().chips.eeprom.cells.write(page * 128, &[5, 1, 0, 0, 0, number]).unwrap();
        }
        rig.world.borrow_mut().chips.eeprom.cells.broken = is_read_late;
        rig.restart();
        rig.world.borrow_mut().chips.eeprom.cells.broken = false;
        rig.run(ms(2500), ms(5));
        let world = rig.world.borrow();
        assert!(world.now.0 > 6_000_000 && world.longest_unfed < ms(50), "{:?}", world.longest_unfed);
    }
}
