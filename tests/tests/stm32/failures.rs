//! A dead crystal, a stuck I2C bus, a stack overflow and damaged code.

use bbu_fw::{Fault, State};
use orv3_common::registers::Register;
use rack_tests::gate_rig::ms;
use stm32_emulator::{I2cPort, I2cWires, ResetCause};

use crate::modbus::probe_and_poll;
use crate::power::take_over;
use crate::rig::Rig;

fn has(rig: &Rig, fault: Fault) -> bool {
    rig.unit().faults.contains(&fault.about())
}

fn wires(rig: &mut Rig, port: I2cPort) -> &mut I2cWires {
    &mut rig.chip().i2c[port as usize].wires
}

#[test]
fn with_a_dead_crystal_it_boots_says_that_can_has_failed_and_backs_up() {
    let mut rig = Rig::new();
    rig.chip().set_crystal_dead(true);
    rig.play("reset 0 0");
    rig.await_standby();
    rig.wait_for("the fault", ms(4000), |rig| has(rig, Fault::CanSilent));
    assert!(rig.rack.rack.state().shelves[0].redundancy_lost);
    probe_and_poll(&mut rig);
    take_over(&mut rig, "with no crystal", |_| true);
    assert_eq!(rig.resets(), [ResetCause::External]);
}

#[test]
fn a_crystal_that_stops_in_an_outage_does_not_interrupt_the_backup() {
    let mut rig = Rig::new();
    rig.play("load 15000; pull 0 5; advance 1s; ac off; advance 500ms");
    rig.chip().set_crystal_dead(true);
    // The NMI outranks the fast path, and waits 40 µs for the PLL on a slow clock.
    rig.longest_sample_wait_us = 100.0;
    assert!(!rig.run_until(ms(3500), |rig| !rig.is_boosting()));
    assert!(has(&rig, Fault::CanSilent) && rig.unit().output_a > 55.0, "{:?}", rig.unit());
    probe_and_poll(&mut rig);
    rig.play("ac on");
    rig.wait_for("the end of the backup", ms(3000), |rig| !rig.is_boosting());
    assert!(rig.resets().is_empty() && rig.rack.rack.state().min_bus_v > 46.0);
}

#[test]
fn a_chip_that_holds_sda_is_clocked_free_before_any_fault() {
    let mut rig = Rig::new();
    for port in [I2cPort::One, I2cPort::Three] {
        wires(&mut rig, port).hold_data();
        rig.wait_for("SDA", ms(100), |rig| !wires(rig, port).data_is_low());
    }
    rig.play("advance 1500ms");
    assert!(!rig.rack.has_faulted(), "{:?}", rig.rack.events);
}

#[test]
fn a_shorted_line_to_the_boards_chips_is_a_fault_that_leaves_modbus_and_the_takeover_alone() {
    let mut rig = Rig::new();
    wires(&mut rig, I2cPort::One).clock_is_shorted = true;
    rig.wait_for("the fault", ms(3000), |rig| has(rig, Fault::ThermalSensor));
    probe_and_poll(&mut rig);
    take_over(&mut rig, "with SCL shorted", |_| true);

    rig.play("ac on; advance 500ms; reset 0 0");
    rig.wait_for("the application", ms(3000), |rig| has(rig, Fault::Memory));
    wires(&mut rig, I2cPort::One).clock_is_shorted = false;
    rig.wait_for("a retry, and the faults' release", ms(4500), |rig| rig.unit().faults.is_empty());
    assert_eq!(rig.text(64, 16), rig.unit().serial);
    assert_eq!(rig.resets(), [ResetCause::External]);
}

#[test]
fn a_shorted_line_to_the_pack_takes_the_unit_out_of_service_until_it_is_mended() {
    let mut rig = Rig::new();
    wires(&mut rig, I2cPort::Three).data_is_shorted = true;
    rig.wait_for("the fault", ms(2000), |rig| rig.unit().state == State::NotReady);
    rig.play("advance 100ms");
    assert!(rig.unit().alert && rig.word(128) == 0xFFFF);
    wires(&mut rig, I2cPort::Three).data_is_shorted = false;
    rig.wait_for("standby", ms(2500), |rig| rig.unit().state == State::Standby);
    assert_eq!(rig.resets(), []);
}

#[test]
fn a_false_bus_error_at_the_start_hides_no_permanent_fault() {
    let mut rig = Rig::new();
    rig.play("fault 0 0 charge-fuse");
    rig.wait_for("the fault", ms(2000), |rig| has(rig, Fault::ChargeFuse));
    rig.play("fault 0 0 clear; advance 100ms");
    for byte in [0, 1, 4, 7, 200, 1501, 2302] {
        rig.play("reset 0 0");
        wires(&mut rig, I2cPort::One).bytes_until_false_error = Some(byte);
        rig.wait_for("the unit", ms(1500), |rig| rig.unit().state != State::Sleep);
        assert_eq!(wires(&mut rig, I2cPort::One).bytes_until_false_error, None);
        assert_eq!(rig.unit().faults, [Fault::ChargeFuse.about()], "at byte {byte}");
    }
    rig.play("advance 200ms");
    assert_ne!(rig.word(Register::PermanentFailures.address()), 0);
}

#[test]
fn an_ecc_error_in_the_running_code_restarts_it_through_the_bootloaders_check() {
    let mut rig = Rig::new();
    rig.chip().raise_flash_nmi();
    rig.play("advance 1ms");
    rig.await_standby();
    assert_eq!(rig.resets(), [ResetCause::Software]);
}

#[test]
fn a_stack_overflow_lets_go_of_the_converter_at_once_and_restarts() {
    let mut rig = Rig::new();
    rig.play("ac off; advance 100ms");
    assert!(rig.is_boosting());
    rig.stm32().mcu.overflow_stack().unwrap();
    rig.wait_for("the reset", ms(1), |rig| !rig.resets().is_empty());
    assert!(rig.resets() == [ResetCause::Software] && !rig.is_boosting());
    rig.wait_for("the backup", ms(3000), Rig::is_boosting);
    assert!(rig.rack.rack.state().min_bus_v > 46.0);
}
