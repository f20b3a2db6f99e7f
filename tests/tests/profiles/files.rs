//! Profiles that users write, and rackmon's maps.

use std::fs;

use orv3_common::address::Slot;
use pmc::config::Config;
use pmc::host::profiles::{BUILT_IN_NAMES, built_in};
use pmc_core::model::notation::Target;
use pmc_core::model::readings::State;
use pmc_core::profile::Quantity;
use rack_tests::gate_rig::{BOTH_LINES, GateRig, Got, ms, write};
use rack_tests::process::{outcome, program};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::vendor::{HPR_BBU, HPR_PSU, KINDS, set, view};

/// A folder with a configuration that names the first of these files as its profile.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pmc.toml"), format!("{BOTH_LINES}[shelf]\nprofile = '{}'", files[0].0))
        .unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

/// The error has no folder in it.
fn load(files: &[(&str, &str)]) -> Result<Config, String> {
    let folder = folder(files);
    let prefix = format!("{}/", folder.path().display());
    Config::load(&folder.path().join("pmc.toml")).map_err(|error| error.to_string().replace(&prefix, ""))
}

/// In rackmon's format: a part of an HPR BBU, with one register that no profile knows.
fn map(name: &str) -> Value {
    let number =
        |begin: u16, name: &str| json!({ "begin": begin, "length": 1, "name": name, "format": "INTEGER" });
    let float = |begin: u16, name: &str, scale: f64, shift: f64| json!({ "begin": begin, "length": 1, "name": name, "format": "FLOAT", "precision": 0, "scale": scale, "shift": shift, "keep": 1 });
    let mut registers = vec![
        json!({ "begin": 0, "length": 8, "name": "Manufacture_Name", "format": "STRING" }),
        json!({ "begin": 64, "length": 16, "name": "MFR_Serial", "format": "STRING" }),
        number(94, "Relative_State_Of_Charge"),
        number(95, "Absolute_State_Of_Charge"),
        number(96, "Battery_Voltage "),
        float(97, "Battery_Current", 10.0, 0.0),
        float(98, "Average_Current", 10.0, 0.0),
        number(99, "Remaining_Capacity"),
        number(100, "Full_Charge_Capacity"),
        json!({ "begin": 101, "length": 2, "name": "Clock", "format": "INTEGER" }),
        json!({ "begin": 104, "length": 1, "name": "BBU_Status", "format": "FLAGS", "flags": [[6, "Fan_Broken "]] }),
        json!({ "begin": 107, "length": 1, "name": "BBU_Mode", "format": "FLAGS", "flags": [[0, "Charging"]] }),
        json!({ "begin": 123, "length": 1, "name": "Vendor's own", "format": "INTEGER", "endian": "L" }),
    ];
    registers.extend((1..=4).map(|sensor| float(89 + sensor, &format!("Temp{sensor}"), 0.1, -273.15)));
    json!({
        "name": name,
        "address_range": [[48, 53], [58, 63]],
        "baudrate": 115200,
        "probe": [{ "register": 4096, "value": [4098] }, { "register": 0 }],
        "time_sync": { "address": 101, "interval": 3600 },
        "registers": registers,
    })
}

fn run(config: &Config) -> GateRig {
    let mut rig = GateRig::new(config.controller(), HPR_BBU.shelf(0));
    rig.run(ms(5000));
    rig
}

#[test]
fn each_built_in_profile_has_the_registers_that_rackmon_reads_and_no_other() {
    assert!(BUILT_IN_NAMES.iter().all(|name| built_in(name).is_some()));
    for (kind, entries) in KINDS.into_iter().zip([134, 82, 73, 50]) {
        let map = built_in(kind.profile).unwrap().map();
        let ours: Vec<u16> = map.entries().iter().flat_map(|entry| entry.span.addresses()).collect();
        let theirs: Vec<u16> =
            kind.steady_reads.iter().flat_map(|&(first, count)| first..first + count).collect();
        assert_eq!((ours, map.entries().len()), (theirs, entries), "{}", kind.profile);
    }
}

#[test]
fn values_are_written_and_shown_in_the_profiles_own_steps() {
    let target = |profile, name| Target::parse(built_in(profile).unwrap().map(), name).unwrap();
    let set_point = target("hpr-psu", "vout-setpoint");
    assert_eq!(set_point.encode("50.9 V").unwrap(), [52_122]);
    assert_eq!(set_point.decode(&[52_122]).to_string(), "50.900 V");
    assert_eq!(
        set_point.encode("64").unwrap_err().to_string(),
        "Vout_Setpoint takes 0.000 V to 63.999 V, not `64`"
    );
    assert_eq!(target("hpr-psu", "69").decode(&[0xFD40]).to_string(), "-5.500 °C");
    assert_eq!(target("hpr-bbu", "161").decode(&[7]).to_string(), "14 d");
    assert_eq!(target("hpr-bbu", "122").decode(&[4022]).to_string(), "4.022 V");
    assert_eq!(target("hpr-cbu", "289").encode("5000").unwrap(), [5000]);
}

#[test]
fn a_rackmon_map_of_a_known_module_is_a_profile_as_it_is() {
    let config = load(&[("map.json", &map("ORV3_HPR_BBU").to_string())]).unwrap();
    let mut rig = run(&config);
    rig.shelf.unit(1).registers.insert(104, 0x40);
    rig.run(ms(1000));
    let unit = view(&rig).slot(Slot::ALL[1]);
    assert_eq!((unit.state(), unit.faults().unwrap()), (State::Standby, vec!["Fan_Broken".into()]));
    let quantities =
        [Quantity::PackVoltage, Quantity::PackCurrent, Quantity::CellTemperature, Quantity::Health];
    assert_eq!(
        quantities.map(|quantity| unit.measure(quantity)),
        [Some(52.0), Some(-0.25), Some(28.05), None]
    );
    assert_eq!(Target::at(config.profile().map(), 123).decode(&[0x0102]).to_string(), "513");
    assert_eq!(
        rig.monitor(&write(0x30, 101, &[1, 2])),
        Got::Done,
        "the map says that rackmon sets this clock"
    );
    assert_eq!(rig.monitor(&write(0x30, 123, &[1])), Got::Exception(2));
}

#[test]
fn the_facts_that_a_map_lacks_are_given_beside_it() {
    let mut map = map("ACME_BBU");
    // Tenths of an ampere, shown in milliamperes.
    map["registers"][5]["scale"] = 100.into();
    let map = map.to_string();
    assert!(
        load(&[("map.json", &map)]).unwrap_err().contains("name this file as `rackmon_map` in a profile")
    );

    let start = "like = 'hpr-bbu'\nrackmon_map = 'map.json'\n";
    assert_eq!(
        load(&[("acme.toml", start), ("map.json", &map)]).unwrap_err(),
        "acme.toml:1: registers.Battery_Current: it means Battery_Current, so it must be a number whose `unit` converts to A"
    );
    let facts = format!(
        "{start}[registers]\nBattery_Current = {{ unit = 'mA', signed = true }}\n\"Vendor's own\" = {{ range = [0, 9] }}"
    );
    let mut rig = run(&load(&[("acme.toml", &facts), ("map.json", &map)]).unwrap());
    assert_eq!(view(&rig).slot(Slot::ALL[0]).measure(Quantity::PackCurrent), Some(-2.5));
    assert_eq!(rig.monitor(&write(0x30, 123, &[10])), Got::Exception(3));
    assert_eq!(rig.monitor(&write(0x30, 123, &[9])), Got::Done);
}

#[test]
fn a_map_that_differs_from_the_profile_is_followed_or_refused_but_never_misread() {
    let float = |begin: u16, name: &str, bits: u8| json!({ "begin": begin, "length": 1, "name": name, "format": "FLOAT", "precision": bits });
    let mut psu = json!({ "name": "ORV3_HPR_PSU", "registers": [
        { "begin": 0, "length": 8, "name": "PSU_FBPN", "format": "STRING" },
        { "begin": 61, "length": 1, "name": "PFC_Alarm_Status_Register", "format": "FLAGS", "flags": [[7, "AC_Not_OK"]] },
        float(82, "PSU_Output_Power", 3), float(88, "PSU_Input_Voltage_AC", 6), float(89, "PSU_Input_Current_AC", 10),
    ] });
    let mut rig =
        GateRig::new(load(&[("map.json", &psu.to_string())]).unwrap().controller(), HPR_PSU.shelf(0));
    set(&mut rig, 0..1, &[(61, 1 << 7)]);
    set(&mut rig, 1..2, &[(61, 1 << 8)]);
    rig.run(ms(3000));
    assert_eq!(
        [0, 1].map(|slot| view(&rig).slot(Slot::ALL[slot]).state()),
        [State::NoMains, State::Supplying]
    );

    psu["registers"][2]["format"] = "INTEGER".into();
    assert!(
        load(&[("map.json", &psu.to_string())]).unwrap_err().contains("a number whose `unit` converts to W")
    );
    let mut bbu = map("ORV3_HPR_BBU");
    bbu["registers"][11]["flags"] = json!([[1, "Charging"]]);
    assert!(load(&[("map.json", &bbu.to_string())]).unwrap_err().contains("none has means = \"BBU_Mode\""));
}

#[test]
fn the_manuals_profiles_are_valid() {
    let manual = include_str!("../../../docs/profiles.md");
    let examples = manual.split("```toml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let profiles: Vec<&str> = examples.filter(|text| !text.contains("[bbu_bus]")).collect();
    assert_eq!(profiles.len(), 3);
    for text in profiles {
        load(&[("acme.toml", text), ("acme_bbu.json", &map("ACME_BBU").to_string())]).unwrap();
    }
}

#[test]
fn each_mistake_in_a_profile_is_named() {
    let cases = [
        ("like = 'hpr_bbu'", "1: like: no profile is named `hpr_bbu`; did you mean `hpr-bbu`?"),
        ("like = 'hpr-bbu'\nbaudrate = 9600", "2: baudrate: unknown key; did you mean `baud`?"),
        ("", "1: `kind` is missing; give it, or a built-in profile in `like`"),
        ("like = 'hpr-bbu'\nfirst_addresses = [0x30]", "2: first_addresses: it takes eight"),
        (
            "like = 'hpr-bbu'\nfirst_addresses = [1, 9, 24, 32, 40, 48, 56, 252]",
            "shelf 7 would have addresses beyond 255",
        ),
        ("like = 'hpr-bbu'\n[pmm]\nfirst_address = 0x30", "shelf 0 would share 0x30"),
        ("like = 'hpr-bbu'\nwithout = ['Temp5']", "2: without: no register is named Temp5"),
        ("like = 'hpr-bbu'\nwithout = ['Temp1']", "pmm.summary: no register is named Temp1"),
        ("like = 'hpr-bbu'\nwithout = ['BBU_Mode']", "none has means = \"BBU_Mode\""),
        ("like = 'hpr-psu'\nprivate_functions = [3]", "2: private_functions: 0x03 is a standard function"),
        ("like = 'hpr-psu'\nkind = 'battery'", "`no_mains` is for kind = \"supply\""),
        ("like = 'hpr-bbu'\nrackmon_map = 'none.json'", "none.json: cannot read it"),
    ];
    let registers = [
        ("Extra = { unit = 'V' }", "3: registers.Extra: a new register needs `at`"),
        ("Extra = { at = 90 }", "it shares an address with"),
        ("Extra = { at = 0x302 }", "the update's mailbox"),
        ("Extra = { at = 65535 }", "it must end before register 65535"),
        ("Extra = { at = 400, length = 3 }", "only text and raw words can be longer than 2"),
        ("Extra = { at = 400, means = 'SOH' }", "it means the same as SOH, which is at 142"),
        ("Extra = { at = 400, means = 'Batery_Voltage' }", "did you mean Battery_Voltage?"),
        (
            "Extra = { at = 400, unit = 'A', reading = 'input_voltage' }",
            "a number whose `unit` converts to V",
        ),
        ("Extra = { at = 400, reading = 'input_volts' }", "did you mean `input_voltage`?"),
        ("Extra = { at = 400, scale = 0 }", "`scale` not 0"),
        ("Extra = { at = 400, offset = nan }", "must be finite"),
        ("Extra = { at = 400, faults = 1 }", "are for one word of flags"),
        ("Extra = { at = 400, bits = { Fan = '3' } }", "`Fan` is none"),
        ("Extra = { at = 400, range = [9, 0] }", "the least and the greatest raw value"),
        ("Battery_Voltage = { scale = 2 }", "give the `unit` that the new one is in"),
        ("MFR_Serial = { unit = 'V' }", "are for a number"),
        ("Battery_Voltage = { unit = 'A' }", "converts to V"),
        ("Wall_Clock_Time = { length = 1 }", "it must be of length 2"),
    ];
    let registers =
        registers.map(|(line, problem)| (format!("like = 'hpr-bbu'\n[registers]\n{line}"), problem));
    for (text, problem) in
        cases.map(|(text, problem)| (text.to_owned(), problem)).into_iter().chain(registers)
    {
        let error = load(&[("own.toml", &text)]).unwrap_err();
        assert!(error.contains(problem), "{text}: {error}");
    }
}

#[test]
fn each_mistake_in_a_map_is_named() {
    let cases = [
        (
            "/registers/2/begin",
            json!(70_000),
            "registers[2], Relative_State_Of_Charge: `begin` must be from 0 to 65535, not 70000",
        ),
        ("/registers/2/length", json!(0), "`length` must be from 1 to 125, not 0"),
        ("/registers/2/format", json!("REAL"), "\"REAL\" is no format of rackmon's"),
        ("/registers/2/begin", json!(95), "it shares an address with"),
        ("/registers/10/flags", json!([["Fan", 6]]), "a flag is a bit's number and a name"),
        ("/name", json!("ORV3_HPR_PMM_BBU"), "so name the map of the shelf's modules"),
        ("/registers", json!([]), "it has no `registers`"),
        ("/address_range", json!([[200, 210]]), "none is in the rackmon map's `address_range`"),
        ("/address_range", json!([[48]]), "must hold pairs of addresses"),
    ];
    for (pointer, value, problem) in cases {
        let mut map = map("ORV3_HPR_BBU");
        *map.pointer_mut(pointer).unwrap() = value;
        let error = load(&[("map.json", &map.to_string())]).unwrap_err();
        assert!(error.starts_with("map.json: ") && error.contains(problem), "{error}");
    }
    assert!(
        load(&[("map.json", "{\n\"name\": }")])
            .unwrap_err()
            .contains("it is no JSON: expected value at line 2")
    );
}

#[test]
fn a_key_that_does_not_suit_the_profile_is_named() {
    let cases = [
        ("profile = 'hpr'", "shelf.profile: no profile is named `hpr`"),
        ("profile = 'hpr-cbu'\nslots = [3]", "shelf.slots: the slots of this shelf are 0 to 2"),
        (
            "profile = 'hpr-psu'\n[can]\nshelf = 'can0'",
            "can.shelf: this key is for a battery shelf, and this one holds PSUs",
        ),
        ("profile = 'hpr-psu'\n[can]", "can: `chain` is missing"),
        ("[can]\nchain = 'can0'", "can: `shelf` is missing"),
        ("psu_shelves = [0]", "shelf.psu_shelves: they are heard on can.chain, which is missing"),
        (
            "[identity]\nmanufacturer = 'Seventeen letters'",
            "identity.manufacturer: it takes up to 16 characters",
        ),
        ("[identity]\nmodule_id = 0", "identity.module_id: must be from 1 to 65534"),
    ];
    for (keys, problem) in cases {
        let error = Config::parse(&format!("{BOTH_LINES}[shelf]\n{keys}"), "pmc.toml".as_ref())
            .unwrap_err()
            .to_string();
        assert!(error.contains(problem), "{error}");
    }
}

#[test]
fn check_config_and_registers_go_by_the_configurations_profile() {
    let folder = folder(&[(
        "own.toml",
        "like = 'hpr-psu'\n[registers]\n\"Extra\\u001b\" = { at = 200, unit = 'mV' }",
    )]);
    let pmc = |command: &str| {
        outcome(program("pmc").arg(command).arg("--config").arg(folder.path().join("pmc.toml")))
    };
    assert!(pmc("check-config").unwrap().ends_with("is valid\n"));
    let listed = pmc("registers").unwrap();
    assert!(listed.contains("PSU_Output_Power") && listed.contains("Extra\\u{1b}"), "{listed}");
    assert!(pmc("soh").unwrap_err().ends_with("this command is for BBUs, and this shelf holds PSUs"));
    fs::write(folder.path().join("own.toml"), "like = 'hpr-psu'\nslots = 7").unwrap();
    assert!(pmc("check-config").unwrap_err().ends_with("own.toml:2: slots: must be from 1 to 6, not 7"));
}
