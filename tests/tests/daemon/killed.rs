//! The history, under `kill -9`.

use std::os::unix::net::UnixListener;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::Duration;

use pmc::frontends::control::Client;
use pmc::host::devices::virtual_lines::VirtualLines;
use pmc::service::history::Query;
use pmc_core::model::records::{Kind, Severity};
use pmc_core::model::signals::{Levels, Signal};
use rack_tests::process::{Pmc, eventually};

/// The smallest store, so that some kills fall on its rewrites.
const CONFIG: &str =
    "state_dir = 'state'\n[history]\nmax_mb = 4\n[bbu_bus]\ndevice = 'none'\n[gpio]\nsocket = 'lines'";

/// Each siren is a critical event, and so a flush.
fn sound_sirens(mut lines: VirtualLines, stop: &AtomicBool) {
    let mut levels = Levels::default();
    for high in [false, true].into_iter().cycle().take_while(|_| !stop.load(Ordering::Relaxed)) {
        levels.set(Signal::PLS_IN, Some(high));
        lines.drive(levels);
        sleep(Duration::from_millis(3));
    }
}

#[test]
fn every_flushed_event_outlives_two_hundred_kills() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let listener = UnixListener::bind(folder.path().join("lines")).unwrap();
    let client = Client::new(&folder.path().join("pmc.sock"));
    let newest = |before| client.events(&Query { before, newest: true, ..Query::default() }).unwrap();
    let mut flushed: Vec<(u64, pmc_core::model::records::Event)> = Vec::new();
    for kills in 0..=200 {
        let pmc = Pmc::with(folder.path(), CONFIG);
        let last = flushed.last().map_or(0, |event| event.0);
        assert!(newest(Some(last + 1)).ends_with(&flushed), "after {kills} kills");
        assert_eq!(pmc.alarm("history"), None);

        let lines = VirtualLines::new(listener.accept().unwrap().0).unwrap();
        let stop = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| sound_sirens(lines, &stop));
            // A critical event is on disk, with all before it, by the time that it can be read.
            flushed = eventually("a siren", || {
                let mut events = newest(None);
                events.truncate(events.iter().rposition(|it| it.1.severity == Severity::Critical)? + 1);
                let mut own = events.iter().rev().take_while(|it| it.1.kind != Kind::Started);
                own.any(|it| it.0 > last && it.1.kind == Kind::SirenOn).then_some(events)
            });
            sleep(Duration::from_micros(random.u64(..30_000)));
            drop(pmc);
            stop.store(true, Ordering::Relaxed);
        });
    }
}
