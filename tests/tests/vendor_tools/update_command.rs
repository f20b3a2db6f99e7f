//! The real `pmc update --vendor`. A whole update waits for minutes, so these go no further than boot mode.

use std::fs;

use rack_tests::process::{Pmc, Service, eventually, outcome};

use crate::bootloader::Bootloader;
use crate::device::{Device, Mishap};
use crate::pty::Bench;

/// The first device has this vendor's bootloader, and the file `fw.bin` has 1000 bytes.
fn bench(vendor: &str, mut devices: Vec<Device>) -> Bench {
    devices[0].bootloader = Some(Bootloader::new(vendor, &[]));
    let bench = Bench::new(devices);
    fs::write(bench.path("fw.bin"), [7; 1000]).unwrap();
    bench
}

#[track_caller]
fn assert_refused(bench: &Bench, arguments: &str, reason: &str) {
    let error = outcome(&mut bench.pmc(&format!("update {arguments}"))).unwrap_err();
    assert!(error.contains(reason), "{error}");
}

fn start_until_boot_mode(bench: &Bench, arguments: &str) -> Service {
    let update = Service::start(&mut bench.pmc(&format!("update {arguments}")), bench.path("update.log"));
    eventually("boot mode", || bench.wire().devices[0].writes_sent.ends_with(&[0x300, 0x301]).then_some(()));
    update
}

#[test]
fn the_command_checks_its_input_and_runs_one_update_through_the_daemon() {
    let bench = bench("delta", vec![Device::new("orv3-bbu", 0x40, "Delta")]);
    let pmc = Pmc::start(&bench.configure("set_clocks = false"));
    pmc.await_units(1);
    fs::write(bench.path("empty"), []).unwrap();
    fs::write(bench.path("huge"), vec![7; (1 << 20) + 64]).unwrap();
    let cases = [
        ("fw.bin --all", "a vendor's file needs --vendor, and the maker of slot 0, Delta, suggests delta"),
        (
            "fw.bin --all --vendor delta",
            "fw.bin: delta sends blocks of 64 bytes, and the file's last has only 40",
        ),
        ("empty --all --vendor delta", "empty: the file is empty"),
        ("huge --all --vendor delta --last-block drop", "at most 1 MiB"),
        ("fw.bin --all --vendor delta_cbu", "is for a CBU; a BBU takes delta, panasonic, hpr_panasonic"),
        ("fw.bin --all --vendor hpr_pmm_aei", "use --pmm"),
        ("fw.bin --pmm --vendor delta", "is for a BBU; a PMM takes hpr_pmm_panasonic"),
        ("fw.bin --pmm --vendor hpr_pmm_aei --last-block pad", "stop the daemon first"),
        ("fw.bin --all --vendor panasonic --last-block drop", "slot 0: its maker is Delta"),
    ];
    for (arguments, reason) in cases {
        assert_refused(&bench, arguments, reason);
    }
    let event = pmc.await_event("update_failed");
    assert!(
        event["message"].as_str().unwrap().starts_with("the update with a panasonic file from the command")
    );
    assert_eq!(bench.wire().devices[0].writes_sent, [0; 0]);

    let arguments = "fw.bin --slot 0 --vendor delta --last-block pad --force";
    let _update = start_until_boot_mode(&bench, arguments);
    assert_refused(&bench, arguments, "another update is running");
}

#[test]
fn a_psu_is_left_to_its_vendors_updater() {
    let bench = bench("delta", vec![Device::new("hpr-psu", 0x90, "Delta")]);
    bench.configure("profile = 'hpr-psu'");
    for arguments in ["fw.bin --all", "fw.bin --slot 0 --vendor delta"] {
        assert_refused(
            &bench,
            arguments,
            "no update mailbox; use its vendor's own updater, which passes through",
        );
    }
}

#[test]
fn a_pmm_is_updated_straight_on_the_line_even_if_the_adapter_echoes() {
    let mut pmm = Device::new("pmm", 0x12, "Delta");
    // Were the echo taken for the reply, the unlock would not be repeated.
    pmm.mishaps.push((0x300, 1, Mishap::RequestLost));
    let bench = bench("hpr_pmm_delta", vec![pmm]);
    bench.wire().echoes = true;
    bench.configure("profile = 'hpr-bbu'\nrack_address = 2");
    assert_refused(
        &bench,
        "fw.bin --pmm --vendor hpr_pmm_aei --last-block pad",
        "the PMM at 0x12: its maker is Delta",
    );

    let arguments = "fw.bin --pmm --vendor hpr_pmm_delta --last-block pad";
    let mut bbu = Device::new("hpr-bbu", 0x5C, "Delta");
    bbu.discharge();
    bench.wire().devices.push(bbu);
    assert_refused(&bench, arguments, "the shelf is backing up the rack");
    bench.wire().devices.pop();

    let _update = start_until_boot_mode(&bench, arguments);
    assert_eq!(bench.wire().devices[0].writes_sent, [0x300, 0x300, 0x301]);
    assert_refused(&bench, arguments, "lock");
}
