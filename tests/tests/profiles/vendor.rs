//! Another vendor's shelves, written from what rack monitors read. They share no table with the profiles.

use orv3_common::rtu::Baud;
use pmc_core::shelf::ShelfView;
use rack_tests::gate_rig::{BOTH_LINES, GateRig, Got, ms, read};
use rack_tests::stand_in::{StandIn, VendorBbu};

pub(crate) type Reads = &'static [(u16, u16)];

pub(crate) struct Kind {
    pub(crate) profile: &'static str,
    pub(crate) baud: u32,
    pub(crate) slots: usize,
    /// By shelf.
    pub(crate) first_addresses: [u8; 8],
    pub(crate) first_pmm: u8,
    /// Every entry of rackmon's newest map is in one of these. The modules refuse any other register.
    pub(crate) steady_reads: Reads,
    pub(crate) clock: u16,
    fill: fn(&mut VendorBbu, u16),
}

#[rustfmt::skip]
pub(crate) const HPR_BBU: Kind = Kind {
    profile: "hpr-bbu",
    baud: 115_200,
    slots: 6,
    first_addresses: [0x30, 0x3A, 0x5A, 0x6A, 0x70, 0x7A, 0x80, 0x40],
    first_pmm: 0x10,
    steady_reads: &[
        (0, 32), (48, 2), (52, 29), (88, 15), (104, 20), (133, 38), (179, 54), (234, 5), (256, 31), (288, 4), (293, 4),
        (298, 4), (304, 5), (310, 4), (4096, 2),
    ],
    clock: 101,
    fill: fill_bbu,
};

#[rustfmt::skip]
pub(crate) const HPR_CBU: Kind = Kind {
    profile: "hpr-cbu",
    baud: 115_200,
    slots: 3,
    first_addresses: [0x36, 0x46, 0x56, 0x66, 0x76, 0x86, 0x96, 0xA6],
    first_pmm: 0xF0,
    steady_reads: &[
        (0, 32), (48, 2), (52, 28), (90, 13), (104, 1), (106, 15), (123, 5), (136, 2), (141, 15), (157, 3), (161, 1),
        (163, 2), (166, 1), (224, 5), (234, 2), (237, 2), (288, 3), (292, 2), (304, 1), (306, 1), (313, 1),
    ],
    clock: 101,
    fill: fill_cbu,
};

pub(crate) const HPR_PSU: Kind = Kind {
    profile: "hpr-psu",
    baud: 115_200,
    slots: 6,
    first_addresses: [0x90, 0x9A, 0xAA, 0xBA, 0xD0, 0xDA, 0xA0, 0xB0],
    first_pmm: 0x20,
    steady_reads: &[(0, 58), (60, 40), (101, 26), (144, 3), (4096, 2)],
    clock: 90,
    fill: fill_psu,
};

pub(crate) const ORV3_PSU: Kind = Kind {
    profile: "orv3-psu",
    baud: 19_200,
    slots: 6,
    first_addresses: [0xC0, 0xC8, 0xD0, 0xD8, 0xE0, 0xE8, 0xF0, 0xF8],
    first_pmm: 0x20,
    steady_reads: &[(0, 58), (60, 5), (67, 24), (92, 18)],
    clock: 98,
    fill: fill_psu,
};

pub(crate) const KINDS: [&Kind; 4] = [&HPR_BBU, &HPR_CBU, &HPR_PSU, &ORV3_PSU];

/// No mains, with the flags that come with that, and no output.
pub(crate) const PSU_WITHOUT_MAINS: [(u16, u16); 7] =
    [(60, 3), (61, 0x0701), (62, 1), (79, 0), (80, 0), (82, 0), (88, 0)];
/// 230 V and 7 A in; 50.75 V, 30 A and 1522.5 W out.
pub(crate) const PSU_WITH_MAINS: [(u16, u16); 8] =
    [(60, 0), (61, 0), (62, 0), (79, 51_968), (80, 1920), (82, 12_180), (88, 14_720), (89, 7168)];

/// Padded with NUL, which is all that phosphor-modbus accepts.
pub(crate) fn text(text: &str, count: usize) -> Vec<u16> {
    let mut bytes = text.as_bytes().to_vec();
    bytes.resize(2 * count, 0);
    bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
}

fn set_texts(unit: &mut VendorBbu, texts: &[(u16, usize, &str)]) {
    for &(first, count, words) in texts {
        unit.registers.extend((first..).zip(text(words, count)));
    }
}

fn fill_storage(unit: &mut VendorBbu, slot: u16) {
    let serial = format!("V-{slot}");
    set_texts(unit, &[(0, 8, "Delta"), (8, 8, "VENDOR UNIT"), (56, 4, "1.2.3"), (64, 16, &serial)]);
    // 25.05, 26.05, 27.05 and 28.05 °C.
    unit.registers.extend([(90, 2982), (91, 2992), (92, 3002), (93, 3012)]);
    unit.registers.extend([
        (94, 90 + slot),
        (95, 88),
        (97, -25i16 as u16),
        (98, 3),
        (99, 18_000),
        (100, 20_000),
    ]);
    unit.registers.extend([(142, 98), (147, 50_750), (148, 24), (152, 6000), (164, 0x8700), (288, 4)]);
}

fn fill_bbu(unit: &mut VendorBbu, slot: u16) {
    fill_storage(unit, slot);
    unit.registers.extend((109..=120).map(|cell| (cell, 3900 + cell)));
    unit.registers.extend([(96, 52_000), (122, 4022), (123, 314), (136, 20_400), (137, 46_800), (161, 7)]);
    unit.registers.extend([(289, 90), (290, 45), (4096, 0x1003), (4097, 2)]);
}

fn fill_cbu(unit: &mut VendorBbu, slot: u16) {
    fill_storage(unit, slot);
    unit.registers.extend((109..=120).chain(124..=127).map(|cell| (cell, 2500 + cell)));
    // Its limit of power is below the one of pre-charge, which in a BBU would be a siren that comes too late.
    unit.registers.extend([(96, 42_000), (107, 0x10), (289, 3000), (290, 4000)]);
}

fn fill_psu(unit: &mut VendorBbu, slot: u16) {
    let serial = format!("V-{slot}");
    set_texts(unit, &[(0, 8, "03-000001"), (8, 8, "ECD17020037"), (24, 16, &serial), (48, 4, "1.2.3")]);
    unit.registers.extend(PSU_WITH_MAINS);
    // -5.5, 35 and 61.25 °C; 1570 W.
    unit.registers.extend([(67, 9000), (69, -704i16 as u16), (70, 4480), (71, 7840), (84, 50), (87, 12_560)]);
}

impl Kind {
    pub(crate) fn shelf(&self, number: usize) -> StandIn {
        let mut shelf = StandIn { first_address: self.first_addresses[number], ..StandIn::default() };
        for (slot, place) in shelf.units.iter_mut().enumerate() {
            place.take_if(|_| slot >= self.slots);
            let Some(unit) = place else { continue };
            let served = self.steady_reads.iter().flat_map(|&(first, count)| first..first + count);
            unit.registers = served.map(|address| (address, 0)).collect();
            unit.fixed_baud = Baud::new(self.baud);
            (self.fill)(unit, slot as u16);
        }
        shelf
    }

    /// `extra` continues the section `[shelf]`.
    pub(crate) fn config(&self, extra: &str) -> String {
        format!("{BOTH_LINES}[shelf]\nprofile = '{}'\n{extra}", self.profile)
    }

    pub(crate) fn rig_with(&self, extra: &str, shelf: StandIn) -> GateRig {
        let mut rig = GateRig::cold(&self.config(extra), shelf);
        rig.run(ms(10_000));
        rig.shelf.log.clear();
        rig
    }

    pub(crate) fn rig(&self, extra: &str) -> GateRig {
        self.rig_with(extra, self.shelf(0))
    }
}

pub(crate) fn view(rig: &GateRig) -> &ShelfView {
    rig.report.as_ref().unwrap()
}

pub(crate) fn set(rig: &mut GateRig, slots: std::ops::Range<usize>, registers: &[(u16, u16)]) {
    for slot in slots {
        rig.shelf.unit(slot).registers.extend(registers.iter().copied());
    }
}

#[track_caller]
pub(crate) fn words(rig: &mut GateRig, address: u8, first: u16, count: u16) -> Vec<u16> {
    match rig.monitor(&read(address, first, count)) {
        Got::Values(words) => words,
        other => panic!("{first}+{count} of {address:#04x}: {other:?}"),
    }
}
