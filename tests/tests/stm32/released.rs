//! The first release's images, which `tests/stm32` builds from the repository's history.

use orv3_common::registers::mailbox::standing;
use pmc::host::files::image::Image;

use crate::modbus::probe_and_poll;
use crate::power::take_over;
use crate::rig::{Rig, build};
use crate::update::{await_confirmation, install, version_and_standing};

#[test]
fn a_unit_with_the_released_bootloader_and_application_takes_todays_image() {
    let mut rig = Rig::with(&build("released/stm32g474"), |_| {});
    rig.expects_violations = true;
    let image = Image::load(&build("stm32g474").join("application.img")).unwrap();
    install(&mut rig, &image);
    rig.await_standby();
    assert_eq!(version_and_standing(&mut rig), (image.version(), standing::ON_TRIAL));
    await_confirmation(&mut rig);
    probe_and_poll(&mut rig);
    take_over(&mut rig, "behind the released bootloader", |_| true);

    // The release's own faults show that the models can see such things.
    let violations = rig.stm32().violations();
    let known = ["first access to the RAM", "too fast for the voltage range", "SCLDEL", "RX has no pull-up"];
    for fault in known {
        assert!(violations.iter().any(|violation| violation.contains(fault)), "{fault}: {violations:#?}");
    }
    for violation in &violations {
        assert!(known.iter().any(|fault| violation.contains(fault)), "{violation}");
    }
}
