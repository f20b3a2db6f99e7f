//! A command says what really happened in each slot, and warns before it drops the rack.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Stdio;

use rack_tests::process::{Pmc, Sim, program};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::{Value, json};

fn shelf() -> (Sim, Pmc) {
    let sim = Sim::up("--shelves 1 --no-pmc --wired");
    let pmc = sim.start_pmc(0);
    pmc.await_status("the units' reports", |status| {
        status["slots"].as_array().unwrap().iter().all(|slot| slot["pack"].is_object())
    });
    (sim, pmc)
}

fn true_states(sim: &Sim) -> Vec<Value> {
    sim.state()["shelves"][0]["bbus"].as_array().unwrap().iter().map(|bbu| bbu["state"].clone()).collect()
}

#[test]
fn a_command_fails_on_a_unit_that_did_not_do_it() {
    let (sim, pmc) = shelf();
    sim.ctl("fault 0 1 fuse; fault 0 2 cell-temp 80; pull 0 5");
    pmc.await_status("the faults", |status| {
        let slots = &status["slots"];
        slots[1]["state"] == "fault" && slots[2]["state"] == "not_ready" && slots[5]["present"] == false
    });
    let cases = [
        ("clear-faults --slot 1", "The fault is permanent"),
        ("clear-faults --slot 2", "Battery_Pack_OTP"),
        ("resume --slot 1", "still gives no backup"),
        ("self-test --slot 1", "cannot be tested"),
        ("reset --slot 5", "empty or silent"),
    ];
    for (command, why) in cases {
        let error = pmc.run(command).unwrap_err();
        assert!(error.contains(why), "{command}: {error}");
    }
    assert_eq!(pmc.json("soh")[1]["summary"], "no test can run, because it has a fault");
    assert_eq!(pmc.json("soh")[0]["summary"], "a test would wait, because slot 1 has a fault");
    assert!(pmc.run("status").unwrap().contains("To do for slot 1: The fault is permanent"));

    let mut both = program("pmc");
    let output =
        both.args(["clear-faults", "--slot", "0,1", "--json", "--config"]).arg(&pmc.config).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &report["slots"]), (Some(1), &json!([0])));
    assert_eq!(report["outcomes"][1]["done"], false);
    assert_eq!(pmc.run("reset --slot 0").unwrap(), "slot 0: has restarted\n");
}

#[test]
fn a_shave_goes_on_without_a_faulted_unit_and_says_so() {
    let (sim, pmc) = shelf();
    sim.ctl("fault 0 3 fuse");
    pmc.await_status("the fault", |status| status["slots"][3]["state"] == "fault");
    let report = pmc.json("shave 2 minutes");
    assert_eq!(report["slots"], json!([0, 1, 2, 4, 5]));
    assert!(report["outcomes"][3]["message"].as_str().unwrap().starts_with("takes no part"));
    assert_eq!(true_states(&sim), ["shave", "shave", "shave", "fault", "shave", "shave"]);
    let status = pmc.run("status").unwrap();
    assert!(status.contains("PEAK SHAVING") && !status.contains("ON BATTERY"), "{status}");
    assert!(status.contains("Override: slot 0 is told to carry the rack, for 1"), "{status}");
}

/// Runs `detach --all` on a terminal, and answers its question.
fn detach_on_a_terminal(pmc: &Pmc, answer: &str) -> (bool, String) {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&master).unwrap();
    unlockpt(&master).unwrap();
    let name = ptsname(&master, Vec::new()).unwrap();
    let terminal = File::options().read(true).write(true).open(name.to_str().unwrap()).unwrap();
    let mut command = program("pmc");
    command.args(["detach", "--all", "--config"]).arg(&pmc.config);
    command.stdin(terminal.try_clone().unwrap()).stderr(terminal.try_clone().unwrap()).stdout(Stdio::null());
    let mut child = command.spawn().unwrap();
    drop(command);
    drop(terminal);
    let mut master = File::from(master);
    let mut question = Vec::new();
    while !question.ends_with(b"go on: ") {
        let mut byte = [0];
        master.read_exact(&mut byte).unwrap();
        question.push(byte[0]);
    }
    writeln!(master, "{answer}").unwrap();
    (child.wait().unwrap().success(), String::from_utf8(question).unwrap())
}

#[test]
fn a_terminal_is_asked_before_the_rack_drops_and_a_script_is_warned() {
    let (sim, pmc) = shelf();
    assert!(detach_on_a_terminal(&pmc, "YES").0);
    assert_eq!(true_states(&sim), ["detached"; 6]);
    assert!(pmc.run("status").unwrap().contains("Override: slot 5 is detached, with NO BACKUP, for "));
    pmc.run("resume --all").unwrap();

    sim.ctl("ac off");
    pmc.await_status("the outage", |status| {
        status["outage"].is_object() && status["reserve"]["ready_units"] == 6
    });
    let (went_on, question) = detach_on_a_terminal(&pmc, "");
    assert!(!went_on && question.contains("DROPS THE RACK"), "{question}");
    assert_eq!(true_states(&sim), ["backup"; 6]);

    let mut script = program("pmc");
    let output = script
        .args(["write", "306", "Forced-Detach", "--all", "--config"])
        .arg(&pmc.config)
        .output()
        .unwrap();
    assert!(output.status.success() && String::from_utf8(output.stderr).unwrap().contains("DROPS THE RACK"));
    let status = pmc.await_status("the dead bus", |status| status["power"] == "dead");
    assert!(status["outage"].is_object() && sim.state()["bus_v"].as_f64().unwrap() < 42.0);
    assert!(pmc.run("status").unwrap().contains("DEAD BUS"));
}

#[test]
fn values_are_taken_as_people_type_them() {
    let (_sim, pmc) = shelf();
    let rows = pmc.json("write PSU_Shelf_Output_Power 15 kW --slot 1,2");
    assert_eq!([&rows[0]["slot"], &rows[1]["slot"], &rows[1]["value"]], [1, 2, 15_000]);
    assert_eq!(pmc.json("write 289 2 minutes --slot 0-5")[5]["value"], 120);
    assert_eq!(pmc.json("read soc --slot 0")[0]["name"], "Relative_State_Of_Charge");
    assert!(pmc.run("charge-limit 0 Amps --slot 4").unwrap().contains("does NOT CHARGE"));
    for value in ["0", "300"] {
        let error = pmc.run(&format!("write 289 {value} --slot 0")).unwrap_err();
        assert!(error.trim_end().ends_with("expecting 1 s to 240 s"), "{error}");
    }
    assert!(pmc.run("detach 90s --slot 0").unwrap_err().contains("steps of 1 min"));
    assert!(pmc.run("show --slot 1,2").unwrap_err().contains("one slot"));

    pmc.await_event("override");
    let events = pmc.json("events --severity WARNING --since yesterday --slot 3,4 --kind Override");
    assert!(events[0]["message"].as_str().unwrap().contains("may NOT CHARGE"), "{events}");
    assert_eq!(pmc.json("events --until today --kind override --since today"), json!([]));
}
