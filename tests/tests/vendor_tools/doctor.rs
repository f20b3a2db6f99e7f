//! `pmc doctor` on a line whose shelf it does not know.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use orv3_common::time::Instant;
use rack_tests::process::{Pmc, outcome, program};
use serde_json::Value;

use crate::device::Device;
use crate::pty::{Bench, Wire};

fn modules(kind: &str, addresses: &[u8]) -> Vec<Device> {
    addresses.iter().map(|&address| Device::new(kind, address, "Delta")).collect()
}

struct Report {
    findings: Vec<Value>,
    passes: bool,
}

impl Report {
    fn of(doctor: &mut Command) -> Self {
        let output = doctor.arg("--json").output().unwrap();
        let findings = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        Self { findings, passes: output.status.success() }
    }

    /// Each finding as a line, but for those that every run has.
    fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for finding in &self.findings {
            let [verdict, subject, message] =
                ["verdict", "subject", "message"].map(|key| finding[key].as_str().unwrap());
            if !["configuration", "daemon"].contains(&subject) {
                lines.push(format!("{verdict}: {message}"));
            }
        }
        lines
    }

    /// The configurations that it gives, each of which must be valid.
    fn configurations(&self) -> Vec<&str> {
        let texts: Vec<&str> =
            self.findings.iter().filter_map(|finding| finding["configuration"].as_str()).collect();
        for text in &texts {
            assert_valid(text);
        }
        texts
    }
}

fn assert_valid(configuration: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, configuration).unwrap();
    let said = outcome(program("pmc").arg("check-config").arg(file.path())).unwrap();
    assert!(said.ends_with(" is valid\n") && said.lines().count() == 1, "{said}");
}

fn configuration(profile: &str, rack: u8, slots: &str, device: &Path, more: &str) -> String {
    format!(
        "[shelf]\nprofile = \"{profile}\"\nrack_address = {rack}\nslots = {slots}\n\n\
         [bbu_bus]\ndevice = {device:?}\n{more}"
    )
}

fn assert_only_read(bench: &Bench) {
    assert!(bench.wire().requests.iter().all(|request| request.pdu.function() == 3));
}

/// A scan mostly waits, so the cases of a test run side by side.
fn side_by_side<T: Send>(cases: impl IntoIterator<Item = T>, check: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| check(case));
        }
    });
}

/// Every kind at addresses that another kind has too: its addresses, rack address and slots.
const SHELVES: [(&str, &[u8], u8, &str); 5] = [
    ("orv3-bbu", &[0x40, 0x41, 0x45], 0, "[0, 1, 5]"),
    ("hpr-bbu", &[0x40, 0x41, 0x42, 0x43, 0x44, 0x45], 7, "[0, 1, 2, 3, 4, 5]"),
    ("hpr-cbu", &[0x48], 1, "[2]"),
    ("orv3-psu", &[0xF0, 0xF2], 6, "[0, 2]"),
    ("hpr-psu", &[0xDA, 0xDF], 5, "[0, 5]"),
];

#[test]
fn with_no_configuration_it_finds_each_kind_and_prints_one() {
    side_by_side(SHELVES, |(kind, addresses, rack, slots)| {
        let bench = Bench::new(modules(kind, addresses));
        let printed = outcome(&mut bench.pmc("doctor --device line")).unwrap();
        let expected = configuration(kind, rack, slots, &bench.path("line"), "");
        assert!(printed.ends_with(&expected), "{printed}");
        assert_valid(printed.split_once("\n\n").unwrap().1);
        assert_only_read(&bench);
    });
}

#[test]
fn behind_a_device_server_the_registers_tell_the_kinds_apart() {
    let mut cases = SHELVES.map(|shelf| (shelf, None)).to_vec();
    cases.extend([(SHELVES[0], Some(0)), (SHELVES[0], Some(0x1234)), (SHELVES[1], Some(0xFFFF))]);
    side_by_side(cases, |((kind, addresses, rack, slots), filler)| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = format!("tcp://{}", listener.local_addr().unwrap());
        let mut wire = Wire { devices: modules(kind, addresses), ..Wire::default() };
        for device in &mut wire.devices {
            device.filler = filler;
        }
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let mut buffer = [0; 512];
            while let Ok(count @ 1..) = stream.read(&mut buffer) {
                let back = wire.carry(&buffer[..count], wire.devices[0].baud, Instant::ZERO);
                stream.write_all(&back).ok();
            }
        });
        let report = Report::of(program("pmc").args(["doctor", "--device", &server]));
        assert_eq!(report.configurations(), [configuration(kind, rack, slots, Path::new(&server), "")]);
        assert_eq!(report.lines().len(), 1, "{:?}", report.lines());
    });
}

#[test]
fn a_wrong_profile_an_echo_and_a_pmm_are_named_and_the_daemon_runs_on_the_result() {
    let mut devices = modules("hpr-cbu", &[0x56, 0x57, 0x58]);
    devices.push(Device::new("pmm", 0xF2, "Delta"));
    let bench = Bench::new(devices);
    bench.wire().echoes = true;
    bench.configure("profile = 'hpr-psu'");
    let report = Report::of(&mut bench.pmc("doctor"));
    let expected = [
        "warning: the adapter echoes what is sent",
        "warning: a PMM answers at 0xf2, as that of an hpr-cbu shelf at rack address 2 does",
        "problem: 3 CBUs answer at rack address 2, as hpr-cbu at 115200 baud, but the configuration is for hpr-psu \
         at 115200 baud",
    ];
    assert_eq!(report.lines(), expected);
    assert!(!report.passes);
    assert_only_read(&bench);
    let found = configuration("hpr-cbu", 2, "[0, 1, 2]", &bench.path("line"), "local_echo = true\n");
    assert_eq!(report.configurations(), [&found]);

    let pmc = Pmc::with(bench.folder.path(), &found);
    pmc.await_units(3);
    let report = Report::of(&mut bench.pmc("doctor"));
    assert!(report.lines().contains(&"ok: 3 CBUs answer".into()), "{:?}", report.lines());
    assert!(!Value::from(report.findings).to_string().contains("BBU"));
}

#[test]
fn the_configured_kind_ends_the_scan_and_its_missing_slots_are_named() {
    let bench = Bench::new(modules("hpr-psu", &[0x90, 0x91]));
    bench.configure("profile = 'hpr-psu'\nslots = [0, 1, 2]");
    let report = Report::of(&mut bench.pmc("doctor"));
    assert_eq!(report.lines(), ["ok: 2 PSUs answer at rack address 0", "problem: slot 2 does not answer"]);
    assert!(report.findings.last().unwrap()["fix"].as_str().unwrap().starts_with("Insert or reseat a PSU"));
    assert!(bench.wire().requests.iter().all(|request| !(0x30..0x90).contains(&request.address)));
}

#[test]
fn a_users_own_profile_is_believed() {
    let bench = Bench::new(modules("hpr-bbu", &[0x3A]));
    fs::write(bench.path("mine.toml"), "like = 'hpr-bbu'\nwithout = ['Lead_Plate_Temp1']\n").unwrap();
    bench.configure("profile = 'mine.toml'");
    let report = Report::of(&mut bench.pmc("doctor"));
    assert_eq!(report.lines(), ["problem: the BBUs answer at rack address 1, and the controller is at 0"]);
    assert_eq!(report.configurations(), [""; 0]);
}

#[test]
fn an_empty_line_a_racks_line_and_a_module_at_another_rate_are_told_apart() {
    let mut rack = modules("orv3-bbu", &[0x60]);
    rack.extend(modules("hpr-psu", &[0x90]));
    let mut moved = modules("orv3-bbu", &[0x40]);
    moved[0].baud = 115_200;
    let cases = [
        (vec![], "problem: nothing answers at any address", 0, ""),
        (rack, "problem: modules of 2 shelves answer", 2, "\"\n"),
        (moved, "ok: 1 BBU answers at rack address 0, as orv3-bbu at 115200 baud", 1, "baud = 115200\n"),
    ];
    side_by_side(cases, |(devices, last_line, count, ending)| {
        let bench = Bench::new(devices);
        let report = Report::of(&mut bench.pmc("doctor --device line"));
        assert_eq!(report.lines().last().unwrap(), last_line);
        assert_eq!(report.passes, last_line.starts_with("ok"));
        assert_eq!(report.configurations().iter().filter(|text| text.ends_with(ending)).count(), count);
    });
}

#[test]
fn a_missing_file_or_device_gets_one_clear_line() {
    let bench = Bench::new(vec![]);
    assert!(outcome(&mut bench.pmc("doctor")).unwrap_err().contains("pmc doctor --device"));
    assert!(
        Report::of(&mut bench.pmc("doctor --device gone")).lines()[0]
            .starts_with("problem: gone: No such file")
    );
    assert!(
        outcome(&mut bench.pmc("doctor --device tcp://127.0.0.1"))
            .unwrap_err()
            .contains("--device: the port is missing")
    );
}
