//! Counts wrong passwords, and makes whoever sent them wait.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Mutex;

use orv3_common::time::{Instant, Micros};

use super::digest::digest;
use crate::frontends::web::error::ApiError;
use crate::host::clock::now;
use crate::host::files::image::hex;
use crate::host::lock::lock;

/// This failure is the first to bring a wait. The wait is 1 s, and doubles with each further failure.
const FIRST_DELAYED_FAILURE: u32 = 3;
const MAX_WAIT: Micros = Micros::from_mins(5);
const MAX_RECORDS: usize = 256;
/// Further names from one address share a count.
const MAX_NAMES_PER_ADDRESS: usize = 8;
/// A record is dropped this long after its wait has ended.
const RECORD_LIFETIME: Micros = Micros::from_hours(1);

/// What failures are counted by.
#[derive(Clone, PartialEq)]
pub(crate) struct Key {
    peer: IpAddr,
    /// Empty for the count that an address's further names share.
    name_digest: String,
}

struct Record {
    key: Key,
    failures: u32,
    blocked_until: Instant,
}

#[derive(Default)]
pub(crate) struct Backoff {
    records: Mutex<Vec<Record>>,
}

impl Backoff {
    pub(crate) fn key_for(&self, peer: IpAddr, name: &str) -> Key {
        let mut records = lock(&self.records);
        records.retain(|record| now() < record.blocked_until + RECORD_LIFETIME);

        let key = Key { peer, name_digest: hex(&digest(&[name])[..8]) };
        let names_from_peer = records.iter().filter(|record| record.key.peer == peer).count();
        if names_from_peer < MAX_NAMES_PER_ADDRESS || records.iter().any(|record| record.key == key) {
            return key;
        }
        Key { peer, name_digest: String::new() }
    }

    /// Fails while the key has to wait.
    pub(crate) fn check(&self, key: &Key) -> Result<(), ApiError> {
        for record in lock(&self.records).iter() {
            if record.key == *key && record.blocked_until > now() {
                let wait = record.blocked_until - now();
                return Err(ApiError::too_many_requests("too many wrong passwords", wait));
            }
        }
        Ok(())
    }

    pub(crate) fn count_failure(&self, key: Key) {
        let mut records = lock(&self.records);
        let failures = match records.iter().position(|record| record.key == key) {
            Some(index) => records.remove(index).failures + 1,
            None => 1,
        };
        let wait = match failures.checked_sub(FIRST_DELAYED_FAILURE) {
            Some(doublings) => Micros::from_secs(1 << doublings.min(16)).min(MAX_WAIT),
            None => Micros::ZERO,
        };
        // A full table drops the lowest count, so a spray of names cannot wipe a high one.
        records.sort_by_key(|record| Reverse(record.failures));
        records.truncate(MAX_RECORDS - 1);
        records.push(Record { key, failures, blocked_until: now() + wait });
    }

    pub(crate) fn clear(&self, key: &Key) {
        lock(&self.records).retain(|record| record.key != *key);
    }
}
