//! What a reader who follows the history is given, and what it is told of losses.
#![allow(clippy::unwrap_used)]

use std::fs::File;
use std::path::Path;

use orv3_common::time::{Instant, Micros};
use pmc::config::Config;
use pmc::service::history::{History, PAGE, Query};
use pmc_core::model::records::{Event, Kind, Sample, Severity};

const START: Instant = Instant(1_000_000_000);

fn resume(folder: &Path) -> History {
    let text = "state_dir = '.'\n[bbu_bus]\ndevice = 'a'\n[history]\nmax_mb = 4";
    History::resume(Some(folder), Config::parse(text, &folder.join("pmc.toml")).unwrap().history(), START)
}

/// As the daemon does. Returns the event's number.
fn record(history: &mut History, kind: Kind, message: &str) -> u64 {
    history.record(&Event::new(kind, message), START);
    history.save_early(START);
    history.last_number()
}

/// The messages after `query.after`, with "lost" for a notice.
fn follow(history: &History, mut query: Query) -> Vec<String> {
    let mut messages = Vec::new();
    while query.after != history.last_number() {
        let feed = history.feed(&query);
        for (_, event) in feed.records {
            messages.push(if event.kind == Kind::EventsLost { "lost".into() } else { event.message });
        }
        query.after = feed.through;
    }
    messages
}

fn after(after: u64) -> Query {
    Query { after, ..Query::default() }
}

#[test]
fn a_crash_loses_nothing_of_a_burst_and_tells_what_it_loses_of_a_flood() {
    for (count, kept) in [(59, 59), (80, 59)] {
        let folder = tempfile::tempdir().unwrap();
        let mut history = resume(folder.path());
        let start = record(&mut history, Kind::Started, "started");
        let mut last = 0;
        for turn in 0..count {
            last = record(&mut history, Kind::Test, &turn.to_string());
        }
        drop(history);
        let mut expected: Vec<String> = (0..kept).map(|turn| turn.to_string()).collect();
        if kept < count {
            expected.push("lost".into());
        }
        // The notice outlasts a further restart.
        for _ in 0..2 {
            let mut history = resume(folder.path());
            assert!(record(&mut history, Kind::Started, "again") > last);
            expected.push("again".into());
            assert_eq!(follow(&history, after(start)), expected);
        }
    }
}

#[test]
fn dropped_writes_are_told_in_their_place_and_only_to_readers_who_want_writes() {
    let folder = tempfile::tempdir().unwrap();
    let mut history = resume(folder.path());
    record(&mut history, Kind::OutageBegan, "began");
    for turn in 0..100 {
        record(&mut history, Kind::Write, &format!("{turn:0400}"));
    }
    // This stands in for space that sled has not given back, so the store is rewritten.
    File::create(folder.path().join("history/blobs/waste")).unwrap().set_len(2_000_000).unwrap();
    record(&mut history, Kind::OutageEnded, "ended");
    assert!(!folder.path().join("history/blobs/waste").exists());

    let all = follow(&history, after(0));
    let first_kept: usize = all[2].parse().unwrap();
    assert_eq!((&all[..2], all.len()), (&["began".to_owned(), "lost".into()][..], 3 + 100 - first_kept));
    // The write of turn 0 is record 2.
    assert_eq!(follow(&history, after(first_kept as u64))[0], "lost");
    assert_eq!(follow(&history, after(first_kept as u64 + 1))[0], all[2]);
    let critical = Query { least_severity: Some(Severity::Critical), ..after(0) };
    assert_eq!(follow(&history, critical), ["began", "ended"]);
    assert_eq!(follow(&history, Query { kinds: vec![Kind::OutageEnded], ..after(0) }), ["ended"]);
}

#[test]
fn ids_that_were_given_while_the_store_was_locked_stay_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let mut first = resume(folder.path());
    record(&mut first, Kind::Test, "old");
    let mut second = resume(folder.path());
    let number = record(&mut second, Kind::Test, "new");
    assert_eq!(follow(&second, after(0)), ["lost", "new"]);
    drop(first);
    second.step(START + Micros::from_secs(10));
    assert_eq!((follow(&second, after(0)), second.last_number()), (vec!["old".into(), "new".into()], number));
}

#[test]
fn events_that_never_reached_the_history_are_told_in_their_place() {
    let folder = tempfile::tempdir().unwrap();
    let mut history = resume(folder.path());
    record(&mut history, Kind::Test, "before");
    history.note_missed_events(START);
    record(&mut history, Kind::Test, "after");
    drop(history);
    assert_eq!(follow(&resume(folder.path()), after(0)), ["before", "lost", "after"]);
}

#[test]
fn memory_holds_512_events() {
    let mut history = History::resume(None, None, START);
    let start = history.last_number();
    for turn in 0..513 {
        history.record(&Event::new(Kind::Test, turn.to_string()), START + Micros::from_secs(turn));
    }
    assert_eq!(follow(&history, after(start))[..2], ["lost", "1"]);
    assert_eq!(follow(&history, after(start + 1)).len(), 512);
}

#[test]
fn the_newest_pages_cover_every_event_once_across_gaps_in_the_numbers() {
    let folder = tempfile::tempdir().unwrap();
    let mut recorded = Vec::new();
    for _ in 0..3 {
        let mut history = resume(folder.path());
        for turn in 0..150 {
            recorded.push(record(&mut history, [Kind::Write, Kind::Test][turn % 2], &turn.to_string()));
            history.sample(&Sample::default(), START);
        }
        history.step(Instant::NEVER);
    }
    let history = resume(folder.path());
    let mut query = Query { newest: true, ..Query::default() };
    for expected in recorded.rchunks(PAGE) {
        let numbers: Vec<u64> = history.events(&query).into_iter().map(|(number, _)| number).collect();
        assert_eq!(numbers, expected);
        query.before = Some(numbers[0]);
    }
    assert_eq!((history.events(&query), history.event_count_after(recorded[99])), (Vec::new(), 350));
}
