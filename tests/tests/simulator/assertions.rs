//! What a scenario can assert, and what `run` does about it.

use std::process::Stdio;

use rack_tests::process::program;
use serde_json::Value;

use crate::run::play_bytes;

const OUTAGE: &str = "shelves = 1\nstep = [{ at = '1s', do = 'ac off' }, { at = '50s', do = 'ac on' }]";
const DEAD_BUS: &str = "shelves = 1\nstep = [{ do = 'pull 0 all' }, { at = '1s', do = 'ac off' }]";

/// The timeline, or the line that the run failed with.
fn verdict(scenario: &str, assertions: &str) -> Result<String, String> {
    let outcome = play_bytes(format!("{scenario}\nassert = [{assertions}]").as_bytes(), &[]).0;
    outcome.map_err(|line| line.replace("shelf-sim: s.toml:", ""))
}

#[track_caller]
fn fails_with(scenario: &str, assertions: &str, parts: &[&str]) {
    let line = verdict(scenario, assertions).unwrap_err();
    assert!(parts.iter().all(|part| line.contains(part)), "{assertions}: {line}");
}

#[test]
fn what_is_true_holds() {
    let assertions = "
        { at = '0s', that = 'ac == on' },
        { at = '1s', that = 'ac == false' },
        { at = '30 s', that = 'shelves[0].bbus[ALL].state = Backup' },
        { that = 'shelves[0].bbus[0-2,5].faults == 0' },
        { that = 'load_w == 9 kW' },
        { at = '2 minutes', that = 'shelves[0].bbus[0].charge_percent < 100%' },
        { always = 'bus_v >= 47000 mV' },
        { always = 'ac != true', from = '1s', until = '50s' },
        { event = 'backup', shelf = 0, slot = [0, 5], from = '1s', until = '1.004s' },
        { event = 'Siren Off', from = '50s' },
        { no_event = 'siren', until = '45s' },
        { no_event = 'tripped' },";
    assert!(verdict(OUTAGE, assertions).unwrap().ends_with("12 of 12 assertions held\n"));
}

#[test]
fn each_kind_fails_with_what_was_found_instead() {
    assert_eq!(
        verdict(OUTAGE, "{ at = '47s', that = 'shelves[0].pls == false' }").unwrap_err(),
        "3: assert[0]: `shelves[0].pls == false` fails at 47.0000 s: shelves[0].pls is true"
    );
    fails_with(
        DEAD_BUS,
        "{ always = 'bus_v > 46 V' }",
        &["fails at 1.0", "bus_v is 45.", "at worst bus_v is 0,"],
    );
    fails_with(DEAD_BUS, "{ that = 'bus_v > 46' }", &["fails at 2.0000 s: bus_v is 0"]);
    fails_with(
        OUTAGE,
        "{ event = 'siren', from = '1s', until = '40s' }",
        &["no `siren` between 1.0000 s and 40.0000 s; it came at 46.00"],
    );
    fails_with(OUTAGE, "{ event = 'backup', from = '2s' }", &["no `backup` between", "it came at 1.00"]);
    fails_with(OUTAGE, "{ no_event = 'siren' }", &["`siren` came in shelf 0 at 46.00"]);
    fails_with(DEAD_BUS, "{ no_event = 'bus-down' }", &["`bus-down` came at 1.0"]);
}

#[test]
fn every_place_that_is_named_must_hold() {
    let one_out = "shelves = 1\nstep = [{ do = 'pull 0 4' }, { at = '1s', do = 'ac off' }]";
    assert!(verdict(one_out, "{ event = 'backup' }").is_ok());
    fails_with(one_out, "{ event = 'backup', slot = 'all' }", &["no `backup` in slot 4 between"]);
    fails_with(
        one_out,
        "{ that = 'shelves[all].bbus[all].state == backup' }",
        &["shelves[0].bbus[4].state is sleep"],
    );
}

#[test]
fn the_failure_that_comes_first_in_time_is_the_one_reported() {
    let assertions = "\n{ that = 'ac == false' },\n{ always = 'ac == true' },\n{ no_event = 'siren' }";
    fails_with(OUTAGE, assertions, &["5: assert[1]: `ac == true` fails at 1.0000 s", "(and 2 more failed)"]);
    let later_mistake = "shelves = 1\nstep = [{ at = '2s', do = 'insert 0 0' }]";
    fails_with(later_mistake, "{ at = '1s', that = 'ac == false' }", &["assert[0]"]);
}

#[test]
fn a_bound_sees_a_dip_of_two_milliseconds_in_a_day() {
    let dip = "shelves = 1\nduration = '1d'\nstep = [
        { at = '12h 7ms', do = 'load 45 kW' }, { at = '12h 9ms', do = 'load 9 kW' }]";
    let (timeline, _) = play_bytes(dip.as_bytes(), &["--json"]);
    let end: Value = serde_json::from_str(timeline.unwrap().lines().last().unwrap()).unwrap();
    let lowest = end["lowest_bus_v"].as_f64().unwrap();
    assert!(lowest < 49.0, "{end}");
    assert!(
        verdict(dip, "{ at = '12h', that = 'bus_v > 50' }, { at = '12h 1s', that = 'bus_v > 50' }").is_ok()
    );
    assert!(verdict(dip, &format!("{{ always = 'bus_v >= {lowest}' }}")).is_ok());
    fails_with(dip, &format!("{{ always = 'bus_v > {lowest}' }}"), &["fails at 12h 00m 00.00"]);
}

#[test]
fn a_controllers_alarm_is_an_event() {
    let stuck =
        "shelves = 1\npmc = true\nduration = '8s'\nstep = [{ at = '1s', do = 'wire 0 sync-start low' }]";
    assert!(verdict(stuck, "{ event = 'alarm sync_stuck' }, { no_event = 'alarm fru' }").is_ok());
    fails_with(stuck, "{ always = 'shelves[0].alarms == 0' }", &["shelves[0].alarms is 1"]);
}

#[test]
fn an_assertion_that_could_not_be_tested_is_an_error_and_never_a_pass() {
    let cases = [
        ("{ always = 'bus_volts > 46' }", "always: unknown field `bus_volts`; did you mean `bus_v`?"),
        ("{ that = 'pls == true' }", "did you mean `shelves[0].pls`?"),
        ("{ that = 'shelves[0].bbus[0].state != bakup' }", "unknown value `bakup`; did you mean `backup`?"),
        ("{ that = 'ac != flase' }", "unknown value `flase`"),
        ("{ that = 'shelves[1].pls != true' }", "expected numbers from 0 to 0, or `all`, not `1`"),
        ("{ that = 'shelves[].pls != true' }", "expected numbers from 0 to 0"),
        ("{ that = 'psu_shelves[all].psus[all].failed == false' }", "needs `psus = true`"),
        ("{ always = 'shelves[0].alarms == 0' }", "needs `pmc = true`"),
        ("{ always = 'bus_v > 46 A' }", "`bus_v` is a number in V, and `46 A` is not"),
        ("{ always = 'bus_v != NaN' }", "`NaN` is not"),
        ("{ always = 'bus_v => 46' }", "`> 46` is not"),
        ("{ always = 'ac > false' }", "takes only == and !="),
        ("{ always = 'bus_v' }", "is no comparison"),
        ("{ no_event = 'sirne' }", "no_event: unknown event `sirne`; did you mean `siren`?"),
        ("{ no_event = 'tripped fann' }", "did you mean `tripped fan`?"),
        ("{ no_event = 'alarm' }", "needs `pmc = true`"),
        ("{ no_event = 'siren', slot = 0 }", "takes no `slot`"),
        ("{ no_event = 'bus-down', shelf = 0 }", "takes no `shelf`"),
        ("{ no_event = 'fault', slot = 6 }", "slot: expected numbers from 0 to 5"),
        ("{ no_event = 'fault', slot = [] }", "slot: expected numbers from 0 to 5"),
        ("{ alway = 'bus_v > 46' }", "unknown key; did you mean `always`?"),
        ("{ at = '1s' }", "exactly one of"),
        ("{ that = 'ac == on', always = 'ac == on' }", "exactly one of"),
        ("{ that = 'ac == on', shelf = 0 }", "go with events"),
        ("{ that = 'ac == on', from = '1s' }", "use `always`"),
        ("{ no_event = 'siren', at = '1s' }", "at: it goes with `that`"),
        ("{ always = 'ac == on', from = '2s', until = '1s' }", "until: it must come after `from`"),
        ("{ at = '11s', that = 'ac == off' }", "`duration` ends before it"),
        ("{ from = '10s', always = 'ac == off' }", "`duration` ends before it"),
    ];
    for (assertion, message) in cases {
        fails_with("shelves = 1\nduration = '10s'\nstep = []", assertion, &["4: assert[0]", message]);
    }
    fails_with("shelf_type = 'v2'\nstep = []", "{ no_event = 'siren' }", &["a V2 shelf has no line"]);
    let misspelt = play_bytes(b"step = []\n[[asert]]\nalways = 'bus_v > 60'", &[]).0;
    assert!(misspelt.unwrap_err().ends_with("did you mean `assert`?"));
}

#[test]
fn a_failure_stands_when_nobody_reads_the_timeline_and_the_files_are_whole() {
    let scenario = format!("{OUTAGE}\nassert = [{{ no_event = 'siren' }}]");
    let (outcome, folder) = play_bytes(scenario.as_bytes(), &["--csv", "o.csv", "--plot", "o.svg"]);
    assert!(outcome.is_err());
    let read = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(read("o.csv").lines().last().unwrap().starts_with("51,") && read("o.svg").contains("</svg>"));

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = program("shelf-sim");
    command.args(["run", "s.toml"]).current_dir(&folder).stdout(writer).stderr(Stdio::null());
    assert_eq!(command.status().unwrap().code(), Some(1));
}

#[test]
fn with_no_assertion_a_dead_bus_is_said_plainly_but_is_no_failure() {
    let v2 = "shelf_type = 'v2'\nstep = [{ do = 'pull 0 all' }, { at = '1s', do = 'ac off' }]";
    for scenario in [DEAD_BUS, v2] {
        let (timeline, folder) = play_bytes(scenario.as_bytes(), &[]);
        assert!(timeline.unwrap().contains("THE BUS IS DOWN"));
        let output = program("shelf-sim").args(["run", "s.toml"]).current_dir(&folder).output().unwrap();
        assert!(String::from_utf8(output.stderr).unwrap().contains("warning: the bus went down at 1.0"));
    }
    assert!(!play_bytes(OUTAGE.as_bytes(), &[]).0.unwrap().contains("BUS IS DOWN"));
}

#[test]
fn json_gives_the_state_as_an_object_beside_the_released_string() {
    let scenario =
        "shelves = 1\nstep = [{ do = 'pull 0 all' }, { do = 'state' }, { at = '1s', do = 'ac off' }]";
    let timeline = play_bytes(scenario.as_bytes(), &["--json"]).0.unwrap();
    let lines: Vec<Value> = timeline.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let output = lines.iter().find(|line| line["output"].is_string()).unwrap();
    assert_eq!(output["state"]["shelves"][0]["bbus"][0]["inserted"], false);
    assert_eq!(output["state"], serde_json::from_str::<Value>(output["output"].as_str().unwrap()).unwrap());

    let down = lines.iter().find(|line| line["bus"] == "down").unwrap();
    let end = lines.last().unwrap();
    assert!(end["end"].as_str().unwrap().starts_with("the bus was lowest at"));
    assert_eq!((&end["bus_down_s"], &end["state"]["ac"]), (&down["time_s"], &false.into()));
}
