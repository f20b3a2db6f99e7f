//! The last right password of each account. A scraper sends it with every request, and Argon2 is slow.

use std::sync::Mutex;

use super::digest::{Digest, digest};
use crate::host::lock::lock;
use crate::service::accounts::Account;

#[derive(PartialEq)]
pub(crate) struct Entry {
    account_name: String,
    digest: Digest,
}

impl Entry {
    pub(crate) fn new(account: &Account, password: &str) -> Self {
        // The digest covers the stored hash, so an entry stops matching when the password is changed.
        Self { account_name: account.name.clone(), digest: digest(&[&account.password_hash, password]) }
    }
}

#[derive(Default)]
pub(crate) struct PasswordCache {
    entries: Mutex<Vec<Entry>>,
}

impl PasswordCache {
    pub(crate) fn contains(&self, entry: &Entry) -> bool {
        lock(&self.entries).contains(entry)
    }

    /// Replaces the account's entry, and drops those of accounts that are no longer enabled.
    pub(crate) fn insert(&self, new: Entry, is_enabled: &dyn Fn(&str) -> bool) {
        let mut entries = lock(&self.entries);
        entries.retain(|entry| entry.account_name != new.account_name && is_enabled(&entry.account_name));
        entries.push(new);
    }
}
