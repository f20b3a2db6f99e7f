//! The daemon on a live V2 shelf.

use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::{Duration, Instant};

use orv3_common::sbs;
use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim, eventually, program};
use rustix::process::Signal;

fn shelf() -> (Sim, Pmc) {
    let sim = Sim::up("--shelf-type v2 --no-pmc");
    let pmc = sim.start_pmc(0);
    pmc.await_units(3);
    (sim, pmc)
}

/// Comes between the daemon and a battery's socket. `answer` is given the bytes that are written, and may give the
/// reply in the battery's place.
fn intercept(socket: &Path, mut answer: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + 'static) {
    let mut battery = UnixStream::connect(socket).unwrap();
    fs::remove_file(socket).unwrap();
    let listener = UnixListener::bind(socket).unwrap();
    let mut serve = move |mut host: UnixStream| -> io::Result<()> {
        let mut buffer = [0; 64];
        while let count @ 3.. = host.read(&mut buffer)? {
            if let Some(reply) = answer(&buffer[2..count]) {
                host.write_all(&reply)?;
                continue;
            }
            battery.write_all(&buffer[..count])?;
            let count = battery.read(&mut buffer)?;
            host.write_all(&buffer[..count])?;
        }
        Ok(())
    };
    std::thread::spawn(move || {
        for host in listener.incoming().flatten() {
            serve(host).ok();
        }
    });
}

#[test]
fn modbus_has_the_battery_registers_of_the_orv2_map() {
    let (sim, _pmc) = shelf();
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let mut ask =
        |request| eventually("a reply", || Some(monitor.ask(&request)).filter(|got| *got != Got::Nothing));
    assert_eq!(ask(read(160, 104, 1)), Got::Values(vec![0]));
    assert_eq!(ask(read(161, 126, 2)), Got::Values(vec![0x6400; 2]));
    assert_eq!(ask(read(162, 151, 1)), Got::Values(vec![46_800u16.swap_bytes()]));
    assert_eq!(ask(read(162, 265, 2)), Got::Values(vec![0x4C49, 0x4F4E]));
    assert_eq!(ask(read(162, 285, 5)), Got::Values(vec![0x0008, 0x8000, 0x0100, 0x0400, 0]));
    let Got::Values(cells) = ask(read(160, 109, 13)) else { panic!("no cells") };
    assert!(cells.iter().all(|cell| cell.swap_bytes().abs_diff(4000) < 10));
    for request in [read(160, 106, 1), read(160, 0, 9), read(160, 307, 1), write(160, 153, &[1])] {
        assert_eq!(ask(request), Got::Exception(2));
    }
    sim.ctl("fault 0 1 fuse; pull 0 2");
    eventually("the alarm", || (ask(read(161, 104, 2)) == Got::Values(vec![0x0040, 0x0101])).then_some(()));
    eventually("silence", || (monitor.ask(&read(162, 104, 1)) == Got::Nothing).then_some(()));
    assert_eq!([163, 0x40].map(|address| monitor.ask(&read(address, 104, 1))), [Got::Nothing, Got::Nothing]);
}

#[test]
fn status_events_and_redundancy_follow_a_failed_module_and_an_outage() {
    let (sim, pmc) = shelf();
    let status = pmc.await_status("the reserve", |status| status["reserve"]["time_left_s"] == 90);
    assert_eq!(
        (status["slots"][2]["address"].as_u64(), status["slots"][2]["cell_v"].as_array().unwrap().len()),
        (Some(162), 13)
    );
    assert_eq!(status["reserve"]["survives_one_more_failure"], true);
    assert!(
        pmc.run("status").unwrap().contains("3 of 3 BBUs")
            && pmc.run("doctor").is_ok()
            && pmc.run("soh").is_ok()
    );
    assert!(pmc.run("show --slot 1").unwrap().contains("V2 BBU 3600W"));
    assert!(pmc.run("detach --all").unwrap_err().contains("takes no orders"));

    sim.ctl("load 6600; module 0 2 fail; ac off");
    pmc.await_event("outage_began");
    let status =
        pmc.await_status("the lost unit", |status| status["redundancy_lost"]["reasons"][0]["slot"] == 2);
    assert!((status["reserve"]["load_w"].as_f64().unwrap() - 7135.0).abs() < 100.0, "{status}");
    assert_eq!(status["reserve"]["survives_one_more_failure"], false);
    sim.ctl("ac on; fault 0 0 cell-temp 90");
    assert!(pmc.await_event("outage_ended")["energy_wh"].as_f64().unwrap() > 2.0);
    assert!(pmc.await_event("fault")["message"].as_str().unwrap().contains("Cell_Over_Temperature"));
}

#[test]
fn fault_bits_that_cannot_be_read_are_unknown_and_the_doctor_says_why() {
    let sim = Sim::up("--shelf-type v2 --no-pmc");
    let with_wrong_pec = [&[12, 10][..], &[0; 11]].concat();
    intercept(&sim.path("shelf0-slot1.smbus"), move |bytes| {
        (bytes == [sbs::CONDITION]).then(|| with_wrong_pec.clone())
    });
    let mut pmc = sim.start_pmc(0);
    let slots = &pmc.await_units(3)["slots"];
    assert!(slots[0]["faults"] == serde_json::json!([]) && slots[1]["faults"].is_null(), "{slots}");
    assert!(pmc.run("show --slot 1").unwrap().contains("Faults: unknown"));
    let cause = "command 0x31: its PEC or its length is wrong";
    assert!(pmc.await_alarm("bbu_line").contains(cause));

    pmc.service.stop(Signal::TERM);
    let doctor = program("pmc").args(["doctor", "--config"]).arg(&pmc.config).output().unwrap();
    let findings = String::from_utf8(doctor.stdout).unwrap();
    let problems: Vec<&str> = findings.lines().filter(|line| line.starts_with("PROBLEM")).collect();
    assert_eq!(problems, [format!("PROBLEM  v2_battery 1: its faults are unknown, from {cause}")]);
}

#[test]
fn a_battery_is_updated_over_smbus_through_the_same_bootloader() {
    let sim = Sim::up("--shelf-type v2 --no-pmc");
    // It acknowledges nothing for half a second after its first block, and again after the order to verify.
    let mut slow_commands = vec![0xB5, 0xB7];
    let mut silent_until = Instant::now();
    intercept(&sim.path("shelf0-slot1.smbus"), move |bytes| {
        if Instant::now() < silent_until {
            return Some(vec![0xFF]);
        }
        if slow_commands.pop_if(|command| *command == bytes[0]).is_some() {
            silent_until = Instant::now() + Duration::from_millis(500);
        }
        None
    });
    let pmc = sim.start_pmc(0);
    pmc.await_units(3);
    let image = sim.path("firmware.img");
    assert!(pmc.run(&format!("update {} --slot 1", image.display())).unwrap().contains("to sim-demo"));
    assert_eq!(pmc.json("status")["slots"][0]["firmware"], env!("CARGO_PKG_VERSION"));
    assert_eq!(pmc.await_event("firmware")["slot"], 1);
}
