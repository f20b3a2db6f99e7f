//! Updates with an image of the largest size allowed: by `pmc update`, and as rackmon's updater does it.

use std::thread::sleep;
use std::time::{Duration, Instant};

use orv3_common::registers::mailbox;
use rack_tests::gate_rig::{read, write};
use rack_tests::port::Port;
use rack_tests::process::{Sim, outcome, program};

use crate::{Samples, pmc_on, report};

/// What rackmon leaves between a reply and its next request.
const PAUSE: Duration = Duration::from_millis(3);

/// Returns the image's path.
fn large_image(sim: &Sim) -> String {
    let [code, key, image] =
        ["code", "firmware.key", "large.img"].map(|name| sim.path(name).display().to_string());
    std::fs::write(&code, vec![0; 96 * 1024]).unwrap();
    let arguments = format!("image pack {code} --board shelf-sim --version 9 --key {key} --output {image}");
    outcome(program("pmc").args(arguments.split(' '))).unwrap();
    image
}

/// Sends the image in blocks of 64 bytes, and reads the status after each. Returns the seconds, and the requests lost.
fn send_blocks(port: &mut Port, address: u8, image: &[u8]) -> (f64, usize) {
    let mut requests = vec![
        write(address, mailbox::UNLOCK, &[mailbox::KEY]),
        write(address, mailbox::ENTER_BOOT, &[mailbox::BOOT_KEY]),
    ];
    for block in image.chunks(64) {
        let words: Vec<u16> = block.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        requests
            .extend([write(address, mailbox::IMAGE_BLOCK, &words), read(address, mailbox::UPDATE_STATUS, 1)]);
    }
    requests.push(write(address, mailbox::LEAVE_BOOT, &[mailbox::KEY]));
    let start = Instant::now();
    let mut lost = 0;
    for request in &requests {
        let reply = port.timed(request, crate::TIMEOUT);
        lost += usize::from(reply.is_none_or(|timed| timed.reply.pdu.exception().is_some()));
        sleep(PAUSE);
    }
    (start.elapsed().as_secs_f64(), lost)
}

pub(crate) fn as_rackmon_does(sim: &Sim) {
    let image = std::fs::read(large_image(sim)).unwrap();
    let (bare, _) = send_blocks(&mut Port::open(&sim.path("shelf0.tty")), 0x40, &image);
    let _pmc = pmc_on(sim, "shelf0-rack.tty", 1000);
    let (gated, lost) = send_blocks(&mut Port::open(&sim.path("rack.tty")), 0x41, &image);
    let figure = format!("{gated:.0} s, {:.2}x a bare wire; {lost} lost", gated / bare);
    report("rackmon's update sequence with 96 KiB", &figure, "1.25x", gated <= 1.25 * bare && lost == 0);
}

/// A rack monitor polls the other five BBUs meanwhile.
pub(crate) fn run(sim: &Sim) {
    let pmc = pmc_on(sim, "shelf0-rack.tty", 1000);
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let image = large_image(sim);
    let (seconds, others) = std::thread::scope(|scope| {
        let update = scope.spawn(|| {
            let start = Instant::now();
            pmc.run(&format!("update {image} --slot 5")).unwrap();
            start.elapsed().as_secs_f64()
        });
        let mut ask = |turn: u16| monitor.timed(&read(0x40 + (turn % 5) as u8, 121, 48), crate::TIMEOUT);
        let others = Samples::of(60, 200..500, |turn| ask(turn).map(|timed| timed.last_byte));
        (update.join().unwrap(), others)
    });
    report(
        "Updating one BBU with 96 KiB, trial included",
        &format!("{seconds:.0} s"),
        "45 s",
        seconds <= 45.0,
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
