//! Sessions, passwords, and the back-off after wrong ones.

use std::net::IpAddr;
use std::sync::Mutex;

use base64::Engine;
use hyper::StatusCode;
use hyper::header::AUTHORIZATION;
use orv3_common::image::Sha512;
use orv3_common::time::{Instant, Micros};
use pmc_core::model::records::Kind;

use super::Web;
use super::exchange::{Call, Problem};
use crate::host::clock::now;
use crate::host::files::image::hex;
use crate::host::lock::lock;
use crate::service::accounts::{self, Account, Role};

pub(super) const MOST_SESSIONS: usize = 32;
/// So that one account cannot use them all up. Its oldest makes way.
const SESSIONS_PER_ACCOUNT: usize = 8;
const LONGEST_SESSION: Micros = Micros::from_hours(24);
const FREE_FAILURES: u32 = 3;
const LONGEST_BACKOFF: Micros = Micros::from_mins(5);
const TRACKED_FAILURES: usize = 256;
/// Further names from one address share a count.
const NAMES_PER_ADDRESS: usize = 8;
const FORGIVEN_AFTER: Micros = Micros::from_hours(1);

/// Secrets are kept and compared only as digests, so neither memory nor timing gives one away.
type Digest = [u8; 64];

fn digest(parts: &[&str]) -> Digest {
    parts.iter().fold(Sha512::new(), |hasher, part| hasher.updated(part.as_bytes()).updated(&[0])).finalize()
}

#[derive(Clone)]
pub(super) struct Session {
    pub(super) id: u64,
    pub(super) name: String,
    pub(super) peer: IpAddr,
    token: Digest,
    /// A new password ends the session.
    password_hash: String,
    opened: Instant,
    used: Instant,
}

struct Failures {
    /// An address, and the digest of a name.
    of: (IpAddr, String),
    count: u32,
    until: Instant,
}

#[derive(Default)]
pub(super) struct Auth {
    sessions: Mutex<(u64, Vec<Session>)>,
    failures: Mutex<Vec<Failures>>,
    /// The last right password of each account, since a scraper sends it with every request.
    verified: Mutex<Vec<(String, Digest)>>,
    /// One hash at a time, since each takes 7 MiB.
    pub(super) hashing: tokio::sync::Mutex<()>,
}

pub(super) fn unauthorized() -> Problem {
    Problem::new(
        StatusCode::UNAUTHORIZED,
        "NoValidSession",
        "sign in with a valid account; the first is made with `pmc account add`",
    )
}

impl Web {
    fn enabled_account(&self, name: &str) -> Option<Account> {
        lock(&self.handles.accounts).named(name).filter(|account| account.enabled).cloned()
    }

    /// Those that have not expired.
    pub(super) fn sessions(&self) -> Vec<Session> {
        let sessions = &mut lock(&self.auth.sessions).1;
        sessions.retain(|session| {
            now() - session.used < self.settings.session_timeout()
                && now() - session.opened < LONGEST_SESSION
                && self
                    .enabled_account(&session.name)
                    .is_some_and(|it| it.password_hash == session.password_hash)
        });
        sessions.clone()
    }

    /// Returns it with its token.
    pub(super) fn open_session(&self, account: Account, peer: IpAddr) -> Result<(Session, String), Problem> {
        let token = hex(&crate::host::random::random::<32>()?);
        let own: Vec<u64> =
            self.sessions().iter().filter(|it| it.name == account.name).map(|it| it.id).collect();
        own.iter().rev().skip(SESSIONS_PER_ACCOUNT - 1).for_each(|&id| self.close_session(id));
        let (last_id, sessions) = &mut *lock(&self.auth.sessions);
        if sessions.len() >= MOST_SESSIONS {
            return Err(Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "SessionLimitExceeded",
                "too many sessions are open",
            ));
        }
        *last_id += 1;
        let Account { name, password_hash, .. } = account;
        let session = Session {
            id: *last_id,
            name,
            peer,
            token: digest(&[&token]),
            password_hash,
            opened: now(),
            used: now(),
        };
        sessions.push(session.clone());
        Ok((session, token))
    }

    pub(super) fn close_session(&self, id: u64) {
        lock(&self.auth.sessions).1.retain(|session| session.id != id);
    }

    /// The account that a request is from, or `None` if it names none.
    pub(super) async fn identify(&self, call: &Call) -> Result<Option<Account>, Problem> {
        if let Some(token) = call.header("x-auth-token") {
            let session = self
                .sessions()
                .into_iter()
                .find(|it| it.token == digest(&[token]))
                .ok_or_else(unauthorized)?;
            lock(&self.auth.sessions)
                .1
                .iter_mut()
                .filter(|it| it.id == session.id)
                .for_each(|it| it.used = now());
            return Ok(self.enabled_account(&session.name));
        }
        let Some(header) = call.header(AUTHORIZATION.as_str()) else { return Ok(None) };
        let encoded = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
        let decoded =
            encoded.and_then(|(_, text)| base64::engine::general_purpose::STANDARD.decode(text.trim()).ok());
        let text = decoded.and_then(|bytes| String::from_utf8(bytes).ok()).ok_or_else(unauthorized)?;
        let (name, password) = text.split_once(':').ok_or_else(unauthorized)?;
        self.check_password(name, password, call.peer.ip()).await.map(Some)
    }

    pub(super) async fn check_password(
        &self,
        name: &str,
        password: &str,
        peer: IpAddr,
    ) -> Result<Account, Problem> {
        let account = self.enabled_account(name);
        // By the name as it was given, so that the back-off does not tell which accounts exist.
        let who = self.tracked_as(peer, name);
        self.check_backoff(&who)?;
        let proof = account.as_ref().map(|it| (it.name.clone(), digest(&[&it.password_hash, password])));
        if let Some(account) = account
            .as_ref()
            .filter(|_| proof.as_ref().is_some_and(|it| lock(&self.auth.verified).contains(it)))
        {
            lock(&self.auth.failures).retain(|failures| failures.of != who);
            return Ok(account.clone());
        }
        let _turn = self.auth.hashing.lock().await;
        // Guesses that were sent side by side have waited here.
        self.check_backoff(&who)?;
        // Counted first, so that hanging up before the verdict saves a guesser nothing.
        self.count_failure(who.clone());
        let password = password.to_owned();
        let check =
            move || accounts::is_password_of(account.as_ref(), &password).then_some(account).flatten();
        let Ok(Some(account)) = tokio::task::spawn_blocking(check).await else {
            self.handles.history.record_now(
                Kind::Refusal,
                &format!("sign-in from {peer}: refused, the name or password is wrong"),
            );
            return Err(unauthorized());
        };
        lock(&self.auth.failures).retain(|failures| failures.of != who);
        let verified = &mut *lock(&self.auth.verified);
        verified.retain(|(name, _)| *name != account.name && self.enabled_account(name).is_some());
        verified.extend(proof);
        Ok(account)
    }

    fn tracked_as(&self, peer: IpAddr, name: &str) -> (IpAddr, String) {
        let (all, who) = (&mut *lock(&self.auth.failures), (peer, hex(&digest(&[name])[..8])));
        all.retain(|failures| now() < failures.until + FORGIVEN_AFTER);
        let has_room = all.iter().filter(|failures| failures.of.0 == peer).count() < NAMES_PER_ADDRESS;
        if has_room || all.iter().any(|failures| failures.of == who) { who } else { (peer, String::new()) }
    }

    fn check_backoff(&self, who: &(IpAddr, String)) -> Result<(), Problem> {
        match lock(&self.auth.failures).iter().find(|failures| failures.of == *who && failures.until > now())
        {
            Some(failures) => Err(Problem::too_many("too many wrong passwords", failures.until - now())),
            None => Ok(()),
        }
    }

    fn count_failure(&self, who: (IpAddr, String)) {
        let all = &mut *lock(&self.auth.failures);
        let count =
            1 + all.extract_if(.., |failures| failures.of == who).next().map_or(0, |failures| failures.count);
        let wait = count
            .checked_sub(FREE_FAILURES)
            .map_or(Micros::ZERO, |over| Micros::from_secs(1 << over.min(16)));
        // The least guilty make way, so that a spray of names does not wipe a record.
        all.sort_by_key(|failures| std::cmp::Reverse(failures.count));
        all.truncate(TRACKED_FAILURES - 1);
        all.push(Failures { of: who, count, until: now() + wait.min(LONGEST_BACKOFF) });
    }
}

impl Call {
    /// The caller's account, if its role is at least this.
    pub(super) fn as_role(&self, least: Role) -> Result<&Account, Problem> {
        let account = self.account.as_ref().ok_or_else(unauthorized)?;
        let forbidden = || {
            Problem::new(
                StatusCode::FORBIDDEN,
                "InsufficientPrivilege",
                format!("this needs the role {least:?}"),
            )
        };
        (account.role >= least).then_some(account).ok_or_else(forbidden)
    }

    /// Accounts and sessions are for their owner, and for administrators.
    pub(super) fn may_see(&self, name: &str) -> bool {
        self.account
            .as_ref()
            .is_some_and(|account| account.name == name || account.role == Role::Administrator)
    }
}
