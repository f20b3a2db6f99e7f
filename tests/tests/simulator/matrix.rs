//! A fixed part of the fault matrix. `tests/matrix` runs the whole of it.

use std::collections::BTreeSet;
use std::fs;

use rack_tests::process::{outcome, program};

fn cells() -> Vec<String> {
    outcome(program("shelf-sim").args(["matrix", "--list"])).unwrap().lines().map(String::from).collect()
}

#[test]
fn every_check_holds_for_a_fixed_part() {
    let folder = tempfile::tempdir().unwrap();
    let told = outcome(program("shelf-sim").args(["matrix", "--one-in", "250", "--out"]).arg(folder.path()));
    assert!(told.as_ref().is_ok_and(|told| told.starts_with("every check held for ")), "{told:?}");
    let outcomes = fs::read_to_string(folder.path().join("cells.csv")).unwrap();
    assert!(outcomes.lines().count() > 30 && outcomes.contains("\"v2, ") && outcomes.contains("\"v3, "));
    assert!(fs::read_to_string(folder.path().join("failure-modes.md")).unwrap().contains("0 failed a check"));
}

#[test]
fn every_cell_has_a_name_of_its_own() {
    let cells = cells();
    assert_eq!(cells.iter().collect::<BTreeSet<_>>().len(), cells.len());
}

#[test]
fn the_manuals_tables_are_from_a_clean_run_of_every_cell() {
    let summary = format!("Of {} cells, 0 failed a check", cells().len());
    assert!(include_str!("../../../docs/reliability.md").contains(&summary), "run tests/matrix");
}

#[test]
fn a_choice_of_no_cells_is_an_error() {
    let told = outcome(program("shelf-sim").args(["matrix", "--only", "no such fault"]));
    assert!(told.unwrap_err().contains("no cell is chosen"));
}
