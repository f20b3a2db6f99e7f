//! A rack monitor's whole poll, through the daemon and without it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use orv3_common::rtu::Frame;
use rack_tests::gate_rig::read;
use rack_tests::port::Port;
use rack_tests::process::Sim;
use rack_tests::stand_in::RACKMON_SPANS;

use crate::{Samples, TIMEOUT, pmc_on, report};

/// From the end of a request to the start of a real unit's reply.
const TURNAROUND: Duration = Duration::from_millis(5);
/// What rackmon leaves between a reply and its next request.
const PAUSE: Duration = Duration::from_millis(3);

fn requests() -> impl Iterator<Item = Frame> {
    (0x40..0x46).flat_map(|address| RACKMON_SPANS.map(|(first, count)| read(address, first, count)))
}

fn poll(monitor: &mut Port) -> Samples {
    Samples::of(10, 3..500, |_| {
        let start = Instant::now();
        for request in requests() {
            monitor.timed(&request, TIMEOUT)?;
            sleep(PAUSE);
        }
        Some(start.elapsed())
    })
}

/// Times the poll without the daemon. The simulated BBUs answer sooner than real ones, so their replies are
/// recorded, and then played back on the rack line after `TURNAROUND`.
fn on_a_bare_wire(sim: &Sim, monitor: &mut Port) -> Samples {
    let mut bbus = Port::open(&sim.path("shelf0.tty"));
    let replies: HashMap<_, _> = requests()
        .map(|request| (request.encode().to_vec(), bbus.timed(&request, TIMEOUT).unwrap().reply.encode()))
        .collect();
    let mut tap = Port::open(&sim.path("shelf0-rack.tty"));
    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut heard = Vec::new();
            while !stop.load(Ordering::Relaxed) {
                heard.extend(tap.receive(TIMEOUT));
                if let Some(reply) = replies.get(&heard) {
                    heard.clear();
                    sleep(TURNAROUND);
                    tap.send(reply);
                }
            }
        });
        let times = poll(monitor);
        stop.store(true, Ordering::Relaxed);
        times
    })
}

pub(crate) fn run(sim: &Sim) {
    let mut monitor = Port::open(&sim.path("rack.tty"));
    let bare = on_a_bare_wire(sim, &mut monitor).at(0.5);
    let _pmc = pmc_on(sim, "shelf0-rack.tty", 1000);
    let times = poll(&mut monitor);
    let figure = format!("{}; {:.3}x a bare wire", times.summary(), times.at(0.5) / bare);
    report("A full rackmon poll of six BBUs", &figure, "1.0x", times.at(0.5) <= bare && times.lost == 0);
}
