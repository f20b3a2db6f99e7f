//! `pmc update` of an image of the largest size allowed, while a rack monitor polls the other five BBUs.

use std::time::Instant;

use rack_tests::gate_rig::read;
use rack_tests::port::Port;
use rack_tests::process::Sim;

use crate::{Samples, pmc_on, report};

pub(crate) fn run(sim: &Sim) {
    let pmc = pmc_on(sim, "shelf0-rack.tty", 1000);
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let [code, key, image] =
        ["code", "firmware.key", "large.img"].map(|name| sim.path(name).display().to_string());
    std::fs::write(&code, vec![0; 96 * 1024]).unwrap();
    pmc.run(&format!("image pack {code} --board shelf-sim --version 9 --key {key} --output {image}"))
        .unwrap();
    let (seconds, others) = std::thread::scope(|scope| {
        let update = scope.spawn(|| {
            let start = Instant::now();
            pmc.run(&format!("update {image} --slot 5")).unwrap();
            start.elapsed().as_secs_f64()
        });
        let mut ask = |turn: u16| monitor.timed(&read(0x40 + (turn % 5) as u8, 121, 48), crate::TIMEOUT);
        let others = Samples::of(200, 200..500, |turn| ask(turn).map(|timed| timed.last_byte));
        (update.join().unwrap(), others)
    });
    report(
        "Updating one BBU with 96 KiB, trial included",
        &format!("{seconds:.0} s"),
        "under 120 s",
        seconds < 120.0,
    );
    let figure =
        format!("{:.0} ms median, {:.0} ms slowest, {} lost", others.at(0.5), others.at(1.0), others.lost);
    report(
        "48 live registers of the other five meanwhile",
        &figure,
        "300 ms",
        others.at(1.0) <= 300.0 && others.lost == 0,
    );
}
