//! The controller's SMBus over plain I2C transfers, against the real firmware.

use std::cell::Cell;
use std::io;

use orv3_common::sbs;
use orv3_common::time::Instant;
use pmc_core::gate::smbus::{I2cSmbus, REFUSED, SbsReadings, Smbus};
use rack_tests::v2_rig::V2Rig;

fn transfer(rig: &mut V2Rig, write: &[u8], read: &mut [u8]) -> io::Result<()> {
    let mut reply = rig.0.smbus(0, 0, write, !read.is_empty()).ok_or(REFUSED)?;
    reply.resize(read.len(), 0xFF);
    read.copy_from_slice(&reply);
    Ok(())
}

fn bus(has_pec: bool, transfer: impl FnMut(&[u8], &mut [u8]) -> io::Result<()>) -> impl Smbus {
    I2cSmbus { transfer, address: sbs::ADDRESS, has_pec }
}

#[test]
fn plain_i2c_carries_words_and_blocks_with_and_without_a_pec() {
    let mut rig = V2Rig::after("advance 2s");
    for (has_pec, rate) in [(true, 123), (false, 456)] {
        let mut bus = bus(has_pec, |write, read| transfer(&mut rig, write, read));
        bus.write_word(sbs::AT_RATE, rate).unwrap();
        assert_eq!(bus.read_word(sbs::AT_RATE).unwrap(), rate);
        assert_eq!(bus.read_block(sbs::DEVICE_NAME).unwrap(), b"V2 BBU 3600W");
        assert_eq!(bus.read_block(sbs::PACK_REPORT).unwrap().len(), sbs::MAX_BLOCK);
    }
}

#[test]
fn a_changed_bit_anywhere_in_a_block_fails_its_read() {
    let mut rig = V2Rig::after("advance 2s");
    // The length, "LION" and the PEC.
    for bit in 0..6 * 8 {
        let mut bus = bus(true, |write, read| {
            transfer(&mut rig, write, read)?;
            if let Some(byte) = read.get_mut(bit / 8) {
                *byte ^= 1 << (bit % 8);
            }
            Ok(())
        });
        assert!(bus.read_block(sbs::CHEMISTRY).is_err(), "bit {bit}");
    }
}

#[test]
fn a_silence_at_any_point_of_a_round_is_waited_out_or_voids_it_but_leaves_no_hole() {
    let mut rig = V2Rig::after("advance 2s");
    // The battery falls silent at one transfer, and is back after three pauses.
    let mut round = |silent_from: usize, patience: usize| {
        let pauses = Cell::new(0);
        let mut transfers = 0;
        let mut bus = bus(true, |write, read| {
            transfers += 1;
            if transfers > silent_from && pauses.get() < 3 {
                return Err(REFUSED.into());
            }
            transfer(&mut rig, write, read)
        });
        let mut wait = || pauses.replace(pauses.get() + 1) < patience;
        let readings = SbsReadings::read_patiently(&mut bus, Instant::ZERO, &mut wait);
        drop(bus);
        (readings.map(|readings| format!("{readings:?}")), transfers)
    };
    // The first round's summary tells of no earlier command.
    round(usize::MAX, 0);
    let (whole, transfers) = round(usize::MAX, 0);
    assert!(whole.is_some());
    for silent_from in 0..transfers {
        assert_eq!(round(silent_from, 2).0, None, "from transfer {silent_from}");
        assert_eq!(round(silent_from, 3).0, whole, "from transfer {silent_from}");
    }
}
