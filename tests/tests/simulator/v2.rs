//! The daemon on a live V2 shelf.

use rack_tests::gate_rig::{Got, read, write};
use rack_tests::port::Port;
use rack_tests::process::{Pmc, Sim, eventually};

fn shelf() -> (Sim, Pmc) {
    let sim = Sim::up("--shelf-type v2 --no-pmc");
    let pmc = sim.start_pmc(0);
    pmc.await_units(3);
    (sim, pmc)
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
fn a_battery_is_updated_over_smbus_through_the_same_bootloader() {
    let (sim, pmc) = shelf();
    let image = sim.path("firmware.img");
    assert!(pmc.run(&format!("update {} --slot 1", image.display())).unwrap().contains("to sim-demo"));
    assert_eq!(pmc.json("status")["slots"][0]["firmware"], env!("CARGO_PKG_VERSION"));
    assert_eq!(pmc.await_event("firmware")["slot"], 1);
}
