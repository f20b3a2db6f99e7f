//! The real-time priority of the gate's thread.

use std::io::Write;
use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rack_tests::process::{Pmc, Service, eventually, program};
use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};

const REFUSED: &str = "the gate runs without real-time priority";

fn is_allowed() -> bool {
    Command::new("chrt").args(["--fifo", "10", "true"]).output().unwrap().status.success()
}

#[test]
fn the_gate_alone_has_it_where_allowed_and_gives_it_up_during_a_flood() {
    let folder = tempfile::tempdir().unwrap();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let pmc =
        Pmc::with(folder.path(), &format!("[bbu_bus]\ndevice = 'tcp://{}'", server.local_addr().unwrap()));
    if !is_allowed() {
        pmc.service.await_log(REFUSED);
        return assert_eq!(pmc.service.real_time_threads(), [""; 0]);
    }
    let await_threads = |names: &[&str]| {
        eventually(&format!("only {names:?}"), || (pmc.service.real_time_threads() == names).then_some(()));
    };
    pmc.await_status("the line", |status| status["bbu_bus"]["connected"] == true);
    await_threads(&["gate"]);

    let (mut line, _) = server.accept().unwrap();
    let stop = Arc::new(AtomicBool::new(false));
    let stopped = Arc::clone(&stop);
    let flood = std::thread::spawn(move || {
        while !stopped.load(Ordering::Relaxed) && line.write_all(&[0x55; 4096]).is_ok() {}
    });
    await_threads(&[]);
    stop.store(true, Ordering::Relaxed);
    flood.join().unwrap();
    await_threads(&["gate"]);
}

#[test]
fn where_it_is_refused_the_daemon_says_so_and_runs() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("pmc.toml");
    std::fs::write(&config, "control_socket = 's'\n[bbu_bus]\ndevice = 'none'").unwrap();
    let mut command = Command::new("prlimit");
    command.arg("--rtprio=0").arg(program("pmc").get_program()).args(["run", "--config"]).arg(&config);
    // The bounding set is this thread's own. Only root has the capability, or the right to drop it.
    let start = || {
        remove_capability_from_bounding_set(CapabilitySet::SYS_NICE).ok();
        Service::start(&mut command, folder.path().join("log"))
    };
    let service = std::thread::scope(|scope| scope.spawn(start).join().unwrap());
    assert!(service.await_log(REFUSED).ends_with("it needs LimitRTPRIO=10 or CAP_SYS_NICE"));
    assert_eq!(service.real_time_threads(), [""; 0]);
    let pmc = Pmc { service, config };
    eventually("the gate's answer", || pmc.run("status").ok());
}
