//! The open sessions.

use std::net::IpAddr;
use std::sync::Mutex;

use orv3_common::time::{Instant, Micros};

use super::digest::{Digest, digest};
use crate::host::clock::now;
use crate::host::lock::lock;
use crate::service::accounts::Account;

const MAX_SESSIONS: usize = 32;
/// Keeps one account from using up all sessions.
const MAX_SESSIONS_PER_ACCOUNT: usize = 8;
const MAX_AGE: Micros = Micros::from_hours(24);

#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) id: u64,
    pub(crate) account_name: String,
    pub(crate) peer: IpAddr,
    /// The account's hash at sign-in. A new password ends the session.
    pub(crate) password_hash: String,
    token: Digest,
    opened: Instant,
    last_used: Instant,
}

impl Session {
    pub(crate) fn has_token(&self, token: &str) -> bool {
        self.token == digest(&[token])
    }
}

#[derive(Default)]
pub(crate) struct Sessions {
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    last_id: u64,
    /// Oldest first.
    open: Vec<Session>,
}

impl Sessions {
    /// Ends each session that has timed out or whose account is no longer valid, and returns the rest.
    pub(crate) fn prune(
        &self,
        idle_timeout: Micros,
        has_valid_account: &dyn Fn(&Session) -> bool,
    ) -> Vec<Session> {
        let mut table = lock(&self.table);
        table.open.retain(|session| {
            now() - session.last_used < idle_timeout
                && now() - session.opened < MAX_AGE
                && has_valid_account(session)
        });
        table.open.clone()
    }

    /// An account that is at its own limit loses its oldest session. Returns `None` if the table is full.
    pub(crate) fn open(&self, account: Account, peer: IpAddr, token: &str) -> Option<Session> {
        let mut table = lock(&self.table);
        let is_same_account = |session: &Session| session.account_name == account.name;
        if table.open.iter().filter(|session| is_same_account(session)).count() >= MAX_SESSIONS_PER_ACCOUNT
            && let Some(oldest) = table.open.iter().position(is_same_account)
        {
            table.open.remove(oldest);
        }
        if table.open.len() >= MAX_SESSIONS {
            return None;
        }
        table.last_id += 1;
        let session = Session {
            id: table.last_id,
            account_name: account.name,
            peer,
            password_hash: account.password_hash,
            token: digest(&[token]),
            opened: now(),
            last_used: now(),
        };
        table.open.push(session.clone());
        Some(session)
    }

    pub(crate) fn mark_used(&self, id: u64) {
        for session in &mut lock(&self.table).open {
            if session.id == id {
                session.last_used = now();
            }
        }
    }

    pub(crate) fn close(&self, id: u64) {
        lock(&self.table).open.retain(|session| session.id != id);
    }
}
