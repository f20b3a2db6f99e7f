use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim, eventually, outcome, program};
use rustix::process::Signal;

const MANUAL: &str = "--shelves 1 --no-pmc --clock manual";

fn word(port: &mut Port, address: u8, register: u16) -> u16 {
    let Got::Values(values) = port.ask(&read(address, register, 1)) else {
        panic!("no value from {address:#x}")
    };
    values[0]
}

#[test]
fn eight_shelves_answer_at_their_addresses_on_one_line() {
    let sim = Sim::up("--shelves 8");
    let state = sim.ctl("state");
    let racks: Vec<_> =
        (0..8).map(|shelf| state["shelves"][shelf]["rack_address"].as_u64().unwrap()).collect();
    assert_eq!((racks, &state["load_w"]), (vec![0, 4, 1, 5, 2, 6, 3, 7], &72_000.0.into()));
    let mut monitor = Port::open(&sim.path("rack.tty"));
    for address in (0x40..0x80).filter(|address| address & 7 < 6) {
        assert_eq!(
            eventually("a reply", || Some(monitor.ask(&read(address, 163, 1)))
                .filter(|got| *got != Got::Nothing)),
            Got::Values(vec![48])
        );
    }
}

#[test]
fn a_manual_clock_moves_only_by_advance() {
    let sim = Sim::up(MANUAL);
    let mut port = Port::open(&sim.path("shelf0.tty"));
    assert_eq!(sim.ctl("ac off")["time_s"], 0.0);
    assert_eq!(word(&mut port, 0x40, 107), 0);
    assert_eq!(sim.ctl("advance 1500us")["time_s"], 0.0015);
    assert_eq!(word(&mut port, 0x40, 107), 0);
    sim.ctl("advance 2ms");
    assert_eq!(word(&mut port, 0x40, 107), 0b10);

    assert_eq!(port.ask(&write(0x43, 290, &[10])), Got::Done);
    assert_eq!(sim.ctl("advance 9.9s")["shelves"][0]["pls"], false);
    assert_eq!(sim.ctl("advance 200ms")["shelves"][0]["pls"], true);
    assert_eq!(word(&mut port, 0x43, 164) & 0x100, 0);
}

#[test]
fn a_write_has_taken_effect_after_the_shortest_advance() {
    let sim = Sim::up(MANUAL);
    let mut port = Port::open(&sim.path("shelf0.tty"));
    sim.ctl("advance 1h");
    assert_eq!(port.ask(&write(0x40, 292, &[1])), Got::Done);
    sim.ctl("advance 1us");
    assert_eq!(word(&mut port, 0x40, 166) & 0x80, 0x80);
}

#[test]
fn a_bbu_at_another_baud_rate_is_heard_only_at_that_rate() {
    let sim = Sim::up(MANUAL);
    let mut port = Port::open(&sim.path("shelf0.tty"));
    assert_eq!(port.ask(&write(0x40, 288, &[4])), Got::Done, "acknowledged at the old rate");
    assert_eq!(port.ask(&read(0x40, 288, 1)), Got::Nothing);
    port.set_baud(115_200);
    assert_eq!(port.ask(&read(0x40, 288, 1)), Got::Values(vec![4]));
    assert_eq!(port.ask(&read(0x41, 288, 1)), Got::Nothing);
}

#[test]
fn a_pmc_of_ones_own_runs_on_the_written_configuration_and_sees_hot_plugging() {
    let sim = Sim::up("--shelves 1 --no-pmc");
    let pmc = Pmc::start(&sim.path("shelf0.toml"));
    let serial = pmc.await_units(6)["slots"][2]["serial"].clone();
    let mut monitor = Port::open(&sim.path("rack.tty"));
    assert_eq!(word(&mut monitor, 0x42, 289), 90);

    sim.ctl("pull 0 2");
    pmc.await_status("the pull", |status| status["slots"][2]["state"] == "absent");
    assert_eq!(monitor.ask(&read(0x42, 8, 1)), Got::Nothing);
    sim.ctl("insert 0 2");
    assert_eq!(pmc.await_units(6)["slots"][2]["serial"], serial);
}

#[test]
fn backup_does_not_depend_on_the_pmc() {
    let sim = Sim::up(MANUAL);
    let mut pmc = Pmc::start(&sim.path("shelf0.toml"));
    sim.ctl("load 15000; ac off; advance 20s");
    pmc.service.stop(Signal::KILL);
    let state = sim.ctl("advance 26s");
    assert!(state["min_bus_v"].as_f64().unwrap() > 46.0 && state["shelves"][0]["pls"] == true, "{state}");
}

#[test]
fn it_stops_cleanly_and_leaves_only_what_was_not_its_own() {
    let mut sim = Sim::up("");
    assert!(sim.service.log().contains("pmc status --config"));
    assert_eq!(sim.service.stop(Signal::TERM).code(), Some(0));
    let left: Vec<_> =
        std::fs::read_dir(sim.folder.path()).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(left, ["sim.log"]);
    assert!(sim.try_ctl("state").unwrap_err().contains("no rack is running"));
}

#[test]
fn a_folder_that_is_in_use_or_holds_somebodys_file_is_refused() {
    let mut sim = Sim::up(MANUAL);
    let folder = sim.folder.path().to_owned();
    let up = || outcome(program("shelf-sim").args(["up", "--dir"]).arg(&folder)).unwrap_err();
    assert!(up().contains("a rack is already running"));
    assert_eq!(sim.ctl("state")["ac"], true);

    sim.service.stop(Signal::KILL);
    std::fs::write(sim.path("shelf1.toml"), "mine").unwrap();
    assert!(up().ends_with("shelf1.toml is in the way, and is not the simulator's"));
    assert_eq!(std::fs::read_to_string(sim.path("shelf1.toml")).unwrap(), "mine");
}

#[test]
fn mistakes_are_named() {
    let sim = Sim::up(MANUAL);
    assert_eq!(
        sim.try_ctl("pull 1 0").unwrap_err(),
        "shelf-sim: there is no shelf 1: this rack has 1, counted from 0"
    );
    assert_eq!(sim.try_ctl("load -5").unwrap_err(), "shelf-sim: WATTS must be from 0 to 1000000, not `-5`");
    assert!(sim.try_ctl("write 0 0 289 241").unwrap_err().ends_with("exception 03 (illegal data value)"));
    let up =
        |arguments: &str| outcome(program("shelf-sim").arg("up").args(arguments.split(' '))).unwrap_err();
    assert!(up("--clock manual").contains("needs --no-pmc"));
    assert!(up("--shelves 9").contains("1..=8"));
}
