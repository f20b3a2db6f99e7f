//! The power fails in each kind of flash operation, and leaves each kind of damage.

use orv3_common::image::HEADER_LEN;
use orv3_common::image::slot::{self, CODE_AT, Mark};
use orv3_common::registers::mailbox::{self, standing};
use pmc::host::files::image::Image;
use rack_tests::gate_rig::{ms, write};
use stm32_emulator::{PowerCut, ResetCause, Tear};

use crate::rig::{ADDRESS, Rig};
use crate::update::{blocks, enter_boot_mode, hanging_version, new_version, send, version_and_standing};

const RUN_AREA: u32 = 0x0800_C000;
const SPARE_SLOT: u32 = 0x0806_0000;
const OLD: &str = env!("CARGO_PKG_VERSION");
const NEW: &str = "0.2.0";

/// A unit that is put back to how it left the factory before each cut.
struct Trial {
    rig: Rig,
    factory: stm32_emulator::Cells,
}

impl Trial {
    fn new() -> Self {
        let mut rig = Rig::new();
        let factory = rig.chip().flash.cells.clone();
        Self { rig, factory }
    }

    /// Restarts with this image committed to the spare slot, as after an update.
    fn restart_with(&mut self, image: Option<&Image>, cut: PowerCut) {
        let cells = &mut self.rig.chip().flash.cells;
        *cells = self.factory.clone();
        if let Some(image) = image {
            let bytes = image.to_slot();
            cells.load(SPARE_SLOT, &bytes[..HEADER_LEN]);
            cells.load(SPARE_SLOT + CODE_AT, &bytes[CODE_AT as usize..]);
            cells.load(SPARE_SLOT + Mark::Sequence as u32, &slot::mark(2));
        }
        cells.power_cut = Some(cut);
        self.rig.play("reset 0 0");
    }

    /// Waits for the cut. The unit must then come up with no further reset but `later_resets`.
    #[track_caller]
    fn recover(&mut self, cut: PowerCut, later_resets: &[ResetCause]) -> (String, u16) {
        let rig = &mut self.rig;
        rig.wait_for(&format!("{cut:x?}"), ms(8000), |rig| rig.chip().flash.cells.power_cut.is_none());
        rig.play("advance 1ms");
        rig.await_standby();
        let resets = rig.resets();
        let since_the_cut = resets.rsplit(|&cause| cause == ResetCause::PowerCut).next().unwrap();
        assert!(since_the_cut.is_empty() || since_the_cut == later_resets, "{cut:x?}: {resets:?}");
        // A reply may have been cut short.
        rig.chip().usart.line.take_sent();
        version_and_standing(rig)
    }
}

#[test]
fn a_cut_in_the_bootloaders_copy_is_made_good_and_the_new_version_gets_its_trial() {
    let mut trial = Trial::new();
    let image = new_version(NEW);
    let last_word = RUN_AREA + image.to_slot().len() as u32 - 1;
    let places = [(RUN_AREA, true), (RUN_AREA + 40, false), (RUN_AREA + 0x9000, true), (last_word, false)];
    // Every kind of damage where the copy seems whole, and three at each of the other places.
    for (index, (address, in_erase)) in places.into_iter().enumerate() {
        let tears = Tear::ALL.into_iter().cycle().skip(1 + 2 * index);
        for tear in tears.take(if address == last_word { Tear::ALL.len() } else { 3 }) {
            let cut = PowerCut { address, in_erase, tear };
            trial.restart_with(Some(&image), cut);
            assert_eq!(trial.recover(cut, &[]), (NEW.into(), standing::ON_TRIAL), "{cut:x?}");
        }
    }
}

#[test]
fn a_cut_in_the_mark_of_a_trial_or_of_a_rejection_ends_in_a_version_that_works() {
    let mut trial = Trial::new();
    let image = hanging_version();
    for mark in [Mark::Tried, Mark::Rejected] {
        for tear in Tear::ALL {
            let cut = PowerCut { address: SPARE_SLOT + mark as u32, in_erase: false, tear };
            trial.restart_with(Some(&image), cut);
            // If the mark of its trial never began, the version that hangs has that trial now.
            assert_eq!(
                trial.recover(cut, &[ResetCause::Watchdog]),
                (OLD.into(), standing::ROLLED_BACK),
                "{cut:x?}"
            );
        }
    }
}

#[test]
fn a_cut_while_an_image_arrives_leaves_the_old_version_and_a_slot_that_takes_the_next() {
    let mut trial = Trial::new();
    let image = hanging_version();
    for (address, in_erase, tear) in [
        (SPARE_SLOT, true, Tear::Garbage),
        (SPARE_SLOT, true, Tear::CorruptedEccr),
        (SPARE_SLOT, true, Tear::EccOnly),
        (SPARE_SLOT + 16, false, Tear::CorruptedEccr),
        (SPARE_SLOT + CODE_AT, false, Tear::UndetectedGarbage),
    ] {
        let cut = PowerCut { address, in_erase, tear };
        let rig = &mut trial.rig;
        rig.chip().flash.cells.power_cut = Some(cut);
        enter_boot_mode(rig);
        for block in blocks(&image) {
            if rig.chip().flash.cells.power_cut.is_some() {
                rig.send(&write(ADDRESS, mailbox::IMAGE_BLOCK, &block).encode());
                rig.run_until(ms(1000), |rig| {
                    rig.chip().usart.line.take_sent().is_some() || !rig.stm32().is_running()
                });
            }
        }
        assert_eq!(trial.recover(cut, &[]), (OLD.into(), standing::CONFIRMED), "{cut:x?}");
    }
    send(&mut trial.rig, &image);
}

#[test]
fn a_cut_in_the_commit_leaves_the_image_wholly_committed_or_not_at_all() {
    let mut trial = Trial::new();
    for tear in Tear::ALL {
        let cut = PowerCut { address: SPARE_SLOT + Mark::Sequence as u32, in_erase: false, tear };
        let rig = &mut trial.rig;
        send(rig, &hanging_version());
        rig.chip().flash.cells.power_cut = Some(cut);
        rig.send(&write(ADDRESS, mailbox::LEAVE_BOOT, &[mailbox::KEY]).encode());
        let is_whole = matches!(tear, Tear::After | Tear::OneBit);
        let expected = if is_whole { standing::ROLLED_BACK } else { standing::CONFIRMED };
        assert_eq!(trial.recover(cut, &[ResetCause::Watchdog]), (OLD.into(), expected), "{cut:x?}");
    }
}

#[test]
fn a_cut_in_the_confirmation_keeps_the_new_version_only_if_the_mark_is_whole() {
    let mut trial = Trial::new();
    for (tear, expected) in [
        (Tear::CorruptedEccr, (OLD.into(), standing::ROLLED_BACK)),
        (Tear::EccOnly, (OLD.into(), standing::ROLLED_BACK)),
        (Tear::OneBit, (NEW.into(), standing::CONFIRMED)),
    ] {
        let cut = PowerCut { address: SPARE_SLOT + Mark::Confirmed as u32, in_erase: false, tear };
        trial.restart_with(Some(&new_version(NEW)), cut);
        trial.rig.await_standby();
        assert_eq!(version_and_standing(&mut trial.rig), (NEW.into(), standing::ON_TRIAL));
        assert_eq!(trial.recover(cut, &[]), expected, "{cut:x?}");
    }
}
