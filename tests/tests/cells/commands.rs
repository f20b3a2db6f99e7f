//! The real programs, as a manufacturer and an operator would use them.

use std::fs;

use rack_tests::process::{Pmc, Sim, eventually, outcome, program};

use crate::prelude::*;

fn rack(arguments: &str) -> (Sim, Pmc) {
    let sim = Sim::up(&format!("--shelves 1 --no-pmc --wired {arguments}"));
    let pmc = sim.start_pmc(0);
    pmc.await_units(6);
    sim.ctl("write 0 all 295 2159");
    (sim, pmc)
}

#[test]
fn an_alarm_tells_of_the_wrong_profile_until_the_right_one_is_loaded() {
    let (sim, pmc) = rack("--cell lg-hg2 --unprovisioned");
    assert!(pmc.run("pack dump --slot 2").unwrap().contains("name = \"built-in\""));
    sim.ctl("write 0 2 295 0; advance 10h");
    assert!(pmc.await_alarm("pack_profile").starts_with("slot 2 has cells that do not fit its pack profile"));
    pmc.await_status("an estimate", |status| status["reserve"]["time_is_estimate"] == true);
    assert!(pmc.run("trend --slot 2").unwrap().contains("the cells do not fit the pack profile"));

    assert_eq!(pmc.run(&format!("pack load {FIXTURE} --all")).unwrap().lines().count(), 6);
    eventually("the alarm to end", || pmc.alarm("pack_profile").is_none().then_some(()));
    let dumped = pmc.run("pack dump --slot 5").unwrap();
    assert!(fs::read_to_string(FIXTURE).unwrap().ends_with(&dumped), "{dumped}");

    // The profile is of the real cell, and the simulator has only a model of that.
    let truth = sim.ctl("advance 10h")["shelves"][0]["bbus"][2]["capacity_percent"].as_f64().unwrap();
    let trend = pmc.json("trend --slot 2");
    let found = trend[0]["tests"][1]["health_percent"].as_f64().unwrap_or_else(|| panic!("{trend}"));
    assert!((found - truth).abs() <= 2.0, "{found} against {truth}");
}

#[test]
fn the_trend_gives_each_test_and_the_end_of_life() {
    let (sim, pmc) = rack("");
    pmc.await_status("a prediction", |status| status["reserve"]["time_is_estimate"] == false);
    assert!(pmc.run("trend --slot 0").unwrap().contains("needs two SOH results"));
    sim.ctl("write 0 all 296 65535; health 0 0 90; write 0 0 295 0; advance 65d");
    sim.ctl("health 0 0 80; charge 0 0 99; advance 1s; write 0 0 295 0; advance 10h");

    let trend = &pmc.json("trend --slot 0")[0];
    let figures = |name: &str| [0, 1].map(|test| trend["tests"][test][name].as_f64().unwrap());
    let [first, second] = figures("health_percent");
    assert!((first - 90.0).abs() < 3.0 && (second - 80.0).abs() < 3.0, "{trend}");
    assert!(figures("resistance_mohm")[1] > 1.3 * figures("resistance_mohm")[0], "{trend}");
    assert!(figures("rated_backup_s")[1] < figures("rated_backup_s")[0], "{trend}");
    let date = trend["end_of_life"].as_str().unwrap();
    assert!(pmc.run("trend --slot 0").unwrap().contains(&format!("gives its backup until about {date}")));
}

fn run_scenario(cell_section: &str, curve: &str) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("curve.csv"), curve).unwrap();
    let steps = "[[step]]\nat = '5s'\ndo = 'read 0 0 136'";
    let scenario = folder.path().join("s.toml");
    fs::write(&scenario, format!("title = 'Cells'\nshelves = 1\n[cell]\n{cell_section}\n{steps}")).unwrap();
    outcome(program("shelf-sim").arg("run").arg(scenario))
}

#[test]
fn a_scenario_chooses_its_cells_their_curve_and_their_profile() {
    let line = "Cell 7\nOCV (mV);SoC (%)\n4200;100,0\n3600;50,0\n3000;0,0\n";
    let cases = [
        ("", "= 9.82"),
        ("name = 'lg-hg2'", "= 11.7"),
        ("name = 'Samsung 30Q'\nprovisioned = false", "= 9.83"),
        (&format!("profile = '{FIXTURE}'"), "= 11.75"),
        // Two thirds of six cells of 2 Ah.
        ("ocv = 'curve.csv'", "= 8.0"),
    ];
    for (section, capacity) in cases {
        let timeline = run_scenario(section, line).unwrap();
        assert!(timeline.contains(capacity), "{section}: {timeline}");
    }
}

#[test]
fn a_scenario_with_bad_cells_names_the_cause() {
    let own = "ocv = 'curve.csv'";
    let cases = [
        ("name = 'aa'", "", "the built-in cells are reference-30a, lg-hg2, samsung-30q"),
        ("ocv = 'none.csv'", "", "none.csv"),
        (own, "", "it is empty"),
        (own, "soc_percent,ocv_v\n10,3.4\n50,3.7\n100,4.2", "must go from 0 to 100 %"),
        (own, "soc_percent,ocv_v\n0,3.0\n50,3.9\n60,3.7\n100,4.2", "falls at 60.0 %"),
        (own, "soc_percent,ocv_v\n0,33.0\n50,40.7\n100,46.2", "not that of one cell"),
    ];
    for (section, curve, cause) in cases {
        let error = run_scenario(section, curve).unwrap_err();
        assert!(error.contains(cause) && error.contains("cell."), "{error}");
    }
}
