//! The MAX31760, with a fan that is slow to start.

use bbu_fw::{Fault, State};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::Rpm;
use rack_tests::board_rig::BoardRig;
use rack_tests::gate_rig::ms;
use shelf_sim::chips::Chips;

const STEP: Micros = ms(10);
const STEPS_PER_SECOND: u32 = 100;

/// It stands until it has had 30 % for a second, and then follows its duty with a lag of 2 s.
#[derive(Default)]
struct Fan {
    rpm: f64,
    steps_pushed: u32,
}

impl Fan {
    fn run(&mut self, rig: &mut BoardRig, seconds: u32) {
        for _ in 0..seconds * STEPS_PER_SECOND {
            self.steps_pushed += u32::from(duty(rig) >= 0.3);
            if self.steps_pushed > STEPS_PER_SECOND {
                self.rpm += (16_000.0 * duty(rig) - self.rpm) / f64::from(2 * STEPS_PER_SECOND);
            }
            rig.world.borrow_mut().inputs.fan = Some(Rpm(self.rpm as i32));
            rig.run(STEP, STEP / 2);
        }
    }
}

fn duty(rig: &BoardRig) -> f64 {
    rig.world.borrow().chips.max31760.duty()
}

/// A unit that has just been seated, after sleeping with its fan at rest.
fn just_woken() -> BoardRig {
    let mut rig = BoardRig::new();
    rig.world.borrow_mut().inputs.pins.pskill = true;
    rig.world.borrow_mut().inputs.fan = Some(Rpm(0));
    rig.run(ms(20_000), ms(100));
    assert_eq!((rig.firmware.bbu.state(), duty(&rig)), (State::Sleep, 0.0));
    rig.world.borrow_mut().inputs.pins.pskill = false;
    rig
}

#[test]
fn the_model_ramps_at_the_rate_that_cr3_selects() {
    for (cr3, after_4_s) in [(0x01, 0.125), (0x11, 0.25), (0x21, 0.5), (0x31, 1.0)] {
        let mut chips = Chips::default();
        chips.transfer(false, 0x57, &[0x02, cr3], &mut []).unwrap();
        for micros in (200..=4_000_000).step_by(200) {
            chips.measure(&Default::default(), Instant(micros));
        }
        assert!((chips.max31760.duty() - after_4_s).abs() < 1e-6, "{cr3:#x}");
    }
}

#[test]
fn a_fan_that_is_slow_to_start_raises_no_fault() {
    let mut rig = just_woken();
    Fan::default().run(&mut rig, 20);
    assert_eq!((rig.firmware.bbu.faults().collect::<Vec<_>>(), duty(&rig)), (vec![], 0.2));
}

#[test]
fn a_stopped_fan_is_a_permanent_fault_and_its_controller_does_not_drive_it_on() {
    let mut rig = just_woken();
    rig.run(ms(6000), STEP);
    assert_eq!((rig.firmware.bbu.faults().collect::<Vec<_>>(), duty(&rig)), (vec![Fault::Fan], 0.0));
}

#[test]
fn a_fan_that_stalled_for_a_moment_follows_its_duty_again() {
    let mut rig = BoardRig::new();
    for (rpm, millis) in [(0, 3500), (3200, 3000)] {
        rig.world.borrow_mut().inputs.fan = Some(Rpm(rpm));
        rig.run(ms(millis), STEP);
    }
    assert_eq!((rig.firmware.bbu.state(), duty(&rig)), (State::Standby, 0.2));
}

#[test]
fn a_controller_that_missed_a_read_or_lost_power_is_set_up_again_without_a_fault() {
    let mut rig = just_woken();
    let mut fan = Fan::default();
    fan.run(&mut rig, 5);
    for loses_power in [false, true] {
        rig.world.borrow_mut().chips.absent = vec![0x57];
        rig.run(ms(250), STEP);
        rig.world.borrow_mut().chips.absent.clear();
        if loses_power {
            rig.world.borrow_mut().chips.max31760 = Default::default();
        }
        fan.run(&mut rig, 1);
        assert_eq!((rig.firmware.bbu.faults().count(), duty(&rig)), (0, 0.2));
    }
}
