use bbu_fw::{Bbu, Options};
use embedded_storage::Storage;
use orv3_common::pack::{PackProfile, Term};
use orv3_common::time::Instant;
use rack_tests::bbu_rig::{BbuRig, read_words};
use shelf_sim::Eeprom;

use crate::prelude::*;

const PROFILE: u16 = 1024;
const FLAGS: u16 = 705;
const DESIGN_CAPACITY: u16 = 136;
const PROFILE_PAGES: std::ops::Range<usize> = 330..334;

fn hg2() -> PackProfile {
    pmc::service::pack::file::load(FIXTURE.as_ref()).unwrap()
}

fn built_in_with(term: Term, value: f32) -> PackProfile {
    let built_in = PackProfile::BUILT_IN;
    let mut terms: Vec<f32> = Term::ALL.iter().map(|&term| built_in.get(term)).collect();
    terms[term as usize] = value;
    PackProfile::new("changed", &terms, &built_in.curve().collect::<Vec<_>>())
}

fn profile_on(eeprom: &Eeprom) -> (Vec<u16>, Flags) {
    let bbu = &mut Bbu::boot(Options::default(), &mut eeprom.clone(), Instant::ZERO);
    (read_words(bbu, PROFILE, 118), Flags::from_bits_retain(read_words(bbu, FLAGS, 1)[0]))
}

#[test]
fn a_profile_sets_the_capacity_and_the_curve_and_outlives_a_reset() {
    let mut rig = BbuRig::with(bbu_fw::Policy::Orv3, 3731);
    assert_eq!([DESIGN_CAPACITY, 126, FLAGS].map(|register| rig.word(register)), [9830, 64, 0]);
    assert_eq!(rig.try_write(PROFILE, &hg2().words), None);
    rig.pack_current = Some(0);
    rig.run(secs(1)).power_cycle().run(secs(1));
    assert_eq!([DESIGN_CAPACITY, 126, FLAGS].map(|register| rig.word(register)), [11_750, 61, 1]);
}

#[test]
fn production_can_write_one_straight_to_the_memory() {
    let mut eeprom = Eeprom::default();
    assert!(!bbu_fw::provision_pack(&mut eeprom, &hg2().words[1..]).unwrap());
    assert!(bbu_fw::provision_pack(&mut eeprom, &hg2().words).unwrap());
    assert_eq!(profile_on(&eeprom), (hg2().words.to_vec(), Flags::PROVISIONED));
}

#[test]
fn a_damaged_partial_or_impossible_profile_is_refused() {
    let mut rig = BbuRig::standby();
    for word in 0..118 {
        let mut damaged = hg2().words;
        damaged[word] ^= 1;
        assert_eq!(rig.try_write(PROFILE, &damaged), Some(3), "word {word}");
    }
    for &term in Term::ALL {
        assert_eq!(rig.try_write(PROFILE, &built_in_with(term, 1.1 * term.range().1).words), Some(3));
    }
    assert_eq!(rig.try_write(PROFILE, &hg2().words[..100]), Some(2));
    assert_eq!(profile_on(&rig.run(secs(1)).eeprom).0, PackProfile::BUILT_IN.words);
}

#[test]
fn no_profile_that_is_taken_keeps_a_unit_from_backing_up() {
    for &term in Term::ALL {
        for value in [term.range().0, term.range().1] {
            let mut rig = BbuRig::standby();
            assert_eq!(rig.try_write(PROFILE, &built_in_with(term, value).words), None);
            rig.run(secs(1)).bus(47_500).run(secs(1) / 100).output(60_000).cells(3500).run(secs(30));
            assert_eq!(rig.state(), State::Backup, "{} at {value}", term.name());
            assert!(rig.word(718) < 4000, "{} at {value}", term.name());
        }
    }
}

#[test]
fn none_is_taken_during_a_backup() {
    assert_eq!(BbuRig::backing_up(30_000).try_write(PROFILE, &hg2().words), Some(6));
}

#[test]
fn writing_the_same_one_again_costs_no_wear() {
    let mut rig = BbuRig::standby();
    for _ in 0..5 {
        assert_eq!(rig.try_write(PROFILE, &hg2().words), None);
        rig.run(secs(1));
    }
    assert_eq!(rig.eeprom.page_writes()[PROFILE_PAGES].iter().sum::<u32>(), 2);
}

#[test]
fn a_power_cut_at_any_byte_leaves_the_old_profile_or_the_new() {
    let old = built_in_with(Term::Capacity, 1.5);
    let mut first = Eeprom::default();
    assert!(bbu_fw::provision_pack(&mut first, &old.words).unwrap());
    let write = |eeprom: &Eeprom, profile: &PackProfile, bytes| {
        let mut rig = BbuRig::standby();
        rig.eeprom = eeprom.clone();
        rig.power_cycle().run(secs(1)).eeprom.bytes_until_power_cut = Some(bytes);
        assert_eq!(rig.try_write(PROFILE, &profile.words), None);
        while !rig.eeprom.broken && rig.bbu.service_memory(&mut rig.eeprom) {}
        Eeprom::holding(rig.eeprom.bytes())
    };
    for bytes in 0..=256 {
        let cut = write(&first, &hg2(), bytes);
        let expected = if bytes == 256 { hg2() } else { old.clone() };
        assert_eq!(profile_on(&cut).0, expected.words, "cut after {bytes} bytes");
        let cut_again = write(&cut, &built_in_with(Term::Capacity, 2.5), 200);
        assert_eq!(profile_on(&cut_again).0, expected.words, "cut after {bytes} bytes, and again");
    }
}

#[test]
fn one_that_has_rotted_is_reported_and_the_built_in_one_stands_in() {
    let mut eeprom = Eeprom::default();
    assert!(bbu_fw::provision_pack(&mut eeprom, &hg2().words).unwrap());
    eeprom.write(331 * 128 + 40, &[0xAA]).unwrap();
    assert_eq!(profile_on(&eeprom), (PackProfile::BUILT_IN.words.to_vec(), Flags::PROFILE_DAMAGED));
}
