//! The image on a CAN bus that is crowded, open or in error.

use bbu_fw::State;
use orv3_common::address::{RackAddress, Slot};
use orv3_common::can::Status;
use orv3_common::registers::Register;
use rack_tests::gate_rig::ms;
use stm32_emulator::CanFrame;

use crate::power::send_header;
use crate::rig::{Rig, build};

/// How many units the image and a hosted neighbour each hear, with itself.
fn units_heard(rig: &mut Rig) -> [u16; 2] {
    let register = Register::InstalledUnits.address();
    [rig.word(register), rig.rack.word(1, register)]
}

#[test]
fn it_ends_an_outage_with_47_peers_and_loses_none_of_their_frames() {
    let mut rig = Rig::with(&build("stm32g474"), |setup| setup.shelves = 8);
    rig.play("ac off; advance 1500ms");
    assert!(rig.is_boosting());
    rig.play("ac on");
    rig.wait_for("the others", ms(1000), |rig| rig.rack.bbu(5).state != State::Backup);
    rig.wait_for("the image", ms(20), |rig| !rig.is_boosting());
    rig.play("advance 1s");
    assert!(rig.rack.states().iter().all(|&state| state == State::Standby));
    assert!(!rig.rack.has_faulted() && rig.rack.rack.state().min_bus_v > 46.0);
}

#[test]
fn every_frame_of_a_burst_is_heard_though_the_main_loop_is_held_up() {
    let mut rig = Rig::new();
    send_header(&mut rig);
    rig.play("advance 150ms");
    let passes = rig.stm32().passes();
    // 42 strangers speak at once, and only once. With the five neighbours, they are 47.
    for rack in 1..8 {
        for slot in Slot::ALL {
            let frame = Status::default().encode(RackAddress::new(rack).unwrap().bbu(slot));
            rig.chip().send_can(CanFrame { id: frame.id, data: frame.data });
        }
    }
    rig.play("advance 15ms");
    assert_eq!(rig.stm32().passes(), passes, "the burst was to come within one pass");
    rig.wait_for("the reply", ms(600), |rig| rig.chip().usart.line.take_sent().is_some());
    assert_eq!(units_heard(&mut rig)[0], 48);
}

#[test]
fn it_returns_from_bus_off_and_from_a_bus_that_nobody_acknowledged() {
    let mut rig = Rig::new();
    rig.chip().put_can_bus_off();
    rig.play("advance 1500ms");
    assert_eq!(units_heard(&mut rig), [6, 6]);

    rig.chip().fdcan.bus.is_open = true;
    rig.play("advance 1500ms");
    assert_eq!(units_heard(&mut rig)[1], 5);
    rig.chip().fdcan.bus.is_open = false;
    rig.play("advance 300ms");
    assert_eq!(units_heard(&mut rig), [6, 6]);
    assert_eq!(rig.resets(), []);
}
