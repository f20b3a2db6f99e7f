//! Running under systemd.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use rack_tests::gate_rig::{Got, write};
use rack_tests::process::{Service, program};
use rustix::process::Signal;

use crate::vendor_shelf::Bench;

#[test]
fn systemd_hears_of_readiness_progress_and_the_end_and_journald_gets_priorities() {
    let folder = tempfile::tempdir().unwrap();
    let [config, socket, log] = ["pmc.toml", "notify", "log"].map(|name| folder.path().join(name));
    std::fs::write(&config, "control_socket = 's'\n[bbu_bus]\ndevice = 'none'").unwrap();
    let systemd = UnixDatagram::bind(&socket).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let stream = std::fs::File::create(&log).unwrap().metadata().unwrap();
    let mut command = program("pmc");
    command.args(["run", "--config"]).arg(config).env("NOTIFY_SOCKET", socket).env("WATCHDOG_USEC", "90000");
    let mut service =
        Service::start(command.env("JOURNAL_STREAM", format!("{}:{}", stream.dev(), stream.ino())), log);

    let mut messages = std::iter::repeat_with(|| {
        let mut buffer = [0; 64];
        let length = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).trim().to_owned()
    });
    assert_eq!(messages.by_ref().take(3).collect::<Vec<_>>(), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    service.await_log("\n<4>bbu_bus ");
    service.signal(Signal::TERM);
    assert_eq!(messages.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
    assert!(service.log().starts_with("<6>pmc 0.1.0 has started\n"));
    assert!(service.stop(Signal::CONT).success());
}

#[test]
fn a_repeating_refusal_is_logged_five_times_and_then_counted() {
    let mut bench = Bench::new("");
    for _ in 0..40 {
        assert_eq!(bench.rack.ask(&write(0x40, 104, &[1])), Got::Exception(2));
    }
    bench.pmc.service.stop(Signal::TERM);
    let log = bench.pmc.service.log();
    let lines: Vec<&str> = log.lines().filter(|line| line.contains("register 104 is read-only")).collect();
    assert!(lines.len() == 6 && lines[5].ends_with(" more times in a minute)"), "{log}");
}
