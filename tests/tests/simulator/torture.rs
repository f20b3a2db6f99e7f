//! A quick set of the fault campaign's seeds, and what it has found.

use std::fs;
use std::path::Path;

use rack_tests::process::{outcome, program};
use rack_tests::rack_rig::RackRig;

#[test]
fn every_check_holds_for_the_first_seeds() {
    let folder = tempfile::tempdir().unwrap();
    let output =
        program("shelf-sim").args(["torture", "--seeds", "25", "--out"]).arg(folder.path()).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "every check held for 25 seeds\n");
}

#[test]
fn the_folder_for_failures_is_made_before_the_first_seed() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("new/failures");
    outcome(program("shelf-sim").args(["torture", "--seeds", "1", "--out"]).arg(&out)).unwrap();
    assert!(out.is_dir());
}

#[test]
fn no_finding_has_come_back() {
    let findings: Vec<_> =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("findings")).unwrap().collect();
    assert!(!findings.is_empty());
    for path in findings.into_iter().map(|entry| entry.unwrap().path()) {
        let told = outcome(program("shelf-sim").args(["torture", "--replay"]).arg(&path));
        assert_eq!(told.as_deref(), Ok("every check held\n"), "{}", path.display());
    }
}

#[test]
fn clearing_a_units_faults_calls_off_a_torn_write() {
    for (then, kept) in [("advance 1s", 90), ("fault 0 0 clear", 200)] {
        let commands = format!("advance 1s; tear 0 0 5; {then}; write 0 0 289 200; advance 2s");
        assert_eq!(RackRig::after(&commands).word(0, 289), kept, "{then}");
    }
}

#[test]
fn a_rack_that_cannot_hold_its_bus_fails_the_check() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("no-hold-up.toml");
    fs::write(&path, "shelves = 1\npsu.hold_up_ms = 0\nstep = [{ at = '1s', do = 'ac off' }]").unwrap();
    let output = program("shelf-sim").args(["torture", "--replay"]).arg(&path).output().unwrap();
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stdout).starts_with("bus, at 1.00"));
}
