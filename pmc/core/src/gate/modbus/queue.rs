//! Requests that are waiting for the BBU line.

use orv3_common::address::Slot;

use crate::gate::job::{Job, Requester};

/// Requests from the network and the command line that may wait at once.
const CLIENT_LIMIT: usize = 32;
/// The same from the rack line, where only broadcasts can pile up.
const RACK_LIMIT: usize = 8;

#[derive(Default)]
pub(super) struct Queue {
    jobs: Vec<Job>,
}

impl Queue {
    pub(super) fn is_full_for(&self, requester: Requester) -> bool {
        let limit = if requester.is_rack() { RACK_LIMIT } else { CLIENT_LIMIT };
        let waiting = self.jobs.iter().filter(|job| job.requester.is_rack() == requester.is_rack()).count();
        waiting >= limit
    }

    pub(super) fn push(&mut self, job: Job) {
        self.jobs.push(job);
    }

    /// Returns an unfinished job to the front.
    pub(super) fn put_back(&mut self, job: Job) {
        self.jobs.insert(0, job);
    }

    pub(super) fn get(&self, index: usize) -> Option<&Job> {
        self.jobs.get(index)
    }

    pub(super) fn remove(&mut self, index: usize) -> Job {
        self.jobs.remove(index)
    }

    /// The oldest job that can go, the rack monitor's before any other.
    pub(super) fn next(&self, can_go: impl Fn(&Job) -> bool) -> Option<(usize, &Job)> {
        self.jobs
            .iter()
            .enumerate()
            .filter(|(_, job)| can_go(job))
            .min_by_key(|(_, job)| !job.requester.is_rack())
    }

    pub(super) fn rack_is_waiting(&self) -> bool {
        self.jobs.iter().any(|job| job.requester.is_rack())
    }

    pub(super) fn holds_broadcast(&self) -> bool {
        self.jobs.iter().any(|job| job.slot.is_none())
    }

    pub(super) fn waits_for(&self, slot: Slot) -> bool {
        self.jobs.iter().any(|job| job.slot == Some(slot))
    }
}
