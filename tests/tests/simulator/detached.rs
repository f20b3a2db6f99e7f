//! A rack as a script runs it: in the background, with JSON, and on ports of its choice.

use std::fs;
use std::io::ErrorKind;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rack_tests::process::{Pmc, Sim, eventually, outcome, program};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

const MANUAL: &str = "--shelves 1 --no-pmc --clock manual";

/// A folder whose rack is stopped when the test ends.
struct Place(TempDir);

impl Place {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn run(&self, words: &str) -> Result<String, String> {
        outcome(program("shelf-sim").args(words.split_whitespace()).arg("--dir").arg(self.0.path()))
    }

    fn up(&self, options: &str) -> Value {
        serde_json::from_str(&self.run(&format!("up --detach --json {options}")).unwrap()).unwrap()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        program("shelf-sim").args(["down", "--dir"]).arg(self.0.path()).output().ok();
    }
}

fn connect(port: &Value) -> Result<(), ErrorKind> {
    let port = u16::try_from(port.as_u64().unwrap()).unwrap();
    TcpStream::connect(("127.0.0.1", port)).map(drop).map_err(|error| error.kind())
}

fn pmc(shelf: &Value, words: &str) -> Result<String, String> {
    outcome(program("pmc").args(words.split(' ')).args(["--config", shelf["config"].as_str().unwrap()]))
}

#[test]
fn a_detached_rack_is_ready_on_return_and_its_json_has_every_path_port_and_credential() {
    let place = Place::new();
    let rack = place.up("--shelves 1 --psus");
    for shelf in [&rack["shelves"][0], &rack["psu_shelves"][0]] {
        assert!(pmc(shelf, "status").unwrap().contains("6 of 6"));
        assert_eq!([connect(&shelf["modbus_port"]), connect(&shelf["http_port"])], [Ok(()), Ok(())]);
        assert_eq!(shelf["url"], format!("https://127.0.0.1:{}", shelf["http_port"]));
        for key in ["control_socket", "certificate", "state_dir"] {
            assert!(Path::new(shelf[key].as_str().unwrap()).exists(), "{key}");
        }
    }
    assert_eq!(rack["psu_shelves"][0]["addresses"][5], 0xC5);
    assert!(
        fs::read_to_string(place.path("sign-in.toml")).unwrap().contains(rack["password"].as_str().unwrap())
    );
    let mut listed: Vec<&str> = rack["files"].as_object().unwrap().keys().map(String::as_str).collect();
    listed.push("shelf-sim.log");
    listed.sort_unstable();
    assert_eq!(listed, place.names());

    let kept = place.path("shelf-sim.json");
    assert_eq!(serde_json::from_slice::<Value>(&fs::read(&kept).unwrap()).unwrap(), rack);
    assert_eq!(fs::metadata(kept).unwrap().permissions().mode() & 0o777, 0o600);

    place.run("ctl ac off").unwrap();
    let log = || fs::read_to_string(rack["log"].as_str().unwrap()).unwrap();
    eventually("the log", || log().contains("> ac off").then_some(()));
    assert!(place.run("up --detach").unwrap_err().contains("a rack is already running"));
    assert_eq!(place.run("down").unwrap(), "");
    assert_eq!(connect(&rack["shelves"][0]["http_port"]), Err(ErrorKind::ConnectionRefused));
    assert_eq!(place.names(), ["shelf-sim.log"]);
    assert!(log().contains("> ac off") && !log().contains(rack["password"].as_str().unwrap()));
}

#[test]
fn a_rack_that_cannot_start_says_why_and_leaves_only_its_log() {
    let place = Place::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let cases = [
        (
            format!("--shelves 1 --http-port {port}"),
            format!("--http-port: port {port}: Address already in use"),
        ),
        ("--modbus-port 1502 --http-port 1503".into(), "port 1503 would be used twice".into()),
        ("--modbus-port 1502,1503,1504".into(), "one for each of the 2 PMCs".into()),
        ("--modbus-port 65535".into(), "leaves no room for 2 PMCs".into()),
        ("--password short".into(), "--password: a password must have 8 to 128 characters".into()),
        ("--shelf-type v2 --psus".into(), "cannot have --psus".into()),
        ("--quirk 0:0:lost:100 --timeout 1ms".into(), "not ready within 1ms: the PMC of shelf 0 has".into()),
    ];
    for (options, cause) in cases {
        let error = place.run(&format!("up --detach {options}")).expect_err(&options);
        assert!(error.contains(&cause), "{error}");
        assert_eq!(place.names(), ["shelf-sim.log"], "{options}");
    }
    for name in ["shelf-sim.json", "shelf-sim.log"] {
        fs::write(place.path(name), "{}").unwrap();
        let error = place.run(&format!("up --detach {MANUAL}")).unwrap_err();
        assert!(error.ends_with(&format!("{name} is in the way, and is not the simulator's")), "{error}");
        assert_eq!(fs::read(place.path(name)).unwrap(), b"{}");
    }
}

#[test]
fn ready_does_not_outlive_a_kill() {
    let mut sim = Sim::up(MANUAL);
    sim.service.stop(Signal::KILL);
    assert!(!sim.path("ready").exists());

    let place = Place::new();
    let kill = |rack: Value| {
        kill_process(Pid::from_raw(rack["pid"].as_i64().unwrap() as i32).unwrap(), Signal::KILL).unwrap();
        eventually("the kill", || (!place.path("ready").exists()).then_some(()));
        let folder = fs::File::open(place.0.path()).unwrap();
        eventually("the lock", || folder.try_lock().ok());
    };
    kill(place.up(MANUAL));
    kill(place.up(MANUAL));
    fs::write(place.path("shelf0.toml"), "now mine").unwrap();
    assert!(place.run("down").unwrap().contains("had been killed"));
    assert_eq!(place.names(), ["shelf-sim.log", "shelf0.toml"]);
    assert!(place.run("down").unwrap().starts_with("no rack was running"));
    let misspelt = outcome(program("shelf-sim").args(["down", "--dir"]).arg(place.path("none")));
    assert!(misspelt.unwrap_err().ends_with("there is no such folder"));
}

#[test]
fn down_stops_a_rack_in_the_foreground_which_prints_only_its_json() {
    let place = Place::new();
    let mut command = program("shelf-sim");
    command.args(["up", "--json", "--dir"]).arg(place.0.path()).args(MANUAL.split(' '));
    let rack = std::thread::spawn(move || outcome(&mut command));
    eventually("the rack", || place.path("ready").exists().then_some(()));
    place.run("ctl advance 1s").unwrap();
    place.run("down").unwrap();
    let printed: Value = serde_json::from_str(&rack.join().unwrap().unwrap()).unwrap();
    assert_eq!(printed["shelves"][0]["unit_tty"], place.path("shelf0.tty").to_str().unwrap());
    assert!(printed["password"].is_null() && printed["shelves"][0]["modbus_port"].is_null());
}

#[test]
fn the_log_of_a_detached_rack_is_bounded() {
    let place = Place::new();
    assert!(place.run(&format!("up --detach {MANUAL}")).unwrap().contains("shelf-sim down --dir"));
    let size = |name| fs::metadata(place.path(name)).unwrap().len();
    fs::File::options().write(true).open(place.path("shelf-sim.log")).unwrap().set_len(9 << 20).unwrap();
    eventually("a new log", || (size("shelf-sim.log") < 1000).then_some(()));
    assert!(size("shelf-sim.log.1") >= 9 << 20);
}

#[test]
fn chosen_ports_and_password_and_all_state_outlast_a_stop_of_the_pmc() {
    // The kernel gives nobody a port below its own range, so another test cannot take these.
    let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let start = 20_000 + (std::process::id() % 1000) as u16 * 10;
    let first = (start..32_000).find(|&first| (first..first + 4).all(is_free)).unwrap();
    let place = Place::new();
    let rack = place.up(&format!(
        "--modbus-port {first} --http-port {},{} --password \"\\secret\"",
        first + 3,
        first + 2
    ));
    let shelf = &rack["shelves"][1];
    assert_eq!([&shelf["modbus_port"], &shelf["http_port"]], [first + 1, first + 2]);
    assert_eq!(rack["password"], "\"\\secret\"");
    let certificate = || fs::read(shelf["certificate"].as_str().unwrap()).unwrap();
    let first_certificate = certificate();
    pmc(shelf, "write 289 100 --slot 0").unwrap();

    place.run("ctl pmc 1 off").unwrap();
    for port in ["modbus_port", "http_port"] {
        assert_eq!(connect(&shelf[port]), Err(ErrorKind::ConnectionRefused));
    }
    assert!(pmc(shelf, "status").is_err() && pmc(&rack["shelves"][0], "status").is_ok());
    let state = || serde_json::from_str::<Value>(&place.run("ctl state").unwrap()).unwrap();
    eventually("the other shelf to miss it", || {
        (state()["shelves"][0]["redundancy_lost"] == true).then_some(())
    });

    place.run("ctl pmc all on").unwrap();
    assert_eq!([connect(&shelf["modbus_port"]), connect(&shelf["http_port"])], [Ok(()), Ok(())]);
    assert!(pmc(shelf, "account list").unwrap().contains("admin"));
    assert!(pmc(shelf, "events").unwrap().contains("Maximum_Discharge_Time"));
    eventually("the units", || pmc(shelf, "status").unwrap().contains("6 of 6").then_some(()));
    eventually("the chain", || (state()["shelves"][0]["redundancy_lost"] == false).then_some(()));
    assert_eq!(certificate(), first_certificate);

    assert!(place.run("ctl pmc 1 remove").unwrap_err().contains("only a scenario"));
    assert!(place.run("ctl pmc 2 off").unwrap_err().contains("there is no shelf 2"));
    assert!(place.run("ctl psu-pmc 0 off").unwrap_err().contains("no PSU shelves"));
    fs::write(shelf["config"].as_str().unwrap(), "[bbu_buss]").unwrap();
    place.run("ctl pmc 1 off").unwrap();
    assert!(place.run("ctl pmc 1 on").unwrap_err().contains("the PMC of shelf 1 cannot start"));
}

#[test]
fn a_pmc_of_ones_own_reads_a_rack_on_the_manual_clock() {
    let sim = Sim::up(&format!("{MANUAL} --wired"));
    assert!(sim.try_ctl("pmc 0 off").unwrap_err().contains("--no-pmc"));
    let pmc = Pmc::start(&sim.path("shelf0.toml"));
    pmc.await_units(6);
    sim.ctl("ac off; advance 46s");
    pmc.await_status("the siren", |status| status["pls"]["asserted"] == true);
    assert_eq!(sim.await_lines("pls", &[true])["time_s"], 46.0);
}
