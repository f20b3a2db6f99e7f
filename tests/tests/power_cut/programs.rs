//! The `pmc` program, with the power cut as soon as it has said that something is done.

use std::fs::{self, File};

use rack_tests::process::{Pmc, Service, eventually, outcome, program};

use crate::disk::{Disk, Kept, Tree};
use crate::strace::Recorder;

const DEVICES: &str = "[bbu_bus]\ndevice = 'none'\n[http]\nlisten = '127.0.0.1:0'";

fn cut_power(recorder: &Recorder) -> tempfile::TempDir {
    let mut disk = Disk::new();
    disk.apply_all(&recorder.calls());
    disk.cut(Kept::NothingElse).write()
}

#[test]
fn a_daemons_first_start_keeps_its_certificate_accounts_and_critical_events() {
    let recorder = Recorder::new();
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("pmc.toml");
    let state = recorder.root.join("var/state");
    fs::write(&config, format!("control_socket = 'pmc.sock'\nstate_dir = {state:?}\n{DEVICES}")).unwrap();
    let mut daemon = recorder.command(program("pmc").args(["run", "--config"]).arg(&config));
    let pmc = Pmc { service: Service::start(&mut daemon, folder.path().join("log")), config };

    pmc.service.await_log("HTTP listens on ");
    let certificate = fs::read(state.join("tls.pem")).unwrap();
    assert_eq!(fs::read(cut_power(&recorder).path().join("var/state/tls.pem")).ok(), Some(certificate));

    eventually("the daemon", || pmc.run("status").ok());
    let event = pmc.await_event("redundancy_lost");
    let password = folder.path().join("password");
    fs::write(&password, "long enough\n").unwrap();
    let mut add = program("pmc");
    add.args(["account", "add", "ada", "--config"]).arg(&pmc.config).stdin(File::open(password).unwrap());
    outcome(&mut add).unwrap();

    let after = cut_power(&recorder);
    let restarted = Pmc::with(after.path(), &format!("state_dir = 'var/state'\n{DEVICES}"));
    assert_eq!(restarted.json("account list")[0]["name"], "ada");
    assert_eq!(restarted.await_event("redundancy_lost"), event);
}

#[test]
fn keys_and_images_are_on_disk_when_their_command_ends() {
    let recorder = Recorder::new();
    let code = tempfile::NamedTempFile::new().unwrap();
    fs::write(&code, [1; 100]).unwrap();
    let pack = format!("pack {} --board b --version 1 -o image", code.path().display());
    let mut disk = Disk::new();
    for arguments in ["keygen key", &pack, "sign image --key key", "factory image -o slot"] {
        outcome(&mut recorder.command(program("pmc").arg("image").args(arguments.split(' ')))).unwrap();
        disk.apply_all(&recorder.calls());
        let left = disk.cut(Kept::NothingElse);
        assert!(left == Tree::read(&recorder.root), "`{arguments}` leaves {:?}", left.0.keys());
    }
}
