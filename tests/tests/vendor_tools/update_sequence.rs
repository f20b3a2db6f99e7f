//! The sequence for a vendor's file, in simulated time.

use orv3_common::time::Micros;
use pmc_core::update::{Progress, Step, VENDORS, Vendor};

use crate::device::Mishap;
use crate::rig::{Rig, Shelf};

const ENTER: u16 = 0x301;
const VERIFY: u16 = 0x303;
const LEAVE: u16 = 0x304;
const BLOCK: u16 = 0x310;

fn every_vendor() -> impl Iterator<Item = Rig> {
    VENDORS.iter().map(|vendor| Rig::new(vendor.name))
}

#[track_caller]
fn assert_updates(rig: &Rig) {
    assert_eq!(rig.update(), Ok(()));
    let mut shelf = rig.shelf();
    assert_eq!(shelf.bootloader().received, rig.file);
    assert!(shelf.bootloader().is_installed);
    let Some(Progress::Updated { from, to, .. }) = shelf.progress.last() else { panic!("no report") };
    assert_eq!([from, to], ["1.0", "2.0"]);
}

fn is_fifth_block(shelf: &mut Shelf, progress: &Progress) -> bool {
    matches!(progress, Progress::Sending { .. }) && shelf.bootloader().count_writes(BLOCK) == 4
}

/// The neighbours of the unit that is updated carry the rack, for long enough that the controller knows.
fn lose_mains(shelf: &mut Shelf) {
    for device in &mut shelf.devices[1..] {
        device.discharge();
    }
    shelf.run(Micros::from_secs(3));
}

#[test]
fn every_vendor_gets_the_file_once_with_its_own_blocks_and_waits() {
    for rig in every_vendor() {
        assert_updates(&rig);
        let expected = [&[0x300, ENTER][..], &[BLOCK; 20], &[VERIFY, LEAVE]].concat();
        assert_eq!(rig.shelf().devices[0].writes_sent, expected);
    }
    assert_updates(&Rig::of("delta", "hpr-bbu", 0x30..0x36, "Delta"));
    // CBUs have no reserve, so even the only one can be spared.
    assert_updates(&Rig::of("delta_cbu", "hpr-cbu", 0x36..0x37, "Delta"));
}

#[test]
fn a_unit_that_was_left_in_boot_mode_is_recovered_in_its_vendors_way() {
    for rig in every_vendor() {
        rig.shelf().bootloader().interrupt();
        assert_updates(&rig);
        let mut shelf = rig.shelf();
        let bootloader = shelf.bootloader();
        let writes = bootloader.writes.iter().map(|write| (write.1, write.2));
        let before_boot: Vec<_> = writes.take_while(|write| write.0 != ENTER).collect();
        let unlock = &[(0x300, 0x55AA)][..];
        match bootloader.habits.recovery {
            [] => assert_eq!(before_boot, unlock),
            recovery => assert_eq!(before_boot, [unlock, recovery, unlock].concat()),
        }
    }
}

#[test]
fn a_block_without_a_reply_is_neither_doubled_nor_skipped() {
    for mishap in [Mishap::ReplyLost, Mishap::RequestLost] {
        for rig in every_vendor() {
            rig.shelf().devices[0].mishaps.push((BLOCK, 7, mishap));
            rig.shelf().bootloader().has_one_bank = mishap == Mishap::RequestLost;
            assert_updates(&rig);
            assert_eq!(rig.shelf().bootloader().count_writes(ENTER), 2);
        }
    }
}

#[test]
fn a_line_that_keeps_losing_blocks_ends_the_update() {
    let rig = Rig::new("delta");
    rig.shelf().devices[0].mishaps.extend([2, 4, 6].map(|nth| (BLOCK, nth, Mishap::ReplyLost)));
    assert_eq!(
        rig.update().unwrap_err(),
        "block 2 of 20 got no reply, in the last of 3 transfers; it runs 1.0"
    );
    assert_eq!(rig.shelf().bootloader().count_writes(VERIFY), 0);
}

#[test]
fn a_block_that_the_unit_was_too_busy_for_is_sent_again() {
    let rig = Rig::new("panasonic");
    rig.shelf().devices[0].mishaps.push((BLOCK, 7, Mishap::Busy));
    assert_updates(&rig);
    assert_eq!(rig.shelf().bootloader().count_writes(ENTER), 1);
}

#[test]
fn any_other_write_or_its_reply_may_be_lost() {
    for vendor in ["delta", "hpr_panasonic", "hpr_pmm_aei"] {
        for mishap in [Mishap::ReplyLost, Mishap::RequestLost] {
            let rig = Rig::new(vendor);
            rig.shelf().devices[0].mishaps.extend([0x300, ENTER, VERIFY, LEAVE].map(|at| (at, 1, mishap)));
            assert_updates(&rig);
            for register in [ENTER, VERIFY, LEAVE] {
                assert_eq!(rig.shelf().bootloader().count_writes(register), 1, "{vendor} {register:#x}");
            }
        }
    }
}

#[test]
fn a_file_that_fails_its_check_is_reported_with_what_became_of_the_unit() {
    for mut rig in every_vendor() {
        rig.file[100] ^= 1;
        assert_eq!(rig.update().unwrap_err(), "it did not verify the file: its status is 0x55; it runs 1.0");
        assert_eq!(rig.shelf().bootloader().status, 0);
    }

    let mut rig = Rig::new("delta");
    rig.shelf().bootloader().has_one_bank = true;
    rig.file[100] ^= 1;
    let error = rig.update().unwrap_err();
    assert!(
        error.ends_with(
            "it stays in boot mode (its status is 0x01), and may not work until an update succeeds"
        )
    );
    // The shelf has lost that unit already, so the second update needs no --force.
    rig.file[100] ^= 1;
    assert_updates(&rig);
}

#[test]
fn an_outage_ends_the_transfer_and_returns_the_unit_at_once() {
    for vendor in ["delta", "panasonic", "hpr_panasonic"] {
        let mut rig = Rig::new(vendor);
        rig.script = |shelf, progress| {
            if is_fifth_block(shelf, progress) {
                lose_mains(shelf);
            }
            true
        };
        let error = rig.update().unwrap_err();
        assert!(error.ends_with("the shelf is backing up the rack; it runs 1.0"), "{vendor}: {error}");
        let writes = rig.shelf().bootloader().writes.clone();
        let [.., (last_block, BLOCK, _), (left, LEAVE, _)] = writes[..] else { panic!("{writes:?}") };
        assert!(left - last_block < Micros::from_secs(5));

        rig.force = true;
        assert_eq!(rig.update().unwrap_err(), "the shelf is backing up the rack");
        assert_eq!(rig.shelf().bootloader().writes, writes);
    }
}

#[test]
fn a_unit_that_discharges_in_boot_mode_is_not_restarted() {
    let mut rig = Rig::new("delta");
    rig.script = |shelf, progress| {
        if matches!(progress, Progress::Waiting { step: Step::Verified, .. }) {
            shelf.devices[0].discharge();
            lose_mains(shelf);
        }
        true
    };
    assert!(rig.update().unwrap_err().contains("it is discharging, so it was left in boot mode"));
    assert_eq!(rig.shelf().bootloader().count_writes(LEAVE), 0);
}

#[test]
fn an_update_that_is_called_off_leaves_boot_mode() {
    let mut rig = Rig::new("panasonic");
    rig.script = |shelf, progress| !is_fifth_block(shelf, progress);
    assert_eq!(rig.update().unwrap_err(), "it was called off; it runs 1.0");
    assert_eq!(rig.shelf().bootloader().status, 0);
}

#[test]
fn a_thin_shelf_or_another_makers_unit_needs_force() {
    let thin = Rig::of("delta", "orv3-bbu", 0x40..0x45, "Delta");
    let other = Rig::of("delta", "orv3-bbu", 0x40..0x46, "ARTESYN");
    let other_hpr = Rig::of("delta", "hpr-bbu", 0x30..0x36, "Panasonic");
    let cases = [
        (thin, "could not carry 15000 W"),
        (other, "suggests --vendor panasonic;"),
        (other_hpr, "suggests --vendor hpr_panasonic;"),
    ];
    for (mut rig, reason) in cases {
        let error = rig.update().unwrap_err();
        assert!(error.contains(reason), "{error}");
        assert_eq!(rig.shelf().devices[0].writes_sent, [0; 0]);
        rig.force = true;
        assert_updates(&rig);
    }
    assert_updates(&Rig::of("delta", "orv3-bbu", 0x40..0x46, "Unheard Of"));
}

#[test]
fn a_unit_that_comes_back_unfit_is_a_failure() {
    let mut rig = Rig::new("delta");
    rig.script = |shelf, _| {
        if shelf.bootloader().is_installed {
            shelf.devices[0].registers.insert(306, 2);
        }
        true
    };
    assert_eq!(rig.update().unwrap_err(), "it runs 2.0, but is no longer ready to back up");
}

#[test]
fn only_a_short_last_block_is_padded_or_dropped() {
    let delta = Vendor::named("delta").unwrap();
    for (length, padding, kept) in [(65, 63, 64), (128, 0, 128)] {
        let mut file = vec![7; length];
        delta.pad_last_block(&mut file);
        assert_eq!(file, [vec![7; length], vec![0xFF; padding]].concat());
        file.truncate(length);
        delta.drop_last_block(&mut file);
        assert_eq!(file, vec![7; kept]);
    }
}

#[test]
fn a_short_last_block_is_refused_before_any_write() {
    let mut rig = Rig::new("hpr_pmm_delta");
    rig.file.truncate(19 * 68 + 4);
    assert!(rig.update().unwrap_err().contains("blocks of 68 bytes, and the file's last has only 4"));
    assert_eq!(rig.shelf().devices[0].writes_sent, [0; 0]);
}
