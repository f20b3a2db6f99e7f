//! `pmc image` and `pmc update`, against simulated BBUs.

use std::fs;

use rack_tests::process::{Pmc, Service, Sim, eventually, outcome, program};
use rustix::process::Signal;

struct Bench {
    pmc: Pmc,
    sim: Sim,
}

impl Bench {
    fn new() -> Self {
        let sim = Sim::up("--shelves 1 --no-pmc --wired");
        let bench = Self { pmc: sim.start_pmc(0), sim };
        bench.pmc.await_status("the shelf", |status| status["reserve"]["ready_units"] == 6);
        bench
    }

    fn command(&self, arguments: &str) -> std::process::Command {
        let mut command = program("pmc");
        command
            .args(arguments.split(' '))
            .arg("--config")
            .arg(&self.pmc.config)
            .current_dir(&self.sim.folder);
        command
    }

    #[track_caller]
    fn run(&self, arguments: &str) -> Result<String, String> {
        outcome(&mut self.command(arguments))
    }

    fn pack(&self, name: &str, length: usize, options: &str) {
        fs::write(self.sim.path("code"), vec![1; length]).unwrap();
        self.run(&format!("image pack code --version {name} --output {name} {options}")).unwrap();
    }

    fn versions(&self) -> Vec<String> {
        let rows = self.pmc.json("read FW_Revision");
        rows.as_array().unwrap().iter().map(|row| row["value"].as_str().unwrap().into()).collect()
    }

    fn await_mailbox(&self, status: &str) {
        eventually(status, || {
            self.sim.try_ctl("read 0 0 0x302").ok().filter(|line| line.trim_end().ends_with(status))
        });
    }
}

#[test]
fn every_bbu_is_updated_in_turn() {
    let bench = Bench::new();
    bench.sim.ctl("load 3000; write all all 310 3000; pull 0 3; pull 0 4; pull 0 5");
    bench.pmc.await_status("the load", |status| {
        status["reserve"]["load_w"] == 3000 && status["reserve"]["ready_units"] == 3
    });
    bench.pack("2.0", 100, "--board shelf-sim");
    assert_eq!(
        bench.run("image inspect 2.0").unwrap(),
        "Version 2.0 for shelf-sim, with 100 bytes of code; not signed\n"
    );
    bench.run("image sign 2.0 --key firmware.key").unwrap();
    assert!(bench.run("image inspect 2.0 --key firmware.key").unwrap().contains("DEVELOPMENT key"));
    let printed = bench.run("update 2.0 --all").unwrap();
    assert!(
        printed.lines().count() == 3 && printed.starts_with("slot 0: updated from 0.1.0 to 2.0 in "),
        "{printed}"
    );
    assert_eq!(bench.versions(), ["2.0"; 3]);
    assert!(
        bench.pmc.await_event("firmware --slot 2")["message"]
            .as_str()
            .unwrap()
            .ends_with("from firmware 0.1.0 to 2.0")
    );
}

#[test]
fn a_bad_image_or_a_thin_shelf_gets_a_clear_error() {
    let bench = Bench::new();
    bench.run("image keygen other").unwrap();
    assert!(bench.run("image keygen other").unwrap_err().ends_with("other.pub exists already"));
    bench.pack("unsigned", 900, "--board shelf-sim");
    bench.pack("foreign", 900, "--board shelf-sim --key other");
    bench.pack("stm32", 900, "--board stm32g474 --key firmware.key");
    assert!(
        bench
            .run("image sign unsigned --key other.pub")
            .unwrap_err()
            .ends_with("signing needs the secret one")
    );
    let good = fs::read(bench.sim.path("firmware.img")).unwrap();
    fs::write(bench.sim.path("short"), &good[..2000]).unwrap();
    fs::write(bench.sim.path("corrupt"), [&good[..1000], &[1], &good[1001..]].concat()).unwrap();
    let cases = [
        ("short", "short: the image is cut short"),
        ("corrupt", "corrupt: the image's code does not match its digest"),
        (
            "other.pub",
            "other.pub: it is not a firmware image; a vendor's file needs --vendor with one of delta, panasonic, \
             hpr_panasonic",
        ),
        ("unsigned", "the image is not signed"),
        (
            "foreign",
            "slot 0: the image is signed with a key that the unit does not trust; it still runs 0.1.0",
        ),
        ("stm32", "slot 0: the image is for another board; it still runs 0.1.0"),
    ];
    for (file, message) in cases {
        assert_eq!(bench.run(&format!("update {file} --all")).unwrap_err(), format!("pmc: {message}"));
    }
    assert_eq!(bench.versions(), ["0.1.0"; 6]);

    bench.sim.ctl("pull 0 5");
    bench.pmc.await_status("the gap", |status| status["reserve"]["ready_units"] == 5);
    assert!(
        bench.run("update firmware.img --slot 1").unwrap_err().contains("could not carry 15000 W; --force")
    );
    assert!(
        bench.run("update firmware.img --slot 1 --force --json").unwrap().contains(r#""to": "sim-demo""#)
    );
}

#[test]
fn an_update_ends_when_its_command_does_or_ac_fails() {
    let bench = Bench::new();
    bench.pack("big", 60_000, "--board shelf-sim --key firmware.key");
    let start = || {
        let update = Service::start(&mut bench.command("update big --slot 0"), bench.sim.path("update.log"));
        bench.await_mailbox("= 6");
        update
    };
    let mut update = start();
    assert_eq!(bench.run("update big --slot 1").unwrap_err(), "pmc: another update is running");
    // SIGINT would not do: a program that a shell starts in the background ignores it.
    update.stop(Signal::TERM);
    bench.await_mailbox("= 0");
    bench.pmc.await_event("update_failed");

    let update = start();
    bench.sim.ctl("ac off");
    assert_eq!(update.await_log("pmc: slot 0: "), "the unit had to discharge; it still runs 0.1.0");
    assert!(bench.sim.state()["min_bus_v"].as_f64().unwrap() > 46.0);
    bench.pmc.await_event("outage_began");
    assert!(
        bench.run("update big --slot 0 --force").unwrap_err().ends_with("the shelf is backing up the rack")
    );
}
