//! What rackmon and phosphor-modbus send to another vendor's shelves, and how long they wait.

use orv3_common::rtu::Frame;
use orv3_common::time::Micros;
use rack_tests::gate_rig::{GateRig, Got, ms, raw, read};

use crate::vendor::{HPR_BBU, HPR_CBU, HPR_PSU, KINDS, Kind, ORV3_PSU, Reads, text, words};

pub(crate) const PMM_READS: Reads =
    &[(0, 60), (76, 32), (110, 1), (112, 28), (141, 5), (147, 6), (384, 68), (4096, 2)];
/// Of the PMM, and of the shelf at the same address.
const PHOSPHOR_PMM: Reads = &[(8, 8), (0, 48), (56, 4), (89, 1), (93, 1), (392, 8), (392, 24), (424, 24)];
const PHOSPHOR_BBU: Reads = &[(0, 8), (0, 32), (64, 16), (56, 4), (182, 1), (104, 2), (107, 2), (153, 5)];
const PHOSPHOR_CBU: Reads = &[(0, 8), (0, 32), (64, 16), (56, 4), (104, 1), (153, 3), (157, 1), (164, 1)];
const PHOSPHOR_PSU: Reads = &[(8, 8), (0, 40), (48, 4), (105, 4), (60, 5), (69, 2), (79, 2), (89, 1)];
const PHOSPHOR_TIMEOUT: Micros = ms(100);
const RACKMON_TIMEOUT: Micros = ms(300);
const PROBE_TIMEOUT: Micros = ms(70);

/// With function 0x10 even for one register, as both monitors send it.
fn write_multiple(address: u8, first: u16, values: &[u16]) -> Frame {
    let mut pdu = vec![0x10, (first >> 8) as u8, first as u8, 0, values.len() as u8, 2 * values.len() as u8];
    pdu.extend(values.iter().flat_map(|value| value.to_be_bytes()));
    raw(address, &pdu)
}

/// The limit is applied from the request's first bit, which is stricter than either monitor.
#[track_caller]
fn in_time(rig: &mut GateRig, request: &Frame, limit: Micros) -> Got {
    let (got, took) = rig.timed(request);
    assert!(took <= limit, "{request:?} took {took:?}");
    got
}

#[track_caller]
fn reads_match(rig: &mut GateRig, slot: usize, reads: Reads, limit: Micros) {
    let address = rig.shelf.first_address + slot as u8;
    for &(first, count) in reads {
        let truth = (first..first + count).map(|at| rig.shelf.unit(slot).registers[&at]).collect();
        let got = in_time(rig, &read(address, first, count), limit);
        assert_eq!(got, Got::Values(truth), "{first}+{count} of {address:#04x}");
    }
}

/// One visit of each monitor to each module, and to the PMM.
fn replay(rig: &mut GateRig, kind: &Kind, probes: Reads, phosphor: Reads, round: u16) {
    let limit = if phosphor.is_empty() { RACKMON_TIMEOUT } else { PHOSPHOR_TIMEOUT };
    // These clocks stand still, and must not seem to count.
    let seconds = 1000 * round;
    for slot in 0..kind.slots {
        if rig.shelf.units[slot].is_none() {
            continue;
        }
        let address = rig.shelf.first_address + slot as u8;
        reads_match(rig, slot, probes, PROBE_TIMEOUT);
        assert_eq!(in_time(rig, &write_multiple(address, kind.clock, &[0x6B00, seconds]), limit), Got::Done);
        assert_eq!(rig.shelf.unit(slot).registers[&(kind.clock + 1)], seconds);
        if kind.profile == HPR_BBU.profile {
            assert_eq!(in_time(rig, &write_multiple(address, 289, &[90]), limit), Got::Done);
        }
        reads_match(rig, slot, kind.steady_reads, limit);
        reads_match(rig, slot, phosphor, limit);
    }
    if phosphor.is_empty() {
        return;
    }
    let pmm = kind.first_pmm;
    assert!(matches!(in_time(rig, &read(pmm, 0, 1), PROBE_TIMEOUT), Got::Values(_)));
    assert_eq!(in_time(rig, &write_multiple(pmm, 80, &[0x6B00, seconds]), limit), Got::Done);
    let summaries = (0..6).map(|slot| (0x101 + 0x10 * slot, 11));
    for (first, count) in PMM_READS.iter().chain(PHOSPHOR_PMM).copied().chain(summaries) {
        assert!(matches!(in_time(rig, &read(pmm, first, count), limit), Got::Values(_)), "{first}+{count}");
    }
}

#[test]
fn both_monitors_get_every_value_in_time() {
    let cases: [(&Kind, Reads, Reads); 4] = [
        (&HPR_BBU, &[(4096, 1), (0, 1)], PHOSPHOR_BBU),
        (&HPR_CBU, &[(0, 1)], PHOSPHOR_CBU),
        (&HPR_PSU, &[(0, 1)], PHOSPHOR_PSU),
        (&ORV3_PSU, &[(8, 1)], &[]),
    ];
    for (kind, probes, phosphor) in cases {
        for (max_age_ms, has_empty_slot) in [(1000, false), (0, false), (1000, true), (0, true)] {
            let mut shelf = kind.shelf(0);
            // The gate keeps searching an empty slot, which holds the line.
            shelf.units[1].take_if(|_| has_empty_slot);
            let mut rig =
                kind.rig_with(&format!("set_clocks = false\n[mirror]\nmax_age_ms = {max_age_ms}"), shelf);
            // Each round meets the gate's own polls at another moment.
            for round in 0..8 {
                replay(&mut rig, kind, probes, phosphor, round);
                rig.run(ms(137 * u64::from(round)));
            }
            assert_eq!(crate::vendor::view(&rig).alarms, [], "{}", kind.profile);
        }
    }
}

#[test]
fn a_steady_poll_is_answered_from_the_mirror_and_no_poll_is_refused() {
    for kind in KINDS {
        let mut rig = kind.rig("");
        for &(first, count) in kind.steady_reads {
            let request = read(kind.first_addresses[0], first, count);
            let ticket = rig.submit(rack_tests::gate_rig::CLI, &request);
            rig.run(Micros::ZERO);
            assert!(rig.answer_if_ready(ticket).is_some(), "{}: {first}+{count}", kind.profile);
        }
        let behaviour = rig.gate.behaviour(orv3_common::address::Slot::ALL[0], rig.now).unwrap();
        assert_eq!((behaviour.refusal, behaviour.missing), (None, vec![]), "{}", kind.profile);
        let slots: Vec<usize> = (0..kind.slots).collect();
        assert!(rig.oldest_live_data(&slots, ms(7000)) <= ms(1000), "{}", kind.profile);
    }
}

#[test]
fn a_bbu_that_lacks_its_id_says_so_and_rackmon_falls_back_to_register_0() {
    let mut shelf = HPR_BBU.shelf(0);
    shelf.unit(0).registers.retain(|&address, _| address < 4096);
    let mut rig = HPR_BBU.rig_with("", shelf);
    for _ in 0..20 {
        assert_eq!(in_time(&mut rig, &read(0x30, 4096, 1), PROBE_TIMEOUT), Got::Exception(2));
        rig.run(ms(13));
    }
    assert_eq!(words(&mut rig, 0x30, 0, 8), text("Delta", 8));
}

#[test]
fn each_shelf_answers_at_its_own_addresses_alone() {
    for kind in KINDS {
        for number in [0, 3, 7] {
            let mut rig =
                GateRig::cold(&kind.config(&format!("rack_address = {number}")), kind.shelf(number));
            rig.run(ms(3000));
            let first = kind.first_addresses[number];
            let mut own: Vec<u8> =
                (first..).take(kind.slots).chain([kind.first_pmm + number as u8]).collect();
            own.sort_unstable();
            let mut answered: Vec<u8> = Vec::new();
            for address in 1..=255 {
                rig.at_monitor.clear();
                rig.send(&read(address, 8, 1).encode());
                rig.run(ms(15));
                answered.extend(rig.monitor_bytes().first());
            }
            assert_eq!(answered, own, "{} {number}", kind.profile);
            assert!(rig.shelf.log.iter().all(|request| own.contains(&request.address)));
        }
    }
}
