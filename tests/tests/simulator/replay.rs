//! The probes, reads and writes of rackmon and phosphor-modbus, against every kind of shelf in simulated time.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rack_tests::gate_rig::{Got, ms, read};
use shelf_sim::Generation::{self, Classic, Hpr};
use shelf_sim::{BbuState, PsuState, RackState};

use crate::monitor::{Device, Monitor, RACKMON_PROBE_TIMEOUT, Registers, controlled_rack};

/// Each is a first register and a count.
type Reads = &'static [(u16, u16)];

const RACKMON_CLASSIC_BBU: Reads =
    &[(0, 32), (48, 2), (52, 29), (104, 16), (121, 48), (179, 45), (288, 9), (298, 11), (310, 4)];
const RACKMON_HPR_BBU: Reads = &[
    (0, 32),
    (48, 2),
    (52, 29),
    (88, 15),
    (104, 20),
    (133, 38),
    (179, 54),
    (234, 5),
    (256, 31),
    (288, 4),
    (293, 4),
    (298, 4),
    (304, 5),
    (310, 4),
    (4096, 2),
];
const RACKMON_CLASSIC_PSU: Reads = &[(0, 58), (60, 5), (67, 24), (92, 18)];
const RACKMON_HPR_PSU: Reads = &[(0, 58), (60, 40), (101, 26), (144, 3), (4096, 2)];
/// And then the IDs at 4096+2.
const RACKMON_PMM: Reads = &[(0, 60), (76, 32), (110, 1), (112, 28), (141, 5), (147, 6), (384, 68)];

// The first read of each is its probe.
const PHOSPHOR_BBU: Reads = &[(0, 8), (0, 32), (64, 16), (56, 4), (182, 1), (104, 2), (107, 2), (153, 5)];
const PHOSPHOR_PSU: Reads = &[(8, 8), (0, 40), (48, 4), (105, 4), (60, 5), (69, 2), (79, 2), (89, 1)];
const PHOSPHOR_PMM: Reads = &[(8, 8), (0, 48), (56, 4), (89, 1), (93, 1)];
const PHOSPHOR_SHELF: Reads = &[(392, 8), (392, 24), (424, 24)];

/// By the shelf's number.
const FIRST_HPR_BBU: [u8; 8] = [0x30, 0x3A, 0x5A, 0x6A, 0x70, 0x7A, 0x80, 0x40];
const FIRST_HPR_PSU: [u8; 8] = [0x90, 0x9A, 0xAA, 0xBA, 0xD0, 0xDA, 0xA0, 0xB0];

/// A battery shelf and the PSU shelf beside it, at the addresses that the monitors expect.
#[derive(Clone, Copy)]
struct Shelf {
    index: usize,
    number: u8,
    is_hpr: bool,
}

impl Shelf {
    fn all(state: &RackState) -> Vec<Self> {
        let mut shelves = Vec::new();
        for (index, shelf) in state.shelves.iter().enumerate() {
            shelves.push(Self { index, number: shelf.rack_address, is_hpr: shelf.shelf_type == "hpr" });
        }
        shelves
    }

    const fn at(self, address: u8) -> Device {
        Device { address, is_hpr: self.is_hpr }
    }

    fn bbu(self, slot: usize) -> Device {
        let first =
            if self.is_hpr { FIRST_HPR_BBU[usize::from(self.number)] } else { 0x40 + 8 * self.number };
        self.at(first + slot as u8)
    }

    fn psu(self, slot: usize) -> Device {
        let first =
            if self.is_hpr { FIRST_HPR_PSU[usize::from(self.number)] } else { 0xC0 + 8 * self.number };
        self.at(first + slot as u8)
    }

    const fn bbu_pmm(self) -> Device {
        self.at(0x10 + self.number)
    }

    const fn psu_pmm(self) -> Device {
        self.at(0x20 + self.number)
    }
}

#[track_caller]
fn assert_near(what: &str, got: f64, truth: f64, tolerance: f64) {
    assert!((got - truth).abs() <= tolerance, "{what}: read {got}, but it is {truth}");
}

/// The eleven words from the first temperature on. The tolerances are the sensors', and a second of discharge.
#[track_caller]
fn check_pack(registers: &Registers, first: u16, truth: &BbuState) {
    for sensor in first..first + 4 {
        assert_near(
            "a cell's temperature",
            registers.unsigned(sensor) / 10.0 - 273.15,
            truth.cell_temp_c,
            3.5,
        );
    }
    assert_near("the charge", registers.unsigned(first + 4), truth.charge_percent.min(100.0), 3.0);
    assert_near("the pack's voltage", registers.unsigned(first + 6) / 1000.0, truth.pack_v, 0.25);
    let tolerance = 0.1 + 0.02 * truth.pack_a.abs();
    assert_near("the pack's current", registers.signed(first + 7) / 100.0, truth.pack_a, tolerance);
}

#[track_caller]
fn check_bbu_flags(registers: &Registers, state: &RackState, address: u8) {
    assert_eq!(registers.text(0, 8), "shelf-sim");
    assert!(registers.text(64, 16).starts_with(&format!("SIM{address:02X}-")));
    assert_eq!([registers.word(104), registers.word(105)], [0, 0], "faults");
    assert_eq!(registers.word(107) & 0b10 != 0, !state.ac, "discharging");
}

#[track_caller]
fn check_psu(registers: &Registers, state: &RackState, truth: &PsuState) {
    assert_eq!(registers.text(24, 16), truth.serial);
    assert_eq!(registers.word(61) & 1 << 8 == 0, state.ac, "AC_Not_OK");
    assert_eq!(registers.word(60) == 0, state.ac, "the general alarms");
    assert_near("the inlet", registers.signed(69) / 128.0, truth.inlet_temp_c, 0.01);
    assert_near("the outlet", registers.signed(70) / 128.0, truth.outlet_temp_c, 0.2);
    assert_near("the output voltage", registers.unsigned(79) / 1024.0, state.bus_v, 0.02);
    assert_near("the output current", registers.unsigned(80) / 64.0, truth.output_a, 0.05);
    assert_near("the input current", registers.unsigned(89) / 1024.0, truth.input_a, 0.02);
}

/// Sets a device's clock, which must then count on.
#[track_caller]
fn set_clock(monitor: &mut Monitor, device: Device, register: u16) {
    let unix_time = 0x7000_0000 + monitor.rig.rack.time().as_secs() as u32;
    monitor.write(device, register, &[(unix_time >> 16) as u16, unix_time as u16]);
    let clock = monitor.poll(device, &[(register, 2)]);
    let shown = clock.unsigned(register) * 65_536.0 + clock.unsigned(register + 1);
    assert_near(&format!("the clock of {device:x?}"), shown, unix_time.into(), 1.0);
}

fn rackmon_polls_bbu(monitor: &mut Monitor, shelf: Shelf, slot: usize) {
    let device = shelf.bbu(slot);
    set_clock(monitor, device, if shelf.is_hpr { 101 } else { 302 });
    let registers = monitor.poll(device, if shelf.is_hpr { RACKMON_HPR_BBU } else { RACKMON_CLASSIC_BBU });
    let state = monitor.rig.rack.state();
    let truth = &state.shelves[shelf.index].bbus[slot];
    check_bbu_flags(&registers, &state, device.address);
    check_pack(&registers, if shelf.is_hpr { 90 } else { 122 }, truth);
    let cells: f64 = (109..120).map(|cell| registers.unsigned(cell) / 1000.0).sum();
    assert_near("the cells' sum", cells, truth.pack_v, 0.25);
    assert_near("the output", registers.unsigned(146) / 100.0, truth.output_a, 0.2 + 0.02 * truth.output_a);
    assert_near("the bus", registers.unsigned(147) / 1000.0, state.bus_v, 0.15);
    let pins = u16::from(shelf.number) << 1 | (slot as u16) << 4;
    assert_eq!(registers.word(164) & 0x7E, pins, "the address pins");
    if shelf.is_hpr {
        assert_eq!(registers.word(4096), 0x1002);
        assert_eq!([registers.word(120), registers.word(122)], [0xFFFF; 2], "cells 12 and 13");
        assert_eq!(registers.word(164) >> 9 & 0b11, if state.ac { 0b11 } else { 0 }, "the AC_Loss_L lines");
        assert_eq!(registers.word(288), 4, "the baud rate");
    }
}

fn rackmon_polls_psu(monitor: &mut Monitor, shelf: Shelf, slot: usize) {
    let device = shelf.psu(slot);
    set_clock(monitor, device, if shelf.is_hpr { 90 } else { 98 });
    let registers = monitor.poll(device, if shelf.is_hpr { RACKMON_HPR_PSU } else { RACKMON_CLASSIC_PSU });
    let state = monitor.rig.rack.state();
    let truth = &state.psu_shelves[shelf.index].psus[slot];
    check_psu(&registers, &state, truth);
    assert_near("the output power", registers.unsigned(82) / 8.0, truth.output_w, 3.0);
    assert_near("the input power", registers.unsigned(87) / 8.0, truth.input_w, 3.0);
    assert_near("the input voltage", registers.unsigned(88) / 64.0, truth.input_v, 0.02);
    if shelf.is_hpr {
        assert_eq!(
            registers.word(120) & 0x3F,
            slot as u16 | u16::from(shelf.number) << 3,
            "the address pins"
        );
    }
}

fn rackmon_polls_pmm(monitor: &mut Monitor, device: Device) {
    set_clock(monitor, device, 80);
    let registers = monitor.poll(device, RACKMON_PMM);
    if device.is_hpr {
        monitor.poll(device, &[(4096, 2)]);
    } else {
        // A classic shelf's controller has the released map, which ends at 511. rackmon reads no PMM at 19200.
        assert_eq!(monitor.ask(device, read(device.address, 4096, 2).pdu, ms(300)), Got::Exception(2));
    }
    assert_eq!(registers.word(113), u16::from(device.address));
    assert_eq!([registers.word(87), registers.word(90)], [0x3F; 2], "present and planned");
    assert_eq!(registers.word(93) & 0x7E, 0, "the modules' links");
    for flags in [88, 89, 91, 92, 93, 124] {
        assert_ne!(registers.word(flags), 0xFFFF, "register {flags}");
    }
}

fn rackmon_polls(monitor: &mut Monitor) {
    for shelf in Shelf::all(&monitor.rig.rack.state()) {
        for slot in 0..6 {
            rackmon_polls_bbu(monitor, shelf, slot);
            rackmon_polls_psu(monitor, shelf, slot);
        }
        rackmon_polls_pmm(monitor, shelf.bbu_pmm());
        rackmon_polls_pmm(monitor, shelf.psu_pmm());
    }
}

fn phosphor_polls_units(monitor: &mut Monitor, shelf: Shelf, slot: usize) {
    let bbu = shelf.bbu(slot);
    let registers = monitor.poll(bbu, PHOSPHOR_BBU);
    check_bbu_flags(&registers, &monitor.rig.rack.state(), bbu.address);
    set_clock(monitor, bbu, 101);
    monitor.write(bbu, 289, &[90]);

    let registers = monitor.poll(shelf.psu(slot), PHOSPHOR_PSU);
    assert_eq!(registers.text(8, 8), "SIM HPR PSU 3kW");
    let state = monitor.rig.rack.state();
    check_psu(&registers, &state, &state.psu_shelves[shelf.index].psus[slot]);
    set_clock(monitor, shelf.psu(slot), 90);
}

fn phosphor_polls_pmms(monitor: &mut Monitor, shelf: Shelf) {
    for pmm in [shelf.bbu_pmm(), shelf.psu_pmm()] {
        assert_eq!(monitor.poll(pmm, PHOSPHOR_PMM).text(8, 8), "shelf-sim");
        assert_eq!(monitor.poll(pmm, PHOSPHOR_SHELF).text(392, 8), "shelf-sim");
        set_clock(monitor, pmm, 80);
    }
    for slot in 0..6 {
        let first = 0x101 + 0x10 * slot as u16;
        let pack = monitor.poll(shelf.bbu_pmm(), &[(first, 11)]);
        let mains = monitor.poll(shelf.psu_pmm(), &[(first, 2)]);
        let state = monitor.rig.rack.state();
        check_pack(&pack, first, &state.shelves[shelf.index].bbus[slot]);
        let psu = &state.psu_shelves[shelf.index].psus[slot];
        assert_near("the summary's AC volts", mains.unsigned(first) / 64.0, psu.input_v, 0.02);
        assert_near("the summary's AC amperes", mains.unsigned(first + 1) / 1024.0, psu.input_a, 0.02);
    }
}

/// It has no profile for a classic unit, but a classic shelf's controller has the PMM's layout too.
fn phosphor_polls(monitor: &mut Monitor) {
    for shelf in Shelf::all(&monitor.rig.rack.state()) {
        if shelf.is_hpr {
            for slot in 0..6 {
                phosphor_polls_units(monitor, shelf, slot);
            }
        }
        phosphor_polls_pmms(monitor, shelf);
    }
}

fn both_poll_with_ac_and_in_an_outage(generations: &[Generation]) {
    let mut monitor = Monitor::new(controlled_rack(generations, true));
    for (commands, has_ac) in [("ac on", true), ("ac off; advance 5s", false)] {
        monitor.rig.play(commands);
        rackmon_polls(&mut monitor);
        phosphor_polls(&mut monitor);
        let state = monitor.rig.rack.state();
        assert!(state.bbus().all(|bbu| (bbu.output_a > 20.0) != has_ac) && state.min_bus_v > 46.0);
    }
    println!("slowest replies: {:?}", monitor.slowest);
}

#[test]
fn classic_shelves_answer_both_monitors_truly_and_in_time() {
    both_poll_with_ac_and_in_an_outage(&[Classic]);
}

#[test]
fn hpr_shelves_answer_both_monitors_truly_and_in_time() {
    both_poll_with_ac_and_in_an_outage(&[Hpr]);
}

#[test]
fn classic_and_hpr_shelves_share_one_line() {
    both_poll_with_ac_and_in_an_outage(&[Classic, Hpr]);
}

/// The addresses of one of rackmon's maps that answer its probe.
fn scan(monitor: &mut Monitor, addresses: RangeInclusive<u8>, is_hpr: bool, register: u16) -> Vec<Device> {
    let mut found = Vec::new();
    for address in addresses {
        let device = Device { address, is_hpr };
        match monitor.ask(device, read(address, register, 1).pdu, RACKMON_PROBE_TIMEOUT) {
            Got::Nothing => {}
            Got::Values(words) if register != 4096 || words == [0x1002] => found.push(device),
            other => panic!("the probe of {device:x?} got {other:?}"),
        }
    }
    found
}

#[test]
fn rackmons_scan_finds_each_device_at_its_own_rate_and_nothing_else() {
    let mut monitor = Monitor::new(controlled_rack(&[Classic, Hpr], true));
    let mut found = BTreeSet::new();
    found.extend(scan(&mut monitor, 0x40..=0x7F, false, 8));
    found.extend(scan(&mut monitor, 0xA0..=0xBF, false, 104));
    found.extend(scan(&mut monitor, 0xC0..=0xF7, false, 8));
    for (bbu, psu) in FIRST_HPR_BBU.into_iter().zip(FIRST_HPR_PSU) {
        found.extend(scan(&mut monitor, bbu..=bbu + 5, true, 4096));
        found.extend(scan(&mut monitor, psu..=psu + 5, true, 0));
    }
    for pmms in [0x10..=0x1B, 0x20..=0x2B, 0xF0..=0xF7] {
        found.extend(scan(&mut monitor, pmms, true, 0));
    }

    let mut expected = BTreeSet::new();
    for shelf in Shelf::all(&monitor.rig.rack.state()) {
        expected.extend((0..6).flat_map(|slot| [shelf.bbu(slot), shelf.psu(slot)]));
        // rackmon has no map for a PMM at 19200.
        if shelf.is_hpr {
            expected.extend([shelf.bbu_pmm(), shelf.psu_pmm()]);
        }
    }
    assert_eq!(found, expected);
    println!("slowest replies: {:?}", monitor.slowest);
}

#[test]
fn in_a_full_rack_only_the_rate_tells_two_bbus_at_one_address_apart() {
    let mut monitor = Monitor::new(controlled_rack(&[Classic, Hpr, Hpr, Hpr, Hpr, Hpr, Hpr, Hpr], true));
    let shelves = Shelf::all(&monitor.rig.rack.state());
    assert_eq!([shelves[0].bbu(0).address, shelves[7].bbu(0).address], [0x40; 2]);
    for shelf in shelves {
        rackmon_polls_bbu(&mut monitor, shelf, 0);
        rackmon_polls_psu(&mut monitor, shelf, 5);
    }
}
