//! The program explains itself.
#![allow(clippy::unwrap_used)]

use std::process::Command;

fn help(command: &str) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_shelf-sim")).args([command, "--help"]).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn each_command_has_help() {
    assert!(help("up").contains("--no-pmc"));
    assert!(help("run").contains("--plot"));
    assert!(help("ctl").contains("pull SHELF SLOT") && help("ctl").contains("cell-voltage VOLTS"));
}
