//! The bridge, the siren and the history. The benchmark is the far end of the daemon's stand-in sockets.

use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::{Duration, Instant};

use pmc::host::devices::can::CanPort;
use pmc::host::devices::virtual_lines::VirtualLines;
use pmc::service::history::History;
use pmc_core::bridge::Incoming;
use pmc_core::model::records::{Event, Kind, Sample};
use pmc_core::model::signals::{Levels, Signal};
use rack_tests::frames::status;
use rack_tests::process::{Pmc, Sim};
use rustix::event::{PollFd, PollFlags, poll};

use crate::{Samples, megabytes, report};

fn await_input(descriptor: &impl AsFd) {
    poll(&mut [PollFd::new(descriptor, PollFlags::IN)], None).unwrap();
}

fn forwarding(from: &mut CanPort, to: &mut CanPort) -> Samples {
    Samples::of(3000, 2..6, |turn| {
        let frame = status(0x40 + (turn % 6) as u8, turn);
        let start = Instant::now();
        from.send(&frame).unwrap();
        await_input(to);
        while to.receive().unwrap() != Some(Incoming::Data(frame)) {
            await_input(to);
        }
        Some(start.elapsed())
    })
}

/// The same two sockets, joined by a thread that only copies.
fn bare_relay() -> Samples {
    let [(near, mut relay_in), (mut relay_out, far)] = [(); 2].map(|()| UnixStream::pair().unwrap());
    std::thread::spawn(move || std::io::copy(&mut relay_in, &mut relay_out));
    forwarding(&mut CanPort::simulated(near).unwrap(), &mut CanPort::simulated(far).unwrap())
}

/// Uses a daemon without BBUs, since a BBU that had AC would contradict the PLS input.
fn siren_latency() {
    let folder = tempfile::tempdir().unwrap();
    let listener = UnixListener::bind(folder.path().join("lines")).unwrap();
    let _pmc =
        Pmc::with(folder.path(), "state_dir = 'state'\n[bbu_bus]\ndevice = 'none'\n[gpio]\nsocket = 'lines'");
    let mut lines = VirtualLines::new(listener.accept().unwrap().0).unwrap();
    let mut levels = Levels::default();
    let times = Samples::of(1000, 5..25, |turn| {
        let high = Some(turn % 2 == 0);
        let start = Instant::now();
        levels.set(Signal::PLS_IN, high);
        lines.drive(levels);
        while lines.read().unwrap().get(Signal::PLS_OUT) != high {
            await_input(&lines);
        }
        Some(start.elapsed())
    });
    report(
        "PLS input to output, with its 2 ms debounce",
        &times.spread(),
        "5 ms at the 99th percentile",
        times.at(0.99) <= 5.0,
    );
}

/// Fills every series, so that the daemon starts on a full store.
pub(crate) fn fill_history(config: &pmc::config::Config) {
    let mut now = orv3_common::time::Instant(0);
    let mut history = History::open(config.history(), now);
    for turn in 0..100_000 {
        now = now + orv3_common::time::Micros::from_millis(200);
        history.record(&Event::new([Kind::Write, Kind::Fault][turn % 2], format!("{turn:060}")), now);
        history.sample(&Sample::default(), now);
    }
}

pub(crate) fn run(sim: &Sim) {
    let listeners = ["a.can", "b.can", "lines"].map(|name| UnixListener::bind(sim.path(name)).unwrap());
    let config = "state_dir = 'state'\n[bbu_bus]\ndevice = 'shelf0.tty'\n[modbus_tcp]\nlisten = '127.0.0.1:0'\n\
                  [can]\nshelf = './a.can'\nchain = './b.can'\n[gpio]\nsocket = 'lines'";
    fill_history(&pmc::config::Config::parse(config, &sim.path("pmc.toml")).unwrap());
    let pmc = Pmc::with(sim.folder.path(), config);
    let [shelf, chain, _lines] = listeners.map(|listener| listener.accept().unwrap().0);
    pmc.await_units(6);

    let bare = bare_relay();
    let times = forwarding(&mut CanPort::simulated(shelf).unwrap(), &mut CanPort::simulated(chain).unwrap());
    let figure = format!("{}; a bare relay takes {}", times.spread(), bare.spread());
    report("CAN forwarding", &figure, "1 ms at the 99th percentile", times.at(0.99) <= 1.0);

    siren_latency();

    for export in ["events --csv", "telemetry --csv"] {
        pmc.run(export).unwrap();
    }
    std::thread::sleep(Duration::from_secs(1));
    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| megabytes(pmc.service.kilobytes(field)));
    report(
        "Resident memory with a full history",
        &format!("{now:.1} MB; {peak:.1} MB at its peak"),
        "at most 32 MB",
        peak <= 32.0,
    );
}
