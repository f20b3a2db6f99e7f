//! Sessions, accounts and roles.

use clap::ValueEnum;
use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::body::body;
use super::schema::{child, collection, enabled, link, resource};
use super::{ROOT, number};
use crate::frontends::web::Web;
use crate::frontends::web::auth::Session;
use crate::frontends::web::exchange::{Call, Outcome, Problem, done, json_reply, with_header};
use crate::host::lock::lock;
use crate::service::accounts::{Account, Change, PASSWORD_LENGTH, Role, hash_password};

/// Clients send more than this, such as a context, and none of it matters.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Credentials {
    user_name: String,
    password: String,
}

body!(NewAccount { user_name: String, password: String, role_id: Role, enabled: Option<bool> });
body!(Edit { password: Option<String>, role_id: Option<Role>, enabled: Option<bool> });

pub(super) fn read(web: &Web, call: &Call, at: &str, path: &[&str]) -> Result<Value, Problem> {
    let sessions = || web.sessions().into_iter().filter(|session| call.may_see(&session.name));
    let accounts = || {
        lock(&web.handles.accounts)
            .all()
            .iter()
            .filter(|it| call.may_see(&it.name))
            .cloned()
            .collect::<Vec<_>>()
    };
    let role_names = || Role::value_variants().iter().map(|role| format!("{role:?}"));
    Ok(match path {
        ["SessionService"] => resource(
            at,
            "SessionService",
            "Sessions",
            json!({
                "ServiceEnabled": true,
                "SessionTimeout": web.settings.session_timeout().as_secs().max(30),
                "Sessions": child(at, "Sessions"),
                "Status": enabled("OK"),
            }),
        ),
        ["SessionService", "Sessions"] => collection(at, "Session", sessions().map(|session| session.id)),
        ["SessionService", "Sessions", id] => {
            let id = number(id)?;
            session_resource(&sessions().find(|session| session.id == id).ok_or_else(Problem::not_found)?)
        }
        ["AccountService"] => resource(
            at,
            "AccountService",
            "Accounts",
            json!({
                "ServiceEnabled": true,
                "MinPasswordLength": PASSWORD_LENGTH.start(),
                "MaxPasswordLength": PASSWORD_LENGTH.end(),
                "Accounts": child(at, "Accounts"),
                "Roles": child(at, "Roles"),
                "Status": enabled("OK"),
            }),
        ),
        ["AccountService", "Accounts"] => {
            collection(at, "ManagerAccount", accounts().into_iter().map(|it| it.name))
        }
        ["AccountService", "Accounts", name] => {
            account_resource(accounts().iter().find(|it| it.name == *name).ok_or_else(Problem::not_found)?)
        }
        ["AccountService", "Roles"] => collection(at, "Role", role_names()),
        ["AccountService", "Roles", name] => {
            let privileges =
                ["Login", "ConfigureSelf", "ConfigureComponents", "ConfigureManager", "ConfigureUsers"];
            let count =
                [2, 3, 5][role_names().position(|role| role == *name).ok_or_else(Problem::not_found)?];
            resource(
                at,
                "Role",
                name,
                json!({ "RoleId": name, "IsPredefined": true, "AssignedPrivileges": privileges[..count] }),
            )
        }
        _ => return Err(Problem::not_found()),
    })
}

fn session_resource(session: &Session) -> Value {
    let properties = json!({ "UserName": session.name, "Password": null, "SessionType": "Redfish", "ClientOriginIPAddress": session.peer });
    resource(&format!("{ROOT}/SessionService/Sessions/{}", session.id), "Session", "Session", properties)
}

fn account_resource(account: &Account) -> Value {
    resource(
        &format!("{ROOT}/AccountService/Accounts/{}", account.name),
        "ManagerAccount",
        "Account",
        json!({
            "UserName": account.name,
            "Password": null,
            "RoleId": account.role,
            "Enabled": account.enabled,
            "Locked": false,
            "AccountTypes": ["Redfish", "WebUI"],
            "Links": { "Role": link(&format!("/AccountService/Roles/{:?}", account.role)) },
        }),
    )
}

pub(super) fn created(resource: &Value) -> crate::frontends::web::exchange::Reply {
    with_header(
        json_reply(StatusCode::CREATED, resource),
        "location",
        resource["@odata.id"].as_str().unwrap_or_default(),
    )
}

pub(super) async fn sign_in(web: &Web, call: &Call) -> Outcome {
    let Credentials { user_name, password } = call.json()?;
    let (session, token) =
        web.open_session(web.check_password(&user_name, &password, call.peer.ip()).await?, call.peer.ip())?;
    Ok(with_header(created(&session_resource(&session)), "x-auth-token", &token))
}

pub(super) fn sign_out(web: &Web, call: &Call, id: u64) -> Outcome {
    web.sessions()
        .iter()
        .find(|session| session.id == id && call.may_see(&session.name))
        .ok_or_else(Problem::not_found)?;
    web.close_session(id);
    Ok(done())
}

async fn hash(web: &Web, password: String) -> Result<String, Problem> {
    let _turn = web.auth.hashing.lock().await;
    tokio::task::spawn_blocking(move || hash_password(&password))
        .await
        .map_err(anyhow::Error::from)?
        .map_err(Problem::bad_value)
}

fn apply(web: &Web, call: &Call, change: Change) -> Result<(), Problem> {
    web.handles.change_account(call.source(), change).map(drop).map_err(Problem::bad_value)
}

fn existing(web: &Web, name: &str) -> Result<Value, Problem> {
    lock(&web.handles.accounts).named(name).map(account_resource).ok_or_else(Problem::not_found)
}

pub(super) async fn add_account(web: &Web, call: &Call) -> Outcome {
    call.as_role(Role::Administrator)?;
    let NewAccount { user_name, password, role_id, enabled } = call.json()?;
    let password_hash = hash(web, password).await?;
    apply(
        web,
        call,
        Change::Add(Account {
            name: user_name.clone(),
            role: role_id,
            enabled: enabled.unwrap_or(true),
            password_hash,
        }),
    )?;
    Ok(created(&existing(web, &user_name)?))
}

pub(super) async fn edit_account(web: &Web, call: &Call, name: &str) -> Outcome {
    let Edit { password, role_id, enabled } = call.json()?;
    let is_own_password = call.may_see(name) && role_id.is_none() && enabled.is_none();
    call.as_role(if is_own_password { Role::ReadOnly } else { Role::Administrator })?;
    existing(web, name)?;
    let password_hash = if let Some(password) = password { Some(hash(web, password).await?) } else { None };
    apply(web, call, Change::Edit { name: name.into(), role: role_id, enabled, password_hash })?;
    Ok(json_reply(StatusCode::OK, &existing(web, name)?))
}

pub(super) fn remove_account(web: &Web, call: &Call, name: &str) -> Outcome {
    call.as_role(Role::Administrator)?;
    existing(web, name)?;
    apply(web, call, Change::Remove(name.into())).map(|()| done())
}
