//! The commands that explain a shelf and act on it.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rack_tests::process::{Pmc, Service, Sim, eventually, outcome, program};
use rustix::process::Signal;
use serde_json::{Value, json};

fn shelf() -> (Sim, Pmc) {
    let sim = Sim::up("--shelves 1 --no-pmc --wired");
    let pmc = sim.start_pmc(0);
    pmc.await_units(6);
    (sim, pmc)
}

#[track_caller]
fn await_output(pmc: &Pmc, command: &str, text: &str) {
    eventually(text, || pmc.run(command).ok().filter(|output| output.contains(text)));
}

#[test]
fn each_verb_writes_its_registers_and_none_outranks_an_outage() {
    let (sim, pmc) = shelf();
    let cases = [
        ("locate --slot 1", "LED_Override", json!(["Fault_LED_Blink"])),
        ("locate --off --all", "LED_Override", json!([])),
        ("charge-limit 1.5A --all", "Variable_Charge_Override_Current", json!(1.5)),
        ("detach 2h --slot 1", "Forced_Detached_Mode_Timeout", json!(120)),
        ("resume", "System_Control_Mode", json!("normal")),
        ("shave 2min", "System_Control_Mode", json!("forced-discharge")),
        ("resume", "Forced_Discharge_Time", json!(120)),
    ];
    for (command, register, value) in cases {
        pmc.run(command).unwrap();
        assert_eq!(pmc.json(&format!("read {register} --slot 1"))[0]["value"], value, "{command}");
    }
    assert_eq!(pmc.run("charge-limit off --slot 0").unwrap(), "slot 0: the charge limit is lifted\n");
    assert!(pmc.run("charge-limit 9A --all").unwrap_err().contains("0.1 A to 5 A"));
    assert!(pmc.run("detach").unwrap_err().contains("--slot"));

    sim.ctl("advance 10s; ac off");
    pmc.await_status("the outage", |status| status["outage"].is_object());
    for command in ["shave", "self-test --all", "reset --slot 0"] {
        assert!(pmc.run(command).unwrap_err().contains("backing up the rack"), "{command}");
    }
}

#[test]
fn a_fault_is_explained_by_show_soh_the_black_box_and_the_doctor() {
    let (sim, pmc) = shelf();
    await_output(&pmc, "doctor", "6 BBUs answer");
    assert!(pmc.run("blackbox --slot 1").unwrap().contains("no failures"));
    pmc.run("self-test --slot 2").unwrap();
    sim.ctl("fault 0 1 cell-temp 80; advance 2h");

    await_output(&pmc, "show --slot 1", "Faults: Battery_Pack_OTP");
    await_output(&pmc, "soh", "slot 1 has a fault");
    let records = pmc.json("blackbox --slot 1");
    let hot = records.as_array().unwrap().iter().find(|record| record["fault"] == 15).unwrap();
    assert!(hot["registers"]["Temp1"].as_f64().unwrap() > 78.0);
    assert_eq!(pmc.json("blackbox --slot 0 --snapshots").as_array().unwrap().len(), 2);
    assert!(pmc.run("doctor").unwrap_err().contains("found a problem"));
}

/// The fix that `pmc doctor` suggests for each problem.
fn fixes(config: &std::path::Path) -> String {
    let output = program("pmc").args(["doctor", "--json", "--config"]).arg(config).output().unwrap();
    let findings: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    let problems: Vec<String> = (findings.iter().filter(|it| it["verdict"] == "problem"))
        .map(|it| format!("{}: {}", it["subject"], it["fix"]))
        .collect();
    assert_eq!(output.status.success(), problems.is_empty());
    problems.join("\n")
}

#[test]
fn with_no_daemon_the_doctor_tries_the_devices_and_finds_the_address() {
    let sim = Sim::up("--shelves 1 --no-pmc --wired");
    assert_eq!(fixes(&sim.path("shelf0.toml")), "");
    let wrong = "control_socket = 'none'\nstate_dir = 'ready/state'\n[shelf]\nrack_address = 7\n\
                 [bbu_bus]\ndevice = 'shelf0.tty'\n[rack_bus]\ndevice = 'gone.tty'\n[fru]\ndevice = 'ready'";
    fs::write(sim.path("wrong.toml"), wrong).unwrap();
    let fixes = fixes(&sim.path("wrong.toml"));
    for expected in ["Set shelf.rack_address = 0", "\"state_dir\"", "plugged in", "has been programmed"] {
        assert!(fixes.contains(expected), "{fixes}");
    }
}

#[test]
fn the_doctor_says_that_a_kernel_drivers_eeprom_file_needs_a_udev_rule() {
    let folder = tempfile::tempdir().unwrap();
    let eeprom = folder.path().join("eeprom");
    fs::write(&eeprom, include_bytes!("../../../pmc/tests/shelf.fru")).unwrap();
    let config = folder.path().join("pmc.toml");
    fs::write(&config, "control_socket = 'none'\n[bbu_bus]\ndevice = 'none'\n[fru]\ndevice = 'eeprom'")
        .unwrap();
    // Root reads the file whatever its mode, and must be told all the same.
    for (mode, is_told) in [(0o640, false), (0o200, true)] {
        fs::set_permissions(&eeprom, fs::Permissions::from_mode(mode)).unwrap();
        let output = program("pmc").args(["doctor", "--config"]).arg(&config).output().unwrap();
        let findings = String::from_utf8(output.stdout).unwrap();
        assert_eq!(findings.contains("90-pmc.rules"), is_told, "{findings}");
    }
}

#[test]
fn the_monitor_decodes_modbus_and_can_and_a_watch_outlasts_the_daemon() {
    let (sim, mut pmc) = shelf();
    let follow = |arguments: &str, log| {
        Service::start(
            program("pmc").args(arguments.split(' ')).arg("--config").arg(&pmc.config),
            sim.path(log),
        )
    };
    let monitor = follow("monitor --address 0x43 --full", "monitor.log");
    let watch = follow("status --watch", "watch.log");
    monitor.await_log("shelf_can <- 0x43  Status: ready");
    monitor.await_log("Relative_State_Of_Charge = 100 %");
    pmc.run("locate --slot 3").unwrap();
    assert_eq!(monitor.await_log("-> 0x43  write "), "LED_Override = Fault_LED_Blink  [43060124000106df]");
    assert!(!monitor.log().contains(" 0x42 "));

    watch.await_log("6 of 6 BBUs present");
    pmc.service.stop(Signal::TERM);
    watch.await_log("no daemon answers");
}

#[test]
fn completions_and_manual_pages_cover_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(outcome(program("pmc").args(["completions", shell])).unwrap().contains("charge-limit"));
    }
    let folder = tempfile::tempdir().unwrap();
    outcome(program("pmc").arg("man").arg(folder.path())).unwrap();
    assert!(fs::read_to_string(folder.path().join("pmc-doctor.1")).unwrap().contains("say what to fix"));
}
