//! Runs the history on its own thread, so that a slow disk holds up nothing else.

use std::sync::mpsc::{Receiver, RecvTimeoutError};

use orv3_common::time::Instant;

use crate::host::clock::now;
use crate::host::config::Config;
use crate::service::history::{History, Job};
use crate::service::state::DaemonState;

pub(super) fn run(config: &Config, jobs: &Receiver<Job>, state: &DaemonState) {
    let mut history = History::resume(config.state_dir.as_deref(), config.history(), now());
    loop {
        let deadline = history.step(now());
        history.save_early(now());
        state.history_alarm.send_replace(history.alarm());
        if *state.last_record.borrow() != history.last_number() {
            state.last_record.send_replace(history.last_number());
        }
        match jobs.recv_timeout((deadline - now()).into()) {
            Ok(Job::Event(event)) => history.record(&event, now()),
            Ok(Job::Sample(sample)) => history.sample(&sample, now()),
            Ok(Job::Missed) => history.note_missed_events(now()),
            Ok(Job::Read(read)) => read(&history),
            Err(RecvTimeoutError::Timeout) => {}
            Ok(Job::Stop) | Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    // At the end of time everything is due, so this saves what still waits in memory.
    history.step(Instant::NEVER);
    history.save_early(now());
}
