//! The first release's images, which `tests/stm32` builds from the repository's history.

use orv3_common::image::slot::Mark;
use orv3_common::registers::mailbox;
use orv3_common::registers::mailbox::standing;
use pmc::host::files::image::Image;
use rack_tests::gate_rig::{ms, write};
use stm32_emulator::{PowerCut, ResetCause, Tear};

use crate::modbus::probe_and_poll;
use crate::power::take_over;
use crate::rig::{ADDRESS, Rig, build};
use crate::update::{await_confirmation, hanging_version, install, send, version_and_standing};

fn released(shelves: usize) -> Rig {
    let mut rig = Rig::with(&build("released/stm32g474"), |setup| setup.shelves = shelves);
    rig.expects_violations = true;
    rig
}

#[test]
fn a_unit_with_the_released_bootloader_and_application_takes_todays_image() {
    let mut rig = released(1);
    let image = Image::load(&build("stm32g474").join("application.img")).unwrap();
    install(&mut rig, &image);
    rig.await_standby();
    assert_eq!(version_and_standing(&mut rig), (image.version(), standing::ON_TRIAL));
    await_confirmation(&mut rig);
    probe_and_poll(&mut rig);
    take_over(&mut rig, "behind the released bootloader", |_| true);

    // The release's own faults show that the models can see such things.
    let violations = rig.stm32().violations();
    let known = [
        "first access to the RAM",
        "too fast for the voltage range",
        "SCLDEL",
        "RX has no pull-up",
        "the RTC is on the LSI",
    ];
    for fault in known {
        assert!(violations.iter().any(|violation| violation.contains(fault)), "{fault}: {violations:#?}");
    }
    for violation in &violations {
        assert!(known.iter().any(|fault| violation.contains(fault)), "{violation}");
    }
}

/// Today's image passes each of these elsewhere, which would say little if the models could not fail one.
#[test]
fn the_models_show_the_releases_lost_frames_lock_up_and_hang() {
    let mut rig = released(8);
    assert!(rig.chip().fdcan.bus.lost_frames > 0);

    rig.play("ac off; advance 50ms");
    rig.stm32().mcu.overflow_stack().unwrap();
    let held = rig.wait_for("the watchdog", ms(2500), |rig| !rig.is_boosting());
    assert!(held > ms(1500) && rig.resets() == [ResetCause::Watchdog], "{held:?}");

    rig.chip().set_crystal_dead(true);
    rig.play("reset 0 0");
    assert!(!rig.run_until(ms(2500), |rig| rig.stm32().mcu.has_left_bootloader()));
    assert_eq!(rig.resets(), [ResetCause::Watchdog, ResetCause::External]);
}

#[test]
fn the_released_bootloader_restarts_for_ever_on_a_torn_mark_that_corrupts_eccr() {
    let mut rig = released(1);
    send(&mut rig, &hanging_version());
    let address = 0x0806_0000 + Mark::Sequence as u32;
    rig.chip().flash.cells.power_cut = Some(PowerCut { address, in_erase: false, tear: Tear::CorruptedEccr });
    rig.send(&write(ADDRESS, mailbox::LEAVE_BOOT, &[mailbox::KEY]).encode());
    rig.wait_for("ten restarts", ms(500), |rig| rig.resets().len() > 10);
    assert!(!rig.stm32().mcu.has_left_bootloader());
}
