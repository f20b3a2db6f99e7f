//! An update over the line, and a rollback.

use orv3_common::image::records::FILE_UNIT;
use orv3_common::registers::mailbox::{self, standing, status};
use pmc::host::files::image::{Image, Key};
use rack_tests::gate_rig::ms;
use stm32_emulator::ResetCause;

use crate::rig::{Rig, build};

const VERSION: u16 = 56;

pub(crate) fn signed(version: &str, code: Vec<u8>) -> Image {
    let key = Key::load(&build("development.key")).unwrap();
    key.sign(Image::pack("stm32g474", version, code).unwrap()).unwrap()
}

/// The application as it was built, with a few bytes after it so that the code differs too.
pub(crate) fn new_version(version: &str) -> Image {
    let mut code = std::fs::read(build("stm32g474").join("application.bin")).unwrap();
    code.extend(version.bytes());
    signed(version, code)
}

/// A vector table, and a branch to itself.
pub(crate) fn hanging_version() -> Image {
    let words: [u32; 3] = [0x2000_5800, 0x0800_C209, 0xE7FE_E7FE];
    signed("hangs", words.into_iter().flat_map(u32::to_le_bytes).collect())
}

pub(crate) fn blocks(image: &Image) -> Vec<Vec<u16>> {
    let words = |block: &[u8]| block.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect();
    image.to_file().chunks(FILE_UNIT).map(words).collect()
}

pub(crate) fn enter_boot_mode(rig: &mut Rig) {
    rig.write(mailbox::UNLOCK, &[mailbox::KEY]);
    rig.write(mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]);
}

/// Leaves the image verified in the spare slot.
pub(crate) fn send(rig: &mut Rig, image: &Image) {
    rig.use_fastest_rate();
    enter_boot_mode(rig);
    for block in blocks(image) {
        rig.write(mailbox::IMAGE_BLOCK, &block);
    }
    rig.write(mailbox::VERIFY, &[mailbox::KEY]);
    rig.wait_for("the check", ms(2000), |rig| rig.word(mailbox::UPDATE_STATUS) != status::WAIT);
    assert_eq!(rig.word(mailbox::UPDATE_STATUS), status::VERIFIED);
}

/// Returns once the unit has restarted.
pub(crate) fn install(rig: &mut Rig, image: &Image) {
    send(rig, image);
    let resets = rig.resets().len();
    rig.write(mailbox::LEAVE_BOOT, &[mailbox::KEY]);
    rig.wait_for("the restart", ms(500), |rig| rig.resets().len() > resets);
}

pub(crate) fn version_and_standing(rig: &mut Rig) -> (String, u16) {
    (rig.text(VERSION, 4), rig.word(mailbox::FIRMWARE_STANDING))
}

pub(crate) fn await_confirmation(rig: &mut Rig) {
    rig.wait_for("the trial's end", ms(6000), |rig| {
        rig.word(mailbox::FIRMWARE_STANDING) == standing::CONFIRMED
    });
}

#[test]
fn it_is_updated_over_the_line_and_rolls_back_a_version_that_hangs() {
    let mut rig = Rig::new();
    install(&mut rig, &new_version("0.2.0"));
    println!("\nfigure: away for an update {} ms", rig.await_standby().0 / 1000);
    assert_eq!(version_and_standing(&mut rig), ("0.2.0".into(), standing::ON_TRIAL));
    await_confirmation(&mut rig);

    install(&mut rig, &hanging_version());
    rig.await_standby();
    assert_eq!(version_and_standing(&mut rig), ("0.2.0".into(), standing::ROLLED_BACK));
    assert_eq!(rig.resets(), [ResetCause::Software, ResetCause::Software, ResetCause::Watchdog]);
    assert!(!rig.rack.has_faulted(), "{:?}", rig.rack.events);
    crate::power::take_over(&mut rig, "after a rollback", |_| true);
}

#[test]
fn an_image_with_another_signature_is_refused_before_anything_is_erased() {
    let mut rig = Rig::new();
    let stranger = Key::generate(true).unwrap();
    let image = stranger.sign(Image::pack("stm32g474", "0.2.0", vec![0; 1000]).unwrap()).unwrap();
    let flash = rig.chip().flash.cells.bytes().to_vec();
    enter_boot_mode(&mut rig);
    for block in &blocks(&image)[..2] {
        rig.write(mailbox::IMAGE_BLOCK, block);
    }
    assert_eq!(rig.word(mailbox::UPDATE_STATUS), status::FAILED);
    assert!(rig.chip().flash.cells.bytes() == flash);
}
