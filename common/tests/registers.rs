//! The register table against what rack monitors are known to read.
#![allow(clippy::unwrap_used)]

use orv3_common::registers::{self, Encoding, Register};

#[test]
fn touching_entries_merge_into_the_spans_that_rackmon_reads() {
    assert_eq!(Register::ALL.len(), 106);
    let mut spans: Vec<(u16, u16)> = vec![];
    for span in Register::ALL.iter().map(|register| register.span()) {
        match spans.last_mut() {
            Some((first, count)) if *first + *count == span.first => *count += span.count,
            _ => spans.push((span.first, span.count)),
        }
    }
    let rackmon =
        [(0, 32), (48, 2), (52, 29), (104, 16), (121, 48), (179, 45), (288, 9), (298, 11), (310, 4)];
    assert_eq!(spans, rackmon);
}

#[test]
fn an_entry_is_found_by_any_of_its_addresses() {
    assert_eq!([64, 79].map(Register::at), [Some(Register::Serial); 2]);
    assert_eq!(Register::at(303), Some(Register::WallClock));
    assert_eq!([32, 120, 297, 314, 0xFFFF].map(Register::at), [None; 5]);
}

#[test]
fn every_name_finds_its_own_entry_however_it_is_typed() {
    for &register in Register::ALL {
        assert_eq!(Register::named(&register.name().to_lowercase().replace('_', "-")), Some(register));
    }
    assert_eq!(Register::named("Battery"), None);
}

#[test]
fn every_entry_lies_in_one_block() {
    let blocks = [registers::IDENTITY, registers::LIVE, registers::PACK, registers::SETTINGS];
    for register in Register::ALL {
        let inside =
            |block: &&orv3_common::modbus::Span| register.span().addresses().all(|a| block.contains(a));
        assert_eq!(blocks.iter().filter(inside).count(), 1, "{register:?}");
    }
}

#[test]
fn settings_take_their_default_and_stay_inside_confirmed_limits() {
    for register in Register::ALL {
        let Some(setting) = register.setting() else { continue };
        assert!(setting.accepts(setting.default), "{register:?}");
        assert_ne!(register.encoding(), Encoding::Text);
        for (limits, range) in
            setting.confirmed.iter().flat_map(|c| setting.accepted.iter().map(move |r| (c, r)))
        {
            assert!(limits.contains(range.start()) && limits.contains(range.end()), "{register:?}");
        }
    }
}

#[test]
fn the_charge_override_takes_amperes_or_milliamperes_and_nothing_between() {
    let setting = Register::ChargeOverride.setting().unwrap();
    assert_eq!([0, 5, 100, 5000, 0xFFFF].map(|v| setting.accepts(v)), [true; 5]);
    assert_eq!([6, 99, 5001, 0xFFFE].map(|v| setting.accepts(v)), [false; 4]);
}
