//! Live racks with HPR shelves and PSU shelves.

use std::time::Duration;

use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim, eventually, outcome, program};
use serde_json::Value;

const BARE: &str = "--shelf-type hpr --shelves 1 --no-pmc --clock manual";

#[track_caller]
fn word(port: &mut Port, address: u8, register: u16) -> u16 {
    match port.ask(&read(address, register, 1)) {
        Got::Values(words) => words[0],
        other => panic!("{register} of {address:#x}: {other:?}"),
    }
}

fn is_silent(port: &mut Port, address: u8) -> bool {
    port.timed(&read(address, 0, 1), Duration::from_millis(200)).is_none()
}

fn status(sim: &Sim, file: &str) -> Value {
    let text = outcome(program("pmc").args(["status", "--json", "--config"]).arg(sim.path(file)));
    serde_json::from_str(&text.unwrap()).unwrap()
}

fn all_slots_are(status: &Value, state: &str) -> bool {
    status["slots"].as_array().unwrap().iter().filter(|slot| slot["state"] == state).count() == 6
}

#[test]
fn a_bare_hpr_unit_has_only_its_own_address_rate_and_map() {
    let sim = Sim::up(BARE);
    let mut port = Port::open(&sim.path("shelf0.tty"));
    assert_eq!(word(&mut port, 0x35, 4096), 0x1002);
    for gone in [32, 103, 124, 132, 240, 292, 302, 314, 4098] {
        assert_eq!(port.ask(&read(0x30, gone, 1)), Got::Exception(2), "{gone}");
    }
    assert_eq!(port.ask(&read(0x30, 288, 9)), Got::Exception(2), "a read across a gap");
    assert_eq!(port.ask(&write(0x30, 302, &[0, 0])), Got::Exception(2), "the classic clock");
    assert_eq!(port.ask(&write(0x30, 288, &[1])), Got::Exception(3), "another rate");
    assert_eq!(port.ask(&write(0x30, 289, &[241])), Got::Exception(3), "the firmware's own refusal");
    assert_eq!(port.ask(&write(0x30, 0x300, &[0x55AA])), Got::Done, "the mailbox");
    assert!(matches!(port.ask(&read(0x30, 0x2C0, 4)), Got::Values(_)), "the pack's report");

    assert!(is_silent(&mut port, 0x40));
    port.set_baud(19_200);
    assert!(is_silent(&mut port, 0x30));
}

#[test]
fn a_bare_hpr_unit_takes_settings_and_its_new_readings_follow_the_physics() {
    let sim = Sim::up(BARE);
    let mut port = Port::open(&sim.path("shelf0.tty"));
    assert_eq!(port.ask(&write(0x30, 101, &[0x7000, 0])), Got::Done);
    assert!(port.timed(&write(0, 290, &[10]), Duration::from_millis(200)).is_none(), "a broadcast");
    assert_eq!(word(&mut port, 0x35, 290), 10);
    let state = sim.ctl("ac off; advance 20.5s");
    assert_eq!(state["shelves"][0]["pls"], true);
    assert_eq!(port.ask(&read(0x30, 101, 2)), Got::Values(vec![0x7000, 20]));
    assert_eq!(word(&mut port, 0x30, 228), 1, "losses of AC");
    assert!(word(&mut port, 0x30, 224) > 50_500 && word(&mut port, 0x30, 225) < 48_000);
    // A sixth of 9 kW for 20.5 s is 8.5 Wh, and the converter loses a little.
    assert_eq!(port.ask(&read(0x30, 258, 2)), Got::Values(vec![0, 8]));
}

#[test]
fn an_hpr_unit_has_quirks_by_its_own_map() {
    let sim = Sim::up(&format!("{BARE} --quirk 0:0:hole:94:filler:7 --quirk 0:1:foreign"));
    let mut port = Port::open(&sim.path("shelf0.tty"));
    assert_eq!([word(&mut port, 0x30, 94), word(&mut port, 0x31, 94)], [7, 100]);
    assert_eq!(port.ask(&read(0x31, 0x2C0, 1)), Got::Exception(2));
    assert_eq!(word(&mut port, 0x31, 4096), 0x1002);
}

#[test]
fn every_kind_of_shelf_is_up_on_one_line_and_shows_an_outage() {
    let sim = Sim::up("--shelf-type v3,hpr --psus");
    let welcome = sim.service.log();
    for text in ["at 19200 and 115200 8E1", "PSUs 0xc0-0xc5", "HPR BBUs 0x70-0x75", "HPR PSUs 0xd0-0xd5"] {
        assert!(welcome.contains(text), "{welcome}");
    }
    let mut monitor = Port::open(&sim.path("rack.tty"));
    for (baud, addresses) in [(19_200, [0x40, 0xC5, 0x10, 0x20]), (115_200, [0x70, 0xD5, 0x14, 0x24])] {
        monitor.set_baud(baud);
        for address in addresses {
            assert!(matches!(monitor.ask(&read(address, 0, 8)), Got::Values(_)), "{address:#x}");
        }
    }

    let files = ["shelf0.toml", "shelf1.toml", "psu0.toml", "psu1.toml"];
    for (file, state) in files.into_iter().zip(["standby", "standby", "supplying", "supplying"]) {
        assert!(all_slots_are(&status(&sim, file), state), "{file}");
    }
    let truth = sim.state()["psu_shelves"][1]["psus"][3]["output_w"].as_f64().unwrap();
    assert!((status(&sim, "psu1.toml")["slots"][3]["output_w"].as_f64().unwrap() - truth).abs() < 5.0);

    sim.ctl("ac off");
    for (file, state) in files.into_iter().zip(["discharging", "discharging", "no_mains", "no_mains"]) {
        eventually(file, || all_slots_are(&status(&sim, file), state).then_some(()));
    }
}

#[test]
fn a_pmc_of_ones_own_runs_a_psu_shelf_and_sees_each_psus_trouble() {
    let sim = Sim::up("--shelf-type hpr --shelves 1 --psus --no-pmc");
    let pmc = Pmc::start(&sim.path("psu0.toml"));
    pmc.await_status("six PSUs", |status| all_slots_are(status, "supplying"));
    sim.ctl("psu 0 0 pull; psu 0 1 ac off; psu 0 2 fail");
    pmc.await_status("their trouble", |status| {
        (0..4).map(|slot| &status["slots"][slot]["state"]).eq(&["absent", "no_mains", "fault", "supplying"])
    });
}

#[test]
fn combinations_that_cannot_work_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        ("--shelf-type v2 --psus", "cannot have --psus"),
        ("--shelf-type v2,hpr", "v2 cannot be in a list"),
        ("--shelf-type hpr,", "expected v2, v3, hpr, or a list"),
        ("--shelf-type hpr --emulate nowhere", "the first shelf cannot be HPR"),
    ];
    for (arguments, message) in cases {
        let mut command = program("shelf-sim");
        command.arg("up").args(arguments.split(' ')).arg("--dir").arg(folder.path());
        let error = outcome(&mut command).unwrap_err();
        assert!(error.contains(message), "{arguments}: {error}");
    }
}

#[test]
fn a_scenario_has_hpr_and_psu_shelves_and_tells_whose_alarm_is_whose() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("slow-psus.toml");
    let steps = "step = [{ do = 'psu 0 all quirk slow 200ms' }, { at = '8s', do = 'state' }]";
    std::fs::write(&path, format!("shelf_type = 'hpr'\nshelves = 1\npsus = true\npmc = true\n{steps}"))
        .unwrap();
    let timeline = outcome(program("shelf-sim").arg("run").arg(&path)).unwrap();
    assert!(
        timeline.contains("PSU shelf 0: ALARM") && timeline.contains(r#""shelf_type":"hpr""#),
        "{timeline}"
    );

    let error = outcome(program("shelf-sim").args(["torture", "--replay"]).arg(&path)).unwrap_err();
    assert!(error.contains("neither HPR shelves nor PSU shelves"), "{error}");
    let error = outcome(program("shelf-sim").args(["run", "whole-rack", "--shelf-type", "v2"])).unwrap_err();
    assert!(error.contains("it has no PSU shelf"), "{error}");
}
