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
    let (run_area, slots) = (Area(platform.run_area), platform.committed(flash));
    let mut steps = Steps { platform, flash, feed_watchdog: &mut feed_watchdog };
    let code = Some(run_area.0 + slot::CODE_AT);
    for slot in slots.clone().filter(|slot| !slot.rejected) {
        let has_a_claim = slot.confirmed || !slot.tried;
        // The trial is marked after the copy, so that a power cut during that does not count as a failure.
        let started = has_a_claim
            && steps.install(slot.area).is_ok()
            && (slot.tried || slot.area.set(steps.flash, Mark::Tried).is_ok());
        if started {
            return code;
        }
        slot.area.set(steps.flash, Mark::Rejected).ok();
    }
    // Any signed firmware is better than none.
    let mut last_resorts = slots.map(|slot| slot.area).chain([run_area]);
    code.filter(|_| last_resorts.any(|area| steps.install(area).is_ok()))
}

struct Steps<'a, F> {
    platform: &'a Platform,
    flash: &'a mut F,
    feed_watchdog: &'a mut dyn FnMut(),
}

impl<F: NorFlash> Steps<'_, F> {
    fn install(&mut self, source: Area) -> Result<(), Failure> {
        let (header, run_area) = (source.header(self.flash)?, Area(self.platform.run_area));
        header.check(&self.platform.trust)?;
        if self.holds(run_area, &header).is_ok() {
            return Ok(());
        }
        self.holds(source, &header)?;
        run_area.append(self.flash, 0, header.as_bytes())?;
        for offset in (slot::CODE_AT..).step_by(CHUNK).take(header.code_len().div_ceil(CHUNK)) {
            (self.feed_watchdog)();
            let chunk = source.read::<CHUNK>(self.flash, offset)?;
            run_area.append(self.flash, offset, &chunk)?;
        }
        self.holds(run_area, &header)
    }

    fn holds(&mut self, area: Area, header: &Header) -> Result<(), Failure> {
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
