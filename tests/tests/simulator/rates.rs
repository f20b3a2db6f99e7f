//! Programs and units that change their baud rate on a live line.

use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim};
use rustix::process::Signal;

#[test]
fn a_master_changes_its_rate_between_transactions_with_units_at_three_rates() {
    let sim = Sim::up("--shelves 1 --no-pmc --clock manual");
    let mut port = Port::open(&sim.path("shelf0.tty"));
    assert_eq!(port.ask(&write(0x40, 288, &[4])), Got::Done);
    assert_eq!(port.ask(&write(0x42, 288, &[2])), Got::Done);
    for _ in 0..10 {
        for (address, baud, code) in [(0x40, 115_200, 4), (0x41, 19_200, 1), (0x42, 38_400, 2)] {
            port.set_baud(baud);
            // The silence between frames, at the slowest of the rates.
            std::thread::sleep(std::time::Duration::from_millis(3));
            let reply = port.timed(&read(address, 288, 1), std::time::Duration::from_secs(10));
            assert_eq!(Got::from(reply.map(|timed| timed.reply.pdu)), Got::Values(vec![code]));
        }
    }
}

#[test]
fn a_daemon_that_is_restarted_at_another_rate_hears_the_rack_line() {
    let sim = Sim::up("--shelves 1 --no-pmc");
    let mut monitor = Port::open(&sim.path("rack.tty"));
    for baud in [19_200, 115_200] {
        let given = std::fs::read_to_string(sim.path("shelf0.toml")).unwrap();
        let config = sim.path("own.toml");
        std::fs::write(&config, given.replace("[rack_bus]\n", &format!("[rack_bus]\nbaud = {baud}\n")))
            .unwrap();
        let mut pmc = Pmc::start(&config);
        monitor.set_baud(baud);
        assert_eq!(monitor.ask(&read(0x10, 113, 1)), Got::Values(vec![0x10]), "at {baud}");
        pmc.service.stop(Signal::TERM);
    }
}

#[test]
fn the_daemon_moves_our_units_to_115200_and_they_fall_back_when_it_dies() {
    let sim = Sim::up("--shelves 1 --no-pmc");
    let mut pmc = sim.start_pmc(0);
    pmc.await_status("the faster rate", |status| {
        status["slots"].as_array().unwrap().iter().all(|slot| slot["behaviour"]["baud"] == 115_200)
    });
    assert_eq!(Port::open(&sim.path("rack.tty")).ask(&read(0x42, 288, 1)), Got::Values(vec![1]));

    pmc.service.stop(Signal::KILL);
    let mut passive = Port::open(&sim.path("shelf0.tty"));
    passive.set_baud(19_200);
    for address in 0x40..=0x45 {
        assert_eq!(passive.ask(&read(address, 0x2F2, 1)), Got::Values(vec![0xFA01]));
    }
}
