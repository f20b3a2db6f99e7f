use std::fs;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pmc_core::gate::smbus::Smbus;
use rack_tests::process::{Pmc, eventually, program};
use rack_tests::v2_rig::V2Rig;

use crate::devices::{Undo, lone_pmc, sh};

/// Made by frugy, an implementation that shares nothing with ours.
const FRU: &[u8] = include_bytes!("../../../pmc/tests/shelf.fru");

/// There is one stub, so its tests take turns. Returns its device's name.
fn stub(options: &str) -> (String, Undo, MutexGuard<'static, ()>) {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    sh(&format!("modprobe i2c-dev; modprobe --first-time i2c-stub {options}"));
    let unload = Undo("rmmod i2c-stub".into());
    let adapters = fs::read_dir("/sys/class/i2c-dev").unwrap().map(|entry| entry.unwrap().path());
    let stub = adapters
        .into_iter()
        .find(|path| fs::read_to_string(path.join("name")).unwrap().contains("stub"))
        .unwrap();
    (stub.file_name().unwrap().to_str().unwrap().into(), unload, turn)
}

#[test]
fn a_missing_blank_or_corrupt_chip_is_an_alarm_until_it_is_sound() {
    let held = stub("chip_addr=0x50,0x48");
    let name = &held.0;
    let bus = name.trim_start_matches("i2c-");
    let chips = |fru: u8, sensor: u8| {
        format!(
            "[fru]\ndevice = '/dev/{name}'\naddress = {fru}\n[temperature]\ndevice = '/dev/{name}'\naddress = {sensor}"
        )
    };

    let (missing, _folder) = lone_pmc(&chips(0x51, 0x49));
    assert!(missing.await_alarm("fru").contains("at 0x51: No such device"));
    assert!(missing.await_alarm("temperature_sensor").contains("at 0x49: No such device"));
    assert!(missing.json("status")["board"]["temperature_c"].is_null());

    let (pmc, _folder) = lone_pmc(&chips(0x50, 0x48));
    assert!(pmc.await_alarm("fru").ends_with("it is blank"));
    let program = |from: usize, bytes: &[u8]| {
        for (index, block) in bytes.chunks(32).enumerate() {
            let values: Vec<String> = block.iter().map(u8::to_string).collect();
            sh(&format!("i2cset -y {bus} 0x50 {} {} i", from + 32 * index, values.join(" ")));
        }
    };
    program(0, &[&FRU[..20], &[!FRU[20]], &FRU[21..]].concat());
    eventually("the checksum", || {
        pmc.alarm("fru").filter(|message| message.ends_with("board area has a wrong checksum"))
    });
    program(20, &FRU[20..21]);
    pmc.await_status("the identity", |status| status["board"]["fru"]["serial"] == "SH-000123");
    assert_eq!(pmc.alarm("fru"), None);

    for (word, celsius, too_hot) in
        [("0x80F5", -10.5, false), ("0x4047", 71.25, true), ("0x0045", 69.0, true), ("0x0019", 25.0, false)]
    {
        sh(&format!("i2cset -y {bus} 0x48 0 {word} w"));
        pmc.await_status("the temperature", |status| status["board"]["temperature_c"] == celsius);
        assert_eq!(pmc.alarm("over_temperature").is_some(), too_hot, "{celsius}");
    }
}

#[test]
fn an_adapter_with_neither_block_reads_nor_plain_i2c_is_named_and_leaves_the_faults_unknown() {
    let held = stub("chip_addr=0x0b");
    let folder = tempfile::tempdir().unwrap();
    let pmc = Pmc::with(folder.path(), &format!("[[v2_battery]]\ndevice = '/dev/{}'", held.0));
    assert!(pmc.await_alarm("bbu_line").ends_with("command 0x31: the adapter has no such transfer"));
    assert!(pmc.await_units(1)["slots"][0]["faults"].is_null());
    let doctor = program("pmc").args(["doctor", "--config"]).arg(&pmc.config).output().unwrap();
    let findings = String::from_utf8(doctor.stdout).unwrap();
    assert!(findings.contains("lacks SMBus block reads, block writes, PEC, and plain I2C too"), "{findings}");
}

#[test]
fn a_v2_battery_is_read_through_i2cdev() {
    let held = stub("chip_addr=0x0b functionality=0xffffffff");
    let name = &held.0;
    let mut rig = V2Rig::after("load 6600; ac off; advance 30s");
    // The stub plays back what the real firmware answers.
    let mut battery = rig.bus(0);
    let set = format!("i2cset -y {} 0x0b", name.trim_start_matches("i2c-"));
    let words = [0x00, 0x03, 0x09, 0x0A, 0x0D, 0x0F, 0x10, 0x18, 0x1A, 0x1C, 0x8C]
        .map(|command| format!("{set} {command} {} w", battery.read_word(command).unwrap()));
    let blocks = [0x21, 0x31].map(|command| {
        let bytes: Vec<String> = battery.read_block(command).unwrap().iter().map(u8::to_string).collect();
        format!("{set} {command} {} s", bytes.join(" "))
    });
    sh(&[&words[..], &blocks].concat().join(" && "));
    let volts = battery.read_word(0x09).unwrap();
    let cell = battery.read_word(0x8C).unwrap();

    let folder = tempfile::tempdir().unwrap();
    let pmc = Pmc::with(
        folder.path(),
        &format!(
            "[[v2_battery]]\ndevice = '/dev/{name}'\n[[v2_battery]]\ndevice = '/dev/{name}'\naddress = 0x0c"
        ),
    );
    let status = pmc.await_units(1);
    let slot = &status["slots"][0];
    assert!(
        slot["model"] == "V2 BBU 3600W" && slot["state"] == "discharging" && slot["health_percent"] == 100.0,
        "{slot}"
    );
    assert!(
        slot["pack_v"] == f64::from(volts) / 1e3 && slot["cell_v"][12] == f64::from(cell) / 1e3,
        "{slot}"
    );
    assert!(
        (slot["output_w"].as_f64().unwrap() - 2378.0).abs() < 30.0 && status["slots"][1]["present"] == false
    );
}
