//! Charging, the takeover, sharing and stopping, judged by the pins and the true currents.

use bbu_fw::State;
use orv3_common::registers::{Register, mailbox};
use orv3_common::time::Micros;
use rack_tests::gate_rig::{ms, write};
use stm32_emulator::{I2cPort, Pin};

use crate::modbus::probe_and_poll;
use crate::rig::{ADDRESS, EEPROM, Rig};
use crate::update::{blocks, enter_boot_mode, new_version};

const BUS: Pin = Pin::a(0);
const OUTPUT_VOLTAGE: u16 = 159;
const TAKEOVER_VOLTS: f64 = 48.5;

/// Cuts the mains while `is_busy`, which must still hold when the converter starts.
///
/// The converter must be enabled once the bus has been low for 2 ms ± 0.1. The unit's SYNC pins are cut off, so that it must see the outage by itself.
pub(crate) fn take_over(rig: &mut Rig, during: &str, is_busy: impl Fn(&mut Rig) -> bool) {
    rig.play("fault 0 0 sync");
    rig.wait_for(during, ms(2000), &is_busy);
    rig.play("ac off");
    // In steps of 10 µs, from when the chip's pin is under the threshold.
    let step = |rig: &mut Rig| rig.rack.rack.advance(Micros(10));
    while rig.chip().gpio.analog(BUS) * 65.536 >= TAKEOVER_VOLTS {
        step(rig);
    }
    let fell = rig.rack.rack.time();
    while !rig.is_boosting() {
        assert!(rig.rack.rack.time() - fell < Micros(2100), "too late {during}");
        step(rig);
    }
    let took = rig.rack.rack.time() - fell;
    assert!(took >= Micros(1900), "too soon {during}: {took:?}");
    assert!(is_busy(rig), "the work ended before the takeover {during}");
    println!("\nfigure: takeover {during} {} µs", took.0);

    rig.play("advance 2ms");
    assert!(rig.is_boosting());
    rig.play("fault 0 0 clear; advance 600ms");
    assert!(rig.unit().output_a > 20.0 && rig.unit().state == State::Backup, "{:?}", rig.unit());
    assert!(rig.rack.rack.state().min_bus_v > 46.0);
}

#[test]
fn ci_the_image_boots_answers_rackmon_and_takes_over() {
    let mut rig = Rig::new();
    assert_eq!(rig.resets(), []);
    assert!(rig.unit().faults.is_empty() && !rig.rack.rack.state().shelves[0].redundancy_lost);
    probe_and_poll(&mut rig);
    take_over(&mut rig, "in standby", |_| true);
}

#[test]
fn it_takes_over_in_time_during_an_eeprom_write() {
    let mut rig = Rig::new();
    let passes = std::cell::Cell::new(None);
    rig.send(&write(ADDRESS, Register::PlannedUnits.address(), &[5]).encode());
    take_over(&mut rig, "during an EEPROM write", |rig| {
        let write = rig.chip().i2c[I2cPort::One as usize].writes_to();
        if passes.get().is_none() && write.is_some_and(|(address, bytes)| address == EEPROM && bytes > 100) {
            passes.set(rig.stm32().passes());
        }
        // The main loop is still in the pass that began the write.
        passes.get() == rig.stm32().passes()
    });
}

#[test]
fn it_takes_over_in_time_during_a_flash_erase() {
    let mut rig = Rig::new();
    send_header(&mut rig);
    take_over(&mut rig, "during a flash erase", |rig| rig.chip().flash.is_erasing());
}

#[test]
fn it_takes_over_in_time_during_a_signature_check() {
    let mut rig = Rig::new();
    send_header(&mut rig);
    rig.play("advance 150ms");
    let passes = rig.stm32().passes();
    rig.play("advance 30ms");
    take_over(&mut rig, "during a signature check", |rig| {
        rig.stm32().passes() == passes && !rig.chip().flash.is_erasing()
    });
    assert!(!rig.rack.has_faulted(), "{:?}", rig.rack.events);
}

/// Begins to send the block that completes an image's header. The unit then checks its signature, and erases a page.
pub(crate) fn send_header(rig: &mut Rig) {
    enter_boot_mode(rig);
    let blocks = blocks(&new_version("0.2.0"));
    rig.write(mailbox::IMAGE_BLOCK, &blocks[0]);
    rig.send(&write(ADDRESS, mailbox::IMAGE_BLOCK, &blocks[1]).encode());
}

#[test]
fn it_shares_with_five_hosted_neighbours_stops_with_them_and_then_charges() {
    let mut rig = Rig::new();
    rig.play("write 0 all Charge_Delay_Time 0; load 15000; advance 100ms; ac off; advance 3s");
    let state = rig.rack.rack.state();
    let mean = state.bbus().map(|unit| unit.output_a).sum::<f64>() / 6.0;
    assert!((rig.unit().output_a - mean).abs() < 0.05 * 63.2, "{state:?}");
    let output_volts = f64::from(rig.word(OUTPUT_VOLTAGE)) / 1000.0;
    assert!((output_volts - state.bus_v).abs() < 0.4, "{output_volts}");

    rig.play("ac on");
    let mut stops = [None; 6];
    rig.wait_for("all to stop", ms(2000), |rig| {
        let now = rig.rack.rack.time();
        for (stop, state) in stops.iter_mut().zip(rig.rack.states()) {
            if state != State::Backup {
                stop.get_or_insert(now);
            }
        }
        stops.iter().all(Option::is_some)
    });
    let spread = stops.iter().max().unwrap().unwrap() - stops.iter().min().unwrap().unwrap();
    println!("\nfigure: the six stop within {} µs", spread.0);
    assert!(spread < ms(15) && !rig.is_boosting(), "{stops:?}");

    rig.play("advance 3s");
    assert!((rig.unit().pack_a - 1.0).abs() < 0.05, "{:?}", rig.unit());
    // The fan started with the backup, and has had longer than its fault allows.
    assert!(!rig.rack.has_faulted(), "{:?}", rig.rack.events);
    assert!(rig.rack.rack.state().min_bus_v > 46.0);
    take_over(&mut rig, "while charging", |_| true);
}

#[test]
fn it_follows_sync_start_when_it_cannot_see_the_bus_fall() {
    let mut rig = Rig::new();
    rig.play("sensor 0 0 bus stuck 51; ac off");
    rig.wait_for("a neighbour", ms(10), |rig| rig.rack.bbu(1).state == State::Backup);
    let took = rig.wait_for("the image", ms(1), Rig::is_boosting);
    assert!(took <= Micros(200), "{took:?}");
}

#[test]
fn a_permanent_fault_stops_it_and_outlives_a_reset() {
    let mut rig = Rig::new();
    rig.play("fault 0 0 cell-temp 90");
    rig.wait_for("the alert", ms(4000), |rig| rig.unit().state == State::Fault && rig.unit().alert);
    let failures = rig.word(Register::PermanentFailures.address());
    assert_ne!(failures, 0);

    rig.play("fault 0 0 clear; advance 100ms; reset 0 0; advance 1500ms");
    assert_eq!(rig.word(Register::PermanentFailures.address()), failures);
    rig.play("ac off");
    assert!(!rig.run_until(ms(300), Rig::is_boosting));
    assert!(rig.unit().alert && rig.rack.rack.state().shelves[0].redundancy_lost);
}
