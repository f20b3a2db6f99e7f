use std::fs;
use std::path::{Path, PathBuf};

use rack_tests::process::{outcome, program};

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../sim/scenarios/{name}.toml"))
}

fn play(scenario: &Path, arguments: &[&str]) -> Result<String, String> {
    let mut command = program("shelf-sim");
    outcome(
        command
            .arg("run")
            .arg(scenario.file_name().unwrap())
            .args(arguments)
            .current_dir(scenario.parent().unwrap()),
    )
}

/// Plays a scenario with these bytes, in a folder that `arguments` may write to.
pub(crate) fn play_bytes(bytes: &[u8], arguments: &[&str]) -> (Result<String, String>, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("s.toml"), bytes).unwrap();
    (play(&folder.path().join("s.toml"), arguments), folder)
}

#[track_caller]
fn tells_in_order(name: &str, story: &[&str]) {
    let timeline = play(&example(name), &[]).unwrap();
    let mut rest = timeline.as_str();
    for text in story {
        rest = rest.split_once(text).unwrap_or_else(|| panic!("`{text}` is missing from\n{timeline}")).1;
    }
}

#[test]
fn the_outage_example_rides_through_and_recharges() {
    let story =
        ["20.002", "slots 0-4: backup", "65.002", "SIREN", "80.2", "standby", "140.2", "charge", "with 47.5"];
    tells_in_order("outage", &story);
}

#[test]
fn the_long_outage_example_stops_at_its_limit() {
    tells_in_order("long-outage", &["205.00", "SIREN", "250.00", "slots 0-4: spent", "standby", "= 2.000 A"]);
}

#[test]
fn the_fault_example_holds_the_bus_with_a_spare() {
    tells_in_order(
        "fault-in-outage",
        &["slot 2: fault", "slot 5: backup", "SIREN", "Cell_Over_Temperature", "with 47."],
    );
}

#[test]
fn the_peak_shaving_example_raises_no_siren() {
    tells_in_order("peak-shaving", &["slots 0-5: shave", "140.0", "handover", "143.2", "standby", "charge"]);
    assert!(!play(&example("peak-shaving"), &[]).unwrap().contains("SIREN"));
}

#[test]
fn the_soh_example_turns_its_test_into_a_backup() {
    tells_in_order(
        "outage-in-soh-test",
        &["soh-test", "11m 00.002", "slots 0-5: backup", "11m 45.002", "SIREN", "BBU_Backup"],
    );
}

#[test]
fn the_ageing_example_reaches_end_of_life() {
    tells_in_order(
        "ageing",
        &["SOH test result 9", "SOH test result 8", "redundancy lost", "END OF LIFE", "BBU_EOL"],
    );
}

#[test]
fn every_scenario_of_ours_asserts_something() {
    for entry in fs::read_dir(example("outage").parent().unwrap()).unwrap() {
        let text = fs::read_to_string(entry.unwrap().path()).unwrap();
        assert!(text.contains("assert = [\n") || text.contains("[[assert]]"), "{text}");
    }
    for name in ["whole-rack", "firmware-budgets"] {
        assert!(play(&example(name), &[]).unwrap().ends_with("assertions held\n"));
    }
}

#[test]
fn a_run_repeats_exactly_and_the_seed_changes_it() {
    let samples = |seed: &str| {
        let (timeline, folder) =
            play_bytes(&fs::read(example("outage")).unwrap(), &["--seed", seed, "--csv", "o.csv"]);
        (timeline.unwrap(), fs::read_to_string(folder.path().join("o.csv")).unwrap())
    };
    assert_eq!(samples("5"), samples("5"));
    assert_ne!(samples("5").1, samples("6").1);
}

#[test]
fn the_csv_holds_the_takeover_and_the_plot_holds_its_title_as_text() {
    let scenario = "title = '<script>&'\nshelves = 1\nduration = '10m'\nstep = [{ at = '1s', do = 'ac off' }, { at = '2s', do = 'ac on' }]";
    let (timeline, folder) =
        play_bytes(scenario.as_bytes(), &["--csv", "o.csv", "--plot", "o.svg", "--json"]);
    assert!(
        timeline
            .unwrap()
            .lines()
            .all(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["time_s"].is_number())
    );

    let csv = fs::read_to_string(folder.path().join("o.csv")).unwrap();
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0][..5], ["time_s", "ac", "load_w", "bus_v", "psu_a"]);
    assert!(rows.iter().all(|row| row.len() == rows[0].len()));
    assert_eq!((rows[1][0], rows[rows.len() - 1][0]), ("0", "600"));
    assert!(rows.iter().filter(|row| row[0].starts_with("1.00")).count() > 10, "the fall is resolved");

    let svg = fs::read_to_string(folder.path().join("o.svg")).unwrap();
    assert!(
        svg.contains("&lt;script&gt;&amp;")
            && svg.contains("Takeover: bus (V)")
            && svg.contains("Modes and PLS")
    );
}

#[test]
fn an_error_in_a_scenario_names_file_line_and_key() {
    let cases = [
        ("shelfs = 1\nstep = []", "s.toml:1: shelfs: unknown key; did you mean `shelves`?"),
        (
            "[[step]]\ndo = 'ac off'\n[[step]]\ndo = 'lod 5'",
            "s.toml:4: step[1].do: unknown command `lod`; did you mean `load`?",
        ),
        ("[[step]]\nat = '5'\ndo = 'ac off'", "s.toml:2: step[0].at: `5` is not a time"),
        (
            "[[step]]\ndo = 'advance 2s'\n[[step]]\nat = '1s'\ndo = 'ac on'",
            "s.toml:4: step[1].at: `1s` is before the step above",
        ),
        ("[[step]]\ndo = 'pull 2 0'", "s.toml:2: step[0].do: there is no shelf 2"),
        (
            "duration = '1s'\n[[step]]\nat = '2s'\ndo = 'ac on'",
            "s.toml:1: duration: it ends before the last step",
        ),
        ("[[step]]\n\ndo = 'write 0 0 289 999'", "s.toml:3: step[0].do: shelf 0 slot 0: Configurable"),
        (&format!("#{}", " ".repeat(1 << 20)), "s.toml: the file is over the limit of 1 MiB"),
    ];
    for (scenario, message) in cases {
        let error = play_bytes(scenario.as_bytes(), &[]).0.unwrap_err();
        assert!(error.starts_with(&format!("shelf-sim: {message}")), "{error}");
    }
}

#[test]
fn an_output_cannot_overwrite_the_scenario() {
    let (result, folder) = play_bytes(b"step = []", &["--csv", "./s.toml"]);
    assert!(result.unwrap_err().ends_with("is the scenario itself"));
    assert_eq!(fs::read(folder.path().join("s.toml")).unwrap(), b"step = []");
}

#[test]
fn a_scenario_saved_on_windows_plays_the_same() {
    let text = fs::read_to_string(example("fault-in-outage")).unwrap();
    let saved: Vec<u8> =
        format!("\u{FEFF}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(play_bytes(&saved, &[]).0.unwrap(), play(&example("fault-in-outage"), &[]).unwrap());
}

#[test]
fn the_v2_example_carries_6_6_kw_for_90_s_with_one_module_failed() {
    tells_in_order(
        "v2-outage",
        &["load 6600", "slot 2: sleep", "10.0", "slots 0-1: backup", "100.0", "charge", "with 12.00 V"],
    );
    let (outcome, folder) = play_bytes(&fs::read(example("v2-outage")).unwrap(), &["--plot", "p.svg"]);
    assert!(outcome.is_ok() && fs::read_to_string(folder.path().join("p.svg")).unwrap().contains("0xa2"));
    assert!(play(&example("v2-outage"), &["--shelf-type", "v3"]).unwrap_err().contains("only a V2 shelf"));
}

#[test]
fn the_examples_are_built_in() {
    let folder = tempfile::tempdir().unwrap();
    let run =
        |arguments: &[&str]| outcome(program("shelf-sim").args(arguments).current_dir(&folder)).unwrap();
    assert_eq!(run(&["run", "v2-outage", "--csv", "new.csv"]), play(&example("v2-outage"), &[]).unwrap());
    assert_eq!(run(&["examples", "outage"]), fs::read_to_string(example("outage")).unwrap());
    assert!(run(&["examples"]).contains("6.6 kW"));
}
