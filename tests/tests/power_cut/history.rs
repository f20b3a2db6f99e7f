//! The history's store, with the power cut after every call that changes the disk.

use std::collections::HashMap;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::process::Command;

use orv3_common::time::{Instant, Micros};
use pmc::config::Config;
use pmc::service::history::{History, Query};
use pmc_core::model::records::{Event, Kind, Sample};

use crate::disk::{Disk, Kept, Tree};
use crate::strace::{Call, Recorder};

/// Set in the copy of a test that runs under strace.
const IS_TRACED: &str = "POWER_CUT_IS_TRACED";
/// Printed once an outage has been recorded, and so must never be lost.
const PROMISE: &str = "an outage is on disk\n";
const START: Instant = Instant(1_000_000_000);

fn open(root: &Path) -> History {
    let text = "state_dir = 'var/state'\n[bbu_bus]\ndevice = 'none'\n[history]\nmax_mb = 4";
    History::open(Config::parse(text, &root.join("pmc.toml")).unwrap().history(), START)
}

/// Uses a history in the current folder, and numbers its outages in their `time_ms`.
struct Writer {
    history: History,
    now: Instant,
    outages: u64,
}

impl Writer {
    fn new() -> Self {
        Self { history: open(Path::new(".")), now: START, outages: 0 }
    }

    fn outage(&mut self, message: &str) {
        self.now = self.now + Micros::from_secs(1);
        let mut event = Event::new(Kind::OutageBegan, "");
        event.time_ms = self.outages;
        event.message = message.into();
        self.history.record(&event, self.now);
        assert_eq!(self.history.failure(), None);
        self.outages += 1;
        print!("{PROMISE}");
    }

    /// Records that wait in memory, and are then saved in one batch.
    fn flood(&mut self, count: u32) {
        self.now = self.now + Micros::from_mins(2);
        self.history.step(self.now);
        for index in 0..count {
            self.history.record(&Event::new(Kind::Write, format!("{index:0400}")), self.now);
            self.history.sample(&Sample::default(), self.now);
        }
    }

    fn restart(&mut self, meanwhile: impl FnOnce()) {
        self.history = History::open(None, self.now);
        // sled's threads close the store a little later.
        File::open("var/state/history/db").unwrap().lock().unwrap();
        meanwhile();
        self.history = open(Path::new("."));
    }
}

/// Runs the calling test again under strace, and returns its calls. That copy does `work` and exits.
fn record(work: impl FnOnce(&mut Writer)) -> Vec<Call> {
    if std::env::var_os(IS_TRACED).is_some() {
        let mut writer = Writer::new();
        work(&mut writer);
        // Dropping the store would sync it.
        std::process::exit(0);
    }
    let mut test = Command::new(std::env::current_exe().unwrap());
    test.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    let recorder = Recorder::new();
    let output = recorder.command(&test).env(IS_TRACED, "1").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let calls = recorder.calls();
    let mut disk = Disk::new();
    disk.apply_all(&calls);
    assert!(disk.cut(Kept::Everything) == Tree::read(&recorder.root), "the recording misses a change");
    calls
}

/// How many outages are there, from the first and without a gap.
fn count_outages(tree: &Tree) -> Result<u64, String> {
    let root = tree.write();
    let history = open(root.path());
    if let Some(alarm) = history.alarm() {
        return Err(alarm.message);
    }
    let mut count = 0;
    for (_, event) in history.events(&Query { kinds: vec![Kind::OutageBegan], ..Query::default() }) {
        if event.time_ms == count {
            count += 1;
        }
    }
    Ok(count)
}

fn assert_no_cut_loses_an_outage(calls: &[Call]) {
    let mut disk = Disk::new();
    let mut promised = 0;
    // Most calls change only some of the trees, and opening a store is slow.
    let mut counted = HashMap::new();
    let hasher = RandomState::new();
    for (index, call) in calls.iter().enumerate() {
        disk.apply(call);
        if matches!(call, Call::Print(text) if text == PROMISE) {
            promised += 1;
        }
        for kept in Kept::ALL {
            let tree = disk.cut(kept);
            let found = counted.entry(hasher.hash_one(&tree)).or_insert_with(|| count_outages(&tree));
            assert!(
                found.as_ref().is_ok_and(|&found| found >= promised),
                "a cut after call {index} that keeps {kept:?} leaves {found:?} of {promised} outages, in {:?}",
                tree.0.keys()
            );
        }
    }
    assert!(promised > 0);
}

#[test]
fn no_cut_loses_an_outage_from_the_first_start_through_restarts() {
    let calls = record(|writer| {
        for _ in 0..3 {
            for _ in 0..7 {
                writer.outage("AC is lost");
            }
            writer.restart(|| {});
        }
    });
    assert_no_cut_loses_an_outage(&calls);
}

#[test]
fn no_cut_loses_an_outage_that_sled_keeps_in_a_file_of_its_own() {
    let calls = record(|writer| {
        for _ in 0..36 {
            writer.outage(&"long".repeat(600));
        }
    });
    let is_blob = |path: &Path| path.parent().is_some_and(|folder| folder.ends_with("blobs"));
    assert!(calls.iter().any(|call| matches!(call, Call::Open { path, .. } if is_blob(path))));
    assert_no_cut_loses_an_outage(&calls);
}

#[test]
fn no_cut_loses_an_outage_while_large_batches_make_sled_reuse_its_space() {
    let calls = record(|writer| {
        for _ in 0..5 {
            writer.outage("AC is lost");
            writer.flood(400);
        }
        writer.outage("AC is lost");
        writer.restart(|| {});
    });
    assert_no_cut_loses_an_outage(&calls);
}

#[test]
fn no_cut_loses_an_outage_in_a_rewrite() {
    let calls = record(|writer| {
        writer.outage("before");
        // This file stands in for space that sled has not given back.
        File::create("var/state/history/blobs/waste").unwrap().set_len(2_000_000).unwrap();
        writer.outage("during");
        writer.outage("after");
    });
    assert!(
        calls.iter().any(|call| matches!(call, Call::Rename { to, .. } if to.ends_with(".rewrite-from")))
    );
    assert_no_cut_loses_an_outage(&calls);
}

#[test]
fn no_cut_loses_an_outage_while_an_interrupted_rewrite_is_finished() {
    let calls = record(|writer| {
        writer.outage("AC is lost");
        writer.restart(|| {
            fs::create_dir("var/state/.rewrite-from").unwrap();
            fs::rename("var/state/history", "var/state/.rewrite-to").unwrap();
            File::open("var/state").unwrap().sync_all().unwrap();
        });
        writer.outage("AC is lost again");
    });
    assert_no_cut_loses_an_outage(&calls);
}

#[test]
fn a_store_that_was_set_aside_stays_aside() {
    let calls = record(|writer| {
        writer.restart(|| fs::write("var/state/history/snap.FFFFFFFFFFFFFFFF", "damage").unwrap());
        writer.outage("AC is lost");
    });
    let mut disk = Disk::new();
    disk.apply_all(&calls);
    let tree = disk.cut(Kept::NothingElse);
    assert!(tree.0.contains_key(Path::new("var/state/history.damaged-1/db")), "{:?}", tree.0.keys());
    assert_eq!(count_outages(&tree), Ok(1));
}
