//! A rack monitor's single reads, with both lines paced.

use std::thread::sleep;
use std::time::{Duration, Instant};

use orv3_common::registers::{MAP_END, mailbox};
use orv3_common::rtu::Frame;
use rack_tests::gate_rig::read;
use rack_tests::port::Port;
use rack_tests::process::Sim;

use crate::{Request, Samples, TIMEOUT, long_read, pmc_at, pmc_on, probe, report};

/// Units that keep to 19200, take 5 ms to answer, and do not describe their pack in our words.
const OTHER_VENDOR: &str =
    "--quirk 0:all:foreign --quirk 0:all:slow:5ms --quirk 0:all:hole:188..191:filler:0x2020";

/// Each read's time in seconds, from the request's first bit to the reply's last. A lost one takes for ever.
fn times(port: &mut Port, requests: &[Frame]) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(3);
    let mut times = Vec::new();
    for request in requests {
        sleep(Duration::from_micros(random.u64(3000..90_000)));
        times.push(port.timed(request, TIMEOUT).map_or(f64::INFINITY, |timed| timed.last_byte.as_secs_f64()));
    }
    times
}

pub(crate) fn against_a_bare_wire(sim: &Sim) {
    let mut random = fastrand::Rng::with_seed(4);
    let mut in_the_map = Vec::new();
    let mut long = Vec::new();
    let mut black_box = Vec::new();
    let mut status = Vec::new();
    for address in (0x40..0x46).cycle().take(240) {
        let count = random.u16(1..=125);
        in_the_map.push(read(address, random.u16(..=MAP_END - count), count));
    }
    for address in (0x40..0x46).cycle().take(60) {
        long.push(read(address, 104, 120));
        black_box.push(read(address, mailbox::LOG_RECORD.first, mailbox::LOG_RECORD.count));
        status.push(read(address, mailbox::UPDATE_STATUS, 1));
    }
    let cases = [
        ("Any 1 to 125 registers of the map", in_the_map),
        ("120 registers from 104", long),
        ("A black box record, which is never mirrored", black_box),
        ("The update's status word, likewise", status),
    ];
    let mut wire = Port::open(&sim.path("shelf0.tty"));
    let bare = cases.each_ref().map(|(_, requests)| times(&mut wire, requests));
    drop(wire);
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let _pmc = pmc_on(sim, "shelf0-rack.tty", 1000);
    for ((name, requests), bare) in cases.iter().zip(bare) {
        let gated = times(&mut monitor, requests);
        let mut ratios: Vec<f64> = gated.iter().zip(bare).map(|(gated, bare)| gated / bare).collect();
        ratios.sort_by(f64::total_cmp);
        let [median, p95] = [50, 95].map(|percent| ratios[ratios.len() * percent / 100]);
        let figure = format!("{p95:.2}x a bare wire at the 95th percentile; {median:.2}x median");
        report(name, &figure, "1.05x", p95 <= 1.05);
    }
}

/// Waits as rackmon does: after each wake-up, what is left of its 300 ms is rounded down to a millisecond.
fn suits_rackmon(port: &mut Port, request: &Frame) -> bool {
    port.send(&request.encode());
    let mut left = Duration::from_millis(300);
    let mut bytes = Vec::new();
    while !left.is_zero() {
        let began = Instant::now();
        bytes.extend(port.receive(left));
        // A frame whose last byte is zero has a sound checksum one byte early, too.
        if let Some(reply) = Frame::decode(&bytes).filter(|reply| reply.pdu.answers(&request.pdu)) {
            return reply.pdu.exception().is_none();
        }
        left = Duration::from_millis(left.saturating_sub(began.elapsed()).as_millis() as u64);
    }
    while !port.receive(Duration::from_millis(200)).is_empty() {}
    false
}

fn accepted_of_84(port: &mut Port) -> usize {
    let accept = |turn: u16| {
        let request = read(0x40 + (turn % 6) as u8, 104, 70 + turn * 50 / 83);
        suits_rackmon(port, &request).then_some(Duration::ZERO)
    };
    84 - Samples::of(84, 3..90, accept).lost
}

pub(crate) fn with_rackmons_timeout() {
    for (units, quirks) in [("our BBUs", ""), ("another vendor's", OTHER_VENDOR)] {
        let sim = Sim::up(format!("--shelves 1 --no-pmc {quirks}").trim());
        let bare = accepted_of_84(&mut Port::open(&sim.path("shelf0.tty")));
        let mut monitor = Port::open(&sim.path("rack.tty"));
        for (max_age_ms, mirror) in [(1000, "on"), (0, "off")] {
            let _pmc = pmc_on(&sim, "shelf0-rack.tty", max_age_ms);
            let accepted = accepted_of_84(&mut monitor);
            report(
                &format!("Long reads that rackmon's timeout accepts: {units}, mirror {mirror}"),
                &format!("{accepted} of 84; {bare} on a bare wire"),
                "all",
                accepted == 84,
            );
        }
    }
}

/// The slowest case: no read comes from the mirror, and the BBU line is no faster than the rack's.
pub(crate) fn within_the_monitors_limits(sim: &Sim) {
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let _pmc = pmc_at("off", sim, "shelf0-rack.tty", 0);
    let cases: [(&str, Request, f64); 2] = [("124 registers", long_read, 300.0), ("A probe", probe, 70.0)];
    for (name, request, limit) in cases {
        let times = Samples::take(&mut monitor, 150, request, |timed| timed.last_byte);
        let met = times.at(1.0) <= limit && times.lost == 0;
        report(&format!("{name} at 19200, mirror off"), &times.summary(), &format!("{limit} ms"), met);
    }
}
