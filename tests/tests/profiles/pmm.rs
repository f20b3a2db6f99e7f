//! The controller in the place of an HPR shelf's power monitor module.

use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::readings::State;
use pmc_core::model::records::Kind;
use pmc_core::model::signals::Signal;
use pmc_core::shelf::pmm::{Identity, entries};
use rack_tests::gate_rig::{GateRig, Got, ms, read, write};

use crate::monitors::PMM_READS;
use crate::vendor::{HPR_BBU, HPR_CBU, HPR_PSU, ORV3_PSU, PSU_WITHOUT_MAINS, set, text, view, words};

#[test]
fn every_register_of_the_newest_map_has_an_entry_and_no_flag_is_set_without_cause() {
    for kind in [&HPR_BBU, &HPR_CBU, &HPR_PSU] {
        let mut rig = kind.rig("");
        let table = entries(view(&rig).profile, &Identity::default());
        for address in PMM_READS.iter().flat_map(|&(first, count)| first..first + count) {
            let covering = table.iter().filter(|entry| entry.span.contains(address));
            assert_eq!(covering.count(), 1, "{address}");
        }
        let all_slots = (1 << kind.slots) - 1;
        assert_eq!(
            words(&mut rig, kind.first_pmm, 87, 7),
            [all_slots, 0, 0, all_slots, 0, 1, 0],
            "{}",
            kind.profile
        );
        assert_eq!(
            words(&mut rig, kind.first_pmm, 123, 3),
            [0, 0, 0x8000],
            "no test mode, and no busbar sensor"
        );
        assert_eq!(words(&mut rig, kind.first_pmm, 113, 1), [u16::from(kind.first_pmm)]);
        assert_eq!(words(&mut rig, kind.first_pmm, 135, 5), [0; 5]);
        assert_eq!(words(&mut rig, kind.first_pmm, 4096, 1), [0x1002]);
        assert_eq!(rig.monitor(&read(kind.first_pmm, 4097, 2)), Got::Exception(2));
    }
}

#[test]
fn the_summaries_hold_the_modules_own_words() {
    let cases = [(&HPR_BBU, 90..101), (&HPR_CBU, 90..101), (&HPR_PSU, 88..90), (&ORV3_PSU, 88..90)];
    for (kind, repeated) in cases {
        let mut rig = kind.rig("");
        rig.shelf.units[1] = None;
        rig.run(ms(3000));
        for slot in 0..6 {
            let got = words(&mut rig, kind.first_pmm, 0x101 + 0x10 * slot, repeated.len() as u16);
            match &rig.shelf.units[usize::from(slot)] {
                Some(unit) => {
                    let truth: Vec<u16> = repeated.clone().map(|at| unit.registers[&at]).collect();
                    assert_eq!(got, truth, "{} {slot}", kind.profile);
                }
                None => assert!(got.iter().all(|word| [0xFFFF, 0x8000].contains(word)), "{got:?}"),
            }
        }
    }
}

#[test]
fn it_is_no_other_maker_unless_it_is_told_to_be() {
    let mut rig = HPR_BBU.rig("");
    assert_eq!(words(&mut rig, 0x10, 8, 8), [0; 8]);
    assert_eq!(words(&mut rig, 0x10, 384, 8), text("HPR BBU shelf", 8));
    let mut rig =
        HPR_BBU.rig("[identity]\nmanufacturer = 'Delta'\nserial = 'S-1'\nmodule_id = 0x1003\nvendor_id = 7");
    for first in [8, 392] {
        assert_eq!(words(&mut rig, 0x10, first, 8), text("Delta", 8));
    }
    assert_eq!(words(&mut rig, 0x10, 424, 16), text("S-1", 16));
    assert_eq!(words(&mut rig, 0x10, 4096, 2), [0x1003, 7]);
}

#[test]
fn register_123_pauses_the_polls_and_requests_then_go_to_the_modules() {
    let mut rig = HPR_BBU.rig("");
    assert_eq!(rig.monitor(&write(0x10, 123, &[1])), Got::Done);
    rig.run(ms(100));
    rig.shelf.log.clear();
    set(&mut rig, 0..1, &[(94, 89)]);
    assert_eq!(words(&mut rig, 0x30, 94, 1), [89]);
    rig.run(ms(20_000));
    assert_eq!(rig.shelf.log, [read(0x30, 94, 1)]);
    assert_eq!(words(&mut rig, 0x10, 0x105, 1), [0xFFFF], "an old charge is unknown");
    assert!(view(&rig).has_alarm(AlarmKind::PollingPaused) && !view(&rig).redundancy.asserted);

    assert_eq!(rig.monitor(&write(0x10, 123, &[0])), Got::Done);
    rig.run(ms(3000));
    assert_eq!(words(&mut rig, 0x10, 0x105, 1), [89]);
    assert_eq!(view(&rig).alarms, []);
    assert!(view(&rig).slots().all(|unit| unit.state() == State::Standby));
    assert!(!rig.history.iter().any(|event| event.message.contains("edundancy")), "{:?}", rig.history);
}

#[test]
fn a_pause_does_not_restore_redundancy() {
    let mut rig = HPR_BBU.rig("");
    set(&mut rig, 2..3, &[(105, 1)]);
    rig.run(ms(2000));
    for stop in [1, 0] {
        assert_eq!(rig.monitor(&write(0x10, 123, &[stop])), Got::Done);
        rig.run(ms(20_000));
        assert_eq!(view(&rig).redundancy.why(), "slot 2 has a fault");
    }
    assert!(rig.history.iter().all(|event| event.kind != Kind::RedundancyRestored));
}

#[test]
fn an_update_in_a_pause_is_still_outranked_by_an_outage_that_only_modbus_shows() {
    let mut rig = HPR_BBU.rig("");
    rig.monitor(&write(0x10, 123, &[1]));
    rig.run(ms(5000));
    assert_eq!(rig.monitor(&write(0x30, 0x300, &[0x55AA])), Got::Done);
    rig.shelf.log.clear();
    rig.run(ms(10_000));
    assert!(rig.shelf.log.iter().all(|request| request.address != 0x30));
    assert!((190..=215).contains(&rig.shelf.log.len()), "four short reads of each other unit in a second");

    set(&mut rig, 1..6, &[(107, 0b10), (146, 3000), (147, 48_000)]);
    rig.run(ms(1500));
    assert_eq!(rig.monitor(&write(0x30, 0x301, &[0xAA55])), Got::Exception(6));
    assert_eq!(words(&mut rig, 0x10, 123, 1), [0]);
}

#[test]
fn a_siren_on_the_wire_or_a_read_that_shows_a_backup_ends_a_pause() {
    for by_wire in [true, false] {
        let mut rig = HPR_BBU.rig("");
        rig.monitor(&write(0x10, 123, &[1]));
        rig.run(ms(5000));
        set(&mut rig, 0..6, &[(107, 0b10), (146, 3000), (147, 48_000)]);
        if by_wire {
            rig.levels.set(Signal::PLS_IN, Some(true));
        } else {
            words(&mut rig, 0x30, 107, 1);
        }
        rig.run(ms(500));
        assert_eq!(words(&mut rig, 0x10, 123, 1), [0]);
        assert_eq!(view(&rig).siren.asserted, by_wire);
    }
}

#[test]
fn a_module_that_restarts_in_the_pause_is_found_again() {
    let mut rig = HPR_BBU.rig("");
    rig.monitor(&write(0x10, 123, &[1]));
    let unit = rig.shelf.units[2].take();
    assert_eq!(rig.monitor(&read(0x32, 56, 4)), Got::Nothing);
    rig.run(ms(10_000));
    rig.shelf.units[2] = unit;
    rig.run(ms(2000));
    assert_eq!(words(&mut rig, 0x32, 56, 4), text("1.2.3", 4));
    assert!(rig.shelf.log.iter().all(|request| request.address == 0x32 || rig.shelf.log[0] == *request));
}

#[test]
fn a_pause_outlasts_neither_its_updater_nor_the_mains() {
    let mut rig = HPR_PSU.rig("");
    rig.monitor(&write(0x20, 123, &[1]));
    for _ in 0..3 {
        rig.run(ms(100_000));
        rig.monitor(&write(0x90, 96, &[0]));
        assert_eq!(words(&mut rig, 0x20, 123, 1), [1]);
    }
    rig.run(ms(121_000));
    assert_eq!(words(&mut rig, 0x20, 123, 1), [0]);

    set(&mut rig, 0..6, &PSU_WITHOUT_MAINS);
    rig.run(ms(3000));
    assert_eq!(rig.monitor(&write(0x20, 123, &[1])), Got::Exception(6));
}

#[test]
fn a_classic_shelf_keeps_its_released_registers() {
    let mut rig = GateRig::warm();
    assert_eq!(rig.monitor(&read(0x10, 4096, 1)), Got::Exception(2));
    assert_eq!(rig.monitor(&write(0x10, 123, &[1])), Got::Done);
    rig.shelf.log.clear();
    rig.run(ms(130_000));
    assert!(rig.shelf.log.len() > 1000);
    assert_eq!(words(&mut rig, 0x10, 123, 1), [1]);
}
