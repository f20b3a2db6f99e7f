//! The `pmc` program, with the power cut as soon as it has said that something is done.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;

use rack_tests::process::{Pmc, Service, eventually, outcome, program};
use serde_json::{Value, json};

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

/// Answers one POST with `status`, and returns its event's id and text.
fn answer(listener: &TcpListener, status: u16) -> (u64, String) {
    let (mut stream, _) = eventually("a POST", || listener.accept().ok());
    let mut reader = BufReader::new(&stream);
    while reader.skip_until(b'\n').unwrap() > "\r\n".len() {}
    let body: Value = serde_json::Deserializer::from_reader(reader).into_iter().next().unwrap().unwrap();
    write!(stream, "HTTP/1.1 {status} -\r\ncontent-length: 0\r\n\r\n").unwrap();
    (body["Id"].as_str().unwrap().parse().unwrap(), body["Events"][0]["Message"].to_string())
}

#[test]
fn a_subscriber_gets_what_it_had_not_answered_and_nothing_that_it_had() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let recorder = Recorder::new();
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("pmc.toml");
    let state = recorder.root.join("var/state");
    fs::write(&config, format!("control_socket = 'pmc.sock'\nstate_dir = {state:?}\n{DEVICES}")).unwrap();
    let destination = format!("http://{}/", listener.local_addr().unwrap());
    let list = json!({ "format": 1, "entries": [{ "id": 1, "destination": destination, "context": "" }] });
    fs::write(folder.path().join("list"), list.to_string()).unwrap();
    // The recording must hold all that is on the disk, so the file is put there under it too.
    let mut daemon = Command::new("sh");
    let script = r#"list=var/state/subscriptions.json; mkdir var var/state; tee $list <"$1"; sync $list; shift && exec "$@""#;
    daemon.args(["-c", script, "sh"]).arg(folder.path().join("list"));
    daemon.arg(program("pmc").get_program()).args(["run", "--config"]).arg(&config);
    let pmc =
        Pmc { service: Service::start(&mut recorder.command(&daemon), folder.path().join("log")), config };

    assert!(answer(&listener, 204).1.contains("has started"));
    let unanswered = answer(&listener, 503);
    let after = cut_power(&recorder);
    drop(pmc);
    while listener.accept().is_ok() {}

    let _restarted = Pmc::with(after.path(), &format!("state_dir = 'var/state'\n{DEVICES}"));
    assert_eq!(answer(&listener, 204), unanswered);
    assert!(answer(&listener, 204).0 > unanswered.0);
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
