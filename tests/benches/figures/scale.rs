//! Figures that are compared with a baseline from the same run.

use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use bbu_fw::State;
use orv3_common::time::Micros;
use rack_tests::gate_rig::read;
use rack_tests::port::Port;
use rack_tests::process::Sim;
use shelf_sim::{Change, Rack, Setup};

use crate::web::poll_tcp;
use crate::{Samples, TIMEOUT, pmc_at, report};

fn rack(shelves: usize) -> Rack {
    let mut setup = Setup::default();
    setup.shelves = shelves;
    Rack::new(&setup)
}

pub(crate) fn simulator() {
    let seconds = |shelves, days: u64| {
        let mut rack = rack(shelves);
        let start = Instant::now();
        rack.advance(Micros::from_hours(days * 24));
        start.elapsed().as_secs_f64()
    };
    let ninety_days = seconds(1, 90);
    report(
        "Simulating 90 days of one shelf",
        &format!("{ninety_days:.1} s"),
        "at most 20 s",
        ninety_days <= 20.0,
    );
    let [one, eight] = [1, 8].map(|shelves| {
        let mut rack = rack(shelves);
        let start = Instant::now();
        for command in ["ac off", "advance 60s", "ac on", "advance 20h"] {
            rack.apply(&command.parse().unwrap()).ok();
        }
        start.elapsed().as_secs_f64()
    });
    report(
        "Simulating an outage and its recharge, 8 shelves",
        &format!("{:.1}x one shelf", eight / one),
        "at most 10x",
        eight <= 10.0 * one,
    );

    let mut rack = rack(1);
    for command in ["load 22500", "advance 1s", "ac off"] {
        rack.apply(&command.parse().unwrap()).ok();
    }
    while rack.step_towards(Micros::from_secs(2)) && rack.state().bus_v >= 48.5 {}
    let fell = rack.time();
    rack.advance(Micros::from_millis(500));
    let took_over = rack
        .take_events()
        .into_iter()
        .find(|event| event.change == Change::State(State::Backup))
        .unwrap()
        .time;
    let millis = (took_over - fell).as_secs_f64() * 1e3;
    let lowest = rack.state().min_bus_v;
    let met = (millis - 2.0).abs() <= 0.1 && lowest > 46.0;
    report(
        "Takeover at 150 % of 15 kW, in simulated time",
        &format!("{millis:.2} ms; the bus at least {lowest:.2} V"),
        "2 ms ± 0.1; above 46 V",
        met,
    );
}

fn reads_per_second(server: SocketAddr, clients: usize) -> f64 {
    let start = Instant::now();
    let client = || {
        let mut stream = TcpStream::connect(server).unwrap();
        let mut reads = 0;
        while start.elapsed() < Duration::from_secs(5) {
            reads += poll_tcp(&mut stream).unwrap();
        }
        reads
    };
    let reads: usize = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..clients).map(|_| scope.spawn(client)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    reads as f64 / start.elapsed().as_secs_f64()
}

pub(crate) fn modbus_tcp(sim: &Sim) {
    const CLIENTS: [usize; 2] = [1, 4];
    let mut wire = Port::open(&sim.path("shelf0.tty"));
    let bare =
        Samples::of(30, 3..20, |_| wire.timed(&read(0x40, 104, 65), TIMEOUT).map(|timed| timed.last_byte))
            .at(0.5);
    drop(wire);
    let [(rates_on, _), (rates_off, median_off)] = [1000, 0].map(|max_age_ms| {
        // With the mirror off, the rate is that of the wire at 19200.
        let pmc = pmc_at(if max_age_ms == 0 { "off" } else { "auto" }, sim, "shelf0-rack.tty", max_age_ms);
        let rates = CLIENTS.map(|clients| reads_per_second(pmc.tcp(), clients));
        let mut stream = TcpStream::connect(pmc.tcp()).unwrap();
        let times = Samples::of(100, 3..90, |_| {
            let start = Instant::now();
            (poll_tcp(&mut stream).unwrap() == 1).then(|| start.elapsed())
        });
        (rates, times.at(0.5))
    });
    for (clients, (on, off)) in CLIENTS.into_iter().zip(rates_on.into_iter().zip(rates_off)) {
        report(
            &format!("Modbus TCP reads of live data, {clients} at a time"),
            &format!("{on:.0} a second, {:.0}x the wire", on / off),
            "1000x",
            on >= 1000.0 * off,
        );
    }
    report(
        "Such a read with the mirror off",
        &format!("{:.1} ms median, {:.3}x a bare wire", median_off, median_off / bare),
        "1.02x",
        median_off <= 1.02 * bare,
    );
}
