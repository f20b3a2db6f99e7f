//! The figures of `docs/performance.md`, against the wall clock. `tests/bench` runs it.
#![allow(clippy::unwrap_used)]

mod memory;
mod rackmon;
mod reads;
mod scale;
mod shelf;
mod update;
mod web;

use std::io::Write;
use std::thread::sleep;
use std::time::{Duration, Instant};

use orv3_common::address::Slot;
use orv3_common::registers::LIVE;
use orv3_common::rtu::{Baud, Frame};
use pmc::frontends::control::Client;
use rack_tests::gate_rig::read;
use rack_tests::port::{Port, Timed};
use rack_tests::process::{Pmc, Sim};

/// Longer than any limit, so that a late reply is measured rather than lost.
const TIMEOUT: Duration = Duration::from_secs(1);

/// Makes the request for an address.
type Request = fn(u8) -> Frame;

/// Sorted times in milliseconds, and how many requests got no reply.
struct Samples {
    millis: Vec<f64>,
    lost: usize,
}

impl Samples {
    /// Takes `count` measurements. A random pause, given in milliseconds, comes before each one, so that
    /// they fall anywhere in the daemon's own work.
    fn of(count: u16, pause: std::ops::Range<u64>, mut measure: impl FnMut(u16) -> Option<Duration>) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let mut millis = Vec::new();
        for turn in 0..count {
            sleep(Duration::from_micros(random.u64(pause.start * 1000..pause.end * 1000)));
            if let Some(time) = measure(turn) {
                millis.push(time.as_secs_f64() * 1e3);
            }
        }
        millis.sort_by(f64::total_cmp);
        Self { lost: usize::from(count) - millis.len(), millis }
    }

    fn take(port: &mut Port, count: u16, request: Request, part: fn(Timed) -> Duration) -> Self {
        Self::of(count, 3..90, |turn| port.timed(&request(0x40 + (turn % 6) as u8), TIMEOUT).map(part))
    }

    fn spread(&self) -> String {
        format!("{:.2} ms median, {:.2} ms at the 99th percentile", self.at(0.5), self.at(0.99))
    }

    fn summary(&self) -> String {
        format!("{:.0} ms median, {:.0} ms slowest, {} lost", self.at(0.5), self.at(1.0), self.lost)
    }

    fn at(&self, share: f64) -> f64 {
        self.millis[((self.millis.len() - 1) as f64 * share).round() as usize]
    }
}

fn megabytes(kilobytes: u64) -> f64 {
    kilobytes as f64 * 1024.0 / 1e6
}

fn report(measure: &str, figure: &str, target: &str, met: bool) {
    println!("| {measure} | {figure} | {target} | {} |", if met { "met" } else { "MISSED" });
}

fn pmc_on(sim: &Sim, rack_line: &str, max_age_ms: u32) -> Pmc {
    pmc_at("auto", sim, rack_line, max_age_ms)
}

fn pmc_at(fast_baud: &str, sim: &Sim, rack_line: &str, max_age_ms: u32) -> Pmc {
    let lines = format!(
        "[bbu_bus]\ndevice = 'shelf0.tty'\nfast_baud = '{fast_baud}'\n[rack_bus]\ndevice = '{rack_line}'\n"
    );
    let pmc = Pmc::with(
        sim.folder.path(),
        &format!("{lines}[mirror]\nmax_age_ms = {max_age_ms}\n[modbus_tcp]\nlisten = '127.0.0.1:0'"),
    );
    pmc.await_units(6);
    sleep(Duration::from_secs(8));
    pmc
}

fn long_read(address: u8) -> Frame {
    read(address, 0, 124)
}

fn probe(address: u8) -> Frame {
    read(address, 8, 1)
}

fn age_of_live_data(sim: &Sim) {
    let [fast, base] = ["auto", "off"].map(|fast_baud| {
        let _pmc = pmc_at(fast_baud, sim, "shelf0-rack.tty", 1000);
        let client = Client::new(&sim.path("pmc.sock"));
        let start = Instant::now();
        let mut ages = Vec::new();
        while start.elapsed() < Duration::from_secs(60) {
            ages.extend(Slot::ALL.map(|slot| client.read(slot, LIVE).unwrap().unwrap().age_ms));
            sleep(Duration::from_millis(2));
        }
        ages.sort_unstable();
        ages
    });
    for (name, ages, limit) in [("our BBUs", fast, 250), ("BBUs at 19200", base, 1000)] {
        // A read that missed the mirror has no age.
        let missed = ages.iter().filter(|&&age| age == 0).count();
        let [median, oldest] = [ages[ages.len() / 2], ages[ages.len() - 1]];
        let figure = format!("{oldest} ms; {median} ms median; {missed} of {} reads missed", ages.len());
        report(
            &format!("Oldest live data of {name}"),
            &figure,
            &format!("{limit} ms"),
            oldest <= limit && missed == 0,
        );
    }
}

/// The rack line is a bare pty here, so that the time is the daemon's alone.
fn mirror_and_memory(sim: &Sim) {
    let mut monitor = Port::create(&sim.path("direct.tty"));
    let pmc = pmc_on(sim, "direct.tty", 1000);
    let gap = Baud::DEFAULT.gap().as_secs_f64() * 1e3;
    let first = Samples::take(&mut monitor, 250, |address| read(address, 121, 48), |timed| timed.first_byte);
    let [least, median, p99] = [0.0, 0.5, 0.99].map(|share| first.at(share) - gap);
    let figure = format!("{least:+.2} ms least, {median:+.2} ms median, {p99:+.2} ms at the 99th percentile");
    let met = least >= 0.0 && median <= 1.0 && p99 <= 3.0 && first.lost == 0;
    report("Start of a mirrored reply, past 3.5 characters", &figure, "0 or more; 1 ms; 3 ms", met);

    let [before, data] = ["VmRSS", "RssAnon"].map(|field| megabytes(pmc.service.kilobytes(field)));
    let mut junk = vec![0; 1 << 20];
    fastrand::Rng::with_seed(2).fill(&mut junk);
    for _ in 0..20 {
        monitor.send(&junk);
        for chunk in junk.chunks(4096) {
            if let Ok(mut stream) = std::net::TcpStream::connect(pmc.tcp()) {
                stream.write_all(chunk).ok();
            }
        }
    }
    let peak = megabytes(pmc.service.kilobytes("VmHWM"));
    let figure = format!("{before:.1} MB, {data:.1} MB of it data; {peak:.1} MB at its peak under junk");
    report("Resident memory without history", &figure, "at most 5.5 MB", peak <= 5.5);
}

fn main() {
    println!("| Measure | Figure | Target | Result |\n|---|---|---|---|");
    let sim = || Sim::up("--shelves 1 --no-pmc");
    let parts: [(&str, &dyn Fn()); _] = [
        ("simulator", &scale::simulator),
        ("rackmon", &|| rackmon::run(&sim())),
        ("tcp", &|| scale::modbus_tcp(&sim())),
        ("age", &|| age_of_live_data(&sim())),
        ("mirror", &|| mirror_and_memory(&sim())),
        ("reads", &|| reads::against_a_bare_wire(&sim())),
        ("timeout", &reads::with_rackmons_timeout),
        ("limits", &|| reads::within_the_monitors_limits(&sim())),
        ("shelf", &|| shelf::run(&sim())),
        ("web", &web::run),
        ("history", &|| memory::with_history(&sim())),
        ("requests", &|| memory::after_requests(&sim())),
        ("update", &|| update::run(&sim())),
        ("blocks", &|| update::as_rackmon_does(&sim())),
    ];
    let chosen: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    assert!(
        chosen.iter().all(|name| parts.iter().any(|part| part.0 == name)),
        "the parts are {:?}",
        parts.map(|part| part.0)
    );
    for (name, run) in parts {
        if chosen.is_empty() || chosen.iter().any(|choice| choice == name) {
            run();
        }
    }
}
