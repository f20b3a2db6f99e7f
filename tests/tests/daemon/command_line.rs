use rack_tests::process::{outcome, program};
use serde_json::{Value, json};

use crate::vendor_shelf::Bench;

#[test]
fn status_shows_what_is_known_and_leaves_the_rest_unknown() {
    let bench = Bench::new("");
    let slots = &bench.pmc.await_units(4)["slots"];
    assert_eq!((&slots[0]["manufacturer"], &slots[0]["serial"]), (&json!("ARTESYN"), &json!("V-0")));
    assert_eq!((&slots[3]["charge_percent"], &slots[3]["health_percent"]), (&json!(97.0), &Value::Null));
    assert_eq!((&slots[4]["state"], &slots[4]["pack_v"]), (&json!("absent"), &Value::Null));

    let table = bench.pmc.run("status").unwrap();
    let lines: Vec<Vec<&str>> = table
        .lines()
        .skip_while(|line| !line.is_empty())
        .map(|line| line.split_whitespace().collect())
        .collect();
    assert_eq!(
        table.lines().next(),
        Some("Shelf at rack address 0: 4 of 6 BBUs present, bus 50.75 V, on mains")
    );
    assert_eq!(lines[5][..8], ["3", "0x43", "standby", "97", "%", "?", "43.9", "V"]);
    assert_eq!(lines[6][..4], ["4", "0x44", "absent", "-"]);
}

#[test]
fn status_announces_an_outage_but_not_a_test() {
    let bench = Bench::new("");
    let set = |slot, registers: &[(u16, u16)]| {
        bench.shelf.lock().unit(slot).registers.extend(registers.iter().copied())
    };
    set(0, &[(107, 0b1010), (146, 2950)]);
    set(1, &[(107, 0b0010)]);
    bench.pmc.await_status("a test", |status| {
        status["slots"][0]["state"] == "soh_test" && status["slots"][1]["state"] == "armed"
    });
    assert!(bench.pmc.run("status").unwrap().contains("SOH TEST with mains"));

    for slot in 0..4 {
        set(slot, &[(147, 47_500)]);
    }
    set(1, &[(146, 6000), (147, 47_500), (164, 0), (104, 0x0040)]);
    bench.pmc.await_status("an outage", |status| {
        status["slots"][1]["state"] == "discharging" && status["slots"][1]["faults"][0].is_string()
    });
    // Until the other units have been read again, they contradict the siren.
    bench.pmc.await_status("the siren", |status| status["pls"]["asserted"] == true);
    let table = bench.pmc.run("status").unwrap();
    assert!(
        table.contains("ON BATTERY at 2.9 kW from this shelf, POWER LOSS SIREN")
            && table.contains("siren, Fan_Failure"),
        "{table}"
    );
}

#[test]
fn a_bbus_string_cannot_drive_the_terminal() {
    let bench = Bench::new("");
    bench.shelf.lock().units[5] = Some(rack_tests::stand_in::VendorBbu::new("\x1b[2J\nX"));
    bench.pmc.await_units(5);
    for command in ["status", "read MFR_Serial --slot 5"] {
        let text = bench.pmc.run(command).unwrap();
        assert!(text.contains("\\x1b[2J\\x0aX") && !text.contains('\x1b'), "{text}");
    }
}

#[test]
fn registers_are_read_and_written_by_name_or_number_in_units() {
    let bench = Bench::new("");
    assert_eq!(
        bench.pmc.run("read battery-voltage --slot 1").unwrap(),
        "slot 1  128  Battery_Voltage  43.900 V\n"
    );
    assert_eq!(bench.pmc.run("read 0x80 --slot 1 --raw").unwrap(), "slot 1  128  Battery_Voltage  0xab7c\n");
    assert_eq!(bench.pmc.run("read 126 128").unwrap().lines().count(), 8);
    assert_eq!(bench.pmc.run("read 8 --count 9 --slot 0").unwrap().lines().count(), 2);

    bench.pmc.run("write Variable_Charge_Override_Current 1.5A --all").unwrap();
    bench.pmc.run("write 300 1d --slot 2").unwrap();
    assert_eq!([291, 300, 301].map(|at| bench.shelf.lock().unit(2).registers[&at]), [1500, 1, 0x5180]);
    let row = &bench.pmc.json("read 291 --slot 3")[0];
    assert_eq!((&row["value"], &row["unit"], &row["raw"]), (&json!(1.5), &json!("A"), &json!([1500])));
    assert!(
        bench
            .pmc
            .service
            .await_log("write of [1500] to register 291 at 0x43 from the command line")
            .ends_with("done")
    );
}

#[test]
fn every_failure_is_one_line_that_names_its_cause() {
    let bench = Bench::new("");
    let cases = [
        ("write 289 241 --slot 0", "refused: out of range, expecting 1 s to 240 s"),
        ("write SOH 50 --slot 0", "refused: register 142 is read-only"),
        ("write 288 115200 --slot 0", "refused: the controller owns the BBU line's baud rate"),
        ("write 289 soon --slot 0", "takes 1 s to 240 s, not `soon`"),
        ("write 289 90", "--slot <SLOT>|--all"),
        ("read SOH", "slot 3, SOH: the BBU answered exception 02 (illegal data address)"),
        ("read 8 --slot 5", "slot 5, Manufacture_Model: no reply"),
        ("read 8 --slot 6", "slots are 0 to 5"),
        ("read Batery_Voltage", "did you mean Battery_Voltage?"),
        ("stauts", "'status'"),
    ];
    for (command, cause) in cases {
        let error = bench.pmc.run(command).unwrap_err();
        assert!(error.starts_with("pmc: ") && error.contains(cause), "{command}: {error}");
    }
    assert_eq!(bench.shelf.lock().writes(), []);
}

#[test]
fn commands_that_need_no_daemon_work_without_one() {
    let folder = tempfile::tempdir().unwrap();
    let pmc = |arguments: &str| outcome(program("pmc").args(arguments.split(' ')).current_dir(folder.path()));
    std::fs::write(
        folder.path().join("good.toml"),
        "control_socket = 'x.sock'\n[bbu_bus]\ndevice = '/dev/none'",
    )
    .unwrap();
    std::fs::write(folder.path().join("bad.toml"), "[bbu_bus]\ndevise = '/dev/none'").unwrap();

    assert_eq!(pmc("check-config good.toml").unwrap(), "good.toml is valid\n");
    assert_eq!(
        pmc("check-config bad.toml").unwrap_err(),
        "pmc: bad.toml:2: bbu_bus.devise: unknown key; did you mean `device`?"
    );
    assert!(pmc("status --config good.toml").unwrap_err().contains("no daemon answers at x.sock"));
    assert_eq!(pmc("registers").unwrap().lines().count(), 106);
}
