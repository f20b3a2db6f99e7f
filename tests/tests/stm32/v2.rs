//! The `stm32g474-v2` images, in the first bay of a simulated V2 shelf.

use std::io::ErrorKind;
use std::path::Path;

use bbu_fw::State;
use orv3_common::modbus::Pdu;
use orv3_common::registers::mailbox::{self, standing, status};
use orv3_common::sbs::{self, Summary};
use orv3_common::time::Micros;
use pmc::host::files::image::{Image, Key};
use pmc_core::gate::smbus::{RawSmbus, Smbus, ask_mailbox};
use pmc_core::model::readings;
use pmc_core::profile::Quantity;
use rack_tests::process::{Sim, outcome, program};
use rack_tests::v2_rig::V2Rig;
use shelf_sim::{BbuState, Setup, V2Rack, V2Stm32Board};
use stm32_emulator::{I2cPort, SmbusMessage, SmbusNack, SmbusRead};

use crate::rig::build;

// The error codes in the battery's status.
const BUSY: u16 = 1;
const UNSUPPORTED: u16 = 3;
const ACCESS_DENIED: u16 = 4;
const BAD_SIZE: u16 = 6;
const UNKNOWN_ERROR: u16 = 7;

const UNLOCK: u8 = 0xB2;
const ENTER_BOOT: u8 = 0xB3;
const IMAGE_BLOCK: u8 = 0xB7;

fn signed(version: &str, code: Vec<u8>) -> Image {
    let key = Key::load(&build("development.key")).unwrap();
    key.sign(Image::pack("stm32g474-v2", version, code).unwrap()).unwrap()
}

fn shelf(has_pmc: bool) -> V2Rack {
    let mut setup = Setup::default();
    setup.shelves = 1;
    setup.pmc = has_pmc;
    V2Rack::new(&setup)
}

fn start(has_pmc: bool) -> V2Rig {
    let mut rack = shelf(has_pmc);
    rack.emulate(&build("stm32g474-v2")).unwrap();
    V2Rig(rack)
}

fn board(rig: &mut V2Rig) -> &mut V2Stm32Board {
    rig.0.stm32().unwrap()
}

fn truth(rig: &V2Rig) -> BbuState {
    rig.0.state().shelves[0].bbus[0].clone()
}

#[track_caller]
fn assert_lawful(rig: &mut V2Rig, resets: usize) {
    let stm32 = board(rig).stm32();
    assert_eq!(stm32.violations(), [""; 0]);
    assert_eq!(stm32.mcu.chip().resets().count(), resets);
}

fn message(write: &[u8], read: SmbusRead) -> SmbusMessage {
    SmbusMessage { address: sbs::ADDRESS, write: write.into(), read, lacks_stop: false }
}

fn play(rig: &mut V2Rig, write: &[u8], read: SmbusRead) -> Result<Vec<u8>, SmbusNack> {
    board(rig).play(message(write, read)).expect("the image holds the clock")
}

fn with_pec(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[sbs::pec(&[&[sbs::ADDRESS << 1], bytes])]].concat()
}

fn error_code(rig: &mut V2Rig) -> u16 {
    rig.word(0, sbs::BATTERY_STATUS) & 0xF
}

/// Every read through the rig checks the PEC.
#[track_caller]
fn assert_reads_the_truth(rig: &mut V2Rig) {
    let truth = truth(rig);
    let volts = f64::from(rig.word(0, sbs::VOLTAGE)) / 1e3;
    let amps = f64::from(rig.word(0, sbs::CURRENT) as i16) / 100.0;
    let celsius = f64::from(rig.word(0, sbs::TEMPERATURE)) / 10.0 - 273.15;
    let last_cell = f64::from(rig.word(0, sbs::CELL_VOLTAGE + 12)) / 1e3;
    assert!((volts / truth.pack_v - 1.0).abs() < 0.01, "{volts} V, {truth:?}");
    assert!((amps - truth.pack_a).abs() < 0.1 + 0.02 * truth.pack_a.abs(), "{amps} A, {truth:?}");
    assert!((celsius - truth.cell_temp_c).abs() < 3.0, "{celsius} °C, {truth:?}");
    assert!((last_cell * 13.0 / truth.pack_v - 1.0).abs() < 0.02, "{last_cell} V, {truth:?}");
    assert_eq!(rig.bus(0).read_block(sbs::UNIT_SERIAL).unwrap(), truth.serial.as_bytes());
}

#[test]
fn ci_the_v2_image_boots_answers_on_smbus_and_takes_over() {
    let mut rig = start(false);
    assert_eq!((truth(&rig).state, truth(&rig).leds), (State::Standby, ["on", "off", "off", "off"]));
    assert_reads_the_truth(&mut rig);

    // The other two modules give 6600 W at most.
    rig.play("load 7500; ac off; advance 500ms");
    let battery = truth(&rig);
    assert_eq!(rig.0.state().min_bus_v, 12.0);
    assert!(-battery.pack_a * battery.pack_v > 2500.0, "{battery:?}");
    assert_eq!(battery.state, State::Backup);
    assert_reads_the_truth(&mut rig);

    rig.play("fault 0 0 cell-temp 77").until(Micros::from_millis(300), |rig| rig.pins(0).stop_discharge);
    assert_eq!(rig.play("advance 5ms").0.state().bus_v, 0.0);
    assert_lawful(&mut rig, 0);
}

#[test]
fn the_controller_follows_it_through_an_outage_and_misses_it_asleep() {
    let mut rig = start(true);
    let shelf = |rig: &V2Rig| rig.0.state().shelves[0].clone();
    assert_eq!((shelf(&rig).alarms, shelf(&rig).redundancy_reasons), (vec![], vec![]));

    rig.play("ac off; advance 1500ms");
    let view = rig.0.controller(0).unwrap().report.clone().unwrap();
    let unit = view.slots().next().unwrap();
    let true_watts = -truth(&rig).pack_a * truth(&rig).pack_v;
    assert_eq!(unit.state(), readings::State::Discharging);
    assert!((unit.measure(Quantity::OutputPower).unwrap() / true_watts - 1.0).abs() < 0.05);

    rig.play("ac on; module 0 0 fail; advance 1800ms");
    assert_eq!(play(&mut rig, &[sbs::VOLTAGE], SmbusRead::Bytes(3)), Err(SmbusNack::Address));
    assert_eq!(shelf(&rig).redundancy_reasons, ["slot 0 is empty or silent"]);
    assert_lawful(&mut rig, 0);
}

#[test]
fn it_refuses_at_the_first_byte_that_cannot_be_right_and_says_why() {
    let mut rig = start(false);
    let word = SmbusRead::Bytes(3);
    assert_eq!(play(&mut rig, &[0x40], word), Err(SmbusNack::Byte(0)));
    assert_eq!(error_code(&mut rig), UNSUPPORTED);
    assert_eq!(error_code(&mut rig), 0);

    let mut wrong_pec = with_pec(&[sbs::AT_RATE, 9, 0]);
    wrong_pec[3] ^= 1;
    for (write, refused_byte, code) in [
        (with_pec(&[sbs::VOLTAGE, 1, 2]), 1, ACCESS_DENIED),
        (wrong_pec, 3, UNKNOWN_ERROR),
        (with_pec(&[UNLOCK, 0, 0]), 3, ACCESS_DENIED),
        (with_pec(&[IMAGE_BLOCK, 2, 0, 0]), 1, BAD_SIZE),
        (with_pec(&with_pec(&[sbs::AT_RATE, 0, 0])), 4, BAD_SIZE),
    ] {
        assert_eq!(play(&mut rig, &write, SmbusRead::Nothing), Err(SmbusNack::Byte(refused_byte)));
        assert_eq!((error_code(&mut rig), rig.word(0, sbs::AT_RATE)), (code, 0), "{write:02x?}");
    }
    for (write, rate) in [(vec![sbs::AT_RATE, 7, 0], 7), (with_pec(&[sbs::AT_RATE, 8, 0]), 8)] {
        assert_eq!(play(&mut rig, &write, SmbusRead::Nothing), Ok(vec![]));
        assert_eq!((error_code(&mut rig), rig.word(0, sbs::AT_RATE)), (0, rate));
    }
    let other_address = SmbusMessage { address: sbs::ADDRESS + 1, ..message(&[sbs::VOLTAGE], word) };
    assert_eq!(board(&mut rig).play(other_address), Some(Err(SmbusNack::Address)));

    rig.play("ac off; advance 200ms");
    assert!(rig.bus(0).write_word(UNLOCK, mailbox::KEY).is_err());
    assert_eq!(error_code(&mut rig), BUSY);

    rig.play("ac on; fault 0 0 cell-monitor; advance 200ms");
    assert_eq!(play(&mut rig, &[sbs::VOLTAGE], word), Err(SmbusNack::Byte(0)));
    rig.word(0, sbs::SUMMARY);
    assert_eq!(rig.bus(0).read_block(sbs::CONDITION).unwrap().len(), 10);
    assert_lawful(&mut rig, 0);
}

#[test]
fn a_read_that_is_cut_short_or_runs_over_spoils_no_other() {
    let mut rig = start(false);
    let whole = play(&mut rig, &[sbs::MANUFACTURER], SmbusRead::Block).unwrap();
    for count in 1..=whole.len() + 2 {
        let expected: Vec<u8> = whole.iter().copied().chain([0xFF; 2]).take(count).collect();
        assert_eq!(play(&mut rig, &[sbs::MANUFACTURER], SmbusRead::Bytes(count as u8)), Ok(expected));
        assert_eq!(rig.bus(0).read_block(sbs::MANUFACTURER).unwrap(), b"shelf-sim");
    }
    // A scan of the bus sends no command.
    assert_eq!(play(&mut rig, &[], SmbusRead::Nothing), Ok(vec![]));
    assert_eq!(play(&mut rig, &[], SmbusRead::Bytes(1)), Ok(vec![0xFF]));
    assert_reads_the_truth(&mut rig);
    assert_lawful(&mut rig, 0);
}

/// Asks without a pause until the battery answers with Fail set. Returns how long that took.
fn poll_until_failed(rig: &mut V2Rig) -> Micros {
    rig.until(Micros::from_secs(5), |rig| {
        rig.bus(0).read_word(sbs::SUMMARY).is_ok_and(|summary| summary & Summary::FAIL.bits() != 0)
    })
}

#[test]
fn a_permanent_fault_outlasts_a_reset_though_the_host_left_a_message_open() {
    let mut rig = start(false);
    let unfinished = SmbusMessage { lacks_stop: true, ..message(&[sbs::AT_RATE, 5, 0], SmbusRead::Nothing) };
    assert_eq!(board(&mut rig).play(unfinished), Some(Ok(vec![])));
    rig.play("fault 0 0 cell-temp 90; advance 300ms; fault 0 0 clear");
    assert_eq!(rig.word(0, sbs::AT_RATE), 0);

    rig.play("reset 0 0");
    assert!(rig.pins(0).sleep && !rig.pins(0).fail);
    println!("\nfigure: V2, from a reset to its first answer {} ms", poll_until_failed(&mut rig).as_millis());
    rig.play("advance 200ms");
    let pins = rig.pins(0);
    assert!(pins.fail && pins.stop_discharge && pins.red && !pins.green, "{pins:?}");
    assert_eq!(truth(&rig).faults, [bbu_fw::Fault::CellOverTemperature.about()]);
    assert_lawful(&mut rig, 1);
}

#[test]
fn a_shorted_pack_bus_or_a_dead_memory_stretches_no_message_too_long() {
    let mut rig = start(false);
    board(&mut rig).stm32().mcu.chip_mut().i2c[I2cPort::One as usize].wires.clock_is_shorted = true;
    poll_until_failed(&mut rig);
    board(&mut rig).stm32().mcu.chip_mut().i2c[I2cPort::One as usize].wires.clock_is_shorted = false;

    // The fault is to be saved, and every try fails.
    rig.play("fault 0 0 memory; fault 0 0 cell-temp 90");
    let mut silences = 0;
    for _ in 0..300 {
        silences += usize::from(rig.play("advance 1ms").bus(0).read_block(sbs::PACK_REPORT).is_err());
    }
    println!(
        "\nfigure: V2, longest stretch with a failed I2C bus {:?}",
        board(&mut rig).host().longest_stretch
    );
    assert!((1..100).contains(&silences), "{silences}");
    assert_lawful(&mut rig, 0);
}

/// Carries out a request as the controller does, which waits up to 1 s for a silent battery. Counts those waits.
fn ask(rig: &mut V2Rig, request: &Pdu, silences: &mut usize) -> Pdu {
    let rig = std::cell::RefCell::new(rig);
    let mut bus = RawSmbus(|bytes: &[u8], reads| {
        rig.borrow_mut().0.smbus(0, 0, bytes, reads).ok_or(ErrorKind::NotFound.into())
    });
    let mut pauses = 0;
    let mut wait = || {
        board(&mut rig.borrow_mut()).run_ahead(Micros::from_millis(5));
        pauses += 1;
        pauses < 200
    };
    let reply = ask_mailbox(&mut bus, request, &mut wait).unwrap();
    *silences += usize::from(pauses > 0);
    reply
}

fn write(rig: &mut V2Rig, register: u16, words: &[u16], silences: &mut usize) {
    let request = Pdu::write(register, words);
    assert_eq!(ask(rig, &request, silences), request.acknowledgement());
}

#[test]
fn a_whole_update_stretches_no_message_too_long() {
    let mut rig = start(false);
    let code = std::fs::read(build("stm32g474-v2/application.bin")).unwrap();
    let pages = code.len().div_ceil(2048);
    let file = signed("next", code).to_file();

    let silences = &mut 0;
    let began = board(&mut rig).stm32().clock();
    rig.bus(0).write_word(UNLOCK, mailbox::KEY).unwrap();
    rig.bus(0).write_word(ENTER_BOOT, mailbox::BOOT_KEY).unwrap();
    for block in file.chunks(sbs::MAX_BLOCK) {
        let words: Vec<u16> = block.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        write(&mut rig, mailbox::IMAGE_BLOCK, &words, silences);
    }
    // It is silent for the signature and for each erase, and seldom for a block that turns out to need neither.
    assert!((pages..pages + pages / 4).contains(silences), "{silences} for {pages} pages");
    write(&mut rig, mailbox::VERIFY, &[mailbox::KEY], silences);
    rig.until(Micros::from_secs(2), |rig| rig.word(0, sbs::UPDATE_STATUS) == status::VERIFIED);
    write(&mut rig, mailbox::LEAVE_BOOT, &[mailbox::KEY], silences);
    let sent = board(&mut rig).stm32().clock();

    rig.until(Micros::from_secs(10), |rig| {
        rig.bus(0).read_block(sbs::FIRMWARE_REVISION).is_ok_and(|version| version == b"next")
    });
    let restarted = board(&mut rig).stm32().clock();
    assert_eq!(rig.word(0, sbs::FIRST_MAILBOX), standing::ON_TRIAL);
    rig.until(Micros::from_secs(6), |rig| {
        rig.bus(0).read_word(sbs::FIRST_MAILBOX).is_ok_and(|word| word == standing::CONFIRMED)
    });

    let budgets = rig.0.state().emulated.unwrap();
    let longest_pass = budgets.stm32.unwrap().main_loop_pass_us;
    let longest_stretch = board(&mut rig).host().longest_stretch;
    let [sending, restarting] = [sent - began, restarted - sent].map(|span| span.as_millis());
    println!("\nfigure: V2, an update is sent in {sending} ms, and answers {restarting} ms later");
    println!("figure: V2, longest pass {longest_pass} µs, stack {} bytes", budgets.stack_bytes);
    println!("figure: V2, longest stretch in an update {longest_stretch:?}");
    // The controller waits 1 s.
    assert!(longest_pass < 1_000_000);
    assert_lawful(&mut rig, 1);
}

#[test]
fn the_simulator_refuses_the_other_kind_of_image_and_what_an_image_cannot_do() {
    let error = shelf(false).emulate(&build("stm32g474")).unwrap_err().to_string();
    assert!(error.ends_with("is built for stm32g474; a V2 shelf runs stm32g474-v2"), "{error}");

    let mut rig = start(false);
    let mut refusal = |command: &str| rig.0.apply(&command.parse().unwrap()).unwrap_err().to_string();
    assert_eq!(refusal("replace 0 0"), "the emulated unit cannot be replaced");
    assert!(refusal("update 0 0 whole").contains("pmc update"));
    rig.play("replace 0 1");
    assert_lawful(&mut rig, 0);
}

fn run_outage(folder: &Path, build: &Path) -> Result<String, String> {
    let scenario = folder.join("outage.toml");
    let text =
        "title = 'An outage'\nshelf_type = 'v2'\npmc = true\nduration = '300ms'\n[[step]]\ndo = 'ac off'\n";
    std::fs::write(&scenario, text).unwrap();
    outcome(program("shelf-sim").arg("run").arg(scenario).arg("--emulate").arg(build))
}

#[test]
fn a_scenario_fails_on_an_image_that_holds_the_clock_and_has_no_hold_time() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    run_outage(folder, &build("stm32g474-v2")).unwrap();

    let vectors = [0x2000_5800, 0x0800_C209];
    // adr r0, writes; 1: ldmia r0!, {r1, r2}; str r2, [r1]; ldr r3, [r0]; cmp r3, #0; bne 1b; 2: str r2, [r1]; b 2b.
    let instructions = [0xC806_A003, 0x6803_600A, 0xD1FA_2B00, 0xE7FD_600A];
    // Two clocks, the pins' type, function and mode, the own address, PE, and the watchdog's key for ever.
    let writes = [
        [0x4002_104C, 1 << 2],
        [0x4002_1058, 1 << 30],
        [0x4800_0804, 0x300],
        [0x4800_0824, 0x88],
        [0x4800_0800, 0xFFFA_FFFF],
        [0x4000_7808, 0x8016],
        [0x4000_7800, 1],
        [0x4000_3000, 0xAAAA],
    ];
    let words = [&vectors[..], &instructions, writes.as_flattened(), &[0]].concat();
    let image = signed("test", words.into_iter().flat_map(u32::to_le_bytes).collect());
    std::fs::write(folder.join("application.img"), image.to_file()).unwrap();
    std::fs::write(folder.join("first-slot.bin"), image.to_slot()).unwrap();
    std::fs::copy(build("stm32g474-v2/bootloader.bin"), folder.join("bootloader.bin")).unwrap();
    let error = run_outage(folder, folder).unwrap_err();
    assert!(error.contains("SMBus's hold time") && error.contains("stretched for over 25 ms"), "{error}");
}

#[test]
fn a_live_controller_reads_it_and_sees_it_back_up() {
    let sim = Sim::up(&format!("--shelf-type v2 --no-pmc --emulate {}", build("stm32g474-v2").display()));
    let pmc = sim.start_pmc(0);
    pmc.await_units(3);
    sim.ctl("ac off");
    pmc.await_status("the backup", |status| status["slots"][0]["state"] == "discharging");
    assert_eq!(sim.state()["emulated"]["violations"], 0);
}
