//! `pmc events`, `pmc telemetry` and the store behind them.

use std::fs;
use std::path::Path;

use orv3_common::registers::flags::BbuStatus;
use rack_tests::process::{Pmc, Service, eventually, program};
use rack_tests::stand_in::StandIn;
use rustix::process::Signal;
use serde_json::Value;

use crate::vendor_shelf::VendorShelf;

const HOSTILE_SERIAL: &str = "=cmd|'/c calc'!A1\x1b[2J,\";@x";

fn start(folder: &Path) -> Pmc {
    Pmc::with(folder, "state_dir = 'state'\n[bbu_bus]\ndevice = 'bbu'\n[history]\nsample_period_s = 1")
}

fn shelf(folder: &Path) -> VendorShelf {
    let mut shelf = StandIn::default();
    shelf.unit(1).set_text(64, 16, HOSTILE_SERIAL);
    VendorShelf::plug_in(&folder.join("bbu"), shelf)
}

fn column(records: &Value, name: &str) -> Vec<String> {
    records.as_array().unwrap().iter().map(|record| record[name].as_str().unwrap().to_owned()).collect()
}

#[test]
fn events_are_filtered_followed_exported_and_kept_over_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let _shelf = shelf(folder.path());
    let mut pmc = start(folder.path());
    eventually("six units", || pmc.json("events --kind inserted").get(5).cloned());
    let mut follow = program("pmc");
    follow.args(["events", "--follow", "--json", "--kind", "write,refusal", "--config"]).arg(&pmc.config);
    let follower = Service::start(&mut follow, folder.path().join("follow.log"));
    pmc.run("write 289 120 --slot 2").unwrap();
    pmc.run("write 289 999 --slot 3").unwrap_err();
    follower.await_log("outside register 289's range");
    let followed: Vec<Value> =
        follower.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(column(&followed.into(), "kind"), ["write", "refusal"]);

    assert_eq!(column(&pmc.json("events --slot 2"), "kind"), ["inserted", "write"]);
    assert_eq!(column(&pmc.json("events --severity warning --slot 3"), "kind"), ["refusal"]);
    assert_eq!(column(&pmc.json("events --last 1 --kind write,refusal --since 1h"), "kind"), ["refusal"]);
    assert_eq!(pmc.json("events --until 2020-01-01"), serde_json::json!([]));
    assert!(column(&pmc.json("events --kind write"), "source")[0].starts_with("the command line (uid "));
    assert!(pmc.run("events --kind outgae_began").unwrap_err().contains("did you mean outage_began?"));
    assert!(pmc.run("events --since lately").unwrap_err().contains("write a time like"));

    let before = pmc.json("events");
    pmc.service.stop(Signal::TERM);
    let after = start(folder.path()).json("events");
    assert!(after.as_array().unwrap().starts_with(before.as_array().unwrap()));
    assert!(column(&after, "kind").windows(2).any(|pair| pair == ["stopped", "started"]));
}

#[test]
fn a_fault_that_flaps_nine_times_ends_on_the_true_word_in_the_history_and_the_log() {
    let folder = tempfile::tempdir().unwrap();
    let mut one_unit = StandIn::default();
    one_unit.units[1..].fill_with(|| None);
    let shelf = VendorShelf::plug_in(&folder.path().join("bbu"), one_unit);
    let config = "[shelf]\nslots = [0]\n[bbu_bus]\ndevice = 'bbu'\n[mirror]\nmax_age_ms = 300";
    let mut pmc = Pmc::with(folder.path(), config);
    pmc.await_units(1);

    let mut expected = Vec::new();
    for _ in 0..9 {
        for (flags, is_lost) in [(BbuStatus::DISCHARGE_NOT_ALLOWED.bits(), true), (0, false)] {
            shelf.lock().unit(0).registers.insert(104, flags);
            pmc.await_status("the verdict", |status| status["redundancy_lost"]["asserted"] == is_lost);
        }
        expected.extend(["redundancy_lost", "redundancy_restored"]);
    }
    let kinds = || column(&pmc.json("events --kind redundancy_lost,redundancy_restored"), "kind");
    eventually("the last event", || kinds().ends_with(&["redundancy_restored".into()]).then_some(()));
    assert_eq!(kinds(), expected);
    assert_eq!(
        column(&pmc.json("events --kind fault,fault_cleared"), "kind"),
        ["fault", "fault_cleared"].repeat(9)
    );

    pmc.service.stop(Signal::TERM);
    assert_eq!(pmc.service.log().matches("redundancy is restored\n").count(), 9);
}

#[test]
fn a_bbus_string_stays_text_in_a_terminal_and_a_spreadsheet() {
    let folder = tempfile::tempdir().unwrap();
    let _shelf = shelf(folder.path());
    let pmc = start(folder.path());
    pmc.await_event("inserted --slot 1");
    assert!(
        pmc.run("events --slot 1").unwrap().contains(r#"slot 1 (=cmd|'/c calc'!A1\x1b[2J,";@x) is present"#)
    );
    let csv = pmc.run("events --slot 1 --csv").unwrap();
    assert!(
        csv.starts_with(r#""id","time","kind","severity","slot","serial","source","duration_s","#),
        "{csv}"
    );
    assert!(csv.contains(r#","inserted","info",1,"'=cmd|'/c calc'!A1\x1b[2J,"";@x","#), "{csv}");
    assert!(!pmc.service.log().contains('\x1b'));
}

#[test]
fn telemetry_has_nothing_for_what_is_not_known() {
    let folder = tempfile::tempdir().unwrap();
    let shelf = shelf(folder.path());
    shelf.lock().units[5] = None;
    let pmc = start(folder.path());
    let sample = eventually("a sample", || {
        pmc.json("telemetry --last 1").get(0).filter(|it| it["slots"][4]["pack_v"] == 43.9).cloned()
    });
    assert_eq!((&sample["bus_v"], &sample["slots"][5]["charge_percent"]), (&50.75.into(), &Value::Null));
    assert!(pmc.run("telemetry --csv").unwrap().contains(r#""output_w_max","slot0_charge_percent","#));
    assert!(pmc.run("telemetry --last 1").unwrap().ends_with("charge 97 97 97 97 97 ? %\n"));
}

#[test]
fn a_store_that_will_not_open_is_set_aside_and_modbus_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let _shelf = shelf(folder.path());
    for _ in 0..2 {
        assert!(start(folder.path()).service.stop(Signal::TERM).success());
    }
    let files = fs::read_dir(folder.path().join("state/history")).unwrap().map(|entry| entry.unwrap().path());
    let snapshot = files
        .into_iter()
        .find(|path| path.file_name().unwrap().to_string_lossy().starts_with("snap."))
        .unwrap();
    let half = fs::read(&snapshot).map(|bytes| bytes[..bytes.len() / 2].to_vec()).unwrap();
    fs::write(&snapshot, &half).unwrap();

    let pmc = start(folder.path());
    assert!(pmc.await_alarm("history").ends_with("history.damaged-1"));
    assert_eq!(
        fs::read(folder.path().join("state/history.damaged-1").join(snapshot.file_name().unwrap())).unwrap(),
        half
    );
    pmc.await_units(6);
    assert_eq!(column(&pmc.json("events --kind started"), "kind").len(), 1);
}

#[test]
fn without_a_state_folder_recent_events_are_still_there() {
    let folder = tempfile::tempdir().unwrap();
    let pmc = Pmc::with(folder.path(), "[bbu_bus]\ndevice = 'none'");
    assert!(pmc.await_event("alarm")["message"].as_str().unwrap().contains("No such file"));
}
