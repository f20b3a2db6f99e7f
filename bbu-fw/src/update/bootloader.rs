//! The bootloader's one decision: which image runs.

use embedded_storage::nor_flash::NorFlash;
use orv3_common::image::slot::{self, Mark};
use orv3_common::image::{Failure, Header, Sha512};

use super::slots::{Area, CHUNK, Platform};

/// Puts the right image into the run area. Returns where its code starts, or `None` if there is none to run.
///
/// That is the latest which is signed, whole, and either confirmed or not yet tried.
/// `feed_watchdog` is called throughout.
pub fn choose_firmware(
    platform: &Platform,
    flash: &mut impl NorFlash,
    mut feed_watchdog: impl FnMut(),
) -> Option<u32> {
    let run_area = Area(platform.run_area);
    let slots = platform.committed(flash);
    let mut installer = Installer { platform, flash, feed_watchdog: &mut feed_watchdog };
    let code = run_area.0 + slot::CODE_AT;
    for slot in slots.clone() {
        if slot.rejected {
            continue;
        }
        let failed_its_trial = slot.tried && !slot.confirmed;
        if !failed_its_trial && installer.install(slot.area).is_ok() {
            // The trial is marked after the copy, so that a power cut during the copy is
            // not taken for a failure.
            if slot.tried || slot.area.set(installer.flash, Mark::Tried).is_ok() {
                return Some(code);
            }
        }
        slot.area.set(installer.flash, Mark::Rejected).ok();
    }
    // Any signed firmware is better than none.
    for area in slots.map(|slot| slot.area).chain([run_area]) {
        if installer.install(area).is_ok() {
            return Some(code);
        }
    }
    None
}

struct Installer<'a, F> {
    platform: &'a Platform,
    flash: &'a mut F,
    feed_watchdog: &'a mut dyn FnMut(),
}

impl<F: NorFlash> Installer<'_, F> {
    /// Checks the image in `source`, and copies it to the run area unless it is there already.
    fn install(&mut self, source: Area) -> Result<(), Failure> {
        let header = source.header(self.flash)?;
        let run_area = Area(self.platform.run_area);
        header.check(&self.platform.trust)?;
        if self.verify(run_area, &header).is_ok() {
            return Ok(());
        }
        self.verify(source, &header)?;
        run_area.append(self.flash, 0, header.as_bytes())?;
        for offset in (slot::CODE_AT..).step_by(CHUNK).take(header.code_len().div_ceil(CHUNK)) {
            (self.feed_watchdog)();
            let chunk = source.read::<CHUNK>(self.flash, offset)?;
            run_area.append(self.flash, offset, &chunk)?;
        }
        self.verify(run_area, &header)
    }

    /// Checks that `area` holds this header, and code that matches its digest.
    fn verify(&mut self, area: Area, header: &Header) -> Result<(), Failure> {
        if area.header(self.flash)? != *header {
            return Err(Failure::Corrupt);
        }
        let mut hasher = Sha512::new();
        for offset in (0..header.code_len()).step_by(CHUNK) {
            (self.feed_watchdog)();
            area.hash(self.flash, header, offset, &mut hasher)?;
        }
        header.check_digest(hasher)
    }
}
