use rack_tests::gate_rig::{Got, read};
use rack_tests::port::Port;
use rack_tests::process::Pmc;
use rack_tests::stand_in::StandIn;
use rustix::process::Signal;

use crate::vendor_shelf::{Bench, VendorShelf};

#[test]
fn sigterm_and_sigint_exit_cleanly() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut bench = Bench::new("");
        let _open_connection = std::net::TcpStream::connect(bench.pmc.tcp()).unwrap();
        assert_eq!(bench.pmc.service.stop(signal).code(), Some(0));
        assert!(!bench.folder.path().join("pmc.sock").exists());
        assert!(bench.pmc.service.log().contains("stopping on SIG"));
    }
}

#[test]
fn a_killed_daemon_leaves_nothing_in_its_successors_way() {
    let mut bench = Bench::new("");
    bench.pmc.service.stop(Signal::KILL);
    Pmc::start(&bench.pmc.config).await_units(4);
}

#[test]
fn a_second_daemon_takes_neither_the_socket_nor_the_line() {
    let bench = Bench::new("");
    assert!(bench.pmc.run("run").unwrap_err().ends_with("another daemon is listening there"));

    let other = tempfile::tempdir().unwrap();
    let intruder =
        Pmc::with(other.path(), &format!("[bbu_bus]\ndevice = {:?}", bench.folder.path().join("bbu")));
    assert_eq!(intruder.json("status")["bbu_bus"]["connected"], false);
    bench.pmc.await_units(4);
}

#[test]
fn a_port_that_is_taken_is_a_clear_error() {
    let folder = tempfile::tempdir().unwrap();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let config = folder.path().join("pmc.toml");
    let address = taken.local_addr().unwrap();
    let text = format!("control_socket = 's'\n[bbu_bus]\ndevice = 'a'\n[modbus_tcp]\nlisten = '{address}'");
    std::fs::write(&config, text).unwrap();
    let error = rack_tests::process::outcome(
        rack_tests::process::program("pmc").args(["run", "--config"]).arg(config),
    );
    assert!(
        error.unwrap_err().starts_with(&format!("pmc: modbus_tcp.listen {address}: Address already in use"))
    );
}

#[test]
fn devices_that_come_late_or_disappear_are_opened_when_they_are_there() {
    let folder = tempfile::tempdir().unwrap();
    let pmc = Pmc::with(folder.path(), "[bbu_bus]\ndevice = 'bbu'\n[rack_bus]\ndevice = 'rack'");
    assert!(pmc.run("status").unwrap().contains("bbu is down: No such file or directory"));
    for _ in 0..2 {
        let shelf = VendorShelf::plug_in(&folder.path().join("bbu"), StandIn::default());
        let mut rack = Port::create(&folder.path().join("rack"));
        pmc.await_units(6);
        pmc.await_status("the rack line", |status| status["rack_bus"]["connected"] == true);
        assert_eq!(rack.ask(&read(0x45, 126, 1)), Got::Values(vec![97]));

        // The links go first, or they could come to point at another test's pty.
        for link in ["bbu", "rack"] {
            std::fs::remove_file(folder.path().join(link)).unwrap();
        }
        drop((shelf, rack));
        let status = pmc.await_status("the loss", |status| status["slots"][0]["state"] == "absent");
        assert_eq!([&status["bbu_bus"]["connected"], &status["rack_bus"]["connected"]], [false, false]);
    }
}

#[test]
fn a_driver_without_rs485_mode_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let _line = Port::create(&folder.path().join("bbu"));
    let pmc = Pmc::with(folder.path(), "[bbu_bus]\ndevice = 'bbu'\nrs485 = true");
    assert!(pmc.run("status").unwrap().contains("its driver has no RS-485 mode"));
}
