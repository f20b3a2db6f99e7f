//! Finds out which account a request is from, by its session token or its password.

use std::net::IpAddr;

use base64::Engine;
use hyper::StatusCode;
use hyper::header::AUTHORIZATION;
use pmc_core::model::records::Kind;

use super::error::ApiError;
use super::request::Request;
use super::state::Web;
use super::stores::password_cache::Entry;
use super::stores::sessions::Session;
use crate::host::files::image::hex;
use crate::host::lock::lock;
use crate::host::random::random;
use crate::service::accounts::{self, Account, Role};

/// Sets the request's account, and checks that the caller may at least read.
pub(super) async fn authorize(web: &Web, request: &mut Request) -> Result<(), ApiError> {
    request.account = if let Some(token) = request.header("x-auth-token") {
        check_token(web, token)?
    } else if let Some(header) = request.header(AUTHORIZATION.as_str()) {
        let credentials = decode_basic(header).ok_or_else(ApiError::unauthorized)?;
        let (name, password) = credentials.split_once(':').ok_or_else(ApiError::unauthorized)?;
        Some(check_password(web, name, password, request.peer.ip()).await?)
    } else {
        None
    };
    if request.is_read() && web.settings.anonymous_read {
        return Ok(());
    }
    request.require_role(Role::ReadOnly)
}

/// Takes `name:password` out of a header of Basic authentication.
fn decode_basic(header: &str) -> Option<String> {
    let (scheme, encoded) = header.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let bytes = base64::engine::general_purpose::STANDARD.decode(encoded.trim()).ok()?;
    String::from_utf8(bytes).ok()
}

fn enabled_account(web: &Web, name: &str) -> Option<Account> {
    lock(&web.handles.accounts).named(name).filter(|account| account.enabled).cloned()
}

/// Ends the sessions that are no longer valid, and returns the others.
pub(super) fn valid_sessions(web: &Web) -> Vec<Session> {
    web.sessions.prune(web.settings.session_timeout(), &|session| {
        let account = enabled_account(web, &session.account_name);
        account.is_some_and(|account| account.password_hash == session.password_hash)
    })
}

/// Returns the new session and its token.
pub(super) fn open_session(web: &Web, account: Account, peer: IpAddr) -> Result<(Session, String), ApiError> {
    let token = hex(&random::<32>()?);
    // Sessions that have expired must not count towards the limits.
    valid_sessions(web);
    let Some(session) = web.sessions.open(account, peer, &token) else {
        let message = "too many sessions are open";
        return Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "SessionLimitExceeded", message));
    };
    Ok((session, token))
}

fn check_token(web: &Web, token: &str) -> Result<Option<Account>, ApiError> {
    for session in valid_sessions(web) {
        if session.has_token(token) {
            web.sessions.mark_used(session.id);
            return Ok(enabled_account(web, &session.account_name));
        }
    }
    Err(ApiError::unauthorized())
}

pub(super) async fn check_password(
    web: &Web,
    name: &str,
    password: &str,
    peer: IpAddr,
) -> Result<Account, ApiError> {
    let account = enabled_account(web, name);
    // Failures are counted for any name, so that the back-off does not reveal which accounts exist.
    let key = web.backoff.key_for(peer, name);
    web.backoff.check(&key)?;

    if let Some(account) = &account
        && web.password_cache.contains(&Entry::new(account, password))
    {
        web.backoff.clear(&key);
        return Ok(account.clone());
    }

    let _hashing = web.hashing.lock().await;
    // Guesses that were sent in parallel have all passed the first check, and then waited for the lock.
    web.backoff.check(&key)?;
    // The attempt counts as a failure until it is verified, so a guesser gains nothing by hanging up.
    web.backoff.count_failure(key.clone());
    let attempt = password.to_owned();
    let verify = move || if accounts::is_password_of(account.as_ref(), &attempt) { account } else { None };
    let Ok(Some(account)) = tokio::task::spawn_blocking(verify).await else {
        let message = format!("sign-in from {peer}: refused, the name or password is wrong");
        web.handles.history.record_now(Kind::Refusal, &message);
        return Err(ApiError::unauthorized());
    };

    web.backoff.clear(&key);
    web.password_cache.insert(Entry::new(&account, password), &|name| enabled_account(web, name).is_some());
    Ok(account)
}
