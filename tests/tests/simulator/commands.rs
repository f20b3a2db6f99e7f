//! A command happens, or says that it has not.

use rack_tests::gate_rig::{Got, read};
use rack_tests::port::Port;
use rack_tests::process::{Sim, eventually, outcome, program};
use serde_json::Value;

use crate::run::play_bytes;

const MANUAL: &str = "--shelves 1 --no-pmc --clock manual";

fn play(scenario: &str) -> Result<String, String> {
    play_bytes(scenario.as_bytes(), &[]).0
}

#[test]
fn a_command_on_a_pulled_unit_fails_and_changes_nothing() {
    let for_either = ["fault 0 2 fuse", "fault 0 2 clear", "reset 0 2", "health 0 2 50", "charge 0 2 50"];
    let for_v3 = ["quirk 0 2 lost 5", "quirk 0 2 clear", "tear 0 2 4", "read 0 2 SOH", "write 0 2 289 60"];
    let for_v2 = ["update 0 2 whole"];
    for (shelf_type, own) in [("v3", &for_v3[..]), ("v2", &for_v2[..])] {
        let sim = Sim::up(&format!("{MANUAL} --shelf-type {shelf_type}"));
        let before = sim.ctl("pull 0 2; advance 1s");
        for command in
            for_either.iter().chain(own).chain(&["sensor 0 2 cell-temp stuck 90", "charge 0 1,2 50"])
        {
            let refusal = "shelf-sim: shelf 0 slot 2: it is pulled; `insert` or `replace` it first";
            assert_eq!(sim.try_ctl(command).expect_err(command), refusal);
        }
        assert!(sim.try_ctl("pull 0 2").unwrap_err().ends_with("slot 2: it is already pulled"));
        assert!(sim.try_ctl("insert 0 1").unwrap_err().ends_with("slot 1: it is already in its slot"));
        assert_eq!(sim.state(), before);
        let unit = &sim.ctl("insert 0 2; advance 10s")["shelves"][0]["bbus"][2];
        assert_eq!((&unit["faults"], &unit["inserted"]), (&Value::Array(Vec::new()), &true.into()));
    }
}

#[test]
fn all_needs_one_unit_and_a_pulled_unit_can_be_mended() {
    let sim = Sim::up(MANUAL);
    sim.ctl("insert all all; fault 0 2 fan; pull 0 2; reset 0 all; fault 0 2 clear; pull 0 all; fault all all clear");
    assert!(sim.try_ctl("reset 0 all").unwrap_err().contains("it is pulled"));
    assert!(sim.try_ctl("read all all SOH").unwrap_err().contains("it is pulled"));
    assert_eq!(sim.ctl("insert 0 all; advance 20s")["shelves"][0]["bbus"][2]["state"], "standby");
    sim.ctl("fault 0 1 mcu");
    assert!(sim.try_ctl("reset 0 1").unwrap_err().contains("its microcontroller is stopped"));
    let too_long = format!("quirk 0 0 hole 1{}", ",12".repeat(400));
    assert!(sim.try_ctl(&too_long).unwrap_err().ends_with("must be shorter than 1024 bytes"));
}

#[test]
fn a_command_on_a_pulled_psu_fails() {
    let sim = Sim::up(&format!("{MANUAL} --psus"));
    sim.ctl("psu 0 3 pull");
    for action in ["fail", "repair", "misread 50", "claim ac off", "quirk lost 5", "pull"] {
        let refusal = sim.try_ctl(&format!("psu 0 3 {action}")).expect_err(action);
        assert!(refusal.starts_with("shelf-sim: PSU shelf 0 slot 3: it is") && refusal.contains("pulled"));
    }
}

#[test]
fn an_order_to_a_controller_that_is_off_or_refuses_it_fails_the_scenario() {
    let with_pmc = |steps: &str| play(&format!("shelves = 1\npmc = true\nduration = '9s'\nstep = [{steps}]"));
    for command in ["clock 0 1800000000", "update 0 1 whole"] {
        let error = with_pmc(&format!("{{ do = 'pmc 0 off' }}, {{ do = '{command}' }}")).unwrap_err();
        assert!(error.ends_with("step[1].do: the PMC of shelf 0 is off"), "{error}");
    }
    let in_outage = with_pmc("{ do = 'ac off' }, { at = '3s', do = 'update 0 1 whole' }").unwrap_err();
    assert!(in_outage.contains("shelf 0 slot 1: the update was refused with exception 06"), "{in_outage}");
    let done = with_pmc("{ do = 'update 0 1 whole' }, { at = '8s', do = 'read 0 1 FW_Revision' }").unwrap();
    assert!(done.contains("= updated"), "{done}");
}

#[test]
fn ctl_takes_what_people_type() {
    let sim = Sim::up(MANUAL);
    assert_eq!(sim.ctl("load 12kW")["load_w"], 12_000.0);
    assert_eq!(sim.ctl("load 15 kW; ac OFF")["ac"], false);
    let state = sim.ctl("ac ON; ambient -5C; ambient 30C; charge 0 0 100%; advance 2 minutes");
    assert_eq!(
        (&state["ac"], &state["load_w"], &state["time_s"]),
        (&true.into(), &15e3.into(), &120.0.into())
    );

    let mut options_last = program("shelf-sim");
    options_last.args(["ctl", "read", "0", "0", "289", "--json", "--dir"]).arg(sim.folder.path());
    assert!(outcome(&mut options_last).unwrap().starts_with("[\"shelf 0 slot 0: "));
    assert!(sim.try_ctl("state --jsno").unwrap_err().contains("unknown option `--jsno`"));

    let help = |words: &[&str]| outcome(program("shelf-sim").arg("ctl").args(words)).unwrap();
    assert!(help(&["help"]).contains("replace SHELF SLOT"), "it needs no rack");
    assert!(
        help(&["HELP", "fault"]).contains("cell-temp CELSIUS") && !help(&["load", "-h"]).contains("pull")
    );
    assert!(play("step = [{ do = 'Load 15 kW' }, { at = '2 seconds', do = 'help load' }]").is_ok());
}

#[test]
fn replace_puts_a_new_charged_unit_into_every_kind_of_shelf() {
    for shelf_type in ["v3", "hpr", "v2"] {
        let sim = Sim::up(&format!("{MANUAL} --shelf-type {shelf_type}"));
        let unit = |state: Value| state["shelves"][0]["bbus"][1].clone();
        let old = unit(sim.ctl("health 0 1 60; charge 0 1 40; fault 0 1 cell-temp 90; advance 1h"));
        assert_eq!(old["alert"], true, "{old}");
        let new = unit(sim.ctl("replace 0 1; advance 30s"));
        assert_eq!((&new["state"], &new["alert"]), (&"standby".into(), &false.into()), "{new}");
        assert!(
            new["charge_percent"].as_f64().unwrap() > 95.0 && new["health_percent"].as_f64().unwrap() > 99.9
        );
        assert_eq!(new["address"], old["address"]);

        let third = unit(sim.ctl("pull 0 1; advance 1s; replace 0 1; advance 2s; ac off; advance 5s"));
        assert_eq!(third["state"], "backup");
        assert!(third["serial"] != new["serial"] && new["serial"] != old["serial"]);
    }
}

#[test]
fn a_new_unit_has_none_of_the_old_ones_past() {
    let timeline = play(
        "shelves = 1\nfirst_test_hours = 0\nduration = '7h'\nstep = [
            { do = 'write 0 0 289 120' },
            { at = '6h', do = 'replace 0 0' },
            { at = '6h 1s', do = 'read 0 0 289' },
            { do = 'read 0 0 307' },
        ]\nassert = [
            { event = 'soh-result', slot = 0, until = '6h' },
            { no_event = 'soh-result', from = '6h' },
            { no_event = 'soh-test', from = '6h' },
            { no_event = 'tripped' },
        ]",
    );
    let timeline = timeline.unwrap();
    assert!(timeline.contains("Time = 90 s") && timeline.contains("= 6\n"), "{timeline}");
}

#[test]
fn a_live_pmc_sees_a_replaced_bbu_and_psu_go_and_come() {
    let sim = Sim::up("--shelves 1 --psus");
    let status = |shelf: &str| {
        let config = sim.path(&format!("{shelf}.toml"));
        outcome(program("pmc").args(["status", "--config"]).arg(config)).unwrap()
    };
    let before = sim.ctl("psu 0 4 fail");
    let after = sim.ctl("replace 0 2; psu 0 4 replace");
    assert_eq!(after["psu_shelves"][0]["psus"][4]["failed"], false);
    for (shelf, serial) in [("shelf0", "/shelves/0/bbus/2/serial"), ("psu0", "/psu_shelves/0/psus/4/serial")]
    {
        let [old, new] = [&before, &after].map(|state| state.pointer(serial).unwrap().as_str().unwrap());
        assert_ne!(old, new);
        eventually("the new unit", || status(shelf).contains(new).then_some(()));
    }
    // The other units assert this only once the slot has been empty for a while.
    sim.service.await_log("shelf 0: redundancy lost");
}

#[test]
fn a_live_rack_line_can_be_broken() {
    let sim = Sim::up("--shelves 1");
    let mut monitor = Port::open(&sim.path("rack.tty"));
    sim.ctl("wire 0 rack-line open");
    assert_eq!(monitor.ask(&read(0x40, 289, 1)), Got::Nothing);
    sim.ctl("wire 0 rack-line sound");
    eventually("a reply", || (monitor.ask(&read(0x40, 289, 1)) == Got::Values(vec![90])).then_some(()));
}
