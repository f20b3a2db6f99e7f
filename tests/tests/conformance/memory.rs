use bbu_fw::{Bbu, Options};
use embedded_storage::{ReadStorage, Storage};
use orv3_common::modbus::Pdu;
use orv3_common::pack::PackProfile;
use orv3_common::time::Instant;
use shelf_sim::Eeprom;

use crate::prelude::*;

const PAGE: usize = 128;

/// Fetches a record as rack monitors' scripts do.
fn black_box(bbu: &mut Bbu, eeprom: &mut Eeprom, number: u16) -> Option<Vec<u16>> {
    bbu.serve(&Pdu::write(512, &[number]));
    assert_eq!(read_words(bbu, 513, 1) == [0x5555], number != 0, "busy until the memory has been read");
    while bbu.service_memory(eeprom) {}
    let [selected, status] = read_words(bbu, 512, 2)[..] else { panic!() };
    assert!(selected == number && status != 0x5555);
    (status == 1).then(|| read_words(bbu, 528, 53))
}

fn record(rig: &mut BbuRig, number: u16) -> Option<Vec<u16>> {
    black_box(&mut rig.bbu, &mut rig.eeprom, number)
}

/// All that a unit remembers after starting on this memory.
fn remembered(mut eeprom: Eeprom) -> Vec<Option<Vec<u16>>> {
    let bbu = &mut Bbu::boot(Options::default(), &mut eeprom, Instant::ZERO);
    let spans = [(0, 81), (105, 1), (121, 1), (132, 1), (161, 2), (167, 1), (288, 26)];
    let mut all: Vec<_> =
        spans.into_iter().map(|(first, count)| Some(read_words(bbu, first, count))).collect();
    all.extend([1, 2, 63, 0x101, 0x102].map(|number| black_box(bbu, &mut eeprom, number)));
    all
}

fn overheat_for_a_moment(rig: &mut BbuRig) -> &mut BbuRig {
    rig.pack().temperatures.fill(DeciCelsius(800));
    rig.run(secs(1)).pack().temperatures.fill(DeciCelsius(250));
    rig.run(secs(3))
}

#[test]
fn identity_and_stored_settings_outlive_a_reset_and_orders_do_not() {
    let stored = [
        (289, 200),
        (290, 30),
        (294, 3850),
        (295, 7),
        (296, 48),
        (301, 600),
        (304, 70),
        (305, 99),
        (307, 12),
        (308, 5),
        (312, 0),
    ];
    let volatile = [(138, 5, 0), (288, 2, 1), (291, 3, 0xFFFF), (292, 1, 0), (293, 50, 0), (306, 2, 0)];
    let mut rig = BbuRig::standby();
    for (register, value) in stored.into_iter().chain(volatile.map(|entry| (entry.0, entry.1))) {
        rig.write(register, value);
    }
    rig.run(ms(1)).power_cycle().run(secs(1));
    for (register, value) in stored.into_iter().chain(volatile.map(|entry| (entry.0, entry.2))) {
        assert_eq!(rig.word(register), value, "register {register}");
    }
    assert_eq!(read_words(&mut rig.bbu, 64, 4), [0x5249, 0x472D, 0x3100, 0]);
}

#[test]
fn every_failure_is_logged_with_the_moment_that_it_happened() {
    let mut rig = BbuRig::standby();
    assert_eq!(record(&mut rig, 1), None);
    assert_eq!(rig.try_write(302, &[0x6000, 0]), None);
    overheat_for_a_moment(&mut rig).cell(3, 4250).run(secs(1)).cells(4000).power_cycle().run(secs(1));

    let [newest, middle, oldest] = [1, 2, 3].map(|number| record(&mut rig, number).unwrap());
    assert_eq!([&oldest[..3], &middle[..3], &newest[..3]], [[1, 2, 15], [1, 2, 1], [1, 2, 11]]);
    assert_eq!((&oldest[5..7], oldest[23]), (&[0x6000, 0][..], 2732 + 800));
    assert_eq!((middle[8], middle[12 + 3]), (1, 4250));
    assert_eq!((record(&mut rig, 4), record(&mut rig, 0).unwrap()[1]), (None, 1));
}

#[test]
fn a_burst_of_faults_is_logged_whole_and_a_flapping_one_does_not_flush_the_log() {
    let mut rig = BbuRig::standby();
    rig.cell(0, 4500).cell(1, 4500).cell(2, 4500).cell_temperature(900).board().charger = DeciCelsius(1200);
    rig.board().discharger = DeciCelsius(1200);
    rig.run(secs(1));
    assert_eq!((1..20).filter_map(|number| record(&mut rig, number)).count(), 7);

    let mut flapping = BbuRig::standby();
    for _ in 0..200 {
        overheat_for_a_moment(&mut flapping);
    }
    assert_eq!((1..20).filter_map(|number| record(&mut flapping, number)).count(), 2);
}

#[test]
fn a_snapshot_is_saved_every_hour_and_a_weeks_worth_is_kept() {
    let mut rig = BbuRig::standby();
    assert_eq!(record(rig.run(mins(59)), 0x101), None);
    rig.run(hours(200)).cells(3990).run(hours(1)).power_cycle();
    let [newest, before] = [0x101, 0x102].map(|number| record(&mut rig, number).unwrap());
    assert_eq!((newest[1], newest[12], before[12], newest[4].wrapping_sub(before[4])), (3, 3990, 4000, 3600));
    assert_eq!((0x101..0x200).filter_map(|number| record(&mut rig, number)).count(), 168);
}

#[test]
fn cutting_power_at_every_byte_of_every_write_loses_nothing_committed() {
    // Enough of each kind of record for every ring to wrap.
    let mut rig = BbuRig::standby();
    let mut images = vec![Eeprom::default(), rig.eeprom.clone()];
    for turn in 0..175 {
        rig.write(289, 100 + turn % 100).run(hours(1));
        if turn == 170 {
            rig.cell(0, 4250);
        }
        images.push(overheat_for_a_moment(&mut rig).eeprom.clone());
    }
    let mut cuts = 0;
    for pair in images.windows(2) {
        let mut eeprom = pair[0].clone();
        let pages = pair[1].bytes().chunks(PAGE).enumerate().zip(pair[0].bytes().chunks(PAGE));
        for ((number, page), _) in pages.filter(|((_, new), old)| new != old) {
            let start = eeprom.clone();
            let before = remembered(eeprom.clone());
            eeprom.write((number * PAGE) as u32, page).unwrap();
            for written in 0..PAGE {
                let mut torn = start.clone();
                torn.bytes_until_power_cut = Some(written);
                torn.write((number * PAGE) as u32, page).unwrap_err();
                // Garbage in the last byte can happen to be right.
                let finished = torn.bytes() == eeprom.bytes();
                assert!(
                    finished || remembered(Eeprom::holding(torn.bytes())) == before,
                    "page {number}, byte {written}"
                );
                cuts += 1;
            }
        }
    }
    assert!(cuts > 4 * 170 * PAGE);
    assert_eq!(remembered(rig.eeprom)[1], Some(vec![1]));
}

#[test]
fn after_a_torn_write_the_next_one_works() {
    let mut rig = BbuRig::standby();
    rig.write(289, 100).run(ms(1)).eeprom.bytes_until_power_cut = Some(20);
    rig.write(289, 110).run(ms(1)).eeprom.broken = false;
    assert_eq!(rig.power_cycle().word(289), 100);
    assert_eq!(rig.write(289, 120).run(ms(1)).power_cycle().word(289), 120);
}

#[test]
fn eight_years_wear_no_page_near_its_million_cycles() {
    let mut rig = BbuRig::standby();
    rig.write(307, 7);
    for day in 0..365 {
        overheat_for_a_moment(rig.write(290, 40 + day % 2).write(289, 90).run(hours(24)));
    }
    let in_a_year = *rig.eeprom.page_writes().iter().max().unwrap();
    assert!((200..400).contains(&in_a_year), "{in_a_year}");

    let before: u32 = rig.eeprom.page_writes().iter().sum();
    for _ in 0..100 {
        rig.write(289, 90).run(ms(1));
    }
    assert_eq!(rig.eeprom.page_writes().iter().sum::<u32>(), before, "an unchanged value is not rewritten");
}

#[test]
fn a_failed_memory_stops_charging_but_not_backup_and_catches_up_later() {
    let mut rig = BbuRig::with(Policy::Orv3, 3800);
    rig.eeprom.broken = true;
    assert_eq!((rig.write(289, 200).run(secs(1)).word(104), rig.charge_current()), (0x4010, 0));
    assert!(rig.bus(47_500).run(secs(1)).is_discharging());
    rig.bus(50_750).eeprom.broken = false;
    assert_eq!((rig.run(secs(15)).word(104), rig.power_cycle().word(289)), (0, 200));
}

#[test]
fn a_memory_that_could_not_be_read_is_never_written_over() {
    let mut rig = BbuRig::standby();
    rig.write(290, 30).cell(0, 4250).run(secs(1)).cells(4000).eeprom.broken = true;
    let stored = rig.eeprom.bytes().to_vec();
    assert!(rig.power_cycle().write(289, 60).run(hours(3)).bit(104, 4));
    assert!(rig.outputs().alert && rig.pulls().redundancy_lost && rig.eeprom.bytes() == stored);

    rig.eeprom.broken = false;
    rig.run(secs(5));
    assert_eq!([105, 289, 290, 80].map(|register| rig.word(register)), [1, 60, 30, 1000]);
    rig.power_cycle();
    assert_eq!([105, 289, 290].map(|register| rig.word(register)), [1, 60, 30]);
}

fn memory_of(fixture: &str) -> Eeprom {
    let mut eeprom = Eeprom::default();
    for line in fixture.lines().filter(|line| !line.starts_with('#')) {
        let (page, hex) = line.split_once(' ').unwrap();
        let bytes: Vec<u8> =
            (0..PAGE).map(|at| u8::from_str_radix(&hex[2 * at..2 * at + 2], 16).unwrap()).collect();
        eeprom.write(page.parse::<u32>().unwrap() * PAGE as u32, &bytes).unwrap();
    }
    eeprom
}

#[test]
fn a_memory_written_in_format_1_opens_whole() {
    let mut eeprom = memory_of(include_str!("../../fixtures/bbu-memory-v1.hex"));
    let bbu = &mut Bbu::boot(Options::default(), &mut eeprom, Instant::ZERO);
    assert_eq!(read_words(bbu, 64, 3), [0x5349, 0x4D34, 0x302D]);
    assert_eq!(
        [105, 121, 142, 158, 167, 289, 304].map(|at| read_words(bbu, at, 1)[0]),
        [0x80, 1, 80, 1, 1, 200, 85]
    );
    assert_eq!(read_words(bbu, 298, 2)[0], 0x6B49);
    assert_eq!(black_box(bbu, &mut eeprom, 1).unwrap()[..3], [1, 2, 10]);
    assert_eq!(black_box(bbu, &mut eeprom, 0x101).unwrap()[..2], [1, 3]);
    assert_eq!(read_words(bbu, 1024, 118), PackProfile::BUILT_IN.words);
    assert_eq!((read_words(bbu, 136, 1)[0], read_words(bbu, 705, 1)[0]), (9830, 0));
}

#[test]
fn a_profile_and_what_was_learnt_with_it_open_whole() {
    let mut eeprom = memory_of(include_str!("../../fixtures/bbu-memory-pack-v1.hex"));
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/pack-v1.toml");
    let bbu = &mut Bbu::boot(Options::default(), &mut eeprom, Instant::ZERO);
    assert_eq!(read_words(bbu, 1024, 118), pmc::service::pack::file::load(file.as_ref()).unwrap().words);
    assert_eq!([121, 132, 142].map(|at| read_words(bbu, at, 1)[0]), [2, 10_573, 90]);

    let [flags, outcome, health, resistance, new_resistance] = read_words(bbu, 705, 5)[..] else { panic!() };
    assert_eq!([flags, outcome, health], [0b101, 1, 8998]);
    assert_near(f64::from(resistance) / f64::from(new_resistance), 1.2, 0.005);
    assert_eq!(black_box(bbu, &mut eeprom, 0x201).unwrap()[7..12], [0x5001, 5, 1, 9000, 3050]);
}

/// A memory whose first read fails.
struct Disturbed(Eeprom, bool);

impl ReadStorage for Disturbed {
    type Error = ();

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), ()> {
        if std::mem::take(&mut self.1) { Err(()) } else { self.0.read(offset, bytes).map_err(drop) }
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl Storage for Disturbed {
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), ()> {
        self.0.write(offset, bytes).map_err(drop)
    }
}

#[test]
fn one_failed_read_at_start_up_hides_no_permanent_fault() {
    let mut rig = BbuRig::standby();
    rig.cell(0, 4250).run(secs(1));
    let bbu = &mut Bbu::boot(Options::default(), &mut Disturbed(rig.eeprom, true), Instant::ZERO);
    assert_eq!(read_words(bbu, 105, 1), [1]);
}
