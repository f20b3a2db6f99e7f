use std::fs;

use rack_tests::process::eventually;

use crate::devices::{Undo, lone_pmc, sh};

/// Made by frugy, an implementation that shares nothing with ours.
const FRU: &[u8] = include_bytes!("../../../pmc/tests/shelf.fru");

#[test]
fn a_missing_blank_or_corrupt_chip_is_an_alarm_until_it_is_sound() {
    sh("modprobe i2c-dev; modprobe --first-time i2c-stub chip_addr=0x50,0x48");
    let _unload = Undo("rmmod i2c-stub".into());
    let adapters = fs::read_dir("/sys/class/i2c-dev").unwrap().map(|entry| entry.unwrap().path());
    let stub = adapters
        .into_iter()
        .find(|path| fs::read_to_string(path.join("name")).unwrap().contains("stub"))
        .unwrap();
    let name = stub.file_name().unwrap().to_str().unwrap();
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
