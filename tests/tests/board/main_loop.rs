use bbu_fw::{Fault, State};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{Milliamps, Millivolts};
use rack_tests::board_rig::BoardRig;
use rack_tests::gate_rig::{Got, ms};

/// Each time that the discharger was enabled or disabled, after its first state.
fn discharges(rig: &BoardRig) -> Vec<(Instant, bool)> {
    let world = rig.world.borrow();
    let mut changes: Vec<_> =
        world.driven.iter().map(|(at, it)| (*at, it.converter.enable && !it.converter.buck)).collect();
    changes.dedup_by_key(|change| change.1);
    changes.split_off(1)
}

fn faults(rig: &BoardRig) -> Vec<Fault> {
    rig.firmware.bbu.faults().collect()
}

#[test]
fn what_the_chips_measure_reaches_the_registers() {
    let mut rig = BoardRig::new();
    rig.run(ms(3000), ms(1));
    assert_eq!((rig.firmware.bbu.state(), faults(&rig)), (State::Standby, vec![]));
    assert_eq!(
        [109, 122, 128, 147, 148, 152].map(|register| rig.word(register)),
        [3990, 2982, 43_890, 50_750, 25, 6000]
    );
    assert_eq!(rig.write(293, &[80]), Got::Done);
    rig.run(ms(300), ms(1));
    assert_eq!(rig.world.borrow().chips.max31760.duty(), 0.8);
}

#[test]
fn a_slow_i2c_transfer_never_delays_the_takeover_or_interrupts_it() {
    for phase in (0..60_000).step_by(1350) {
        let mut rig = BoardRig::new();
        let fails = rig.world.borrow().now + ms(100) + Micros(phase);
        {
            let world = &mut *rig.world.borrow_mut();
            world.transfer_time = ms(25);
            world.ac_fails = fails;
        }
        rig.run(ms(1000), ms(1));
        assert_eq!(
            (discharges(&rig), rig.firmware.bbu.state()),
            (vec![(fails + Micros(2050), true)], State::Backup)
        );
        assert!(
            rig.world.borrow().driven.iter().any(|(at, it)| *at == fails + Micros(2050) && it.sync_start)
        );
    }
}

#[test]
fn a_unit_that_is_charging_takes_over_as_soon_as_one_that_is_not() {
    let mut rig = BoardRig::new();
    {
        let world = &mut *rig.world.borrow_mut();
        let pack = world.inputs.pack.as_mut().unwrap();
        pack.cells = [Millivolts(3800); 11];
        pack.voltage = Millivolts(41_800);
    }
    rig.restart();
    rig.run(ms(500), ms(1));
    assert!(rig.firmware.bbu.outputs().converter.is_charging());
    let fails = rig.world.borrow().now + ms(10);
    rig.world.borrow_mut().ac_fails = fails;
    rig.run(ms(20), ms(1));
    assert_eq!(discharges(&rig), [(fails + Micros(2050), true)]);
}

#[test]
fn the_interrupt_follows_sync_start_but_not_a_short_dip_and_not_when_detached() {
    let mut rig = BoardRig::new();
    for (millivolts, micros) in [(48_000, 1950), (50_750, 50), (48_000, 1950), (50_750, 5000)] {
        rig.world.borrow_mut().sample_bus(millivolts, Micros(micros));
    }
    rig.run(ms(5), ms(1));
    assert_eq!(discharges(&rig), []);
    let called = rig.world.borrow().now;
    rig.world.borrow_mut().inputs.pins.wires.sync_start = true;
    rig.run(ms(30), ms(30));
    assert_eq!(
        (discharges(&rig), rig.firmware.bbu.state()),
        (vec![(called + Micros(50), true)], State::Backup)
    );

    let mut rig = BoardRig::new();
    rig.write(306, &[2]);
    rig.world.borrow_mut().ac_fails = Instant::ZERO;
    rig.run(ms(100), ms(10));
    assert_eq!(discharges(&rig), []);
}

#[test]
fn a_chip_that_is_gone_is_a_fault_and_unknown_until_it_returns() {
    for (address, fault, register, unknown) in
        [(0x2A, 31, 109, 0xFFFF), (0x48, 32, 148, 0x8000), (0x57, 32, 152, 0xFFFF), (0x5C, 32, 148, 0x8000)]
    {
        let mut rig = BoardRig::new();
        rig.world.borrow_mut().chips.absent = vec![address];
        rig.run(ms(3000), ms(2));
        assert!(
            faults(&rig).iter().any(|&it| it as u8 == fault) && rig.word(register) == unknown,
            "{address:#x}"
        );
        {
            let chips = &mut rig.world.borrow_mut().chips;
            chips.absent = Default::default();
            chips.max31760 = Default::default();
            chips.ltc2991 = Default::default();
        }
        rig.run(ms(5000), ms(2));
        assert_eq!(faults(&rig), [], "{address:#x}");
    }
}

#[test]
fn no_offset_of_the_current_sensor_hides_a_dead_discharger() {
    // From 47 counts on, the offset is a fault of its own.
    for (counts, fault) in
        [0, 1, 9, 10, 46].map(|it| (it, Fault::OutputLow)).into_iter().chain([(47, Fault::CurrentMismatch)])
    {
        let mut rig = BoardRig::new();
        rig.world.borrow_mut().inputs.power.output_current = Milliamps(32 * counts);
        rig.world.borrow_mut().inputs.power.output_voltage = Millivolts(40_000);
        rig.run(ms(4000), ms(10));
        assert!(faults(&rig).contains(&fault), "{counts} counts: {:?}", faults(&rig));
    }
}

#[test]
fn a_stuck_bus_is_freed_before_anything_is_missed() {
    let mut rig = BoardRig::new();
    rig.world.borrow_mut().chips.stuck_for = [2, 2];
    for _ in 0..150 {
        rig.run(ms(20), ms(1));
        assert_eq!(faults(&rig), []);
    }
    assert_eq!(rig.world.borrow().chips.stuck_for, [0, 0]);
}

#[test]
fn a_pack_that_answers_but_has_stopped_measuring_is_a_fault() {
    let mut rig = BoardRig::new();
    rig.world.borrow_mut().inputs.pack = None;
    rig.run(ms(2000), ms(1));
    assert_eq!(rig.firmware.bbu.state(), State::NotReady);
}

#[test]
fn the_packs_interrupt_is_answered_in_the_next_pass_and_a_permanent_fault_isolates_it() {
    let mut rig = BoardRig::new();
    rig.world.borrow_mut().inputs.pack.as_mut().unwrap().discharge_fuse_blown = true;
    rig.run(ms(1), ms(1));
    assert!(!rig.world.borrow().chips.pack.interrupt());
    rig.run(ms(105), ms(1));
    let world = rig.world.borrow();
    assert!(rig.firmware.bbu.state() == State::Fault && world.chips.pack.control(world.now).isolate);
}
