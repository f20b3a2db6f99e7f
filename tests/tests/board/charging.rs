//! Charge currents through a DAC that cannot go under 0.2 V.

use bbu_fw::{Converter, Fault, State};
use orv3_common::time::Micros;
use orv3_common::units::{Milliamps, Millivolts};
use rack_tests::board_rig::BoardRig;
use rack_tests::gate_rig::{Got, ms};
use shelf_sim::chips;

/// From 0.2 V to 3.1 V of 3.3 V.
const GUARANTEED_CODES: std::ops::RangeInclusive<u16> = 3972..=61_563;

fn set_cells(rig: &BoardRig, millivolts: i32) {
    let world = &mut *rig.world.borrow_mut();
    let pack = world.inputs.pack.as_mut().unwrap();
    pack.cells = [Millivolts(millivolts); 11];
    pack.voltage = Millivolts(11 * millivolts);
}

/// A unit that needs a charge, and has been told to take this current.
fn limited_to(milliamps: u16) -> BoardRig {
    let mut rig = BoardRig::new();
    rig.world.borrow_mut().inputs.pins.pskill = true;
    set_cells(&rig, 3800);
    rig.run(ms(100), ms(10));
    rig.firmware.bbu.serve(&orv3_common::modbus::Pdu::write(291, &[0]));
    rig.world.borrow_mut().inputs.pins.pskill = false;
    rig.run(ms(300), ms(10));
    assert_eq!(rig.write(291, &[milliamps]), Got::Done);
    rig
}

/// Runs with a pack that takes what the converter's pins ask, up to `most`. Returns the mean in mA.
fn charge(rig: &mut BoardRig, span: Micros, most: i32) -> f64 {
    let start = rig.world.borrow().now;
    let mut milliamp_micros = 0.0;
    while rig.world.borrow().now < start + span {
        let before = rig.world.borrow().now;
        // The interrupt carries out the last pass's order as soon as time moves.
        rig.run(ms(10), ms(10));
        let world = &mut *rig.world.borrow_mut();
        let pins = world.driven.last().unwrap().1.converter;
        let mut milliamps = 0;
        if let Converter::Charge { current, .. } = chips::converter(pins, world.inputs.bus) {
            assert!(
                [pins.current_limit, pins.buck_voltage].iter().all(|code| GUARANTEED_CODES.contains(code))
            );
            milliamps = current.0.min(most);
        }
        world.inputs.pack.as_mut().unwrap().current = Milliamps(milliamps);
        milliamp_micros += f64::from(milliamps) * (world.now - before).0 as f64;
    }
    milliamp_micros / (rig.world.borrow().now - start).0 as f64
}

#[test]
fn a_small_charge_current_is_kept_on_average_with_no_fault() {
    for limit in [100, 250, 300, 400, 499, 500] {
        let mut rig = limited_to(limit);
        let mean = charge(&mut rig, ms(60_000), i32::MAX);
        let limit = f64::from(limit);
        assert!((limit - 3.0..=limit + 0.2).contains(&mean), "{mean} mA for {limit}");
        assert_eq!((rig.firmware.bbu.state(), rig.firmware.bbu.faults().count()), (State::Charge, 0));
        assert!((f64::from(rig.word(144)) - limit).abs() < 20.0, "the register shows the mean");
    }
}

#[test]
fn a_small_charge_ends_when_it_has_tapered_and_not_before() {
    let mut rig = limited_to(100);
    set_cells(&rig, 4000);
    charge(&mut rig, ms(30_000), i32::MAX);
    assert_eq!(rig.firmware.bbu.state(), State::Charge);
    charge(&mut rig, ms(30_000), 150);
    assert_eq!(rig.firmware.bbu.state(), State::Standby);
}

#[test]
fn pulses_hide_neither_a_dead_charger_nor_an_over_current() {
    let mut rig = limited_to(400);
    charge(&mut rig, ms(11_000), 0);
    assert_eq!(rig.firmware.bbu.faults().collect::<Vec<_>>(), [Fault::ChargerWeak]);

    let mut rig = limited_to(400);
    rig.world.borrow_mut().inputs.pack.as_mut().unwrap().current = Milliamps(6000);
    rig.run(ms(600), ms(10));
    assert_eq!(rig.firmware.bbu.faults().collect::<Vec<_>>(), [Fault::ChargeOverCurrent]);
}
